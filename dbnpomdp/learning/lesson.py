"""What a network is learned from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.files.text import warn
from dbnpomdp.learning.sampling import Source, Totals
from dbnpomdp.learning.scores import Trait, shift_of
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.physics.distributions import Distribution
from dbnpomdp.pomdp.tables import Floats

# With fewer failed paths than this, the risk is uncertain by more than 5%.
_FEWEST_FAILURES = 400

# The traits: what no repair changes, and what a caller asks to know of the first state.
LEVEL, BLEND = "level", "blend"
# The bins of a blend. Their width of 1/8 loses 0.1% of its variance, and 1e-9 lies past the ends.
BLEND_EDGES = np.linspace(-6, 6, 97)
# A third of the paths are moved this far up the blend's severe side, to fill its bins to the end.
_SHIFT_OF_BLEND = 3.0


class Sight(Protocol):
    """What an inspection shows of the size, or of a surface crack's length."""

    @property
    def sees_length(self) -> bool: ...

    def probabilities(self, sizes: Floats) -> Floats:
        """``[size, outcome]``."""

    def probabilities_in_bins(self, edges: Floats) -> Floats:
        """``[bin, outcome]``."""


@dataclass(frozen=True)
class Lesson:
    """A deterioration, the network's completed ``keys``, and the size that each repair leaves.

    ``source`` names the case in messages, and ``key`` identifies it on the tables. ``blend`` gives
    the loadings of a sum of scores, whose joint weight with the first state is wanted too.
    """

    deterioration: Deterioration
    keys: Mapping[str, Any]
    restart_sizes: Mapping[str, float | Distribution]
    sights: Sequence[Sight]
    source: str
    key: str
    threads: int | None = None
    progress: Callable[[float], None] | None = None
    blend: Mapping[str, float] | None = None

    def levels(self, keys: Sequence[str], count: int, lowest: float, reach: float) -> Trait:
        """How severe ``keys`` are together, in ``count`` levels.

        The edges run from ``lowest`` to ``reach`` past the level at which failures lie.
        """
        assert self.deterioration.physics is not None
        shift = shift_of(self.deterioration.physics, self.keys["oldest_age"], keys)
        edges = np.linspace(lowest, float(np.linalg.norm(shift)) + reach, count - 1)
        return Trait.along(dict(zip(keys, shift, strict=True)), edges)

    def sources(self, levels: Trait | None = None) -> tuple[Source, dict[str, Source]]:
        """The paths of new components, and those after each repair that gives a new size."""
        keys, physics = self.keys, self.deterioration.physics
        assert physics is not None
        years, samples = keys["oldest_age"], keys.get("samples", 0)
        traits = {LEVEL: levels} if levels else {}
        new = Source(physics, years, samples, keys["seed"], self.threads, self.progress, traits)
        repaired = {
            name: replace(new, physics=restarted)
            for name, size in self.restart_sizes.items()
            if (restarted := self.deterioration.restarted(size))
        }
        if self.blend:
            blend = Trait.along(self.blend, BLEND_EDGES)
            is_severe = blend.vector(new.keys) @ shift_of(physics, years, new.keys) >= 0
            length = _SHIFT_OF_BLEND if is_severe else -_SHIFT_OF_BLEND
            shift = {key: length * loading for key, loading in blend.loadings.items()}
            new = replace(new, traits={**traits, BLEND: blend}, further_shifts=(shift,))
        return new, repaired

    def check_failures(self, totals: Totals) -> None:
        """Refuse a sample that holds no failure, and warn of one that holds few."""
        physics = self.deterioration.physics
        assert physics is not None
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
