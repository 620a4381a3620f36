"""The baseline in which each component is planned alone, blind to the others and to campaigns."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dbnpomdp.pomdp.system import (
    FAILING,
    Beliefs,
    Campaigns,
    Codes,
    Cost,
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


def planned_alone(evaluator: Evaluator, episodes: int) -> tuple[NewPolicy, float | None]:
    """The policy, and the share of a group's cost that served its members best."""
    full, apart = evaluator.model, without_factor(evaluator.start)
    sizes = _FINE if len(full.chains) <= _FEW_CHAINS else _COARSE
    builders = (
        GridBuilder(chain, apart.model.factor, full.actions, full.horizon)
        for chain in apart.model.chains
    )
    grids = tuple(evaluator.map(lambda builder: builder.build(full.horizon, sizes), builders))
    group_costs = full.group_costs[:, np.unique(full.kinds, return_index=True)[1]]

    def charged(share: float) -> NewPolicy:
        costs = *full.costs, Cost("risk", share * group_costs[..., None], FAILING)
        model = replace(
            apart.model, costs=costs, groups=(), campaigns=Campaigns(np.zeros(full.horizon))
        )
        start = replace(apart, model=model)
        iteration = MeanFieldIteration(
            replace(evaluator, start=start), grids, ComponentClasses.of(model)
        )
        return partial(IndependentRun, iteration.respond(iteration.initial())[0], start)

    if not full.groups:
        return charged(0), None
    coarse = replace(evaluator, start=with_coarse_factor(evaluator.start))
    environments, tried = coarse.environments(episodes, (TUNING_RULES, 0)), []
    for share in _GROUP_SHARES.tolist():
        new = charged(share)
        tried.append((mean_cost([coarse.run(new(), one) for one in environments]), share, new))
        if tried[-1][0] > _PAST_THE_BEST * min(cost for cost, *_ in tried):
            break
    _, share, new = min(tried)
    return new, share
