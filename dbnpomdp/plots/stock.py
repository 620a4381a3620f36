"""A stock of rated components: its ranked repairs, and its expected work."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from dbnpomdp.cases.data import CaseData
from dbnpomdp.maintenance import Plan
from dbnpomdp.planning.structure.ranking import RankedProgramme
from dbnpomdp.plots.arguments import ranked_programme
from dbnpomdp.plots.calendar import SHADES, calendar_axes, draw_budget
from dbnpomdp.plots.marks import mark_style
from dbnpomdp.plots.style import (
    BLUE,
    DARK_VERMILION,
    FAINT,
    GREY,
    INK,
    Entries,
    add_legend,
    chart_axes,
    plain_numbers,
    tint,
)
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording.projection import budget_name, worn, worn_name

# The repairs that wait are drawn up to so many times the money that is spent.
_WIDEST = 4.0


def plot_ranking(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw this year's repairs of a stock by their gain for the money, and where the money ends.

    Each is as wide as its cost, so its area is its gain.

    Parameters
    ----------
    plan : Plan
        That of a structure with ratings.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    programme, case = ranked_programme(plan), plan.case
    label = f"Cost of this year's repairs, in their order ({case.cost_unit or 'cost units'})"
    ax, entries = chart_axes(ax, label, "Gain for each unit of cost", 3.2), dict[str, Artist]()
    edges = np.cumsum([0.0, *(one.cost for one in programme.repairs)])
    kinds = {(one.waits, "" if one.waits else one.repair) for one in programme.repairs}
    for waits, name in sorted(kinds):
        heights = [
            max(one.gain_per_cost or 0, 0) * (one.waits == waits and name in ("", one.repair))
            for one in programme.repairs
        ]
        fill, edge = (FAINT, GREY) if waits else _colours(case, name)
        steps = ax.stairs(heights, edges, fill=True, facecolor=fill, edgecolor=edge, linewidth=0.6)
        entries["waits for money" if waits else name] = steps
    spent = edges[len(programme.funded)]
    if programme.waiting:
        entries["the money ends"] = ax.axvline(spent, color=INK, linestyle="--", linewidth=1.2)
    ax.set_xlim(0, min(edges[-1], _WIDEST * spent or np.inf) or 1)
    ax.set_ylim(bottom=0)
    plain_numbers(ax.xaxis)
    ax.locator_params(axis="x", nbins=5)
    if entries:
        add_legend(ax, [(artist, name) for name, artist in entries.items()])
    return ax


def draw_expected_work(programme: RankedProgramme, ax: Axes | None) -> Axes:
    ax = calendar_axes(programme.plan, ax, "Expected number", 2.9)
    if entries := _stacked(ax, programme, programme.projection.counts):
        add_legend(ax, entries)
    return ax


def draw_expected_spending(programme: RankedProgramme) -> Axes:
    ahead, unit = programme.projection, programme.model.case.cost_unit or "cost units"
    ax, years = calendar_axes(programme.plan, None, f"Expected spending ({unit})", 3.0), ahead.years
    entries, rest = _stacked(ax, programme, ahead.costs), ahead.other_spending
    if rest.any():
        bars = ax.bar(years, rest, 0.7, ahead.spending - rest, color=GREY)
        entries.append((bars[0], "campaigns, and work in the log"))
    if ahead.budget is not None:
        entries.append(draw_budget(ax, years[:-1], ahead.budget[:-1]))
    highest = max(ahead.spending.max(), 0 if ahead.budget is None else ahead.budget.max())
    ax.set_ylim(0, 1.06 * highest or 1)
    plain_numbers(ax.yaxis)
    if entries:
        add_legend(ax, entries)
    return ax


def draw_repair_chances(programme: RankedProgramme, ax: Axes | None) -> Axes:
    """Each component against the years, from the soonest repaired."""
    ahead, case, count = programme.projection, programme.model.case, len(programme.model)
    ax = calendar_axes(programme.plan, ax, "Components, by their next repair", 4.6)
    ax.grid(False)
    upcoming, years = ahead.next_repairs, ahead.years[:-1]
    order = ahead.soonest_first
    chances = np.array([(ahead.next_years <= year).mean(axis=0) for year in years]).T[order]
    extent = (years[0] - 0.5, years[-1] + 0.5, count + 0.5, 0.5)
    ax.imshow(chances, SHADES, vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="none")
    entries: Entries = []
    for name in case.repairs:
        rows = [
            n for n, one in enumerate(order) if one in upcoming and upcoming[one].repair == name
        ]
        if rows:
            mark, when = mark_style(case, "repair", name), [upcoming[order[n]].year for n in rows]
            style: dict[str, Any] = {"mfc": mark.fill, "mec": mark.edge, "mew": 0.5, "ms": 4}
            entries.append((ax.plot(when, np.add(rows, 1), "s", **style)[0], f"next: {name}"))
    ax.set(xlim=extent[:2], ylim=extent[2:])
    add_legend(ax, [*entries, (Patch(color=SHADES(0.5)), "repaired by then; darker is likelier")])
    return ax


def draw_budgets(programme: RankedProgramme) -> Axes:
    """The share that is worn, under each budget."""
    plan, entries = programme.plan, []
    ax = calendar_axes(plan, None, f"Share that is {worn_name(programme)}", 3.0)
    years = range(plan.first_year, plan.model.horizon + 1)
    styles = {-1: (DARK_VERMILION, "--"), 0: (INK, "-"), 1: (BLUE, "-.")}
    for one in plan.at_budgets:
        colour, dashes = styles[int(np.sign(one.factor - 1))]
        (line,) = ax.plot(years, worn(programme, one.shares[years]), color=colour, linestyle=dashes)
        entries.append((line, f"budget {budget_name(one.factor)}"))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(ax, entries)
    return ax


def _stacked(ax: Axes, programme: RankedProgramme, amounts: Mapping[str, Floats]) -> Entries:
    """Bars by year, with a part for each repair and inspection that is used."""
    case, years = programme.model.case, programme.projection.years
    below, entries = np.zeros(len(years)), []
    for name, heights in amounts.items():
        if heights.any():
            fill, edge = _colours(case, name)
            bars = ax.bar(years, heights, 0.7, below, color=fill, edgecolor=edge, linewidth=0.6)
            entries.append((bars[0], f"{_kind(case, name)}: {name}"))
            below = below + heights
    return entries


def _kind(case: CaseData, work: str) -> str:
    return "repair" if work in case.repairs else "inspection"


def _colours(case: CaseData, work: str) -> tuple[str, str]:
    """Its fill and its edge. A large white area would look like a gap."""
    _, fill, edge, _ = mark_style(case, _kind(case, work), work)
    return tint(edge, 0.3) if fill == "white" else fill, edge
