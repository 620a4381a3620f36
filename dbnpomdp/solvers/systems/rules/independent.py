"""The baseline in which each component is planned alone, blind to the others and to campaigns."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import (
    FAILING,
    Beliefs,
    Campaigns,
    Codes,
    Cost,
    Demands,
    SystemModel,
    SystemPolicy,
    mean_cost,
    shielded,
)
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.evaluation import TUNING_RULES, Evaluator
from dbnpomdp.solvers.systems.grid.building import GridBuilder
from dbnpomdp.solvers.systems.mean_field.iteration import MeanFieldIteration
from dbnpomdp.solvers.systems.reduction import with_coarse_factor, without_factor
from dbnpomdp.solvers.systems.rules.running import NewPolicy

# A member of a group is charged one of these shares of the group's cost for its own failure.
_GROUP_SHARES = 3.0 ** -np.arange(8)
# Under a limit on a sum, it is charged for its part in it at so many times a first guess.
_SURCHARGES = (1, 1 / 4, 1 / 16)
# Once a share costs this many times the best so far, smaller ones are not tried.
_PAST_THE_BEST = 1.1
# The sizes of the grids: where there are few chains, and many.
_FINE, _COARSE, _FEW_CHAINS = (96, 16), (24, 8), 20


@dataclass(eq=False)
class IndependentRun:
    """A batch policy with ``beliefs`` of its own. The limits still bind given all the findings."""

    policy: SystemPolicy
    beliefs: Beliefs

    def __call__(self, beliefs: Beliefs) -> Codes:
        if beliefs.step == self.policy.first_step:
            self.beliefs = self.beliefs.repeated(len(beliefs))
        return shielded(beliefs, self.policy(self.beliefs))

    def observe(self, actions: Codes, findings: Codes) -> None:
        self.beliefs.advance(self.beliefs.forecast(actions), findings)


class Charges(NamedTuple):
    """What a component counts as its own: a share of its group's cost, and a price on the sum."""

    group_share: float | None = None
    surcharge: float | None = None


def planned_alone(
    evaluator: Evaluator, episodes: int, surcharge: float | None = None
) -> tuple[NewPolicy, Charges]:
    """The policy, and the charges that served best. Any ``surcharge`` is a first guess."""
    full, apart = evaluator.model, without_factor(evaluator.start)
    sizes = _FINE if len(full.chains) <= _FEW_CHAINS and not full.demands.exist else _COARSE
    shared = apart.model.factor, full.actions, full.horizon, apart.model.kernel
    builders = (GridBuilder(chain, *shared, n) for n, chain in enumerate(apart.model.chains))
    grids = tuple(evaluator.map(lambda one: one.build(full.horizon, sizes, None, apart), builders))
    firsts = np.unique(full.kinds, return_index=True)[1]
    group_costs = full.group_costs[:, firsts]

    def charged(charges: Charges) -> NewPolicy:
        costs = [
            *full.costs,
            Cost("risk", (charges.group_share or 0) * group_costs[..., None], FAILING),
        ]
        if charges.surcharge and (limit := full.demands.limit):
            prices = np.tile(
                charges.surcharge * full.importance[firsts, None], (full.horizon, 1, 1)
            )
            costs += [Cost("risk", prices, quantity) for quantity in limit.counted]
        model = replace(
            apart.model,
            costs=tuple(costs),
            groups=(),
            campaigns=_free(full),
            demands=Demands(surveys=full.demands.surveys),
        )
        start = replace(apart, model=model)
        iteration = MeanFieldIteration(
            replace(evaluator, start=start), grids, ComponentClasses.of(model)
        )
        return partial(IndependentRun, iteration.respond(iteration.initial())[0], start)

    if not full.groups and not surcharge:
        return charged(Charges()), Charges()
    coarse = replace(evaluator, start=with_coarse_factor(evaluator.start))
    environments = coarse.environments(episodes, (TUNING_RULES, 0))

    def best_of(choices: list[Charges]) -> tuple[NewPolicy, Charges]:
        tried = []
        for charges in choices:
            new = charged(charges)
            tried.append(
                (mean_cost([coarse.run(new(), one) for one in environments]), new, charges)
            )
            if tried[-1][0] > _PAST_THE_BEST * min(cost for cost, *_ in tried):
                break
        return min(tried, key=lambda one: one[0])[1:]

    if full.groups:
        found = best_of([Charges(share, surcharge) for share in _GROUP_SHARES.tolist()])
    if surcharge:
        share = found[1].group_share if full.groups else None
        found = best_of([Charges(share, float(f"{surcharge * n:.2g}")) for n in _SURCHARGES])
    return found


def _free(model: SystemModel) -> Campaigns:
    """Those that are closed stay so."""
    campaigns = model.campaigns
    if campaigns.closed is None:
        return Campaigns(np.zeros(model.horizon))
    next_cost = None if campaigns.next_cost is None else 0 * campaigns.next_cost
    return replace(campaigns, cost=0 * campaigns.cost, next_cost=next_cost)
