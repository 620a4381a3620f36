"""A policy as a calendar: the trunk while nothing is found, and a branch for each finding."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from matplotlib.axes import Axes
from matplotlib.path import Path

from dbnpomdp.arguments import checked_count, checked_instance
from dbnpomdp.maintenance import Plan
from dbnpomdp.planning.component.by_rating import ByRating
from dbnpomdp.plots.arguments import component_plan, last_step, policy_to_show, years_to_show
from dbnpomdp.plots.case_lanes import case_chart, lanes_of
from dbnpomdp.plots.lanes import Chart, Lane, Mark
from dbnpomdp.plots.policy_lanes import policy_chart
from dbnpomdp.plots.rating_chart import draw_rating_chart
from dbnpomdp.plots.sketch import SMALL, Box, Sketch, outline
from dbnpomdp.plots.style import DARK_VERMILION, GREY, INK, MarkStyle, text_size
from dbnpomdp.plots.subject import subject_of
from dbnpomdp.plots.system_life import SystemLife
from dbnpomdp.plots.words import wrap
from dbnpomdp.pomdp import POMDP, DecisionRule
from dbnpomdp.solvers import Solution

# Lengths are in points.
_MARK = 14.0
_MARK_FONT = 7.0
_LEAST_WIDTH = 470.0
# In a longer life, the years with no action get narrow columns.
_MOST_EVEN_YEARS = 40
_NARROW_COLUMN = 4.0
_WIDEST_COLUMN = 80.0
_ROW = 19.0
_LATER_BRANCH_COLOUR = "#8a949f"


def plot_decision_chart(
    plan: Plan | Solution | POMDP,
    rule: DecisionRule | Solution | None = None,
    *,
    min_probability: float | None = None,
    years: int | None = None,
    steps: int | None = None,
    title: str | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw when a policy acts, and what to do after each finding.

    The top line is the policy while nothing is found. Each finding leads down to a line of its own.
    For a solution, a finding is any outcome but the usual one of its action, which the chart names.
    A ``FactoredPOMDP`` gets one life instead, with a row for each component. A plan for
    ratings gets a table of what comes next, by the year and the last rating.

    Parameters
    ----------
    plan : Plan, Solution or POMDP
        From ``case.plan()``, ``solve`` or ``load``. A POMDP needs a ``rule``.
    rule : Rule or other policy, optional
        Draw this policy, in place of the plan's or the solution's own.
    min_probability : float, optional
        Draw the branches that are reached with at least this probability. By default, as many as
        fit on a page.
    years, steps : int, optional
        Two names for where to stop. By default at the horizon, or with none, after 40 years of a
        plan or 30 steps of a solution. A solution's default is at most 40 steps, to fit a page.
    title : str, optional
        A heading above the chart.
    seed : int, optional
        For a ``FactoredPOMDP``, sample the findings. By default, each is the likeliest.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import dbnpomdp as dp
    >>> case = dp.maintenance.load_case("fatigue-paper")
    >>> plan = case.replace({"horizon": 15, "network.samples": 20_000}).plan(check=False)
    >>> ax = dp.plots.plot_decision_chart(plan, min_probability=0.01, title="Weld W12")
    """
    title = None if title is None else checked_instance("title", title, str, "a text")
    last = last_step(years, steps)
    seed = None if seed is None else checked_count("seed", seed)
    if isinstance(plan, Solution | POMDP):
        has_branches = min_probability is not None
        subject = subject_of(plan, rule, last, _MOST_EVEN_YEARS, may_be_factored=not has_branches)
        if subject.is_factored:
            return SystemLife(subject, None, seed).draw(title, ax)
        return draw_chart(policy_chart(subject, min_probability), title, ax)
    if (own := component_plan(plan)).case.conditions:
        found = ByRating.of(
            own.model, policy_to_show(own, rule) if rule else own.policy, years_to_show(own, last)
        )
        return draw_rating_chart(own.case, found, min_probability, title, ax)
    lanes = lanes_of(plan, rule, min_probability, last)
    return draw_chart(case_chart(plan.case, lanes), title, ax)


