"""Costs of single steps in a model with no horizon: there, the state has to count the steps."""

from typing import Any

import numpy as np
from scipy import sparse

from dbnpomdp.errors import LimitError
from dbnpomdp.pomdp.data import ModelData
from dbnpomdp.pomdp.space import Space, Variable
from dbnpomdp.pomdp.tables import Branches, Shared
from dbnpomdp.pomdp.tensors import MAX_TENSOR_ENTRIES, unused_name
from dbnpomdp.pomdp.terms import Term


def fields_with_clock(model: ModelData) -> dict[str, Any]:
    """The fields that change when a known variable counts the steps up to the last that is special.

    Each term that depends on the step must be ``then_zero``. The matrices stay shared.
    """
    last = max(term.steps or 0 for term in model.terms.values())
    old, blocks, times = model.branches, len(model.known), last + 1
    if times * len(old.block) > MAX_TENSOR_ENTRIES:
        raise LimitError(
            f"Counting {last:,} steps in the state takes {times * len(old.block):,} moves between "
            f"known states, past the limit of {MAX_TENSOR_ENTRIES:,}. Give a horizon."
        )
    next_time = np.minimum(np.arange(times) + 1, last)
    clock = Variable(unused_name(model, "slice"), tuple(range(times)))
    at_the_start = np.arange(times)[:, None] == min(model.first_step, last)
    return {
        "known": Space((clock,)).product(model.known),
        "initial": sparse.kron(sparse.csr_array(at_the_start), model.initial, format="csr"),
        "branches": Branches(
            start=np.append(0, np.cumsum(np.tile(np.diff(old.start), times))),
            block=np.add.outer(next_time * blocks, old.block).ravel(),
            weight=np.tile(old.weight, times),
            matrix=np.tile(old.matrix, times),
            matrices=old.matrices,
        ),
        "emissions": Shared(np.tile(model.emissions.index, (times, 1)), model.emissions.pool),
        "terms": {name: _by_clock(term, times) for name, term in model.terms.items()},
        "constraints": {name: one.tiled(times) for name, one in model.constraints.items()},
    }


def _by_clock(term: Term, times: int) -> Term:
    term = term.lengthened(times)
    factors, which = np.unique([term.factor(time) for time in range(times)], return_inverse=True)
    index = [term.index_in(time) + which[time] * len(term.pool) for time in range(times)]
    return Term(np.concatenate(index), np.concatenate([factor * term.pool for factor in factors]))
