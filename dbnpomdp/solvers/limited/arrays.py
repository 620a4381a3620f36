"""A model with constraints as the flat arrays that the kernels in cext/limited read."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from dbnpomdp.errors import LimitError
from dbnpomdp.pomdp import POMDP, Policy, Transition
from dbnpomdp.pomdp.belief import Starts
from dbnpomdp.pomdp.fingerprints import DROPPED_BITS, MIN_PROBABILITY, Fingerprinter
from dbnpomdp.pomdp.shield import Shield
from dbnpomdp.pomdp.tables import Integers, Mask
from dbnpomdp.solvers.allowance import Allowance
from dbnpomdp.solvers.limited.mdp_bounds import mdp_bounds, sweeps_with_no_horizon

# The search calls itself once for each step, and must fit on the stack of a thread.
MAX_STEPS = 1000
_LAST_WEIGHT = 1e-12  # with no horizon, it goes no deeper than this discount


def flat_arrays(
    pomdp: POMDP,
    shield: Shield,
    unconstrained: Policy,
    starts: Starts,
    fingerprinter: Fingerprinter,
) -> dict[str, Any]:
    """The attributes of the kernels' ``Model``, which says what each is."""
    first_step = starts[0][1].step
    steps = steps_to_search(pomdp, first_step)
    layers = range(1) if pomdp.horizon is None else range(first_step, pomdp.horizon)
    bounds = mdp_bounds(pomdp, starts)
    arrays = {
        **_moves(pomdp),
        **_costs(pomdp, layers),
        **_vectors(pomdp, unconstrained, layers),
        "excess_index": shield.index,
        "excess_pool": shield.pool,
        "sure": shield.sure,
        "least": bounds.least,
        "most": bounds.most,
        "regret": bounds.regret,
        "print_weights": fingerprinter.weights,
    }
    return {
        **{name: _plain(array) for name, array in arrays.items()},
        "discount": pomdp.discount,
        "sign": pomdp.cost_sign,
        "endless": pomdp.horizon is None,
        "first_step": layers[0],
        "depth": steps,
        "tolerance": fingerprinter.tolerance,
        "least_probability": MIN_PROBABILITY,
        "dropped_bits": DROPPED_BITS,
    }


def steps_to_search(pomdp: POMDP, first_step: int) -> int:
    if pomdp.horizon is None:
        return min(math.ceil(math.log(_LAST_WEIGHT, pomdp.discount)), MAX_STEPS)
    return pomdp.horizon - first_step


def take_arrays(pomdp: POMDP, first_step: int, allowance: Allowance, times: int = 1) -> None:
    """Count the cost of making the arrays, some ``times``. Refuses a model that does not fit."""
    steps = steps_to_search(pomdp, first_step)
    if steps > MAX_STEPS:
        raise LimitError(
            f"A model with constraints may last {MAX_STEPS:,} steps, and this one lasts {steps:,}. "
            "Give a shorter horizon, or none."
        )
    layers, branches = 1 if pomdp.horizon is None else steps, pomdp.branches
    blocks, hidden, actions = len(pomdp.known), len(pomdp.hidden), len(pomdp.actions)
    each_block = layers * (2 * hidden + 2 * (1 + len(pomdp.terms)) * actions)
    sizes = np.array([matrix.moves.nnz + hidden for matrix in branches.matrices])
    copies = 2 * sizes.sum() + pomdp.emissions.pool.size
    copies += sum(term.pool.size for term in pomdp.terms.values())
    moves = np.unique(branches.matrix * blocks + branches.block) // blocks
    sweeps = times * (sweeps_with_no_horizon(pomdp.discount) if pomdp.horizon is None else steps)
    allowance.take(
        calls=sweeps * (20 + 6 * len(sizes)),
        entries=sweeps * (sizes[moves].sum() + 6 * blocks * actions * hidden) + 4 * times * copies,
        kept=8 * (blocks * each_block + steps * hidden + copies),
        passing=max(64 * blocks * actions * hidden, 4 * sizes.sum()),
    )


def _plain(array: np.ndarray) -> np.ndarray:
    kind = {"f": np.float64, "b": np.uint8}.get(array.dtype.kind, np.int64)
    return np.ascontiguousarray(array, dtype=kind)


def _moves(pomdp: POMDP) -> dict[str, np.ndarray]:
    branches, hidden = pomdp.branches, len(pomdp.hidden)
    matrices = branches.matrices
    moves = sparse.vstack([matrix.moves for matrix in matrices], format="csr")
    has_reset = np.array([matrix.leaving is not None for matrix in matrices])
    resets = [(m.leaving, m.arriving) for m in matrices if m.leaving is not None]
    likelihoods = pomdp.emissions.pool.swapaxes(1, 2)
    possible = likelihoods.any(axis=2)
    pairs = np.repeat(np.arange(len(branches.start) - 1), np.diff(branches.start))
    tables = pomdp.emissions.index[branches.block, pairs % len(pomdp.actions)]
    remembers = ~np.array([_forgets(matrix) for matrix in matrices])
    return {
        "branch_start": branches.start,
        "branch_block": branches.block,
        "branch_weight": branches.weight,
        "branch_matrix": branches.matrix,
        "branch_emission": tables,
        "row_start": moves.indptr,
        "columns": moves.indices,
        "entries": moves.data,
        "reset_of": np.where(has_reset, np.cumsum(has_reset) - 1, -1),
        "resets": np.array(resets, dtype=float).reshape(-1, 2, hidden),
        "is_identity": np.array([matrix.is_identity for matrix in matrices]),
        "likelihoods": likelihoods,
        "possible": possible,
        "outcomes": _totals(pomdp, pairs, possible.sum(axis=1)[tables]),
        "renews": _totals(pomdp, pairs, remembers[branches.matrix]) == 0,
    }


def _forgets(matrix: Transition) -> bool:
    """Whether every state moves alike, so that what follows does not depend on the belief."""
    return not matrix.moves.nnz and matrix.leaving is not None and not np.ptp(matrix.leaving)


def _totals(pomdp: POMDP, pairs: Integers, by_branch: Integers | Mask) -> Integers:
    totals = np.bincount(pairs, by_branch, len(pomdp.known) * len(pomdp.actions))
    return totals.astype(np.int64).reshape(len(pomdp.known), -1)


def _costs(pomdp: POMDP, layers: range) -> dict[str, np.ndarray]:
    terms, sign = list(pomdp.terms.values()), pomdp.cost_sign
    offsets = np.cumsum([0, *(len(term.pool) for term in terms)])
    index = [[t.index_in(s) + at for t, at in zip(terms, offsets, strict=False)] for s in layers]
    return {
        "cost_index": np.array(index).reshape(len(layers), -1, *pomdp.emissions.index.shape),
        "cost_factors": np.array([[sign * t.factor(step) for t in terms] for step in layers]),
        "cost_pool": np.vstack([np.zeros((0, len(pomdp.hidden))), *(t.pool for t in terms)]),
    }


def _vectors(pomdp: POMDP, unconstrained: Policy, layers: range) -> dict[str, np.ndarray]:
    blocks = len(pomdp.known)
    stages = (unconstrained.steps - layers[0]) * blocks + unconstrained.blocks
    return {
        "vector_start": np.searchsorted(stages, np.arange(len(layers) * blocks + 1)),
        "vectors": unconstrained.vectors,
        "vector_actions": unconstrained.choices,
    }
