"""The picture of any fit."""

from importlib import import_module

from matplotlib.axes import Axes

from dbnpomdp.arguments import checked_instance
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
    """
    checked_instance("The fit", fit, Fit, "a fit, such as fit_ratings returns")  # type: ignore[type-abstract]
    return import_module(f"dbnpomdp.plots.fits.{fit.kind}").draw(fit, ax)