def draw_chart(chart: Chart, title: str | None = None, ax: Axes | None = None) -> Axes:
    calendar, labels = _Calendar.of(chart), chart.labels
    heights = list(accumulate(map(_row_height, chart.rows, labels)))
    sketch = Sketch()
    if title:
        heading = wrap(title, int(calendar.edges[-1] / 8.5))
        y = -38 - text_size(heading, 13)[1] / 2
        sketch.text(0, y, heading, size=13, align="left", bold=True)
    sketch.text(0, -25, chart.heading, align="left", bold=True)
    _draw_calendar(sketch, calendar, heights[-1] + 15)
    for lane, y in reversed(list(zip(chart.rows, heights, strict=True))):
        _draw_lane_line(
            sketch, calendar, lane, y, None if lane.parent is None else heights[lane.parent]
        )
    for row, (lane, y) in enumerate(zip(chart.rows, heights, strict=True)):
        _draw_label(sketch, calendar, lane, y, labels[row], row)
        for mark in lane.marks:
            _draw_mark(sketch, chart, mark, Box(calendar.x(mark), y, *calendar.mark_size), row)
    _draw_key(sketch, chart)
    return sketch.draw(ax)


@dataclass(frozen=True)
class _Calendar:
    """A column for each year: a double one where an inspection and a repair share it."""

    years: range
    edges: Sequence[float]
    doubles: frozenset[int]
    mark_size: tuple[float, float]

    @classmethod
    def of(cls, chart: Chart) -> "_Calendar":
        pairs = (pair for lane in chart.rows for pair in pairwise(lane.marks))
        doubles = {first.year for first, second in pairs if first.year == second.year}
        # Where several findings branch off in one year, a repair made at once would lie on the
        # line down to the next branch. A double column moves it aside.
        forks = Counter((lane.parent, lane.year) for lane in chart.rows)
        for lane in chart.rows:
            forks[lane.parent, lane.year] -= 1
            if forks[lane.parent, lane.year] and lane.marks and lane.marks[0].year == lane.year:
                doubles.add(lane.year)
        used = {mark.year for lane in chart.rows for mark in lane.marks if _is_seen(mark)}
        size = max(_MARK, text_size(str(chart.columns[-1]), _MARK_FONT, bold=True)[0] + 3.5)
        years, span = chart.columns, len(chart.columns) - 1
        pitch = max(size + 1.5, min(_LEAST_WIDTH / len(years), _WIDEST_COLUMN))
        quiet = pitch if span <= _MOST_EVEN_YEARS else max(_NARROW_COLUMN, 300 / span)
        widths = [
            max(pitch, 2 * size + 3) if year in doubles else pitch if year in used else quiet
            for year in years
        ]
        return cls(years, [0.0, *accumulate(widths)], frozenset(doubles), (size, size))

    def middle(self, year: int) -> float:
        column = year - self.years.start
        return (self.edges[column] + self.edges[column + 1]) / 2

    def x(self, mark: Mark) -> float:
        return self.place(mark.year, mark.kind)

    def place(self, year: int, kind: str = "inspection") -> float:
        """An inspection comes before the repair of its year, which may be decided on it."""
        shift = (self.mark_size[0] + 1.5) / 2 if year in self.doubles else 0
        return self.middle(year) + (shift if kind == "repair" else -shift)


def _is_seen(mark: Mark) -> bool:
    return mark.kind != "idle" or mark.hides_repair


def _row_height(lane: Lane, label: tuple[str, str]) -> float:
    """A branch of the trunk opens a group, and has more room above it."""
    return _ROW + max(text_size(text, SMALL)[1] for text in label) + 7 * (lane.parent == 0)


def _draw_calendar(sketch: Sketch, calendar: _Calendar, bottom: float) -> None:
    edges = calendar.edges
    free_from = -100.0
    for year, (left, right) in zip(calendar.years, pairwise(edges), strict=True):
        width = right - left
        if year % 2 == 0:
            band = Box(calendar.middle(year), (bottom - 16) / 2, width, bottom + 16)
            sketch.shape(outline("rectangle", band), fill="#f2f4f7")
        half = text_size(str(year), _MARK_FONT)[0] / 2 + 1
        is_wanted = width > 2 * half or year % 10 == 0
        if is_wanted and calendar.middle(year) - half > free_from:
            sketch.text(calendar.middle(year), -8, str(year), size=_MARK_FONT, color=GREY)
            free_from = calendar.middle(year) + half
    sketch.line([(0, 0), (edges[-1], 0)], GREY, 0.6)


