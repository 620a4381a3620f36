"""A structure's true state: continuous damage, correlated through its keys' normal scores.

Nothing here reads the discrete model. Each correlated key has its own continuous common factor.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy import special

from dbnpomdp.cases.data import CaseData, physical_keys
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.simulation.members import Members, grouped
from dbnpomdp.planning.structure.simulation.paths import FOLDS, PATHS
from dbnpomdp.planning.structure.simulation.posterior import Posterior
from dbnpomdp.pomdp.system import Codes, Events, Forecast, SimulatedStep
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.settings import digest

_GOLDEN_STEP = (5**0.5 - 1) / 2
# The severe blend of the common factors is drawn with this mean and deviation, in units of its
# posterior's: the risk lies in its upper tail. No weight is then much above 2.
_DRAWN_MEAN, _DRAWN_DEVIATION = 0.8, 1.3


class Lives(NamedTuple):
    """Some lives. They have common ``factors[key, life]`` for the correlated keys, and ``severity``
    is the blend of those that tells most of failure.
    """

    folds: Integers
    weights: Floats
    severity: Floats
    factors: Floats


class StructureSampler:
    """Samples a whole structure, as it stands in the model's first year."""

    def __init__(self, model: StructureModel, seed: int, threads: Executor) -> None:
        self.model, self.members = model, Members(model, seed, threads)
        self.posterior = Posterior(self.members)
        self.inspected, of_source = _distinct([one.case for one in self.members.sources])
        self.inspected_of = of_source[self.members.source_of]

    def lives(self, first: int, count: int) -> Lives:
        """The lives with these numbers."""
        (places, folds), random = np.divmod(first + np.arange(count), FOLDS), self.members.random
        if not self.members.correlated:
            return Lives(folds, np.ones(count), np.zeros(count), np.zeros((0, count)))
        shares = (random(0).random(FOLDS)[folds] + places * _GOLDEN_STEP) % 1
        scores = special.ndtri(np.clip(shares, 1e-15, None))
        severity = _DRAWN_MEAN + _DRAWN_DEVIATION * scores
        severe = self._severe_blend()
        normals = random(1, first).standard_normal((len(severe), count))
        normals += severe[:, None] * (severity - severe @ normals)
        factors, logs = self.posterior.factors(normals, folds)
        weights = _DRAWN_DEVIATION * np.exp(logs + (scores**2 - severity**2) / 2)
        return Lives(folds, weights, severity, factors)

    def _severe_blend(self) -> Floats:
        correlated = self.members.correlated
        shifts = [[one.shift.get(key, 0.0) for key in correlated] for one in self.members.sources]
        blend = np.mean(shifts, axis=0) * np.sqrt(list(correlated.values())) @ self.posterior.root
        blend = blend if blend.any() else np.ones(len(blend))
        return blend / np.linalg.norm(blend)


