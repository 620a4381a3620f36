"""A structure's plan: its campaigns, each component's years, and where the risk lies."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dbnpomdp.arguments import checked_count
from dbnpomdp.maintenance import Plan, StructurePlan
from dbnpomdp.phrases import amount
from dbnpomdp.planning.structure.state import StructureState
from dbnpomdp.plots.arguments import failing_structure, structure_plan
from dbnpomdp.plots.calendar import SHADES, calendar_axes
from dbnpomdp.plots.comparison import COST_PARTS, Part, stacked_bars
from dbnpomdp.plots.marks import mark_style
from dbnpomdp.plots.stock import draw_expected_work, draw_repair_chances
from dbnpomdp.plots.style import (
    BLUE,
    FONT_SIZE,
    GREY,
    INK,
    LITERAL,
    VERMILION,
    add_legend,
    log_scale,
)
from dbnpomdp.plots.words import shortened
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.service.programme import course_shown

# Up to so many rows are named, each so many inches high. More share the height of that many.
_MOST_NAMED_ROWS, _ROW_HEIGHT = 50, 0.14
_LONGEST_ID = 24
_RISKS = ("risk", "group_risk", "collapse")


def plot_campaigns(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw the calendar of a structure's campaigns, with the amount of work in each.

    With ratings, that is the expected amount.

    Parameters
    ----------
    plan : Plan
        That of a structure.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    plan = structure_plan(plan)
    if plan.ranked:
        return draw_expected_work(plan.ranked, ax)
    ax = calendar_axes(plan, ax, "Inspections and repairs", 2.9)
    entries: dict[str, Artist] = {}
    for year, visits in course_shown(plan).visits().items():
        below = 0
        for visit in visits:
            kind = "repair" if visit.is_repair else "inspection"
            mark, count = mark_style(plan.case, kind, visit.name), len(visit.components)
            bar = ax.bar(year, count, 0.7, below, color=mark.fill, edgecolor=mark.edge)[0]
            entries[f"{kind}: {visit.name}"], below = bar, below + count
    mean = work_by_year(plan).sum(axis=1)
    dots = ax.plot(
        mean, "o", color=INK, markersize=3.5, markeredgecolor="white", markeredgewidth=0.5
    )
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    named = [(artist, name) for name, artist in entries.items()]
    add_legend(ax, [*named, (dots[0], "on average, over all findings")])
    return ax


def plot_programme(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw a structure's components against the years, from the most to the least visited.

    Marks show the work that the plan's description lists, and grey its probability over all
    findings. Up to 50 components are named. With ratings, marks show each one's likely next
    repair, and grey the probability of a repair by then.

    Parameters
    ----------
    plan : Plan
        That of a structure.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    plan = structure_plan(plan)
    if plan.ranked:
        return draw_repair_chances(plan.ranked, ax)
    model, work = plan.model, work_by_year(plan)
    count, is_named = len(model), len(model) <= _MOST_NAMED_ROWS
    is_due = course_shown(plan).actions != 0
    order = np.lexsort((-work.sum(axis=0), is_due.argmax(axis=0), -is_due.sum(axis=0)))
    row_of = np.argsort(order) + 1
    height = 1.4 + _ROW_HEIGHT * max(min(count, _MOST_NAMED_ROWS if is_named else 36), 6)
    label = "" if is_named else "Components, from the most visited"
    ax = calendar_axes(plan, ax, label, height)
    ax.grid(False)
    extent = (-0.5, model.horizon + 0.5, count + 0.5, 0.5)
    ax.imshow(
        work.T[order], SHADES, vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="none"
    )
    entries: dict[str, Artist] = {}
    for year, visits in course_shown(plan).visits().items():
        for visit in visits:
            kind = "repair" if visit.is_repair else "inspection"
            mark, rows = mark_style(plan.case, kind, visit.name), row_of[list(visit.components)]
            style: dict[str, Any] = {
                "facecolor": mark.fill,
                "edgecolor": mark.edge,
                "linewidth": 0.6,
            }
            # One bar for each run of rows, so that thousands of components stay a small figure.
            runs = np.split(np.sort(rows), np.flatnonzero(np.diff(np.sort(rows)) > 1) + 1)
            for run in rows[:, None] if is_named else runs:
                ax.bar(
                    year, len(run) - 0.3 * is_named, 0.6, run[0] - 0.5 + 0.15 * is_named, **style
                )
            entries[f"{kind}: {visit.name}"] = Patch(**style)
    ax.set(xlim=(plan.first_year - 0.5, extent[1]), ylim=extent[2:])
    if is_named:
        names = [shortened(model.ids[one], _LONGEST_ID) for one in order]
        ax.set_yticks(range(1, count + 1), names, fontsize=FONT_SIZE - 1.5, **LITERAL)
        ax.tick_params(axis="y", length=0)
    named = [(artist, name) for name, artist in entries.items()]
    add_legend(ax, [*named, (Patch(color=SHADES(0.5)), "work after findings; darker is likelier")])
    return ax


def plot_structure_risk(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw a structure's probabilities of failure in each year, on average over all findings.

    Parameters
    ----------
    plan : Plan
        That of a structure.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    plan = failing_structure(plan)
    model, found = plan.model, plan.estimate
    lines = [
        ("the mean component, with no action", _left_alone(plan), GREY, "--"),
        ("the worst component", found.failures.max(axis=1), BLUE, ":"),
        ("the mean component", found.failures.mean(axis=1), BLUE, "-"),
    ]
    # A group that is not credited is there for its collapse, and its figure is no annual one.
    if failing := [place for place, one in enumerate(model.system.groups) if one.credited]:
        name = "the worst group" if len(failing) > 1 else "the group"
        lines.append((name, found.group_failures[:, failing].max(axis=1), VERMILION, "-."))
    ax = calendar_axes(plan, ax, "Annual probability of failure", 3.4)
    years, entries = np.arange(1, model.horizon + 1), []
    for name, figures, colour, dashes in lines:
        shown = np.where(figures > 0, figures, np.nan)
        entries.append((ax.plot(years, shown, color=colour, linestyle=dashes)[0], name))
    log_scale(ax, [figures for _, figures, *_ in lines], decades=6)
    add_legend(ax, entries)
    return ax


def plot_risk_shares(plan: Plan, *, most: int = 12, ax: Axes | None = None) -> Axes:
    """Draw who carries a structure's risk: components and groups, and the work on each.

    Parameters
    ----------
    plan : Plan
        That of a structure.
    most : int, default 12
        How many to draw, from the highest risk. The others share one bar.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    plan = failing_structure(plan)
    names, costs = carriers(plan)
    names = [shortened(name, _LONGEST_ID + 10) for name in names]
    if len(names) > (most := checked_count("most", most, 1)) + 1:
        names = [*names[:most], f"the other {len(names) - most:,}"]
        costs = np.column_stack([costs[:, :most], costs[:, most:].sum(axis=1)])
    # The risk comes first, so that its bars can be compared.
    parts: list[Part] = [
        (COST_PARTS[term][0], row.tolist(), {"color": COST_PARTS[term][1]})
        for term, row in reversed([*zip(plan.estimate.terms, costs, strict=True)])
        if row.any()
    ]
    totals = costs.sum(axis=0)
    label = f"Expected discounted cost ({plan.case.cost_unit or 'cost units'})"
    notes = [amount(total, like=10 * totals[0]) for total in totals]
    return stacked_bars(ax, label, names, parts, notes, is_first_bold=False)


