"""The decision chart for ratings: what comes next, by the year and the last rating."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from matplotlib.axes import Axes

from dbnpomdp.arguments import checked_number
from dbnpomdp.cases.data import CaseData
from dbnpomdp.planning.component.by_rating import ByRating, Sequel
from dbnpomdp.plots.marks import mark_style
from dbnpomdp.plots.sketch import SMALL, Box, Sketch, outline
from dbnpomdp.plots.style import FAINT, GREY, INK, MarkStyle, text_size
from dbnpomdp.plots.words import wrap
from dbnpomdp.wording.conditions import before_any_rating, kind_of, rating_in_words

# Lengths are in points.
_MARK, _SECOND_MARK, _MARK_FONT, _ROW = 14.0, 9.5, 7.0, 35.0
_WIDTH, _WIDEST_COLUMN = 450.0, 40.0
_RAREST, _LEAST_SHARE = 1e-5, 0.1
_NO_WORK = MarkStyle("diamond", FAINT, GREY, INK)
_NOTE = (
    "Find the year of the inspection, and the rating that it gave. The number is the years to "
    "wait; a repair with none is made at once. Earlier ratings count too: the large mark is the "
    "usual answer, and a small one holds in a tenth of lives or more. A blank hardly ever arises."
)


def draw_rating_chart(
    case: CaseData,
    found: ByRating,
    min_probability: float | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    least = checked_number(
        "min_probability", _RAREST if min_probability is None else min_probability, 0, 1
    )
    sketch = Sketch()
    rows = {
        rating: cells
        for rating, by_year in found.sequels.items()
        if (cells := {y: one for y, one in by_year.items() if sum(one.values()) >= least})
    }
    years = sorted({year for cells in rows.values() for year in cells})
    pitch = min(max(_WIDTH / max(len(years), 1), _MARK + 1.5), _WIDEST_COLUMN)
    places = {year: (column + 0.5) * pitch for column, year in enumerate(years)}
    _draw_grid(sketch, places, pitch, len(rows))
    used = set()
    for row, (rating, cells) in enumerate(rows.items()):
        top, label = row * _ROW, wrap(rating_in_words(found, rating).replace('"', ""), 18)
        sketch.text(-6, top + _ROW / 2, label, size=SMALL, align="right", bold=True)
        for year, chances in cells.items():
            boxes = (
                Box(places[year], top + 12, _MARK, _MARK),
                Box(places[year], top + 26.5, _SECOND_MARK, _SECOND_MARK),
            )
            for first, box in zip(usual_answers(chances), boxes, strict=False):
                _draw_mark(sketch, case, first, box, f"{rating.outcome} {year}")
                used.add(first and first[:2])
    _draw_headings(sketch, "To begin with: " + " ".join(before_any_rating(case, found)), title)
    if rows:
        _draw_key(sketch, case, used)
    return sketch.draw(ax)


def usual_answers(chances: Mapping[Sequel, float]) -> list[tuple[str, str, int] | None]:
    """What comes first, from the likeliest. Of those that differ only in the wait, one stands."""
    kinds: dict[object, Counter] = defaultdict(Counter)
    for sequel, chance in chances.items():
        kinds[kind_of(sequel)][sequel.first] += chance
    ranked, total = sorted(kinds.values(), key=Counter.total)[::-1], sum(chances.values())
    common = [one for one in ranked if one.total() >= _LEAST_SHARE * total]
    return [one.most_common(1)[0][0] for one in common or ranked[:1]]


def _draw_grid(sketch: Sketch, places: Mapping[int, float], pitch: float, rows: int) -> None:
    for column, (year, x) in enumerate(places.items()):
        if column % 2 == 0:
            band = Box(x, (rows * _ROW - 16) / 2, pitch, rows * _ROW + 16)
            sketch.shape(outline("rectangle", band), fill="#f2f4f7")
        sketch.text(x, -8, str(year), size=_MARK_FONT, color=GREY)
    sketch.text(-6, -8, "Rated in year" * bool(rows), size=_MARK_FONT, align="right", color=GREY)
    for row in range(rows + 1):
        sketch.line([(0, row * _ROW), (pitch * len(places), row * _ROW)], GREY, 0.4)


def _draw_mark(
    sketch: Sketch, case: CaseData, first: tuple[str, str, int] | None, box: Box, place: str
) -> None:
    style = mark_style(case, *first[:2]) if first else _NO_WORK
    gid = " ".join(map(str, ["mark", place, *(first or ["none"])]))
    sketch.shape(outline(style.shape, box), style.fill, style.edge, 1.0, gid=gid)
    if first and first[2]:
        size = _MARK_FONT if box.width == _MARK else 0.8 * _MARK_FONT
        sketch.text(box.x, box.y, str(first[2]), size=size, bold=True, color=style.ink)


def _draw_headings(sketch: Sketch, start: str, title: str | None) -> None:
    left = sketch.extent.x0
    for text, size in filter(lambda pair: pair[0], [(start, 9), (title or "", 13)]):
        lines = wrap(text, int(max(sketch.extent.width, _WIDTH) / (0.68 * size)))
        y = sketch.extent.y0 - 6 - text_size(lines, size)[1] / 2
        sketch.text(left, y, lines, size=size, align="left", bold=True)


def _draw_key(sketch: Sketch, case: CaseData, used: set[tuple[str, str] | None]) -> None:
    work = [("inspection", "inspect again", name) for name in case.all_inspections]
    work += [("repair", "repair", name) for name in case.repairs]
    entries = [
        (*mark_style(case, kind, name)[:3], wrap(f"{verb} with {name}", 70))
        for kind, verb, name in work
        if (kind, name) in used
    ]
    sketch.key(entries + [(*_NO_WORK[:3], "no further work")] * (None in used))
    note = wrap(_NOTE, int(sketch.extent.width / (0.56 * SMALL)))
    y = sketch.extent.y1 + 6 + text_size(note, SMALL)[1] / 2
    sketch.text(sketch.extent.x0, y, note, size=SMALL, align="left", color=GREY)
