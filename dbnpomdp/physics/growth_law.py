"""The growth of a crack in a cycle against its range of stress intensity, as BS 7910 has it."""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from dbnpomdp.physics.paris import LARGEST_EXPONENT
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault, NonNegative, Positive, Settings, one_of, one_or_more

_LARGEST_LOG_STD = 2


class Stages(NamedTuple):
    """A, m and the standard deviation of log10 A for each stage, from the slow one; in N and mm."""

    a: tuple[float, ...]
    m: tuple[float, ...]
    log_std: tuple[float, ...]
    threshold: float

    @property
    def is_power_law(self) -> bool:
        """With one slope and no threshold, the load only scales time."""
        return len(self.m) == 1 and not self.threshold


# BS 7910's mean laws for welds (R >= 0.5), second-hand: docs/fatigue.md names the sources.
BS_7910 = {
    "air": Stages((4.80e-18, 5.86e-13), (5.10, 2.88), (0.320, 0.171), 63),
    "cathodic": Stages((4.80e-18, 6.00e-12), (5.10, 2.67), (0.320, 0.264), 63),
    "free-corrosion": Stages((5.37e-14, 5.67e-7), (3.42, 1.11), (0.253, 0.060), 0),
}


class GrowthLaw(Settings):
    """A crack grows by A K^m in a cycle whose range of stress intensity K is above a threshold.

    With two stages, the second takes over where they meet. One normal score moves log10 A of both.

    Parameters
    ----------
    environment : {"air", "cathodic", "free-corrosion"}, optional
        BS 7910's law for welds. Check it against the edition that governs your work.
    a, m : float or list of float, optional
        Or your own, for one stage or for two from the slow one, in N and mm. ``a`` is the median.
    log_std : float or list of float, optional
        The standard deviation of log10 A. By default the environment's, or else 0.
    threshold : float, optional
        In N/mm^1.5. By default the environment's, or else 0.

    Examples
    --------
    >>> GrowthLaw(environment="air", threshold=0).stages
    Stages(a=(4.8e-18, 5.86e-13), m=(5.1, 2.88), log_std=(0.32, 0.171), threshold=0.0)
    """

    environment: Annotated[str, one_of(*BS_7910)] | None = None
    a: Annotated[tuple[Positive, ...], one_or_more(Positive)] | None = None
    m: Annotated[tuple[Positive, ...], one_or_more(Positive)] | None = None
    log_std: Annotated[tuple[NonNegative, ...], one_or_more(NonNegative)] | None = None
    threshold: NonNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_keys("a growth law", ("environment", "a", "m"), ("environment",), ("a", "m"))
        a, m, log_std, _ = self.stages
        if len(a) not in (1, 2):
            raise KeyFault("a", "Give one number for one stage, or a list of two for two stages.")
        for key, values in (("m", m), ("log_std", log_std)):
            if len(values) != len(a):
                raise KeyFault(key, f"Give one number for each stage, of which there are {len(a)}.")
        if max(m) > LARGEST_EXPONENT:
            raise KeyFault("m", f"Give exponents up to {LARGEST_EXPONENT}; steel has 3 to 5.")
        if max(a) >= 1:
            raise KeyFault("a", "Give A itself, such as 5.86e-13, in N and mm.")
        if max(log_std) > _LARGEST_LOG_STD:
            raise KeyFault("log_std", "Give the standard deviation of log10 A, such as 0.2.")
        if len(m) == 2 and m[0] <= m[1]:
            raise KeyFault("m", "The slow stage is the steeper one. Give it first, in a and in m.")
        return self

    @property
    def stages(self) -> Stages:
        own = Stages(self.a or (), self.m or (), (0.0,), 0.0)
        a, m, log_std, threshold = BS_7910.get(self.environment or "", own)
        log_std = log_std if self.log_std is None else self.log_std
        threshold = threshold if self.threshold is None else self.threshold
        return Stages(a, m, log_std * len(a) if len(log_std) == 1 else log_std, threshold)

    def log_coefficients(self, scores: np.ndarray) -> Floats:
        """ln A as ``[stage, path]``."""
        a, _, log_std, _ = self.stages
        return np.log(a)[:, None] + np.log(10) * np.array(log_std)[:, None] * scores

    def __str__(self) -> str:
        a, m, log_std, threshold = self.stages
        stages = (
            f"A {one:.3g}, m {slope:g}" + f", std of log10 A {std:.3g}" * (std > 0)
            for one, slope, std in zip(a, m, log_std, strict=True)
        )
        name = f"BS 7910, {self.environment}: " if self.environment else ""
        return f"{name}{'; then '.join(stages)}; threshold {threshold:g} (N and mm)"
