"""What every model of the physics gives: weighted paths of the damage size."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.maintenance.distributions import Distribution, share_below
from dbnpomdp.maintenance.schema import KeyFault, Positive, Settings
from dbnpomdp.pomdp.tables import Floats

# An inspection sees a failed component as damage of this many critical sizes.
FAILED_SIZE = 1.05
_MOST_FAILED_WHEN_NEW = 0.01

Sizes = NDArray[np.float32]


class Sample(NamedTuple):
    """Paths of new components that are left alone.

    ``sizes[age, path]`` is finite, and stays at or past the critical size once it is there. Means
    weighted by ``weights`` are without bias. ``rates`` holds K, where the physics has one.
    """

    sizes: Sizes
    weights: Floats
    rates: Floats | None = None


Sampler = Callable[[int, np.random.Generator], Sample]


class Physics(Settings):
    """A continuous model of the damage, from which a network can be learned."""

    model: str
    critical_size: Positive

    @abstractmethod
    def sampler(self, years: int, *, favour_failure: bool = False) -> Sampler:
        """A function that draws about so many paths, of ages 0 to ``years``.

        With ``favour_failure``, paths that fail are drawn more often and weigh less. Without it,
        the count is exact and every weight is 1.
        """

    def has_failed(self, sizes: Sizes) -> NDArray[np.bool_]:
        return sizes >= np.float32(self.critical_size)

    def as_inspected(self, sizes: Sizes) -> Sizes:
        """The sizes, with the one size that stands for every failed component."""
        return np.where(self.has_failed(sizes), np.float32(FAILED_SIZE * self.critical_size), sizes)


def check_starts_sound(key: str, size: float | Distribution, critical_size: float) -> None:
    failed = 1 - share_below(size, np.array([critical_size]))[0]
    if failed > _MOST_FAILED_WHEN_NEW:
        raise KeyFault(
            key,
            f"{failed:.0%} of new components would be at or past the critical size of "
            f"{critical_size:g}. Give both sizes in the same unit.",
        )


def keep_failed(sizes: Sizes, critical_size: float) -> Sizes:
    """Hold each path of ``sizes[age, path]`` at the failed size from its first failure on."""
    failed = np.logical_or.accumulate(sizes >= np.float32(critical_size), axis=0)
    return np.where(failed, np.float32(FAILED_SIZE * critical_size), sizes)


def first_bad_size(sizes: Sizes) -> tuple[int, int] | None:
    """The path and the age of the first size that is negative or not a number, if any is."""
    bad = ~(sizes >= 0)
    if not bad.any():
        return None
    path = int(bad.any(axis=0).argmax())
    return path, int(bad[:, path].argmax())