def carriers(plan: StructurePlan) -> tuple[list[str], Floats]:
    """The components and the groups from the highest risk, and their costs ``[term, carrier]``."""
    model, found = plan.model, plan.estimate
    worth = model.case.discount ** (np.arange(model.horizon) - plan.first_year)
    groups = list(dict.fromkeys(group.name for group in model.system.groups))
    of_groups = np.zeros((len(found.terms), len(groups)))
    for group, chances in zip(model.system.groups, found.group_failures.T, strict=True):
        place = found.terms.index(group.term), groups.index(group.name)
        of_groups[place] += worth * group.cost @ chances
    left = np.maximum(found.by_step.sum(axis=1) - found.by_component.sum(axis=1), 0)
    of_groups *= (left / np.where(of_groups.any(axis=1), of_groups.sum(axis=1), 1))[:, None]
    names = [*model.ids, *(f"the group {name}".strip() for name in groups)]
    costs = np.hstack([found.by_component, of_groups])
    order = np.lexsort((-costs.sum(axis=0), -risk_in(plan, costs)))
    return [names[one] for one in order], costs[:, order]


def risk_in(plan: StructurePlan, costs: Floats) -> Floats:
    """Of ``costs[term, carrier]``, the sum of the terms that are risks."""
    return costs[np.isin(plan.estimate.terms, _RISKS)].sum(axis=0)


def work_by_year(plan: StructurePlan) -> Floats:
    """``[year, component]``: the expected number of its inspections and repairs."""
    model, actions = plan.model, plan.estimate.actions
    work = np.zeros((model.horizon + 1, len(model)))
    work[1:] += actions @ [len(action.inspections) for action in model.actions]
    work[:-1] += actions[..., model.system.actions.repair_of > 0].sum(axis=-1)
    return work


def _left_alone(plan: StructurePlan) -> Floats:
    """The mean over the components of the probability of a first failure in each step."""
    state, nothing = plan.start(), plan.model.no_codes()
    beliefs, sound = StructureState.beliefs_of(state).repeated(), 1 - state.failed()
    figures = [0.0] * plan.first_year
    for _ in range(plan.first_year, plan.model.horizon):
        annual = beliefs.annual_failure_probability()
        figures.append((sound * annual).mean())
        sound = sound * (1 - annual)
        beliefs.advance(beliefs.forecast(nothing[None]), nothing[None])
    return np.array(figures)
