"""A structure's true state: continuous damage, correlated through its keys' normal scores.

Nothing here reads the discrete model. Each correlated key has its own continuous common factor.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy import special

from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.members import structure_of
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.readings import BEGAN_FAILED
from dbnpomdp.planning.structure.simulation.paths import PATHS, Parts, PartSampler, Score
from dbnpomdp.pomdp.system import Codes, Events, Forecast, SimulatedStep
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.settings import digest

# Lives in different folds share nothing. Within a fold, they spread evenly over the common factor,
# which works best in few large ones.
FOLDS = 16
_GOLDEN_STEP = (5**0.5 - 1) / 2
# The severe blend of the common factors is drawn with this mean and deviation: the risk lies in its
# upper tail. No weight is then above 2.1.
_DRAWN_MEAN, _DRAWN_DEVIATION = 0.8, 1.3


class Lives(NamedTuple):
    """Some lives. They have common ``factors`` for each correlated key, and ``severity`` is the
    blend of those that tells most of failure.
    """

    folds: Integers
    weights: Floats
    severity: Floats
    factors: dict[str, Floats]


class StructureSampler:
    """Samples a whole structure. Components with one chain have one source of parts."""

    def __init__(self, model: StructureModel, seed: int, threads: Executor) -> None:
        self.model, self.seed = model, seed
        cases = [
            model.cases[kind] for kind in np.unique(model.system.chain_of, return_index=True)[1]
        ]
        self.cases = cases
        self.sources = list(threads.map(lambda case: PartSampler(case, FOLDS), cases))
        self.source_of = model.system.chain_of[model.system.kinds]
        self.correlated = structure_of(model.case).correlated
        self.techniques = [
            _distinct([case.inspections[name] for case in cases], self.source_of)
            for name in model.case.inspections
        ]

    def random(self, *stream: int) -> np.random.Generator:
        """Streams of their own, so that no seed gives the paths that a network was learned from."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(1, *stream)))

    def lives(self, first: int, count: int) -> Lives:
        """The lives with these numbers."""
        places, folds = np.divmod(first + np.arange(count), FOLDS)
        if not self.correlated:
            return Lives(folds, np.ones(count), np.zeros(count), {})
        shares = (self.random(0).random(FOLDS)[folds] + places * _GOLDEN_STEP) % 1
        scores = special.ndtri(np.clip(shares, 1e-15, None))
        severity = _DRAWN_MEAN + _DRAWN_DEVIATION * scores
        weights = _DRAWN_DEVIATION * np.exp((scores**2 - severity**2) / 2)
        severe = self._severe_blend()
        factors = self.random(1, first).standard_normal((len(severe), count))
        factors += severe[:, None] * (severity - severe @ factors)
        return Lives(folds, weights, severity, dict(zip(self.correlated, factors, strict=True)))

    def _severe_blend(self) -> Floats:
        shifts = [[one.shift.get(key, 0.0) for key in self.correlated] for one in self.sources]
        blend = np.mean(shifts, axis=0) * np.sqrt(list(self.correlated.values()))
        blend = blend if blend.any() else np.ones(len(blend))
        return blend / np.linalg.norm(blend)


