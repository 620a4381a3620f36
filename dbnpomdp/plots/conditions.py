"""The probability of each named condition through the years, with what was done and rated."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Plan, StructurePlan
from dbnpomdp.planning.structure.ranking import RankedProgramme
from dbnpomdp.plots.arguments import component_plan, ranked_programme, years_to_show
from dbnpomdp.plots.calendar import calendar_axes
from dbnpomdp.plots.marks import mark_style
from dbnpomdp.plots.style import INK, LITERAL, Entries, add_legend, year_axes
from dbnpomdp.plots.timeline import Moment, draw_events, draw_timeline
from dbnpomdp.plots.words import shortened
from dbnpomdp.service.condition import Event
from dbnpomdp.wording.projection import shares_of, worn, worn_name

MEAN_LABEL = "Expected condition"
_STRIP = 0.12  # its height, as a share of that of the probabilities


class RatedYear(NamedTuple):
    """The probability of each condition, before and after the year's ratings."""

    year: int
    before: ArrayLike
    after: ArrayLike
    events: tuple[Event, ...]


def condition_colours(count: int) -> list[str]:
    """From the best to the worst. They darken, so that they differ in black and white too."""
    return [to_hex(one) for one in colormaps["YlOrBr"](np.linspace(0.12, 0.95, count))]


def draw_conditions(
    case: CaseData,
    years: Sequence[int],
    shares: ArrayLike,
    ax: Axes | None = None,
    label: str = "Probability of each condition",
) -> Axes:
    """``shares[year, condition]``, stacked with the worst at the bottom."""
    ax = year_axes(ax, label, max(years[-1], years[0] + 1), first_year=years[0])
    add_legend(ax, _stack(ax, case, years, shares))
    return ax


def draw_rated_life(
    case: CaseData, records: Sequence[RatedYear], today: int | None = None, ax: Axes | None = None
) -> Axes:
    """Below a strip of its ratings and repairs. The years after any ``today`` lie ahead."""
    years = [one.year for one in records]
    ax = year_axes(
        ax, "Probability of each condition", max(years[-1], years[0] + 1), first_year=years[0]
    )
    shares = np.array([row for one in records for row in (one.before, one.after)])
    entries = _stack(ax, case, np.repeat(years, 2), shares)
    ax.set_ylim(0, 1 + _STRIP)
    if today is not None and today < years[-1]:
        ax.axvspan(today, ax.get_xlim()[1], color="white", alpha=0.3, linewidth=0)
        line = ax.axvline(today, ymax=1 / (1 + _STRIP), color=INK, linewidth=1, linestyle="--")
        entries.append((line, "From here on, the likeliest ratings"))
    entries += _draw_ratings(ax, case, records, 1 + _STRIP / 2)
    add_legend(ax, entries + _draw_others(ax, case, records, 1 + _STRIP / 2))
    return ax


def draw_mean_condition(case: CaseData, records: Sequence[RatedYear], ax: Axes | None) -> Axes:
    """The best condition is at the top, so that deterioration falls."""
    names = case.conditions or ()
    ax = year_axes(ax, MEAN_LABEL, records[-1].year, first_year=records[0].year)
    ax.set_ylim(len(names) - 0.8, -0.5)
    ax.set_yticks(range(len(names)), [shortened(name, 20) for name in names], **LITERAL)
    draw_timeline(
        ax,
        [
            Moment(one.year, mean_condition(one.before), mean_condition(one.after))
            for one in records
        ],
        gid="course",
    )
    if entries := _draw_ratings(ax, case, records, -0.27) + _draw_others(ax, case, records, -0.27):
        add_legend(ax, entries)
    return ax


def mean_condition(chances: ArrayLike) -> float:
    """With 0 for the best."""
    return float(np.dot(chances, range(np.size(chances))))


def _stack(ax: Axes, case: CaseData, years: ArrayLike, shares: ArrayLike) -> Entries:
    names = case.conditions or ()
    colours = condition_colours(len(names))
    areas = ax.stackplot(years, np.transpose(shares)[::-1], colors=colours[::-1], linewidth=0)
    for area, name in zip(areas, names[::-1], strict=True):
        area.set_gid(f"condition {name}")
    ax.set(ylim=(0, 1), yticks=np.linspace(0, 1, 5))
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.grid(False)
    return list(zip(areas[::-1], names, strict=True))


def _draw_ratings(ax: Axes, case: CaseData, records: Sequence[RatedYear], y: float) -> Entries:
    """A circle for each, in the colour of its place on its inspection's scale."""
    years = defaultdict(list)
    for record in records:
        for event in (one for one in record.events if one.kind == "inspection"):
            outcomes = case.outcomes_of(event.action)
            years[event.action, outcomes.index(str(event.outcome))].append(record.year)
    entries: Entries = []
    for (name, place), when in sorted(years.items()):
        outcomes, marker = (
            case.outcomes_of(name),
            "oD^v"[[*case.all_inspections].index(name) % 4],
        )
        label, fill = f"{name}: {outcomes[place]}", condition_colours(len(outcomes))[place]
        (marks,) = ax.plot(
            when, [y] * len(when), marker, ms=7.5, mfc=fill, mec=INK, mew=0.8, clip_on=False,
            zorder=3, gid=label,
        )  # fmt: skip
        entries.append((marks, label))
    return entries


def _draw_others(ax: Axes, case: CaseData, records: Sequence[RatedYear], y: float) -> Entries:
    """A square in the year of each repair, as in the decision chart, and any noticed failure."""
    entries: Entries = []
    for name in case.repairs:
        if years := [one.year + 0.5 for one in records if Event(name, "repair") in one.events]:
            style, label = mark_style(case, "repair", name), f"repair: {name}"
            (marks,) = ax.plot(years, [y] * len(years), "s", ms=6, mfc=style.fill, mec=style.edge)
            marks.set(gid=label, clip_on=False)
            entries.append((marks, label))
    failures = [
        Moment(one.year, y, y, tuple(e for e in one.events if e.kind == "failure"))
        for one in records
    ]
    return entries + draw_events(ax, case, failures)


def plot_conditions(plan: Plan, *, years: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the expected condition under a plan for ratings, over all that may be rated.

    For a structure, that is the share of each condition in its stock.

    Parameters
    ----------
    plan : Plan
        From ``case.plan()`` or ``load``.
    years : int, optional
        The last year to draw. By default the horizon, or 40 years into a life without end, of which
        50 years at most are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(plan, StructurePlan):
        return _draw_stock(ranked_programme(plan), years_to_show(plan, years), ax)
    if (found := component_plan(plan).by_rating) is None:
        raise InputError("Only a plan for ratings has conditions. Use plot_failure_probability.")
    shown = found.years[: years_to_show(plan, years) - plan.first_year + 1]
    return draw_conditions(plan.case, shown, found.conditions[: len(shown)], ax)


def _draw_stock(programme: RankedProgramme, last_year: int, ax: Axes | None) -> Axes:
    ahead = programme.projection
    ax = calendar_axes(programme.plan, ax, f"Share {shares_of(programme)}", 3.4)
    entries = _stack(ax, programme.model.case, ahead.years, ahead.shares)
    (line,) = ax.plot(ahead.years, worn(programme, ahead.shares_left_alone), "--", color=INK)
    ax.set_xlim(programme.year, last_year)
    add_legend(ax, [*entries, (line, f"{worn_name(programme)}, with no repairs")])
    return ax
