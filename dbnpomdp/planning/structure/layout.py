"""Which of a structure's components are of one kind, and which share a chain or a start."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import Member, groups_of
from dbnpomdp.cases.own_keys import likeness, with_own_keys
from dbnpomdp.compiler.couplings import Couplings
from dbnpomdp.compiler.join import firsts, kinds_of, numbered
from dbnpomdp.planning.structure.costs import Groups
from dbnpomdp.planning.structure.jobs import give_first_warnings, raise_first_error
from dbnpomdp.planning.structure.joining import outlined_couplings
from dbnpomdp.planning.structure.learning import Correlation, with_fewer_paths
from dbnpomdp.planning.structure.sharing import Sharing, Tilts
from dbnpomdp.planning.structure.size import check_memory, check_size
from dbnpomdp.planning.structure.starts import ChainSpec, for_ages
from dbnpomdp.pomdp.system import Indices
from dbnpomdp.settings import digest
from dbnpomdp.workers.jobs import run_jobs
from dbnpomdp.workers.pool import Workers


class Layout(NamedTuple):
    """Components with one chain and like costs and limits are of one kind.

    By kind, ``cases`` has its costs and the physics of its chain. By chain, ``learners`` has what
    it is made for, and ``names`` whose it is. ``start_of[component]`` counts through their starts.
    """

    groups: Groups
    couplings: Couplings
    kinds: Indices
    cases: tuple[CaseData, ...]
    chain_of: Indices
    learners: list[ChainSpec]
    names: list[str]
    start_of: Indices
    tilts: Tilts | None
    correlation: Correlation

    @classmethod
    def of(cls, case: CaseData, members: list[Member], shares_chains: bool) -> Self:
        """A structure that would not fit in memory is refused."""
        groups = groups_of(case, members)
        couplings = outlined_couplings(case, [one.case for one in members], groups)
        correlation, own = Correlation.of(case, len(members)), [one.case for one in members]
        sharing = Sharing.of(own, correlation.loadings, shares_chains)
        keys = zip(sharing.chain_of.tolist(), _all_but_physics(own, shares_chains), strict=True)
        kinds = kinds_of(keys, couplings)
        chain_of = sharing.chain_of[firsts(kinds)]
        cases = tuple(
            own[place].model_copy(update={"deterioration": own[sharing.leaders[n]].deterioration})
            for place, n in zip(firsts(kinds), chain_of, strict=True)
        )
        unlike_groups = len({kinds[group.members].min() for group in couplings.groups})
        check_size(case, cases, chain_of, unlike_groups, bool(correlation.loadings))
        start_of, learners = _starts(members, sharing)
        check_memory(case, [one.case for one in learners], len(members), len(correlation.factor))
        chains = chain_of, learners, [members[place].id for place in sharing.leaders]
        return cls(groups, couplings, kinds, cases, *chains, start_of, sharing.tilts, correlation)

    @property
    def has_starts(self) -> bool:
        """Whether any component does not start where its chain does."""
        return any(one.key or one.ages.any() or one.firsts is not None for one in self.learners)

    def for_each_chain(
        self,
        case: CaseData,
        work: Callable[[ChainSpec], object],
        workers: Workers,
        progress: Callable[[int, int], None],
    ) -> list[Any]:
        done = run_jobs([partial(work, one) for one in self.learners], workers, progress)
        names = [name if len(done) > 1 else None for name in self.names]
        raise_first_error(case.source, names, done)
        give_first_warnings(case.source, names, done)
        return [one.made for one in done]


def _all_but_physics(cases: list[CaseData], has_starts: bool) -> Iterator[Hashable]:
    """Without ``starts``, the first belief is a part of the kind."""
    numbers, left_out = numbered(map(likeness, cases)), {"deterioration": None, "columns": None}
    shared = (with_own_keys(cases[place], {}) for place in firsts(numbers))
    prints = [digest(one.model_copy(update=left_out).to_dict()) for one in shared]
    for number, case in zip(numbers, cases, strict=True):
        yield prints[number], case.quantity, has_starts or case.first_conditions.tobytes()


def _starts(members: list[Member], sharing: Sharing) -> tuple[Indices, list[ChainSpec]]:
    beliefs = np.array([one.case.first_conditions for one in members])
    beliefs, belief_of = np.unique(beliefs, axis=0, return_inverse=True)
    offsets = np.array([one.offset for one in members])
    traits: list[np.ndarray] = [sharing.chain_of, sharing.like, belief_of.ravel(), -offsets]
    starts, start_of = np.unique(
        np.column_stack(traits).astype(np.int32), axis=0, return_inverse=True
    )
    tilts, learners = sharing.tilts, []
    for number, leader in enumerate(sharing.leaders):
        _, like, first, ages = starts[starts[:, 0] == number].T
        own = np.column_stack([tilts.shifts[like], tilts.scales[like]]) if tilts else np.zeros(0)
        case = with_fewer_paths(for_ages(members[leader].case, ages), len(sharing.leaders))
        key, is_own = tilts.keys[number] if tilts else None, len(set(first)) > 1
        learners.append(ChainSpec(case, key, own, ages, beliefs[first] if is_own else None))
    return start_of.astype(np.int32), learners