class ContinuousEnvironment:
    """An ``Environment`` for some lives. Arrays have a place for each life and component.

    ``already_failed`` and ``failing`` are probabilities, given the life's common
    factors and the part's own findings. Given those, the components are independent.

    Under the conventions of practice each path has its own ``detectability``, and for each
    technique the probability, given the findings, that it was truly ``found``.
    """

    def __init__(self, sampler: StructureSampler, first: int, count: int) -> None:
        model = self.model = sampler.model
        self.sampler, self.rng = sampler, sampler.random(2, first)
        self.folds, self.weights, self.factor, factors = sampler.lives(first, count)
        places = count * len(model)
        shape, views = (model.horizon + 1, places, PATHS), (one.views for one in sampler.sources)
        self.sizes = {view: np.empty(shape, dtype=np.float32) for view in set().union(*views)}
        self.born = np.zeros(places, dtype=np.int16)
        # The step in which each path fails; -1 if it was never sound.
        self.failing_steps = np.empty((places, PATHS), dtype=np.int16)
        self.shares = np.empty((places, PATHS))
        self.detectability = np.zeros((places, PATHS))
        self.found = {
            n: np.zeros((places, PATHS))
            for n in model.case.inspections
            if sampler.cases[0].stays_found(n)
        }
        self.kept: dict[str, np.ndarray] = {}
        self._innovations: list[tuple[Integers, Floats]] = []
        self.is_noticed = np.tile(model.system.is_noticed[model.system.kinds], count)
        for source, some in self._by_source(np.arange(places)):
            lives = some // len(model)
            known = {
                key: Score(rho**0.5 * factors[key][lives], (1 - rho) ** 0.5)
                for key, rho in sampler.correlated.items()
            }
            parts = source.draw(None, known, self.folds[lives], self.rng, self._tilt(some))
            self._install(parts, some, 0)
            for key in source.physics.persistent_keys:
                self.kept.setdefault(key, np.zeros(places))[some] = parts.scores[key]

    def step(self, step: int, actions: Codes, forecast: Forecast) -> Events:
        model, taken = self.model, actions.reshape(-1)
        acting = np.flatnonzero(taken)
        is_charged = model.system.own_prices[step, ..., 1 + BEGAN_FAILED].any()
        began_failed = self._failed_before(step) if is_charged else np.zeros(len(taken))
        for number, (name, repair) in enumerate(model.case.repairs.items(), start=1):
            repaired = acting[model.system.actions.repair_of[taken[acting]] == number]
            self._renew(self._within_reach(repaired, name, step), name, step + (not repair.instant))
        already_failed = self._failed_before(step)
        is_failing = self.failing_steps == step
        failing = np.einsum("ip,ip->i", self.shares, is_failing)
        findings, self._innovations = np.zeros(len(taken), dtype=np.int16), []
        for technique, name in enumerate(model.case.inspections, start=1):
            techniques, technique_of = self.sampler.techniques[technique - 1]
            inspected = acting[model.system.actions.inspection_of[taken[acting]] == technique]
            for number, some in _grouped(inspected, technique_of[inspected % len(model)]):
                findings[some] = self._inspect(some, name, techniques[number], step + 1)
        if self.is_noticed.any():
            self._notice(is_failing & self.is_noticed[:, None], findings, step)
        amounts = np.reshape([already_failed, failing, began_failed], (-1, *actions.shape))
        return Events(findings.reshape(actions.shape), amounts)

    def innovations(self, year: SimulatedStep) -> tuple[np.ndarray, Floats]:
        none = np.zeros(0, int), np.zeros((0, self.model.system.kernel.outcomes))
        places, innovations = map(np.concatenate, zip(none, *self._innovations, strict=True))
        return places, innovations

    def _failed_before(self, step: int) -> Floats:
        return np.einsum("ip,ip->i", self.shares, self.failing_steps < step)

    def _within_reach(self, places: Integers, repair: str, year: int) -> Integers:
        """Those that the repair mends. The others keep the paths that are too large for it."""
        reaches = np.array([case.repairs[repair].up_to or np.inf for case in self.sampler.cases])
        if np.isinf(reaches).all():
            return places
        reach = reaches[self.sampler.source_of[places % len(self.model)]]
        is_beyond = self.sizes[False][year - self.born[places], places] > reach[:, None]
        left = is_beyond[:, 0]
        self._reweigh(places[left], is_beyond[left])
        self._hide(places[left])
        return places[~left]

    def _inspect(
        self, places: Integers, name: str, inspection: Inspection, year: int
    ) -> np.ndarray:
        ages = year - self.born[places]
        sizes = self.sizes[inspection.sees_length][ages, places].astype(np.float64)
        if name in self.found:
            earlier = self.found[name][places]
            detected = earlier + (1 - earlier) * inspection.detection(
                sizes, self.detectability[places]
            )
            given = inspection.given_detection(sizes.reshape(-1)).reshape(2, *sizes.shape, -1)
            truly = detected[..., None] * given[1]
            chances = truly + (1 - detected[..., None]) * given[0]
        else:
            chances = inspection.probabilities(sizes.reshape(-1)).reshape(*sizes.shape, -1)
        below = chances[:, 0, :-1].cumsum(axis=1)
        found = (self.rng.random((len(places), 1)) >= below).sum(axis=1)
        expected = np.einsum("ip,ipf->if", self.shares[places], chances)
        innovations = np.eye(self.model.system.kernel.outcomes)[found]
        innovations[:, : expected.shape[1]] -= expected
        self._innovations.append((places, innovations))
        seen = np.arange(len(places)), slice(None), found
        self._reweigh(places, chances[seen])
        if name in self.found:
            self.found[name][places] = truly[seen] / np.maximum(chances[seen], 1e-300)
        return found

    def _notice(self, is_failing: np.ndarray, findings: Codes, step: int) -> None:
        """A noticed failure ends the part. Survival rules out the particles that failed."""
        survived = np.flatnonzero(is_failing.any(axis=1) & ~is_failing[:, 0])
        self._reweigh(survived, ~is_failing[survived])
        failed = np.flatnonzero(is_failing[:, 0])
        components = (failed % len(self.model)).tolist()
        findings[failed] = [self.model.system.chain(one).outcomes - 1 for one in components]
        self._renew(failed, None, step + 1)

    def _reweigh(self, places: Integers, likelihood: np.ndarray) -> None:
        shares = self.shares[places] * likelihood
        self.shares[places] = shares / shares.sum(axis=1, keepdims=True)

    def _renew(self, places: Integers, repair: str | None, year: int) -> None:
        """A new part owes nothing to the others, but for its persistent keys."""
        for source, some in self._by_source(places):
            known = {k: Score(self.kept[k][some], 0.0) for k in source.physics.persistent_keys}
            folds = self.folds[some // len(self.model)]
            self._install(source.draw(repair, known, folds, self.rng, self._tilt(some)), some, year)

    def _tilt(self, places: Integers) -> tuple[str, Floats, Floats] | None:
        """For places of one source."""
        bands, own = self.model.bands, places % len(self.model)
        if bands is None or (key := bands.keys[self.sampler.source_of[own[0]]]) is None:
            return None
        return key, bands.shifts[own], bands.scales[own]

    def _install(self, parts: Parts, places: Integers, year: int) -> None:
        for view, sizes in parts.sizes.items():
            self.sizes[view][:, places] = sizes
        self.shares[places], self.born[places] = parts.weights, year
        self._hide(places)
        # A failure that was there when new is never charged, unless it is noticed.
        when_new = np.where(self.is_noticed[places], year, -1)[:, None]
        ages = parts.sound_ages
        self.failing_steps[places] = np.where(ages > 0, year + ages - 1, when_new)

    def _hide(self, places: Integers) -> None:
        """After a renewal nothing counts as found, and the detectability is drawn anew."""
        if self.found:
            self.detectability[places] = self.rng.standard_normal((len(places), PATHS))
        for found in self.found.values():
            found[places] = 0

    def _by_source(self, places: Integers) -> Iterator[tuple[PartSampler, Integers]]:
        for number, some in _grouped(places, self.sampler.source_of[places % len(self.model)]):
            yield self.sampler.sources[number], some


def _grouped(places: Integers, labels: np.ndarray) -> Iterator[tuple[int, Integers]]:
    """Each label with its places."""
    order = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[order], return_index=True)
    return zip(found.tolist(), np.split(places[order], starts[1:]), strict=False)


def _distinct(
    inspections: Sequence[Inspection], source_of: np.ndarray
) -> tuple[list[Inspection], np.ndarray]:
    """Those that differ in more than their cost, and which of them each component has."""
    keys = [digest({**one.to_dict(), "cost": 0}) for one in inspections]
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return [inspections[first] for first in firsts], numbers[source_of]
