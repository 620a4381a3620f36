"""The sum that a ``SystemLimit`` binds, some steps on, if the actions find nothing new."""

import threading
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dbnpomdp.pomdp.system import _kernels
from dbnpomdp.pomdp.system.accounts import Codes
from dbnpomdp.pomdp.system.beliefs import Beliefs
from dbnpomdp.pomdp.system.chain import Chain
from dbnpomdp.pomdp.system.model import SystemModel
from dbnpomdp.pomdp.system.pool import NONE, Flags, Indices
from dbnpomdp.pomdp.tables import Floats

_LEAST_STEPS = 8  # so that the tables are seldom made twice
_ONE_AT_A_TIME = threading.Lock()


class CountedAhead(NamedTuple):
    """``tables[steps, table, count, state]``: the chance of being counted later, if left alone.

    A count is a sum of the quantities ``counted[count, quantity]``, and the first is the limit's
    own. A table is 0 outside its ``spans``, and ``table_of[chain, block]`` says which applies.
    Tables ignore how z moves a state, and what shows by itself. Where neither happens within a
    step, they are exact: ``is_exact[chain, block]``.
    """

    tables: Floats
    spans: Indices
    table_of: Indices
    counted: Flags
    is_exact: Flags


class Terms(NamedTuple):
    """The limit's ``weights[component]`` and groups, with its margin, as shares of the limit.

    ``groups[group]`` has its first places in ``members`` and in ``values``, and its count. A last
    row ends them. ``groups_of[component]`` lists a member's, and then ``NONE``.
    """

    weights: Floats
    groups: Indices
    members: Indices
    values: Floats
    groups_of: Indices


_KNOWN: WeakKeyDictionary[SystemModel, tuple[CountedAhead, Terms]] = WeakKeyDictionary()


def foresight(beliefs: Beliefs, furthest: int) -> tuple[_kernels.Foresight, Terms]:
    """For the kernel to look up to so many steps on."""
    model = beliefs.model
    with _ONE_AT_A_TIME:
        if model not in _KNOWN or len(_KNOWN[model][0].tables) <= furthest:
            counts, terms = _terms(model)
            steps = _LEAST_STEPS * (furthest // _LEAST_STEPS + 1) if furthest > 1 else 1
            _KNOWN[model] = _counted_ahead(model, counts, steps), terms
        ahead, terms = _KNOWN[model]
    rows = _kernels.Rows(model.kernel, beliefs.rows)
    return _kernels.Foresight(rows, beliefs.count, len(model.actions), ahead, furthest), terms


def share_of_limit(beliefs: Beliefs, actions: Codes, steps: int = 0) -> Floats:
    """For each episode, the sum with its margin over the limit, so many steps after these actions.

    That is if they find nothing new, and nothing else is done. It is exact up to one step on.
    """
    total = _kernels.LimitedSum(*foresight(beliefs, steps), steps)
    return total.evaluate_all(beliefs.row_of, beliefs.weights, actions)


def _terms(model: SystemModel) -> tuple[list[tuple[int, ...]], Terms]:
    limit = model.demands.limit
    assert limit is not None
    scale, places = limit.margin / limit.limit, np.flatnonzero(limit.group_weights).tolist()
    groups = [model.groups[place] for place in places]
    counts = list(dict.fromkeys([limit.counted, *(one.counted for one in groups)]))
    values = [scale * limit.group_weights[n] * model.groups[n].values for n in places]
    table = np.zeros((len(groups) + 1, 3), dtype=np.int32)
    table[1:, 0] = np.cumsum([len(one.members) for one in groups])
    table[1:, 1] = np.cumsum([len(one) for one in values])
    table[:-1, 2] = [counts.index(one.counted) for one in groups]
    members = np.concatenate([np.zeros(0, np.int32), *(one.members for one in groups)])
    groups_of = np.full((len(model), np.bincount(members, minlength=1).max() or 1), NONE, np.int32)
    for number, group in enumerate(groups):
        groups_of[group.members, groups_of[group.members].argmin(axis=1)] = number
    weights = scale * limit.weights[model.kinds]
    return counts, Terms(weights, table, members, np.concatenate([[], *values]), groups_of)


def _counted_ahead(model: SystemModel, counts: list[tuple[int, ...]], steps: int) -> CountedAhead:
    tables, table_of = model.left_alone(counts, [*range(steps + 1)])
    spans = _kernels.spans_of(tables.reshape(-1, tables.shape[-1])).reshape(*tables.shape[:3], 2)
    counted = np.array([np.isin(np.arange(model.kernel.quantities), one) for one in counts])
    is_exact = np.zeros(table_of.shape, dtype=bool)
    for number in np.unique(model.chain_of):
        chain = model.chains[number]
        is_exact[number, : chain.blocks] = _is_exact(chain, np.flatnonzero(counted.any(axis=0)))
    return CountedAhead(tables, spans, table_of, counted, is_exact)


def _is_exact(chain: Chain, quantities: np.ndarray) -> Flags:
    moves, places = np.unique(chain.move[:, 0, 0], return_inverse=True)
    is_by_z = np.array([chain.pool.depends_on_z(move) for move in moves])[places]
    vectors = chain.quantities[chain.next_block[:, 0, 0], 0][:, quantities]
    is_by_z |= (vectors >= len(chain.pool.vectors)).any(axis=1)
    return ~(is_by_z | chain.is_informative[:, 0])
