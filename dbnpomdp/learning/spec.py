"""What a network is learned from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.files.text import warn
from dbnpomdp.learning.detectability import Levels
from dbnpomdp.learning.sampling import PathSource, Totals
from dbnpomdp.learning.scores import LatentPair, LatentVariable, shift_of
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.physics.distributions import Distribution
from dbnpomdp.pomdp.tables import Floats

# With fewer failed paths than this, the risk is uncertain by more than 5%.
_FEWEST_FAILURES = 400

# Two latent variables: the severity of what no repair changes, and one that the caller defines.
LEVEL, LATENT = "level", "latent"
# The latter together with the score of one key.
SCORE = "score"
# Bins of width 1/8 lose 0.1% of a standard normal's variance, and 1e-9 lies past the ends.
LATENT_EDGES = np.linspace(-6, 6, 97)
# A third of the paths are shifted this far to its severe side, to fill its bins to the end.
_LATENT_SHIFT = 3.0


class ObservationModel(Protocol):
    """What an inspection shows of the size, or of a surface crack's length."""

    @property
    def sees_length(self) -> bool: ...

    @property
    def detection_correlation(self) -> float: ...

    def probabilities(self, sizes: Floats) -> Floats:
        """``[size, outcome]``."""

    def probabilities_in_bins(self, edges: Floats) -> Floats:
        """``[bin, outcome]``."""

    def joint_in_bins(self, edges: Floats, levels: Levels) -> Floats:
        """``[level, bin, missed or detected, outcome]``."""


@dataclass(frozen=True)
class LearningSpec:
    """A deterioration, the network's completed ``keys``, and the size that each repair leaves.

    ``source`` names the case in messages, and ``key`` identifies it on the tables. With
    ``latent_loadings``, a weighted sum of the keys' scores is a latent variable, as in a Gaussian
    factor model, and its joint distribution with the first state is learned too. With a
    ``reweighted_key``, so is that with the key's score, for components that differ in that key.
    """

    deterioration: Deterioration
    keys: Mapping[str, Any]
    restart_sizes: Mapping[str, float | Distribution]
    inspections: Sequence[ObservationModel]
    source: str
    key: str
    threads: int | None = None
    progress: Callable[[float], None] | None = None
    latent_loadings: Mapping[str, float] | None = None
    reweighted_key: str | None = None
    can_fail: bool = True

    def levels(
        self, keys: Sequence[str], count: int, lowest: float, reach: float
    ) -> LatentVariable:
        """How severe ``keys`` are together, in ``count`` levels.

        The edges run from ``lowest`` to ``reach`` past the level at which failures lie.
        """
        assert self.deterioration.physics is not None
        shift = shift_of(self.deterioration.physics, self.keys["oldest_age"], keys)
        edges = np.linspace(lowest, float(np.linalg.norm(shift)) + reach, count - 1)
        return LatentVariable.along(dict(zip(keys, shift, strict=True)), edges)

    def sources(
        self, levels: LatentVariable | None = None
    ) -> tuple[PathSource, dict[str, PathSource]]:
        """The paths of new components, and those after each repair that gives a new size."""
        keys, physics = self.keys, self.deterioration.physics
        assert physics is not None
        years, samples = keys["oldest_age"], keys.get("samples", 0)
        latents = {LEVEL: levels} if levels else {}
        new = PathSource(
            physics, years, samples, keys["seed"], self.threads, self.progress, latents
        )
        repaired = {
            name: replace(new, physics=restarted)
            for name, size in self.restart_sizes.items()
            if (restarted := self.deterioration.restarted(size))
        }
        if self.latent_loadings:
            latent = LatentVariable.along(self.latent_loadings, LATENT_EDGES)
            is_severe = latent.vector(new.keys) @ shift_of(physics, years, new.keys) >= 0
            length = _LATENT_SHIFT if is_severe else -_LATENT_SHIFT
            shift = {key: length * loading for key, loading in latent.loadings.items()}
            new = replace(new, latents={**latents, LATENT: latent}, further_shifts=(shift,))
        if self.reweighted_key:
            score = LatentVariable({self.reweighted_key: 1.0}, LATENT_EDGES)
            latent = new.latents.get(LATENT) or replace(score, edges=np.zeros(0))
            new = replace(new, pairs={SCORE: LatentPair(latent, score)})
        return new, repaired

    def check_failures(self, totals: Totals) -> None:
        """Refuse a sample that holds no failure, and warn of one that holds few."""
        physics = self.deterioration.physics
        assert physics is not None
        cure = "Give more paths" if physics.has_dataset else "Raise network.samples"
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
