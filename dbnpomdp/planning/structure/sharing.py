"""Components that share a chain, by importance sampling.

They differ only in the speed of growth, and the chain is that of the most severe, their leader. The
others reweight its paths by a likelihood ratio, which gives each a first belief of its own, so its
probability of failure is exact. Within a class and after a repair, each is taken for the leader.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from dbnpomdp.cases.data import CaseData, physical_keys
from dbnpomdp.cases.own_keys import likeness
from dbnpomdp.compiler.join import firsts, numbered
from dbnpomdp.errors import DbnPomdpError
from dbnpomdp.learning.classes import ClassTables
from dbnpomdp.learning.spec import LATENT_EDGES
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.physics.base import Scaling
from dbnpomdp.planning.structure.costs import cost_shares
from dbnpomdp.planning.structure.learning import Correlation
from dbnpomdp.pomdp.system import Indices
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import digest

_MOST_OWN_CHAINS = 12
# In standard deviations: how far apart those are that share a chain, and a first belief too.
_WIDTH, _ALIKE = 0.4, 0.005
# Members are compared at the scores of an ordinary part and of a rare failure, and ranked between.
_SCORES, _RANKING_SCORE = np.array([0.0, 3.0]), 1.5
# Where failures lie nearer than this, in standard deviations, repairs are many and fewer share.
_RARE = 2.0


class Tilts(NamedTuple):
    """A component's paths are those of its chain's physics, with another score of ``keys[chain]``.

    That is its ``shifts`` plus its ``scales`` times a standard normal one. A chain that only like
    components have needs no key.
    """

    keys: tuple[str | None, ...]
    shifts: Floats
    scales: Floats


class Sharing(NamedTuple):
    """By component, its chain and whose first belief it is ``like``. Each chain has a leader."""

    chain_of: Indices
    like: Indices
    leaders: list[int]
    tilts: Tilts | None

    @classmethod
    def of(
        cls, cases: Sequence[CaseData], correlated: Collection[str], shares_chains: bool
    ) -> Self:
        """A few different components keep their own chains."""
        of_case = numbered(map(likeness, cases))
        keys = [_chain_key(cases[place]) for place in firsts(of_case)]
        own = numbered(keys)[of_case]
        places, families = firsts(own), defaultdict[object, dict[int, Scaling]](dict)
        for place in places if shares_chains and len(places) > _MOST_OWN_CHAINS else ():
            if found := _scaling(cases[place], correlated):
                families[keys[of_case[place]][0], found.family][place] = found
        leader_of, like = np.tile(np.arange(len(cases), dtype=np.int32), (2, 1))
        tilts, scores = np.tile([0.0, 1.0], (len(cases), 1)), {}
        for family in families.values():
            for leader, members in _covered(family, lambda place: _width(cases[place])):
                leader_of[members], tilts[members] = (
                    leader,
                    [family[n].within(family[leader]) for n in members],
                )
                scores[leader] = family[leader].key if len(members) > 1 else None
                for first, some in _covered({n: family[n] for n in members}, lambda _: _ALIKE):
                    like[some] = first
        leader_of, like, tilts = (one[places][own] for one in (leader_of, like, tilts))
        leaders = list(dict.fromkeys(leader_of.tolist()))
        shared = Tilts(tuple(map(scores.get, leaders)), *tilts.T.copy())
        return cls(
            numbered(leader_of.tolist()), like, leaders, shared if any(shared.keys) else None
        )


def likelihood_ratios(tables: NetworkTables, correlation: Correlation, tilts: Floats) -> Floats:
    """``[member, z, damage]``: the mean of a member's density over the leader's.

    ``tilts[member]`` are its shift and its scale.
    """
    assert isinstance(tables, ClassTables)
    joint = tables.by_score(correlation.latent_weights(tables))
    ratios = _in_bins(*tilts.T) / _in_bins(np.zeros(1), np.ones(1))
    sums, totals = np.einsum("dzb,bm->mzd", joint, ratios), joint.sum(axis=2).T
    return np.divide(sums, totals, out=np.ones(sums.shape), where=totals > 0)


def _in_bins(means: Floats, stds: Floats) -> Floats:
    """``[bin, any]``. Each tail is taken from its own side, where its digits are."""
    edges = (np.r_[-np.inf, LATENT_EDGES, np.inf][:, None] - means) / stds
    below, above = np.diff(special.ndtr(edges), axis=0), -np.diff(special.ndtr(-edges), axis=0)
    return np.where(edges[:-1] > 0, above, below)


def _chain_key(case: CaseData) -> tuple[str, str]:
    """Of all but the deterioration, and of that. Prices and limits play no part."""
    actions = [[*map(physical_keys, some.values())] for some in (case.inspections, case.repairs)]
    rest = digest([case.chosen_network.to_dict(), actions, case.failure.noticed, cost_shares(case)])
    return rest, digest(case.deterioration.identity(case.longest_age))


def _scaling(case: CaseData, correlated: Collection[str]) -> Scaling | None:
    """Only a class tells enough of a path's speed, and only for a key that is drawn afresh."""
    if case.chosen_network.tables is not ClassTables:
        return None
    try:
        found = case.deterioration.scaling
    except DbnPomdpError:  # its own learning says what is wrong, and with which component
        return None
    is_fresh = found and found.key not in (*correlated, *case.deterioration.persistent_keys)
    return found if is_fresh else None


def _width(leader: CaseData) -> float:
    assert leader.deterioration.physics is not None
    shift = leader.deterioration.physics.failure_shift(leader.longest_age)
    return _WIDTH * min(float(shift @ shift) / _RARE**2, 1)


def _covered(
    family: Mapping[int, Scaling], width: Callable[[int], float]
) -> Iterator[tuple[int, list[int]]]:
    """Leaders with their members: the most severe that is left takes all within its ``width``."""
    places, normals = np.array([*family]), np.array([(n.mean, n.std) for n in family.values()])
    quantiles = normals[:, :1] + normals[:, 1:] * _SCORES
    left = np.argsort(-(normals @ [1, _RANKING_SCORE]), kind="stable")
    while len(left):
        leader, std = int(places[left[0]]), normals[left[0], 1]
        is_near = abs(quantiles[left] - quantiles[left[0]]).max(axis=1) <= std * width(leader)
        yield leader, places[left[is_near]].tolist()
        left = left[~is_near]
