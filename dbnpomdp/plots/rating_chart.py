"""The decision chart for ratings: what comes next, by the year and the last rating."""

from collections import defaultdict
from collections.abc import Mapping

from matplotlib.axes import Axes

from dbnpomdp.arguments import checked_number
from dbnpomdp.cases.data import CaseData
from dbnpomdp.planning.component.by_rating import ByRating, FollowUp, Kind
from dbnpomdp.plots.marks import mark_style
from dbnpomdp.plots.sketch import SMALL, Box, Sketch, outline
from dbnpomdp.plots.style import FAINT, GREY, INK, MarkStyle, text_size
from dbnpomdp.plots.words import wrap
from dbnpomdp.wording.conditions import before_any_rating, on_earlier_ratings, rating_in_words

# Lengths are in points.
_MARK, _SECOND_MARK, _MARK_FONT, _ROW = 14.0, 9.5, 7.0, 35.0
_WIDTH, _WIDEST_COLUMN = 450.0, 40.0
_RAREST, _LEAST_SHARE = 1e-5, 0.1
_NO_WORK = MarkStyle("ellipse", FAINT, GREY, INK)
_NOTE = (
    "Find the year of the inspection, and the rating that it gave. The number in a circle or a "
    "square is the years until the next inspection. Earlier ratings count too: the large mark is "
    "the usual answer, and a small one holds in a tenth of lives or more. A blank is very rare."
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
        for rating, by_year in found.follow_ups.items()
        if (cells := {y: one for y, one in by_year.items() if sum(one.values()) >= least})
    }
    years = sorted({year for cells in rows.values() for year in cells})
    pitch = min(max(_WIDTH / max(len(years), 1), _MARK + 1.5), _WIDEST_COLUMN)
    places = {year: (column + 0.5) * pitch for column, year in enumerate(years)}
    _draw_grid(sketch, places, pitch, len(rows))
    used = set()
    for row, (rating, cells) in enumerate(rows.items()):
        top, label = (
            row * _ROW,
            wrap(rating_in_words(case, rating).replace('"', "").replace(", after", ",\nafter"), 20),
        )
        sketch.text(-6, top + _ROW / 2, label, size=SMALL, align="right", bold=True)
        for year, chances in cells.items():
            boxes = (
                Box(places[year], top + 12, _MARK, _MARK),
                Box(places[year], top + 26.5, _SECOND_MARK, _SECOND_MARK),
            )
            for (kind, wait), box in zip(usual_answers(chances), boxes, strict=False):
                _draw_mark(sketch, case, kind, wait, box, f"{row} {year}")
                used.add(kind)
    _draw_headings(
        sketch, "Up to the first rating: " + " ".join(before_any_rating(case, found)), title
    )
    if rows:
        _draw_key(sketch, case, used, f"{_NOTE} {on_earlier_ratings(found)}")
    return sketch.draw(ax)


def usual_answers(chances: Mapping[FollowUp, float]) -> list[tuple[Kind | None, int]]:
    """The common kinds of follow-up, from the likeliest, each with its likeliest wait."""
    kinds: dict[object, dict[tuple[Kind | None, int], float]] = defaultdict(
        lambda: defaultdict(float)
    )
    for follow_up, chance in chances.items():
        kinds[follow_up.kind][follow_up.kind, follow_up.wait] += chance
    ranked = sorted(kinds.values(), key=lambda one: -sum(one.values()))
    common = [one for one in ranked if sum(one.values()) >= _LEAST_SHARE * sum(chances.values())]
    return [max(one, key=one.__getitem__) for one in common or ranked[:1]]


def _draw_grid(sketch: Sketch, places: Mapping[int, float], pitch: float, rows: int) -> None:
    for column, (year, x) in enumerate(places.items()):
        if column % 2 == 0:
            band = Box(x, (rows * _ROW - 16) / 2, pitch, rows * _ROW + 16)
            sketch.shape(outline("rectangle", band), fill="#f2f4f7")
        sketch.text(x, -8, str(year), size=_MARK_FONT, color=GREY)
    sketch.text(-6, -8, "Rated in year" * bool(rows), size=_MARK_FONT, align="right", color=GREY)
    for row in range(rows + 1):
        sketch.line([(0, row * _ROW), (pitch * len(places), row * _ROW)], GREY, 0.4)


def _style(case: CaseData, kind: Kind | None) -> MarkStyle:
    if kind is None:
        return _NO_WORK
    style = mark_style(case, kind.work, kind.name)
    return (
        style._replace(shape="diamond") if kind.work == "repair" and not kind.is_at_once else style
    )


def _meaning(kind: Kind | None) -> str:
    if kind is None:
        return "no further work"
    if kind.work == "inspection":
        return f"inspect again with {kind.name}"
    return f"repair with {kind.name} " + ("at once" if kind.is_at_once else "after so many years")


def _draw_mark(
    sketch: Sketch, case: CaseData, kind: Kind | None, wait: int, box: Box, place: str
) -> None:
    style, gid = _style(case, kind), f"mark {place} {kind.name if kind else 'none'} {wait}"
    sketch.shape(outline(style.shape, box), style.fill, style.edge, 1.0, gid=gid)
    if wait:
        size = _MARK_FONT if box.width == _MARK else 0.8 * _MARK_FONT
        sketch.text(box.x, box.y, str(wait), size=size, bold=True, color=style.ink)


def _draw_headings(sketch: Sketch, start: str, title: str | None) -> None:
    left = sketch.extent.x0
    for text, size in filter(lambda pair: pair[0], [(start, 9), (title or "", 13)]):
        lines = wrap(text, int(max(sketch.extent.width, _WIDTH) / (0.68 * size)))
        y = sketch.extent.y0 - 6 - text_size(lines, size)[1] / 2
        sketch.text(left, y, lines, size=size, align="left", bold=True)


def _draw_key(sketch: Sketch, case: CaseData, used: set[Kind | None], note: str) -> None:
    kinds = sorted(used, key=lambda kind: (kind is None, kind or ()))
    sketch.key([(*_style(case, kind)[:3], wrap(_meaning(kind), 70)) for kind in kinds])
    note = wrap(note, int(sketch.extent.width / (0.56 * SMALL)))
    y = sketch.extent.y1 + 6 + text_size(note, SMALL)[1] / 2
    sketch.text(sketch.extent.x0, y, note, size=SMALL, align="left", color=GREY)
