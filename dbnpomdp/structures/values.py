"""One component's best answer to its outlook: what each action gains, in each cell and level."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnpomdp.structures import _kernels
from dbnpomdp.structures.grid import Grid, Singles


class Terms(NamedTuple):
    """What a component pays and expects, in single precision.

    It pays ``costs[step, action]``, and ``failure[step]`` if it fails. It pays ``after_price[step,
    z, level]`` for having failed by the end of a step, and gets ``before_price`` back if it lay
    failed at the start, both times ``emphasis[cell]``. Any action costs one of the ``fees[step,
    level, band]``. ``presence[step, z, level]`` is the probability of a level, given z.

    Only a repair is allowed past the ``limit``, which is blurred by ``softness``. A look earns
    ``curiosity`` times what it would teach about the ``remaining[step, z]`` cost.
    """

    costs: Singles
    failure: Singles
    emphasis: Singles
    after_price: Singles
    before_price: Singles
    presence: Singles
    passage: Singles
    fee_chances: Singles
    fees: Singles
    remaining: Singles
    discount: float
    limit: float
    softness: float
    curiosity: float


@dataclass(frozen=True, eq=False, repr=False)
class Values:
    """``gains[cell, action, level]`` is what an action saves over none, before any campaign.

    In a group, ``loads[cell, action]`` is how likely the component is to lie failed soon after it.
    ``stakes[cell, look, finding, level]`` is its cost to come after a finding, and serves only to
    take luck out of simulated costs.
    """

    gains: Singles
    loads: Singles | None = None
    stakes: Singles | None = None


def best_answer(grid: Grid, terms: Terms) -> Values:
    moves, cells, levels = grid.moves, len(grid.layout.cell_nodes), terms.presence.shape[-1]
    actions, findings = moves.chances.shape[1:3]
    gains = np.empty((cells, actions, levels), dtype=np.float32)
    stakes = np.zeros((cells, moves.look.max(), findings, levels), dtype=np.float32)
    _kernels.Induction(moves, grid.layout, terms, gains, stakes).run()
    return Values(gains, stakes=stakes)


def loads_of(grid: Grid, terms: Terms, gains: Singles, fading: float) -> Singles:
    """The probabilities of lying failed in the years to come, summed with ``fading`` weights."""
    moves, starts = grid.moves, grid.layout.step_starts
    after = np.einsum("nrz,nz->nr", moves.before + moves.rise, moves.evidence)[:, moves.repair]
    onward = np.einsum("nafz,nz->naf", moves.chances, moves.evidence)[..., None] * moves.shares
    loads = np.empty(gains.shape[:2], dtype=np.float32)
    later = np.zeros(np.diff(starts).max(), dtype=np.float32)
    for step in reversed(range(len(starts) - 1)):
        cells = slice(starts[step], starts[step + 1])
        nodes = grid.layout.cell_nodes[cells]
        ahead = np.einsum("nafk,nafk->na", onward[nodes], later[moves.edges[nodes]])
        loads[cells] = here = after[nodes] + fading * ahead
        best, gain = gains[cells].argmax(axis=1), gains[cells].max(axis=1)
        acts = np.einsum("nlb,lb->nl", gain[..., None] > terms.fees[step], terms.fee_chances[step])
        change = acts * (np.take_along_axis(here, best, axis=1) - here[:, :1])
        presence = np.einsum("nz,zl->nl", moves.evidence[nodes], terms.presence[step])
        later[: len(nodes)] = here[:, 0] + (change * presence).sum(axis=1)
    return loads


def acting_of(grid: Grid, terms: Terms) -> tuple[float, np.ndarray]:
    """The cost of the best answer, and the probability that it acts in each step.

    This is for an outlook with one level and sure fees, and with no common factor.
    """
    moves, layout = grid.moves, grid.layout
    gains = np.empty((len(layout.cell_nodes), len(moves.look), 1), dtype=np.float32)
    stakes = np.zeros((len(gains), moves.look.max(), moves.chances.shape[2], 1), dtype=np.float32)
    cost = _kernels.Induction(moves, layout, terms, gains, stakes).run()[0, 0, 0]
    chances: np.ndarray = np.ones(1)
    acting = []
    for start, fees in zip(layout.step_starts, terms.fees[:, 0, -1], strict=False):
        met = np.flatnonzero(chances)
        nodes, own = layout.cell_nodes[start + met], gains[start + met, :, 0]
        actions = own.argmax(axis=1) * (own.max(axis=1) > fees)
        acting.append(chances[met] @ (actions > 0))
        onward = moves.chances[nodes, actions] * np.maximum(moves.shares[nodes, actions], 0)
        chances = np.bincount(
            moves.edges[nodes, actions].ravel(), (onward.T * chances[met]).T.ravel()
        )
    return float(cost), np.array(acting)
