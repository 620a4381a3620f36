"""What a network is learned from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from dbnpomdp.errors import InputError
from dbnpomdp.files.text import warn
from dbnpomdp.learning.sampling import Source, Totals
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.physics.distributions import Distribution
from dbnpomdp.pomdp.tables import Floats

# With fewer failed paths than this, the risk is uncertain by more than 5%.
_FEWEST_FAILURES = 400

# What an inspection shows: the probability ``[size, outcome]`` at some sizes.
Sight = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Lesson:
    """A deterioration, the network's completed ``keys``, and the size that each repair leaves.

    ``source`` names the case in messages, and ``key`` identifies it on the tables.
    """

    deterioration: Deterioration
    keys: Mapping[str, Any]
    restart_sizes: Mapping[str, float | Distribution]
    sights: Sequence[Sight]
    source: str
    key: str
    threads: int | None = None
    progress: Callable[[float], None] | None = None

    @cached_property
    def new(self) -> Source:
        """The paths of new components."""
        keys, physics = self.keys, self.deterioration.physics
        assert physics is not None
        samples = keys.get("samples", 0)
        return Source(
            physics, keys["oldest_age"], samples, keys["seed"], self.threads, self.progress
        )

    @property
    def repaired(self) -> dict[str, Source]:
        """The paths after each repair that gives a new size, where the physics has them."""
        return {
            name: replace(self.new, physics=physics)
            for name, size in self.restart_sizes.items()
            if (physics := self.deterioration.restarted(size))
        }

    def check_failures(self, totals: Totals) -> None:
        """Refuse a sample that holds no failure, and warn of one that holds few."""
        physics = self.new.physics
        cure = "Give more paths" if physics.has_stock else "Raise network.samples"
        seen = f"of the {totals.paths:,} paths reach the critical size of {physics.critical_size:g}"
        if totals.failures == 0 and not physics.finds_rare_failures:
            raise InputError(
                f"{self.source}: None {seen}: too few samples to see a failure, so the risk cannot "
                f"be learned. {cure}, or check the units."
            )
        if totals.failures == 0:
            nil = "though they favour failure: the risk is nil. Check the units."
            warn(self.source, f"None {seen}, {nil}")
        elif totals.failures < _FEWEST_FAILURES:
            warn(
                self.source,
                f"Only {totals.failures} {seen}: so few samples leave the risk uncertain by about "
                f"{totals.failures**-0.5:.0%}. {cure}.",
            )
