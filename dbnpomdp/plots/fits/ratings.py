"""A fit of ratings: the observed share of each rating over the years, beside the expected."""

from typing import TYPE_CHECKING

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dbnpomdp.plots.style import FAINT, GREY, SERIES, add_legend, chart_axes

if TYPE_CHECKING:
    from dbnpomdp.fitting.ratings.fit import RatingsFit

_MARKERS = "os^Dv<>PXph*"


def draw(fit: "RatingsFit", ax: Axes | None) -> Axes:
    shares = fit.assessment.shares
    xlabel = "Year" if fit.is_calendar else "Time (years)"
    ax = chart_axes(ax, xlabel, "Share of the ratings", height=4.4)
    sizes = 4 + 26 * shares.readings / shares.readings.max()
    entries: list[tuple[Artist, str]] = []
    for rating, name in enumerate(fit.conditions):
        if not shares.expected[:, rating].any():  # an exactly dated condition is not forecast
            continue
        style = {"color": SERIES[rating % len(SERIES)], "marker": _MARKERS[rating]}
        ax.scatter(shares.time, shares.observed[:, rating], sizes, zorder=3, **style)  # type: ignore[arg-type]
        for part in (~shares.is_held_out, shares.is_held_out):
            lone = "_" if part.sum() == 1 else ""
            expected = shares.expected[part, rating]
            ax.plot(shares.time[part], expected, color=style["color"], marker=lone, markersize=16)
        entries.append((Line2D([], [], linestyle="", markersize=5, **style), f"{name}, observed"))  # type: ignore[arg-type]
    entries.append((Line2D([], [], color=GREY), "expected from each unit's first rating"))
    if shares.is_held_out.any() and not shares.is_held_out.all():
        start = shares.time[shares.is_held_out.argmax() - 1 :][:2].mean()
        left, right = ax.get_xlim()
        ax.axvspan(start, right, color=FAINT, alpha=0.6, linewidth=0, zorder=0)
        ax.set_xlim(left, right)
        entries.append((Patch(color=FAINT), "held out: forecast from the years before"))
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    add_legend(ax, entries)
    return ax
