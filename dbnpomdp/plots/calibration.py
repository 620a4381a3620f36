"""How near a fitted crack comes to the SN model that it stands for."""

import numpy as np
from matplotlib.axes import Axes

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Plan
from dbnpomdp.physics.calibration import reliability_index
from dbnpomdp.plots.arguments import case_of
from dbnpomdp.plots.style import BLUE, INK, add_legend, plain_numbers, year_axes

_MOST_MARKS = 40


def plot_calibration(case: CaseData | Plan, *, ax: Axes | None = None) -> Axes:
    """Draw the reliability index of an SN model over the years, and that of its fitted crack.

    Both are for having failed by that year, with no inspection or repair.

    Parameters
    ----------
    case : Case or Plan
        A case with ``model = "sn"``, or a plan whose case is meant.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import dbnpomdp as dp
    >>> ax = dp.plots.plot_calibration(dp.maintenance.load_case("weld"))
    >>> [line.get_gid() for line in ax.lines]
    ['sn', 'crack']
    """
    case = case_of(case)
    if (calibration := case.deterioration.calibration(case.longest_age)) is None:
        raise InputError(
            f'{case.source}: Nothing is fitted in this case. Give one with model = "sn", such as '
            'the example "weld".'
        )
    years = np.arange(1, case.longest_age + 1)
    ax = year_axes(ax, "Reliability index, if left alone", case.longest_age, height=2.9)
    (sn,) = ax.plot(years, reliability_index(calibration.sn), color=INK, linewidth=1.2, gid="sn")
    (crack,) = ax.plot(
        years,
        reliability_index(calibration.crack),
        color=BLUE,
        linestyle="none",
        marker="o",
        markersize=4.5,
        markerfacecolor="none",
        markevery=-(-len(years) // _MOST_MARKS),
        gid="crack",
    )
    plain_numbers(ax.yaxis)
    add_legend(ax, [(sn, "SN curve"), (crack, "Fitted crack")])
    return ax
