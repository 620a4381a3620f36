"""Where the paths of each of a structure's components come from."""

from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from dbnpomdp.cases.members import structure_of
from dbnpomdp.physics.base import Scores
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.simulation.cracks import Cracks
from dbnpomdp.planning.structure.simulation.paths import (
    PATHS,
    PartSampler,
    Proposal,
    Score,
    even_normals,
)
from dbnpomdp.pomdp.tables import Integers

# In standard deviations of a score. That moves a rare failure's probability by about 1%.
_ALIKE = 0.005
# Beyond so many components such errors average out, so each may be larger.
_MANY = 200


class Members:
    """Components with one chain have one source of parts, in which each keeps its own physics."""

    def __init__(self, model: StructureModel, seed: int, threads: Executor) -> None:
        self.model, self.seed, self.threads = model, seed, threads
        self.born = model.offsets
        years = model.horizon - min(int(self.born.min()), 0)
        kinds = np.unique(model.system.chain_of, return_index=True)[1]
        self.sources = list(threads.map(lambda k: PartSampler(model.cases[k], years), kinds))
        self.source_of = model.system.chain_of[model.system.kinds]
        self.correlated = structure_of(model.case).correlated
        persistent = (key for one in self.sources for key in one.physics.persistent_keys)
        self.keys = tuple(dict.fromkeys([*self.correlated, *persistent]))

    def random(self, *stream: int) -> np.random.Generator:
        """Streams of their own, so that no seed gives the paths that a network was learned from."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(1, *stream)))

    def source(self, component: int) -> PartSampler:
        return self.sources[self.source_of[component]]

    def identity(self, component: int) -> tuple[object, ...]:
        """Components with the same one have paths so alike that one sample serves them all."""
        own = np.ravel([*self._own_scores(np.array([component])).values()])
        alike = _ALIKE * max(len(self.model) / _MANY, 1) ** 0.5
        return self.source_of[component], self.born[component], *np.rint(own / alike).tolist()

    def by_source(self, places: Integers) -> Iterator[tuple[PartSampler, Integers]]:
        """Place p is component p of the first life, or p less their number of the next."""
        for number, some in grouped(places, self.source_of[places % len(self.model)]):
            yield self.sources[number], some

    def first(
        self,
        components: Integers,
        folds: Integers,
        factors: Scores | None,
        first_year: int,
        rng: np.random.Generator,
        paths: int = PATHS,
        proposal: Proposal | None = None,
    ) -> Cracks:
        """The first parts of components of one source, given the ``factors[key, place]``.

        With none they follow the prior, and their many paths spread evenly.
        """
        source, known, normals = self.source(components[0]), self._own_scores(components), None
        if factors is None:
            width = len(source.physics.uncertain_keys)
            even = even_normals(width + 1, len(folds), paths, rng)
            normals, detectability = even[:-1], even[-1]
        else:
            detectability = rng.standard_normal((len(folds), paths), np.float32)
            for (key, rho), factor in zip(self.correlated.items(), factors, strict=True):
                known[key] = Score(rho**0.5 * factor[:, None], (1 - rho) ** 0.5)
        parts = source.draw(None, known, folds, rng, paths, normals, proposal)
        years = range(first_year, self.model.horizon + 1)
        return Cracks.of(source.case, parts, years, self.born[components], detectability)

    def successors(
        self,
        components: Integers,
        folds: Integers,
        scores: dict[str, Scores],
        repair: str | None,
        step: int,
        rng: np.random.Generator,
        paths: int = PATHS,
    ) -> Cracks:
        """What follows a step's repair, or its failure. It keeps the persistent ``scores``."""
        source, known = self.source(components[0]), self._own_scores(components)
        known |= {key: Score(scores[key], 0.0) for key in source.physics.persistent_keys}
        parts = source.draw(repair, known, folds, rng, paths)
        born = step + (repair is None or not source.case.repairs[repair].instant)
        detectability = rng.standard_normal((len(folds), paths), np.float32)
        years = range(step, self.model.horizon + 1)
        return Cracks.of(source.case, parts._replace(scores={}), years, born, detectability)

    def _own_scores(self, components: Integers) -> dict[str, Score]:
        """What turns the paths of a source into those of each of its components."""
        tilts = self.model.tilts
        if tilts is None or (key := tilts.keys[self.source_of[components[0]]]) is None:
            return {}
        return {key: Score(tilts.shifts[components, None], tilts.scales[components, None])}


def grouped(places: Integers, labels: np.ndarray) -> Iterator[tuple[int, Integers]]:
    """Each label with its places."""
    order = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[order], return_index=True)
    return zip(found.tolist(), np.split(places[order], starts[1:]), strict=False)
