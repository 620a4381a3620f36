"""A fitted detection curve, beside the hits and misses."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from dbnpomdp.plots.style import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    add_legend,
    chart_axes,
    plain_numbers,
    tint,
)
from dbnpomdp.wording.fits.pod import size

if TYPE_CHECKING:
    from dbnpomdp.fitting.pod.fit import PodFit


def draw(fit: "PodFit", ax: Axes | None) -> Axes:
    label = f"Size ({fit.size_unit})" if fit.size_unit else "Size"
    ax = chart_axes(ax, label, "Probability of detection", height=3.8)
    sizes, is_hit = fit.looks.size, fit.looks.is_hit
    # Far beyond the last miss there is nothing to see.
    last = 1.05 * max(
        sizes[~is_hit].max(initial=0), min(2 * fit.a90_95, sizes.max()), fit.a90.value
    )
    grid = np.linspace(0, last, 300)[1:]
    band = ax.fill_between(grid, *fit.band(grid), color=tint(BLUE), linewidth=0, gid="band")
    (curve,) = ax.plot(grid, fit.probability(grid), color=BLUE, gid="curve")
    height = np.where(is_hit, 1.04, -0.04)
    (looks,) = ax.plot(sizes, height, "|", color=GREY, alpha=0.5, gid="looks")
    bins = fit.looks.bins
    means = (np.bincount(bins, values) / np.bincount(bins) for values in (sizes, is_hit))
    (shares,) = ax.plot(*means, "o", color=INK, markersize=4, gid="shares")
    (bound,) = ax.plot([fit.a90_95], [0.9], "D", color=VERMILION, markersize=5, gid="a90/95")
    ax.set(xlim=(0, last), ylim=(-0.08, 1.08))
    plain_numbers(ax.xaxis)
    entries = [
        (curve, "Fitted curve"),
        (band, "95% interval"),
        (shares, "Share found, by size"),
        (looks, "Hits (above) and misses (below)"),
        (bound, f"a90/95: {size(fit, fit.a90_95)}"),
    ]
    add_legend(ax, entries)
    return ax
