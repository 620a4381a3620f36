"""A small structure as one ordinary POMDP, written out from the contract and nothing else."""

from functools import reduce
from itertools import product

import numpy as np
from scipy import special

import dbnpomdp as dp
from tests.structures.small import PlainLives


def first_given_z(lives, points):
    """``[z, bin]``, by the Gaussian copula."""
    marks = special.ndtri(np.clip(np.cumsum(lives.initial)[:-1], 0, 1))
    below = special.ndtr((marks - lives.rho**0.5 * points[:, None]) / (1 - lives.rho) ** 0.5)
    return np.diff(below, prepend=0, append=1)


def joint_pomdp(case):
    """For tables of one age. A new part owes nothing to z, so z shapes the first belief alone."""
    lives, count = PlainLives(case), case.structure.components
    bins, group = len(lives.initial), case.structure.failure
    renewal, blind = np.tile(lives.initial, (bins, 1)), np.tile([1.0, 0.0], (bins, 1))
    seen = np.column_stack([1 - lives.detection, lives.detection])
    at_once = [np.eye(bins), np.eye(bins), renewal]
    in_all = [lives.growth[0], lives.growth[0], renewal]
    work = [0, lives.late * lives.inspection.cost, lives.repair.cost]
    failed = (np.array(list(product(range(bins), repeat=count))) == bins - 1).sum(axis=1)
    harm = case.failure.cost * failed + (group.cost * (failed > group.tolerated) if group else 0)
    transitions, emissions, costs = [], [], []
    for actions in product(range(3), repeat=count):
        before, after = (reduce(np.kron, [by[a] for a in actions]) for by in (at_once, in_all))
        transitions.append(after)
        emissions.append(reduce(np.kron, [seen if a == 1 else blind for a in actions]))
        paid = sum(work[a] for a in actions) + case.structure.campaign_cost * any(actions)
        costs.append(lives.late * (paid + (after - before) @ harm))
    points, weights = np.polynomial.hermite_e.hermegauss(80)
    first = weights @ [reduce(np.kron, [one] * count) for one in first_given_z(lives, points)]
    timing = {"discount": case.discount, "horizon": case.horizon}
    return dp.POMDP.from_arrays(
        transitions, emissions, cost=np.array(costs), initial=first / first.sum(), **timing
    )
