"""Continuous paths for the parts of a structure, each with a few particles beside it.

A part's true path is drawn from the prior. The particles are drawn more often where failure lies,
and all are weighted by the true density over the drawn one. Once the weights have taken in the
part's findings, their share on failing paths is an unbiased estimate of whether the true path
fails, however few they are. That is conditional importance sampling (Andrieu, Doucet and
Holenstein, 2010).
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from dbnpomdp.cases.data import CaseData
from dbnpomdp.physics.base import Sample, Scores, Sizes
from dbnpomdp.physics.importance import standard_normals
from dbnpomdp.planning.component.simulation.paths import physics_of
from dbnpomdp.pomdp.tables import Floats, Integers

# Lives in different folds share nothing. Within a fold, they spread evenly over the common factor,
# which works best in few large ones.
FOLDS = 16
# The true path and the particles. With more, the findings' own variance is all that is left.
PATHS = 8
# A particle is moved not at all, to the edge of failure, or this far past it: the failures that
# slip through a plan are the early ones.
_BEYOND = 0.8
_FURTHEST = 7.0
_WIDENING = 1.25


class Parts(NamedTuple):
    """``sizes[age, part, path]`` as inspections see them, by whether they are lengths.

    ``sound_ages[part, path]`` counts the ages before failure. The ``weights`` are the true density
    over the drawn one, and ``scores`` are by key.
    """

    sizes: dict[bool, Sizes]
    sound_ages: np.ndarray
    weights: Floats
    scores: dict[str, Scores]


class Score(NamedTuple):
    """A key's score is its ``mean`` and ``spread`` times a standard normal one.

    Each broadcasts to ``[part, path]``.
    """

    mean: np.ndarray | float
    spread: np.ndarray | float


class Proposal(NamedTuple):
    """Where a log puts a part's scores: at ``mean + root @ standard normal ones``."""

    mean: Floats
    root: Floats

    @classmethod
    def fitted(cls, scores: Scores, weights: Floats) -> Self:
        """To ``scores[key, particle]``: one step of the cross-entropy method, but wider."""
        shares = weights / weights.sum()
        mean = np.einsum("kp,p->k", scores, shares)
        deviations = scores - mean[:, None]
        covariance = np.einsum("kp,jp,p->kj", deviations, deviations, shares)
        doubt = np.square(shares).sum() * np.eye(len(mean))
        return cls(mean, np.linalg.cholesky(_WIDENING**2 * covariance + doubt))

    def at(self, normals: Scores) -> Scores:
        return self.mean[:, None, None] + np.einsum("kj,jcp->kcp", self.root, normals)

    def log_density(self, scores: Scores) -> Floats:
        """But for the powers of 2 pi."""
        deviations = scores - self.mean[:, None, None]
        normals = np.einsum("kj,jcp->kcp", np.linalg.inv(self.root), deviations)
        return -np.square(normals).sum(axis=0) / 2 - np.log(self.root.diagonal()).sum()