def _draw_lane_line(
    sketch: Sketch, calendar: _Calendar, lane: Lane, y: float, parent_y: float | None
) -> None:
    end = calendar.edges[-1] if lane.end is None else calendar.place(lane.end)
    if parent_y is None:
        sketch.line([(0, y), (end, y)], INK, 3)
        return
    x, radius = calendar.place(lane.year), 5
    course = [(x, parent_y), (x, y - radius), (x, y), (x + radius, y), (max(end, x + radius), y)]
    codes = [Path.MOVETO, Path.LINETO, Path.CURVE3, Path.CURVE3, Path.LINETO]
    colour = GREY if lane.parent == 0 else _LATER_BRANCH_COLOUR
    sketch.shape(
        Path(course, codes), edge=colour, width=0.5 + 4 * min(lane.probability, 0.3) ** 0.5
    )


def _draw_label(
    sketch: Sketch, calendar: _Calendar, lane: Lane, y: float, label: tuple[str, str], row: int
) -> None:
    x = 3 if lane.parent is None else calendar.place(lane.year) + 6
    repairs = next((mark.kind for mark in lane.marks if mark.kind != "idle"), None) == "repair"
    for text, bold in zip(label, (True, False), strict=True):
        width, height = text_size(text, SMALL, bold)
        middle = y - calendar.mark_size[1] / 2 - 1 - height / 2
        if text:
            colour, gid = DARK_VERMILION if repairs and not bold else INK, f"label {row}"
            sketch.text(x, middle, text, size=SMALL, align="left", bold=bold, color=colour, gid=gid)
        x += width + 2


def _draw_mark(sketch: Sketch, chart: Chart, mark: Mark, box: Box, row: int) -> None:
    if mark.kind != "idle":
        _draw_shape(sketch, chart.key[mark.kind, mark.name][0], mark, box, row)
    if mark.is_precaution:
        corner = Box(box.x, box.y + box.height / 2 + 2, 6, 6)
        sketch.shape(
            outline("ellipse", corner), "white", INK, 0.9, gid=f"precaution {row} {mark.year}"
        )
    if mark.hides_repair:
        corner = Box(box.x, box.y + (box.height / 2 + 1) * (mark.kind != "idle"), 7.5, 7.5)
        sketch.shape(
            outline("diamond", corner), DARK_VERMILION, "white", 0.6, gid=f"rare {row} {mark.year}"
        )


def _draw_shape(sketch: Sketch, appearance: MarkStyle, mark: Mark, box: Box, row: int) -> None:
    gid = f"mark {row} {mark.kind} {mark.name} {mark.year}"
    shrink = 1.0 if mark.kind == "repair" else 0.0
    shape = outline(
        appearance.shape, box._replace(width=box.width - shrink, height=box.height - shrink)
    )
    sketch.shape(shape, appearance.fill, appearance.edge, 1.2, gid=gid)
    text = "↺" if mark.kind == "restart" else str(mark.year)
    sketch.text(box.x, box.y, text, size=_MARK_FONT, bold=True, color=appearance.ink)


def _draw_key(sketch: Sketch, chart: Chart) -> None:
    marks = [mark for lane in chart.rows for mark in lane.marks]
    meanings = dict.fromkeys(chart.key.values())
    entries = [(look.shape, look.fill, look.edge, wrap(words, 70)) for look, words in meanings]
    if any(mark.hides_repair for mark in marks):
        entries.append(("diamond", DARK_VERMILION, "white", wrap(chart.rare, 70)))
    if any(mark.is_precaution for mark in marks):
        entries.append(("ellipse", "white", INK, "under a repair: a precaution, with no finding"))
    sketch.key(entries)
    note = wrap(chart.note, int(sketch.extent.width / (0.56 * SMALL)))
    y = sketch.extent.y1 + 6 + text_size(note, SMALL)[1] / 2
    sketch.text(0, y, note, size=SMALL, align="left", color=GREY)
