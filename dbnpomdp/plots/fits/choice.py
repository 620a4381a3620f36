"""The picture of any fit."""

from importlib import import_module

from matplotlib.axes import Axes

from dbnpomdp.arguments import refusal
from dbnpomdp.fitting.fit import Fit


def plot_fit(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw a fit beside the records that it was fitted to.

    Parameters
    ----------
    fit : Fit
        What ``fit_ratings``, ``fit_gamma``, ``fit_paris`` or ``fit_pod`` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pandas as pd
    >>> from dbnpomdp.fitting.pod.fit import fit_pod
    >>> hits = [0, 0, 0, 0, 1, 0, 0, 1, 1, 0, 1, 1, 1, 1, 1, 1]
    >>> ax = plot_fit(fit_pod(pd.DataFrame({"depth (mm)": range(1, 17), "hit": hits})))
    >>> ax.get_xlabel()
    'Size (mm)'
    """
    if not isinstance(fit, Fit):
        raise refusal("The fit", fit, "a fit, such as fit_ratings returns")
    return import_module(f"dbnpomdp.plots.fits.{fit.kind}").draw(fit, ax)
