"""Curves of the probability of detection against size."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator
from scipy import special

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import (
    Fraction,
    KeyFault,
    NonNegative,
    Positive,
    Settings,
    check_rising,
    one_of,
)

# Log-logistic (x0 in mm, b) for eddy current and magnetic particle inspection: DNV-RP-C210, as
# ReliabiliPy gives it. "Good" and "normal" are above water, and "poor" is below it.
OFFSHORE = {
    "offshore-good": (0.40, 1.43),
    "offshore-normal": (0.45, 0.90),
    "offshore-poor": (1.16, 0.90),
}
_PARAMETERS: dict[str, list[tuple[str, ...]]] = {
    "exponential": [("mean",)],
    "log-logistic": [("x0", "b")],
    "lognormal": [("median", "sigma"), ("mean", "std")],
    "logistic": [("x0", "scale")],
    "normal": [("mean", "std")],
    "table": [("sizes", "probabilities")],
    **{name: [()] for name in OFFSHORE},
}
_KEYS = ("mean", "std", "x0", "b", "scale", "median", "sigma", "sizes", "probabilities")


class Curve(Settings):
    """The probability that damage of a given size is detected.

    Parameters
    ----------
    curve : str
        Its family. The offshore ones take no further key. Below water, use "offshore-poor".
    mean : float, optional
        The mean of the smallest size that is detected: exponential, lognormal or normal.
    std : float, optional
        Its standard deviation, for a lognormal or a normal curve.
    x0, b : float, optional
        For a log-logistic curve, which is 1 - 1 / (1 + (size / x0)^b).
    scale : float, optional
        With ``x0``, for a logistic curve, 1 / (1 + exp((x0 - size) / scale)). This and the normal
        one are truncated at size 0, since what they find there is a false alarm.
    median, sigma : float, optional
        For a lognormal curve, which is Phi(ln(size / median) / sigma).
    sizes, probabilities : list of float, optional
        The points of a table. It is linear between them, from 0 at size 0, and level beyond them.
    """

    curve: Annotated[str, one_of(*_PARAMETERS)]
    mean: Positive | None = None
    std: Positive | None = None
    x0: Positive | None = None
    b: Positive | None = None
    scale: Positive | None = None
    median: Positive | None = None
    sigma: Positive | None = None
    sizes: tuple[NonNegative, ...] | None = None
    probabilities: tuple[Fraction, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_keys(f"the {self.curve} curve", _KEYS, *_PARAMETERS[self.curve])
        if self.sizes is None or self.probabilities is None:
            return self
        if len(self.sizes) != len(self.probabilities) or not self.sizes:
            raise KeyFault(
                "probabilities",
                f"There are {len(self.probabilities)} of them for {len(self.sizes)} sizes. Give "
                "one for each size, and write 0.5, not 0,5.",
            )
        check_rising("sizes", self.sizes)
        if (np.diff(self.probabilities) < 0).any():
            raise KeyFault("probabilities", "These fall as the size grows. Give rising ones.")
        return self

    def __call__(self, sizes: Floats) -> Floats:
        given = self.to_dict()
        if self.curve == "exponential":
            return -np.expm1(-sizes / given["mean"])
        if self.curve == "table":
            start = [] if given["sizes"][0] == 0 else [0.0]
            return np.interp(sizes, start + given["sizes"], start + given["probabilities"])
        if self.curve in ("logistic", "normal"):
            log_cdf = special.log_expit if self.curve == "logistic" else special.log_ndtr
            middle, width = (given[key] for key in _PARAMETERS[self.curve][0])
            return -np.expm1(log_cdf((middle - sizes) / width) - log_cdf(middle / width))
        with np.errstate(divide="ignore"):
            logs = np.log(sizes)
        if self.curve != "lognormal":
            x0, b = OFFSHORE.get(self.curve) or (given["x0"], given["b"])
            return special.expit(b * (logs - np.log(x0)))
        if "median" in given:
            return special.ndtr((logs - np.log(given["median"])) / given["sigma"])
        variance = np.log1p((given["std"] / given["mean"]) ** 2)
        return special.ndtr((logs - np.log(given["mean"]) + variance / 2) / np.sqrt(variance))

    def __str__(self) -> str:
        if self.curve in OFFSHORE:
            x0, b = OFFSHORE[self.curve]
            return f"{self.curve} (DNV-RP-C210: log-logistic, x0 {x0:g}, b {b:g})"
        if self.sizes is not None and self.probabilities is not None:
            points = zip(self.probabilities, self.sizes, strict=True)
            return ", ".join(f"{probability:g} at {size:g}" for probability, size in points)
        given = (f"{key} {value:g}" for key in _KEYS if (value := getattr(self, key)) is not None)
        return ", ".join([self.curve, *given])