class ContinuousEnvironment:
    """An ``Environment`` for some lives. The ``cracks`` have a place for each life and component.

    ``already_failed`` and ``failing`` are probabilities, given the life's common
    factors and the part's own findings. Given those, the components are independent. The latest
    step's ``surprises`` are the innovations of each technique by itself, with its name and places.
    """

    def __init__(self, sampler: StructureSampler, first: int, count: int) -> None:
        model = self.model = sampler.model
        self.sampler, self.members = sampler, sampler.members
        self.rng = self.members.random(2, first)
        self.folds, self.weights, self.factor, factors = sampler.lives(first, count)
        self.cracks = sampler.posterior.draw(factors, self.folds, self.rng)
        self._innovations: list[tuple[Integers, Floats]] = []
        self.surprises: list[tuple[str, Integers, Floats]] = []
        self.is_noticed = np.tile(model.system.is_noticed[model.system.kinds], count)

    def step(self, step: int, actions: Codes, forecast: Forecast) -> Events:
        model, cracks = self.model, self.cracks
        taken = (actions * (self.members.born <= step)).reshape(-1)
        acting = np.flatnonzero(taken)
        began_failed = self._share(cracks.failing_steps < step)
        for number, name in enumerate(model.case.repairs, start=1):
            repaired = acting[model.system.actions.repair_of[taken[acting]] == number]
            self._renew(self._within_reach(repaired, name, step), name, step)
        is_failing = cracks.failing_steps == step
        amounts = self._share(cracks.failing_steps < step), self._share(is_failing), began_failed
        findings, self._innovations, self.surprises = np.zeros(len(taken), dtype=np.int16), [], []
        for code, places in grouped(acting, taken[acting]):
            if names := model.actions[code].inspections:
                for number, some in grouped(places, self.sampler.inspected_of[places % len(model)]):
                    case = self.sampler.inspected[number]
                    findings[some] = self._inspect(some, case, names, step + 1)
        if self.is_noticed.any():
            self._notice(is_failing & self.is_noticed[:, None], findings, step)
        return Events(findings.reshape(actions.shape), np.reshape(amounts, (-1, *actions.shape)))

    def innovations(self, year: SimulatedStep) -> tuple[np.ndarray, Floats]:
        none = np.zeros(0, int), np.zeros((0, self.model.system.kernel.outcomes))
        places, innovations = map(np.concatenate, zip(none, *self._innovations, strict=True))
        return places, innovations

    def _share(self, is_counted: np.ndarray) -> Floats:
        return np.einsum("ip,ip->i", self.cracks.weights, is_counted)

    def _within_reach(self, places: Integers, repair: str, year: int) -> Integers:
        """Those that the repair mends. The others keep the paths that are too large for it."""
        reaches = np.array([s.case.repairs[repair].up_to or np.inf for s in self.members.sources])
        if np.isinf(reaches).all():
            return places
        reach = reaches[self.members.source_of[places % len(self.model)]]
        is_beyond = self.cracks.seen(self.model.case, year, places) > reach[:, None]
        left = is_beyond[:, 0]
        self._reweigh(places[left], is_beyond[left])
        self.cracks.hide(places[left], self.rng)
        return places[~left]

    def _inspect(
        self, places: Integers, case: CaseData, names: Sequence[str], year: int
    ) -> np.ndarray:
        """The findings of these techniques together, of which the first changes slowest."""
        cracks, found = self.cracks, np.zeros(len(places), dtype=int)
        joint = cracks.weights[places, :, None]
        for name in names:
            chances, truly = cracks.chances(case, name, year, places)
            below = chances[:, 0, :-1].cumsum(axis=1)
            own = (self.rng.random((len(places), 1)) >= below).sum(axis=1)
            seen = np.arange(len(places)), slice(None), own
            expected = np.einsum("ip,ipf->if", cracks.weights[places], chances)
            self.surprises.append((name, places, np.eye(chances.shape[2])[own] - expected))
            cracks.observe(name, places, chances[seen], truly[seen])
            self._reweigh(places, 1.0)
            joint = (joint[..., None] * chances[:, :, None]).reshape(len(places), PATHS, -1)
            found = found * chances.shape[2] + own
        innovations = np.eye(self.model.system.kernel.outcomes)[found]
        innovations[:, : joint.shape[2]] -= joint.sum(axis=1)
        self._innovations.append((places, innovations))
        return found

    def _notice(self, is_failing: np.ndarray, findings: Codes, step: int) -> None:
        """A noticed failure ends the part. Survival rules out the particles that failed."""
        survived = np.flatnonzero(is_failing.any(axis=1) & ~is_failing[:, 0])
        self._reweigh(survived, ~is_failing[survived])
        failed = np.flatnonzero(is_failing[:, 0])
        findings[failed] = self.model.system.failure_findings[failed % len(self.model)]
        self._renew(failed, None, step)

    def _reweigh(self, places: Integers, likelihood: np.ndarray | float) -> None:
        shares = self.cracks.weights[places] * likelihood
        self.cracks.weights[places] = shares / shares.sum(axis=1, keepdims=True)

    def _renew(self, places: Integers, repair: str | None, step: int) -> None:
        """A new part owes nothing to the others, but for the true part's persistent keys."""
        for _, some in self.members.by_source(places):
            lives, components = np.divmod(some, len(self.model))
            kept = {key: scores[some, :1] for key, scores in self.cracks.scores.items()}
            new = self.members.successors(
                components, self.folds[lives], kept, repair, step, self.rng
            )
            self.cracks.put(some, new)
        self._reweigh(places, 1.0)


def _distinct(cases: Sequence[CaseData]) -> tuple[list[CaseData], np.ndarray]:
    """Those whose inspections differ in what they show, and which of them each case is like."""
    keys = [digest([*map(physical_keys, case.inspections.values())]) for case in cases]
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return [cases[first] for first in firsts], numbers
