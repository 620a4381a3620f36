"""A structure as it stands today: its common factors and its cracks, given the whole log.

The discrete model plays no part, so the check of a plan from today also tests its first belief.

Given the factors, the components are independent. A sample for each history gives the likelihood of
any factors, by which lives are weighted. Their cracks are then drawn by rejection, or from that
sample if rejection would take long. Each fold has samples of its own, so that their error shows in
the interval.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.physics.base import Scores
from dbnpomdp.planning.structure.simulation.cracks import Cracks
from dbnpomdp.planning.structure.simulation.histories import (
    Effort,
    History,
    factor_ratios,
    filtered,
    histories_of,
    particles_for,
    picked,
    prior,
    resampled,
)
from dbnpomdp.planning.structure.simulation.members import Members
from dbnpomdp.planning.structure.simulation.paths import FOLDS, PATHS, even_normals
from dbnpomdp.pomdp.tables import Floats, Integers

# In a fold, for all histories together, and the most for one.
_PARTICLES = 120_000, 1024
# A history with a smaller probability is not drawn by rejection.
_LIKELY = 0.3
# Factors that so many tries do not reconcile with a likely history have next to no weight.
_MOST_TRIES = 300
_FITS, _POINTS_FOR_A_FACTOR = 4, 24
_TINY = 1e-300


class _Sample(NamedTuple):
    """The particles of a history, by ``[fold, path]``: their correlated ``scores`` and ``weights``.

    A likely history has the weights ``before`` its rows, and any other the ``cracks`` themselves.
    """

    history: History
    scores: list[Scores]
    weights: np.ndarray
    before: np.ndarray | None
    cracks: list[Cracks]


class Posterior:
    """The common factors are about ``mean + root @ standard normal ones``."""

    def __init__(self, members: Members) -> None:
        self.members, model = members, members.model
        self.years, self.rhos = range(model.first_year + 1), list(members.correlated.values())
        is_seen = model.system.is_noticed[model.system.kinds] & (members.born < model.first_year)
        # The first year's repairs are made in the first step, as in the model.
        rows = (row for row in model.log if (row.kind, row.year) != ("repair", model.first_year))
        histories = histories_of(members, rows)
        histories = [one for one in histories if one.rows or is_seen[one.components[0]]]
        self.paths = particles_for(histories, *_PARTICLES)
        self.samples = list(members.threads.map(self._sample, histories))
        # Rejection takes each component's own physics, so all with the same rows go together.
        alike = defaultdict(list)
        for history in (one.history for one in self.samples if not one.cracks):
            alike[members.source_of[history.components[0]], history.facts].append(history)
        self._likely = [
            History(np.concatenate([one.components for one in some]), some[0].rows)
            for some in alike.values()
        ]
        self.mean, self.root = np.zeros(len(self.rhos)), np.eye(len(self.rhos))
        self._peaks = np.zeros(FOLDS)
        if self.samples and self.rhos:
            self._fit()

    def factors(self, normals: Floats, folds: Integers) -> tuple[Floats, Floats]:
        """``[key, life]`` for standard normal scores, and the logarithm of each life's weight."""
        factors = self.mean[:, None] + self.root @ normals
        logs = self._log_density(factors, folds) - self._peaks[folds]
        return factors, logs + np.square(normals).sum(axis=0) / 2

    def draw(self, factors: Floats, folds: Integers, rng: np.random.Generator) -> Cracks:
        """For each component of each life, the true crack, and particles beside it."""
        members, count, first_year = self.members, len(self.members.model), self.years[-1]
        cracks, lives = self._blank(len(folds) * count), np.arange(len(folds))
        is_left = np.ones((len(folds), count), dtype=bool)

        def of(history: History) -> tuple[Integers, Floats, Integers]:
            places = (count * lives[:, None] + history.components).ravel()
            is_left.flat[places] = False
            return places, factors[:, places // count], folds[places // count]

        for history in self._likely:
            self._by_rejection(history, cracks, *of(history), rng)
        for sample in (one for one in self.samples if one.cracks):
            self._from_sample(sample, cracks, *of(sample.history), rng)
        for _, places in members.by_source(np.flatnonzero(is_left)):
            own, components = np.divmod(places, count)
            new = members.first(components, folds[own], factors[:, own], first_year, rng)
            cracks.put(places, new)
        cracks.weights /= np.maximum(cracks.weights.sum(axis=1, keepdims=True), _TINY)
        return cracks

    def _blank(self, places: int) -> Cracks:
        members, shape = self.members, (places, PATHS)
        years, case = members.model.horizon + 1 - self.years[-1], members.sources[0].case
        views = set().union(*(one.views for one in members.sources))
        return Cracks(
            {view: np.empty((years, *shape), np.float32) for view in views},
            np.empty(shape, np.int16),
            np.empty(shape),
            np.empty(shape, np.float32),
            {name: np.zeros(shape) for name in case.inspections if case.stays_found(name)},
            {key: np.zeros(shape, np.float32) for key in members.keys},
        )

    def _by_rejection(
        self,
        history: History,
        cracks: Cracks,
        places: Integers,
        factors: Floats,
        folds: Integers,
        rng: np.random.Generator,
    ) -> None:
        left = np.arange(len(places))
        for _ in range(_MOST_TRIES):
            components = places[left] % len(self.members.model)
            new = self.members.first(components, folds[left], factors[:, left], 0, rng)
            needed = rng.random(len(left)) * new.weights[:, 0]
            list(filtered(self.members, history, new, folds[left], self.years, rng))
            is_rejected = new.weights[:, 0] <= needed
            new.weights[is_rejected, 0] = 1  # in case that this is its last try
            cracks.put(places[left], new)
            if not len(left := left[is_rejected]):
                break

    def _from_sample(
        self,
        sample: _Sample,
        cracks: Cracks,
        places: Integers,
        factors: Floats,
        folds: Integers,
        rng: np.random.Generator,
    ) -> None:
        for fold in np.unique(folds).tolist():
            own = np.flatnonzero(folds == fold)
            scores = [one[fold] for one in sample.scores]
            ratios = factor_ratios(self.rhos, scores, factors[:, own, None]) * np.ones(self.paths)
            picks = picked(ratios, rng.random((len(own), PATHS)))
            picks[:, :1] = picked(ratios * sample.weights[fold], rng.random((len(own), 1)))
            cracks.put(places[own], sample.cracks[fold].take(0, picks))

    def _sample(self, history: History) -> _Sample:
        members, folds = self.members, np.arange(FOLDS)
        rng = members.random(3, int(history.components[0]))
        trial = prior(members, history, folds, Effort(self.paths), rng)
        before = trial.weights.copy()
        list(filtered(members, history, trial, folds, self.years, rng))
        has_size = any(isinstance(row.outcome, float) for row in history.rows)
        if not (has_size or history.renews) and trial.weights.sum() > _LIKELY * before.sum():
            scores = [trial.scores[key].copy() for key in members.correlated]
            weights = np.array([trial.weights, before], np.float32)
            return _Sample(history, scores, weights[0], weights[1], [])
        effort = Effort.after(trial)
        by_fold = [c for some in effort.batches for c in self._thinned(history, some, effort, rng)]
        scores = [np.vstack([one.scores[key] for one in by_fold]) for key in members.correlated]
        return _Sample(history, scores, np.vstack([one.weights for one in by_fold]), None, by_fold)

    def _thinned(
        self, history: History, folds: Integers, effort: Effort, rng: np.random.Generator
    ) -> list[Cracks]:
        """For each fold, the usual number out of so many. Half are among those that will fail."""
        model, cracks = self.members.model, prior(self.members, history, folds, effort, rng)
        list(filtered(self.members, history, cracks, folds, self.years, rng, resamples=True))
        if not (totals := cracks.weights.sum(axis=1, keepdims=True)).all():
            raise ImpossibleObservationError(
                f"{model.case.source}: No sampled path could have given the log of "
                f"{model.ids[history.components[0]]}, so the plan cannot be checked in a "
                "simulation. Check those rows, or widen the case's uncertainties."
            )
        cracks.weights *= effort.paths / totals
        cracks.sizes = {view: table[self.years[-1] :] for view, table in cracks.sizes.items()}
        failing = cracks.weights * (cracks.failing_steps < model.horizon)
        failing /= np.maximum(failing.mean(axis=1, keepdims=True), _TINY)
        kept = resampled(self.members, cracks, cracks.weights + failing, self.paths, rng)
        return [kept.take([place]) for place in range(len(folds))]

    def _log_density(self, factors: Floats, folds: Integers) -> Floats:
        """That of the ``factors[key, life]`` given the log, up to a term for each fold."""
        logs = -np.square(factors).sum(axis=0) / 2
        for sample in self.samples if self.rhos else ():
            scores = (one[folds] for one in sample.scores)
            ratios = factor_ratios(self.rhos, scores, factors[..., None])
            likelihood = np.einsum("lp,lp->l", ratios, sample.weights[folds]).astype(np.float64)
            if sample.before is not None:
                # Most of the error is in both sums, and cancels.
                likelihood /= np.einsum("lp,lp->l", ratios, sample.before[folds])
            logs += len(sample.history.components) * np.log(np.maximum(likelihood, _TINY))
        return logs

    def _fit(self) -> None:
        """A normal distribution near the posterior, by a quadratic through its log density."""
        width, points = len(self.rhos), _POINTS_FOR_A_FACTOR * len(self.rhos)
        normals = even_normals(width, 1, points, self.members.random(4))[:, 0].astype(np.float64)
        squares = (normals[:, None] * normals).reshape(-1, points)
        design = np.vstack([np.ones(points), normals, -squares / 2]).T
        for _ in range(_FITS):
            factors = self.mean[:, None] + self.root @ normals
            terms = np.linalg.lstsq(design, self._log_density(factors, np.zeros(points, int)))[0]
            curvatures, axes = np.linalg.eigh(terms[1 + width :].reshape(width, width))
            root = axes / np.sqrt(np.maximum(curvatures, 0.5)) @ axes.T
            self.mean = self.mean + self.root @ root @ root @ terms[1 : 1 + width]
            self.root = self.root @ root
        self._peaks = self._log_density(self.mean[:, None].repeat(FOLDS, 1), np.arange(FOLDS))
