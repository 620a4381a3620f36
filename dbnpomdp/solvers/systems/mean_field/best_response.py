"""One kind's best response to the mean field, by backward induction over cells and levels.

It takes O(cells * values of z * levels * (levels + actions * findings)). The point-based solver
would not do: it is needed thousands of times, and must give the value of every action.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import Indices, Singles, _kernels
from dbnpomdp.solvers.systems.grid.tables import Grid

# The downtime counts each later step so much less. With 0.65 policies cost 1.5% more; 0.9, 0.4%.
_DOWNTIME_DISCOUNT = 0.8


class Subproblem(NamedTuple):
    """What one component pays and expects.

    It pays ``costs[step, action]``: a plain price, and one for each quantity. It is in a count with
    the chance ``priced[count] @ quantities``, and then pays ``prices[step, z, count, level]`` times
    ``price_weights[cell]``. Each of the calls ``campaigns_of[action]`` costs one of
    ``setup_costs[step, level, call, bin]``, and cannot be had if it is ``closed[step]``. An action
    ``pays_for`` some calls of the next step. ``occupancy`` and ``level_transition`` are the mean
    field's.

    Only a repair is allowed past the ``limit``, which is soft by ``smoothing``. An inspection earns
    ``information_bonus`` times what it would tell of the system's ``cost_to_go[step, z]``.
    """

    prices: Singles
    priced: Singles
    occupancy: Singles
    level_transition: Singles
    setup_probabilities: Singles
    setup_costs: Singles
    cost_to_go: Singles
    discount: float
    smoothing: float
    information_bonus: float
    closed: Indices
    campaigns_of: Indices
    pays_for: Indices
    costs: Singles
    price_weights: Singles
    limit: float


@dataclass(frozen=True, eq=False, repr=False)
class ActionValues:
    """``gains[cell, action, level]`` is the advantage over doing nothing, before any set-up cost.

    A member of a group has its expected ``downtime[cell, action]``. ``continuation[cell, watched
    action, finding, level]`` is the cost-to-go after a finding, for the control variate alone.
    """

    gains: Singles
    downtime: Singles | None = None
    continuation: Singles | None = None


def best_response(grid: Grid, problem: Subproblem) -> tuple[ActionValues, Singles]:
    """The values of the actions, and the cost-to-go in the first step by ``[node, z, level]``."""
    layout, transitions = grid
    cells, levels = len(layout.cell_nodes), problem.occupancy.shape[-1]
    actions, findings = transitions.likelihood.shape[1:3]
    gains = np.zeros((cells, actions, levels), dtype=np.float32)
    continuation = np.zeros((cells, transitions.watched.max() + 1, findings, levels), np.float32)
    induction = _kernels.BackwardInduction(transitions, layout, problem, gains, continuation)
    return ActionValues(gains, continuation=continuation), induction.run(layout.first)


def expected_downtime(
    grid: Grid, problem: Subproblem, gains: Singles, counted: tuple[int, ...]
) -> Singles:
    """The discounted sum of the probabilities of being ``counted``, by policy evaluation."""
    mdp, starts = grid.transitions, grid.layout.step_starts
    failed = np.einsum("nrz,nz->nr", mdp.amounts[:, :, list(counted)].sum(axis=2), mdp.evidence)
    onward = np.einsum("nafz,nz->naf", mdp.likelihood, mdp.evidence)[..., None] * mdp.edge_weights
    downtime = np.empty(gains.shape[:2], dtype=np.float32)
    later = np.zeros(np.diff(starts).max(), dtype=np.float32)
    last_call = np.frexp(problem.campaigns_of)[1] - 1
    for step in reversed(range(grid.layout.first, len(starts) - 1)):
        cells = slice(starts[step], starts[step + 1])
        nodes = grid.layout.cell_nodes[cells]
        ahead = np.einsum("nafk,nafk->na", onward[nodes], later[mdp.edges[nodes]])
        downtime[cells] = here = failed[nodes][:, mdp.effect_of] + _DOWNTIME_DISCOUNT * ahead
        own = np.where(mdp.admissible[nodes, :, None], gains[cells], -np.inf)
        best, gain = own.argmax(axis=1), own.max(axis=1)
        pays = gain[..., None, None] > problem.setup_costs[step]
        by_call = np.einsum("nlcb,lcb->cnl", pays, problem.setup_probabilities[step])
        acts = np.take_along_axis(by_call, last_call[best][None], axis=0)[0]
        acts = np.where((problem.campaigns_of[best] == 0) | (own[:, 0] < 0), 1, acts)
        change = acts * (np.take_along_axis(here, best, axis=1) - here[:, :1])
        occupancy = np.einsum("nz,zl->nl", mdp.evidence[nodes], problem.occupancy[step])
        later[: len(nodes)] = here[:, 0] + (change * occupancy).sum(axis=1)
    return downtime
