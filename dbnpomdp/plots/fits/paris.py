"""The picture of a fit of Paris' law."""

from dbnpomdp.plots.fits.growth import draw

__all__ = ["draw"]
