"""The questions that every kind of deterioration answers."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.physics.distributions import Distribution, share_below
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.settings import KeyFault, Positive, Settings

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
# A label, and the value with its unit.
Assumption = tuple[str, str]


class Stock(NamedTuple):
    """A fixed set of paths: the rows to learn from, those held out, and ``take(rows, years)``."""

    learned: Integers
    held_out: Integers
    take: Callable[[Integers, int], Sample]


class Chain(NamedTuple):
    """A Markov chain over the bins between ``edges``, with ``transitions[age, from, to]``."""

    edges: Floats
    initial: Floats
    transitions: Floats


class Deterioration(Settings):
    """What a case's ``[deterioration]`` table can hold.

    A kind answers the questions below for itself, so that no other code asks which kind it is.
    The answers here suit most kinds. ``physics.kinds`` lists them all.
    """

    # The name of the network's hidden variable.
    damage_name: ClassVar[str] = "damage"
    # The keys that hold the content of the kind's data file, if it has one.
    keys_from_file: ClassVar[tuple[str, ...]] = ()
    # Whether the keys say all there is, so that a stored plan holds the whole of it.
    is_plain_data: ClassVar[bool] = True
    # Whether there are only so many paths, which ``Physics.stock`` then gives.
    has_stock: ClassVar[bool] = False

    model: str

    if TYPE_CHECKING:

        @property
        def critical_size(self) -> float: ...

    @abstractmethod
    def assumptions(self, unit: str) -> Iterator[Assumption]:
        """Every input but the critical size, for a reader who must sign them off."""

    @property
    def physics(self) -> "Physics | None":
        """The continuous model, if there is one."""
        return None

    @property
    def chain(self) -> Chain | None:
        """The transition tables, if they are given and need no learning."""
        return None

    @property
    def longest_life(self) -> int | None:
        """The oldest age that is described, if there is an end to them."""
        return None

    @property
    def has_paths(self) -> bool:
        """Whether paths can be sampled."""
        return self.physics is not None

    def restarted(self, size: float | Distribution) -> "Physics | None":
        """The physics of a part whose damage starts from ``size``, if that can be said."""
        return None

    def why_not_simulated(self, horizon: int | None) -> str | None:
        """Why a plan cannot be run on fresh paths, or ``None`` if it can."""
        return None


class Physics(Deterioration):
    """A continuous model of the damage, from which a network can be learned."""

    # Whether ``sampler`` can be steered to failure, so that seeing none shows the risk to be nil.
    finds_rare_failures: ClassVar[bool] = True
    is_thread_safe: ClassVar[bool] = True

    critical_size: Positive

    @abstractmethod
    def sampler(self, years: int, *, favour_failure: bool = False) -> Sampler:
        """A function that draws about so many paths, of ages 0 to ``years``.

        With ``favour_failure``, paths that fail are drawn more often and weigh less. Without it,
        the count is exact and every weight is 1.
        """

    @property
    def physics(self) -> "Physics":
        return self

    @property
    def stock(self) -> Stock | None:
        """The paths, if there are only so many of them."""
        return None

    @property
    def growth_at_rate(self) -> Callable[[Floats, Floats], Sizes] | None:
        """Next year's sizes from sizes and rates, if each part keeps one growth rate K for life."""
        return None

    def restarted(self, size: float | Distribution) -> "Physics | None":
        can_restart = "initial_size" in type(self).model_fields
        return self.model_copy(update={"initial_size": size}) if can_restart else None

    def grows_by_random_steps(self, years: int) -> bool:
        """Whether the size and the age tell nearly all that the past could about the future."""
        return False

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
