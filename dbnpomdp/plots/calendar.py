"""The axes of a structure's years, and what several figures draw on them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from dbnpomdp.maintenance import StructurePlan
from dbnpomdp.plots.style import DARK_VERMILION, year_axes

SHADES = LinearSegmentedColormap.from_list("work", ["white", "#8f99a4"])


def calendar_axes(
    plan: StructurePlan, ax: Axes | None, label: str, height: float, first_year: int | None = None
) -> Axes:
    """The plan's years, as calendar years if the case has a date."""
    first, last = plan.first_year if first_year is None else first_year, plan.model.horizon
    ax = year_axes(ax, label, last, height, first)
    if start := plan.case.in_service:
        locator = MaxNLocator(10, integer=True, steps=[1, 2, 5, 10])
        ticks = np.array(locator.tick_values(start.year + first, start.year + last), dtype=int)
        ax.set_xticks(ticks - start.year, map(str, ticks))
        ax.xaxis.label.set_text("Calendar year")
    ax.set_xlim(first - 0.5, last + 0.5)
    return ax


def draw_budget(ax: Axes, years: Sequence[int], amounts: ArrayLike) -> tuple[Artist, str]:
    """Gives its entry for the legend."""
    edges = np.append(years, years[-1] + 1) - 0.5
    return ax.stairs(amounts, edges, baseline=None, color=DARK_VERMILION), "the budget"
