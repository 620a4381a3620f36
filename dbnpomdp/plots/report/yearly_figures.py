"""A structure's probability of collapse against its limit, and its spending against its budget."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from dbnpomdp.plots.calendar import calendar_axes, draw_budget
from dbnpomdp.plots.report.by_year import collapse_columns, spending_columns
from dbnpomdp.plots.style import (
    BLUE,
    DARK_VERMILION,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    add_legend,
    log_scale,
    plain_numbers,
)
from dbnpomdp.service.programme import Programme

_DOTS: dict[str, Any] = {
    "marker": "o",
    "markersize": 3.5,
    "linestyle": "none",
    "markeredgecolor": "white",
}
_LINES: dict[str, tuple[str, dict[str, Any]]] = {
    "Past": ("the past, as known at the time", {"color": INK}),
    "No further work": ("with no further work", {"color": GREY, "linestyle": "--"}),
    "On average": ("on average over all findings", {"color": GREEN, "linestyle": "-."}),
    "Programme": ("while nothing new is found", {"color": BLUE, "linewidth": 2.2}),
    "With the margin": ("the same, with the margin", {"color": BLUE, "linestyle": ":"}),
    "Simulated": ("the same, simulated", {"color": INK, **_DOTS, "markersize": 4.5}),
    "Limit": ("the limit", {"color": DARK_VERMILION, "linewidth": 1.2}),
}
_FILLS = (SKY, BLUE, ORANGE, GREEN, PURPLE, GREY)


def draw_collapse(programme: Programme) -> Axes:
    columns, plan = collapse_columns(programme), programme.plan
    ax = calendar_axes(plan, None, "Annual probability of collapse", 3.9, first_year=0)
    entries: list[tuple[Artist, str]] = []
    values = [value for name in _LINES for value in columns.get(name, {}).values()]
    if columns["Past"]:  # The line goes on to today, before today's repairs.
        columns["Past"][plan.first_year] = programme.collapse_left_alone[0]
        ax.axvline(plan.first_year, color=GREY, linewidth=0.6)
    for name, (label, style) in _LINES.items():
        if own := columns.get(name):
            figures = [figure or np.nan for figure in own.values()]
            entries.append((ax.plot(list(own), figures, **style)[0], label))
    # The first years of service may lie far below all that matters.
    low = min(one for one in (*columns["Programme"].values(), max(values) or 1.0) if one > 0) / 10
    log_scale(ax, [1.2 * max(values), *(max(one, low) for one in values if one)], decades=9)
    add_legend(ax, entries)
    return ax


def draw_spending(programme: Programme) -> Axes:
    columns, years = spending_columns(programme), np.array(programme.figures.years)
    unit = programme.plan.case.cost_unit or "cost units"
    ax, below = calendar_axes(programme.plan, None, f"Spending ({unit})", 3.0), np.zeros(len(years))
    entries: list[tuple[Artist, str]] = []
    for place, name in enumerate(list(columns)[: list(columns).index("Total")]):
        heights = list(columns[name].values())
        bars = ax.bar(years, heights, 0.7, below, color=_FILLS[place % len(_FILLS)])
        entries.append((bars[0], name[0].lower() + name[1:]))
        below = below + heights
    mean = ax.plot(years, list(columns["On average"].values()), color=INK, **_DOTS)
    entries.append((mean[0], "on average over all findings"))
    if budget := columns.get("Budget"):
        entries.append(draw_budget(ax, programme.figures.years, list(budget.values())))
    highest = max(
        max(columns.get(name, {0: 0}).values()) for name in ("Total", "On average", "Budget")
    )
    ax.set_ylim(0, 1.06 * highest or 1)
    plain_numbers(ax.yaxis)
    add_legend(ax, entries)
    return ax