class PartSampler:
    """The parts of one kind of component, when new and after each repair, for so many ``years``."""

    def __init__(self, case: CaseData, years: int) -> None:
        self.case, self.physics, self.years = case, physics_of(case), years
        self._restarted = {n: self.physics.restarted(s) for n, s in case.restart_sizes.items()}
        shift = self.physics.failure_shift(years)
        self.shift = dict(zip(self.physics.uncertain_keys, shift.tolist(), strict=True))
        self._dataset = self.physics.dataset
        self.views = {one.sees_length for one in case.inspections.values()}

    def draw(
        self,
        repair: str | None,
        known: dict[str, Score],
        folds: Integers,
        rng: np.random.Generator,
        paths: int = PATHS,
        normals: Scores | None = None,
        proposal: Proposal | None = None,
    ) -> Parts:
        """A part for a life of each of ``folds``, from any given ``normals[key, part, path]``.

        Among the usual number of ``paths``, the first is the true one. Among more, all are alike,
        and half may follow a ``proposal``.
        """
        physics, shape = self._restarted.get(repair or "") or self.physics, (len(folds), paths)
        keys = physics.uncertain_keys
        # Which of the mixture's parts each path follows. A run of an even sequence is even too.
        if paths == PATHS:
            picks = rng.integers(3, size=shape) * (np.arange(paths) > 0)
        else:
            turns = np.arange(paths) if normals is None else np.arange(paths) * 6 // paths
            picks = (rng.integers(6, size=(len(folds), 1)) + turns) % 6
        if normals is None:
            normals = standard_normals(len(keys), len(folds) * paths, rng)
            normals = normals.reshape(len(keys), *shape)
        scores, weights = self._scores(keys, known, normals, picks, proposal)
        if self._dataset:
            sample = self._held_out(folds.repeat(paths), rng)
        else:
            sample = physics.paths(scores.reshape(len(keys), weights.size), self.years, rng)
        sound_ages = (~physics.has_failed(sample.sizes)).sum(axis=0, dtype=np.int16)
        return Parts(
            {view: physics.seen_in(sample, view).reshape(-1, *shape) for view in self.views},
            sound_ages.reshape(shape),
            weights,
            dict(zip(keys, scores, strict=True)),
        )

    def _scores(
        self,
        keys: tuple[str, ...],
        known: dict[str, Score],
        normals: Scores,
        picks: np.ndarray,
        proposal: Proposal | None,
    ) -> tuple[Scores, Floats]:
        """``[key, part, path]``, and their weights."""
        if not keys:
            return normals, np.ones(picks.shape)
        given = [known.get(key, Score(0.0, 1.0)) for key in keys]
        means, spreads = (
            np.array(np.broadcast_arrays([[0]], *some)[1:], dtype=np.float32)
            for some in zip(*given, strict=True)
        )
        # Failure is taken to lie past the plane through the shift, at right angles to it.
        shift = np.array([self.shift.get(key, 0.0) for key in keys], np.float32)[:, None, None]
        length = np.linalg.norm(shift * spreads, axis=0)
        inverse = np.divide(1, length, out=np.zeros_like(length), where=length > 0)
        towards = shift * spreads * inverse
        edge = np.clip((shift * (shift - means)).sum(axis=0) * inverse, 0, _FURTHEST)
        distances = 0 * edge, edge, edge + np.sign(length) * _BEYOND
        own = normals + towards * np.choose(picks % 3, distances)
        if proposal:
            own = np.where(picks < 3, own, (proposal.at(normals) - means) / spreads)
        scores, along = means + spreads * own, (towards * own).sum(axis=0, dtype=np.float64)
        ratios = np.mean([np.exp(far * (along - far / 2)) for far in distances], axis=0)
        if proposal:
            true = -(np.square(own) / 2 + np.log(spreads)).sum(axis=0)
            ratios = (ratios + np.exp(proposal.log_density(scores) - true)) / 2
        return scores.astype(np.float32, copy=False), 1 / ratios

    def _held_out(self, folds: Integers, rng: np.random.Generator) -> Sample:
        """Folds share no path, so that their spread shows the error of a small sample too."""
        assert self._dataset is not None
        rows = self._dataset.held_out
        picks = rng.integers(max(len(rows) // FOLDS, 1), size=len(folds)) * FOLDS + folds
        return self._dataset.take(rows[picks % len(rows)], self.years)


def even_normals(width: int, count: int, points: int, rng: np.random.Generator) -> Scores:
    """``[width, count, points]``: so many randomly shifted copies of a Kronecker sequence."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (max(width, 1) + 1))
    steps = ratio ** -np.arange(1.0, width + 1)
    shares = (rng.random((width, count, 1)) + steps[:, None, None] * np.arange(points)) % 1
    return special.ndtri(np.maximum(shares, 1e-15)).astype(np.float32)
