"""The picture of a fit of a gamma process."""

from dbnpomdp.plots.fits.growth import draw

__all__ = ["draw"]
