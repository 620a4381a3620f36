"""Measured paths, over the band in which a fit expects a new one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dbnpomdp.fitting.growth.fit import GrowthFit
from dbnpomdp.plots.style import BLUE, GREY, add_legend, chart_axes, plain_numbers, tint

_MOST_READINGS_MARKED = 400


def draw(fit: GrowthFit, ax: Axes | None) -> Axes:
    labels = {"Age": fit.time_unit, "Size": fit.size_unit}
    xlabel, ylabel = (f"{name} ({unit})" if unit else name for name, unit in labels.items())
    ax = chart_axes(ax, xlabel, ylabel, height=4.0)
    times, (low, median, high) = fit.prediction[:2]
    band = ax.fill_between(times, low, high, color=tint(BLUE, 0.25), linewidth=0)
    paths = [np.column_stack(path) for path in fit.paths]
    measured = LineCollection(paths, colors=GREY, linewidths=0.6, alpha=0.7)
    ax.add_collection(measured)
    points = np.vstack(paths)
    if len(points) <= _MOST_READINGS_MARKED:
        ax.plot(*points.T, ".", color=GREY, markersize=2.5)
    (middle,) = ax.plot(times, median, color=BLUE, linewidth=2)
    # The band of a crack runs away past the last readings.
    least, most = points[:, 1].min(), points[:, 1].max()
    margin = 0.04 * (most - least)
    ax.set(xlim=(0, times[-1]), ylim=(least and least - margin, most + margin))
    for axis in (ax.xaxis, ax.yaxis):
        plain_numbers(axis)
    entries = [(measured, "measured"), (middle, "fitted median"), (band, "90% of new units")]
    add_legend(ax, entries)
    return ax
