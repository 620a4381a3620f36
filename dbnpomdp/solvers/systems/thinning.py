"""A sample of a large system's components, on which a search takes the same time at any size.

The sample has its share of all that components have in common: the campaigns' costs, the budget
and the limit on a sum. So a component meets the same prices in it as in the whole.
"""

from dataclasses import replace

import numpy as np

from dbnpomdp.pomdp.system import Beliefs
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.reduction import with_rows

SAMPLED = 160
# The sample's part of each total is within this share of its part of the components.
_TOLERANCE = 0.08
_OFFSETS = 16


def with_fewer_components(start: Beliefs) -> Beliefs:
    """Of some systematic samples, by campaigns and risk, that whose totals are nearest the whole's.

    It is larger where a few components carry much of the risk. No sample stands for groups.
    """
    model, size = start.model, SAMPLED
    if model.groups or len(model) <= 2 * size:
        return start
    stakes = _stakes(start)
    order = np.lexsort([*stakes, numbered(model.campaigns_of)[model.kinds]])
    means, offsets = stakes.mean(axis=1, keepdims=True), (np.arange(_OFFSETS) + 0.5) / _OFFSETS
    while 2 * size < len(model):
        samples = order[((offsets[:, None] + np.arange(size)) * len(model) / size).astype(int)]
        errors = (abs(stakes[:, samples].mean(axis=2) - means) / (abs(means) + 1e-300)).max(axis=0)
        if errors.min() <= _TOLERANCE:
            return _of_components(start, np.sort(samples[errors.argmin()]))
        size *= 2
    return start


def _stakes(start: Beliefs) -> Floats:
    """``[stake, component]``: the cost of its work, of its failure, and its part of the limit."""
    model = start.model
    failed = start.repeated().failed_ahead(model.horizon - 1 - start.step)[0][0]
    work = np.add(*(one[start.step].max(axis=1) for one in model.work_costs))
    harm = np.abs(model.own_prices[start.step, :, 0, 1:]).sum(axis=1)
    return np.array([work[model.kinds], failed * harm[model.kinds], failed * model.importance])


def _of_components(start: Beliefs, kept: np.ndarray) -> Beliefs:
    share, sample = len(kept) / len(start.model), with_rows(start, start.row_of[0, kept])
    campaigns, demands = sample.model.campaigns, sample.model.demands
    later = None if campaigns.next_cost is None else share * campaigns.next_cost
    if limit := demands.limit:
        demands = demands._replace(limit=replace(limit, limit=share * limit.limit))
    if budget := demands.budget:
        budget = replace(budget, amounts=share * budget.amounts, calls=share * budget.calls)
    model = replace(
        sample.model,
        campaigns=replace(campaigns, cost=share * campaigns.cost, next_cost=later),
        demands=demands._replace(budget=budget),
    )
    own = {name: getattr(start, name).take(kept, 1) for name in ("findings", "renewals", "waited")}
    made = None if start.made is None else start.made[kept]
    return replace(sample, model=model, spent=share * start.spent, made=made, **own)
