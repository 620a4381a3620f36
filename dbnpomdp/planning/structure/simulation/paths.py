"""Continuous paths for the parts of a structure, each with a few particles beside it.

A part's true path is drawn from the prior. The particles are drawn more often where failure lies,
and all are weighted by the true density over the drawn one. Once the weights have taken in the
part's findings, their share on failing paths is an unbiased estimate of whether the true path
fails, however few they are. That is conditional importance sampling (Andrieu, Doucet and
Holenstein, 2010).
"""

from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.physics.base import Sample, Scores, Sizes
from dbnpomdp.physics.importance import standard_normals
from dbnpomdp.planning.component.simulation.paths import physics_of
from dbnpomdp.pomdp.tables import Floats, Integers

# The true path and the particles. With more, the findings' own variance is all that is left.
PATHS = 8
# A particle is moved not at all, to the edge of failure, or this far past it: the failures that
# slip through a plan are the early ones.
_BEYOND = 0.8
_FURTHEST = 7.0


class Parts(NamedTuple):
    """``sizes[age, part, path]`` as inspections see them, by whether they are lengths.

    Path 0 is the true one. ``sound_ages[part, path]`` counts the ages before failure, and each row
    of ``weights`` sums to 1. ``scores`` holds those of the true paths, by key.
    """

    sizes: dict[bool, Sizes]
    sound_ages: np.ndarray
    weights: Floats
    scores: dict[str, Scores]


class Score(NamedTuple):
    """A key's score in each part is its ``mean`` and ``spread`` times a standard normal one."""

    mean: np.ndarray
    spread: float


class PartSampler:
    """The parts of one kind of component, when new and after each repair."""

    def __init__(self, case: CaseData, folds: int) -> None:
        self.physics, self.years, self.folds = physics_of(case), case.horizon or 0, folds
        self._restarted = {n: self.physics.restarted(s) for n, s in case.restart_sizes.items()}
        shift = self.physics.failure_shift(self.years)
        self.shift = dict(zip(self.physics.uncertain_keys, shift.tolist(), strict=True))
        self._dataset = self.physics.dataset
        self.views = {one.sees_length for one in case.inspections.values()}

    def draw(
        self,
        repair: str | None,
        known: dict[str, Score],
        folds: Integers,
        rng: np.random.Generator,
        tilt: tuple[str, Floats, Floats] | None = None,
    ) -> Parts:
        """A part for a life of each of ``folds``. ``tilt`` is as in ``Bands``, for these parts."""
        physics, shape = self._restarted.get(repair or "") or self.physics, (len(folds), PATHS)
        keys = physics.uncertain_keys
        scores, weights = self._scores(keys, known, len(folds), rng)
        if tilt:
            row, (shifts, scales) = keys.index(tilt[0]), tilt[1:]
            scores[row] = shifts[:, None] + scales[:, None] * scores[row]
        if self._dataset:
            sample = self._held_out(folds.repeat(PATHS), rng)
        else:
            sample = physics.paths(scores.reshape(len(keys), weights.size), self.years, rng)
        sound_ages = (~physics.has_failed(sample.sizes)).sum(axis=0, dtype=np.int16)
        return Parts(
            {view: physics.seen_in(sample, view).reshape(-1, *shape) for view in self.views},
            sound_ages.reshape(shape),
            weights / weights.sum(axis=1, keepdims=True),
            dict(zip(keys, scores[..., 0], strict=True)),
        )

    def _scores(
        self, keys: tuple[str, ...], known: dict[str, Score], count: int, rng: np.random.Generator
    ) -> tuple[Scores, Floats]:
        """``[key, part, path]``, and their weights."""
        if not keys:
            return np.zeros((0, count, PATHS), dtype=np.float32), np.ones((count, PATHS))
        means, spreads = np.zeros((len(keys), count)), np.ones(len(keys))
        for row, key in enumerate(keys):
            means[row], spreads[row] = known.get(key, (0.0, 1.0))
        own = standard_normals(len(keys), count * PATHS, rng).reshape(len(keys), count, PATHS)
        shift, weights = (
            np.array([self.shift.get(key, 0.0) for key in keys]),
            np.ones(own.shape[1:]),
        )
        if length := float(np.linalg.norm(shift * spreads)):
            # Failure is taken to lie past the plane through the shift, at right angles to it.
            towards = shift * spreads / length
            edge = np.clip((shift @ shift - shift @ means) / length, 0, _FURTHEST)
            distances = np.stack([0 * edge, edge, edge + _BEYOND], axis=1)
            picks = rng.integers(distances.shape[1], size=(count, PATHS))
            picks[:, 0] = 0
            own = own + towards[:, None, None] * np.take_along_axis(distances, picks, axis=1)
            along, far = np.einsum("k,kcp->cp", towards, own), distances.T[..., None]
            weights = 1 / np.exp(far * (along - far / 2)).sum(axis=0)
        return (means[..., None] + spreads[:, None, None] * own).astype(np.float32), weights

    def _held_out(self, folds: Integers, rng: np.random.Generator) -> Sample:
        """Folds share no path, so that their spread shows the error of a small sample too."""
        assert self._dataset is not None
        rows = self._dataset.held_out
        picks = rng.integers(max(len(rows) // self.folds, 1), size=len(folds)) * self.folds + folds
        return self._dataset.take(rows[picks % len(rows)], self.years)
