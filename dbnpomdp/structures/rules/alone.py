"""Each component planned alone: it knows nothing of the others, nor of what a campaign costs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dbnpomdp.cases.costs import delay_of
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.structure import Structure
from dbnpomdp.structures.beliefs import Beliefs, Codes
from dbnpomdp.structures.decision import StructurePolicy
from dbnpomdp.structures.grid import Builder, build_grid
from dbnpomdp.structures.lives import BatchPolicy
from dbnpomdp.structures.model import StructureModel, action_parts
from dbnpomdp.structures.outlook import Company
from dbnpomdp.structures.rules.coarse import with_coarse_factor, without_factor
from dbnpomdp.structures.rules.costing import TUNING, try_rule
from dbnpomdp.structures.rules.running import keep_limits
from dbnpomdp.structures.search import Search
from dbnpomdp.structures.trials import Bench, mean_cost

# A member of a group is told that its failure costs one of these shares of the group's on top.
_GROUP_SHARES = 3.0 ** -np.arange(8)
# Once a share costs this many times the best so far, smaller ones are not tried.
_PAST_THE_BEST = 1.1
# Nodes for each age of the first part and of later ones: where there are few chains, and many.
_FINE, _COARSE, _FEW_CHAINS = (96, 16), (24, 8), 20


class AloneRun:
    """A batch policy with beliefs of its own. The limits still bind given the findings on all."""

    def __init__(self, policy: StructurePolicy, model: StructureModel) -> None:
        self.policy, self.beliefs = policy, Beliefs.at_start(model)

    def __call__(self, beliefs: Beliefs) -> Codes:
        if len(self.beliefs) != len(beliefs):
            self.beliefs = self.beliefs.repeated(len(beliefs))
        return keep_limits(beliefs, self.policy(self.beliefs))

    def see(self, actions: Codes, findings: Codes) -> None:
        self.beliefs.advance(self.beliefs.forecast(actions), findings)


def planned_alone(bench: Bench, lives: int) -> tuple[Callable[[], BatchPolicy], float | None]:
    """The policy, and the share of a group's cost that served its members best."""
    whole, apart = bench.model, without_factor(bench.model)
    chains, factor = apart.chains, apart.factor
    sizes, parts = _FINE if len(chains) <= _FEW_CHAINS else _COARSE, action_parts(whole.case)
    grids = tuple(
        bench.map(lambda chain: build_grid(Builder(chain, factor, *parts), sizes), chains)
    )
    case = whole.case.model_copy(update={"structure": Structure(components=len(whole))})

    def told(share: float) -> Callable[[], BatchPolicy]:
        cases = tuple(_with_share(whole, kind, share) for kind in range(len(whole.cases)))
        model = replace(apart, case=case, cases=cases, groups=())
        search = Search(replace(bench, model=model), grids, Company.of(model))
        policy = search.answer(search.first_draft())[0]
        return lambda: AloneRun(policy, model)

    if not whole.groups:
        return told(0), None
    coarse = replace(bench, model=with_coarse_factor(whole))
    truths, tried = coarse.truths(lives, (TUNING, 0)), []
    for share in _GROUP_SHARES.tolist():
        new = told(share)
        trials = [try_rule(coarse.start, new(), truth) for truth in truths]
        tried.append((mean_cost([trial for trial in trials if trial]), share, new))
        if tried[-1][0] > _PAST_THE_BEST * min(cost for cost, *_ in tried):
            break
    _, share, new = min(tried)
    return new, share


def _with_share(model: StructureModel, kind: int, share: float) -> CaseData:
    case, group = model.cases[kind], model.group_of[np.argmax(model.kinds == kind)]
    if group < 0:
        return case
    costs = (model.prices.failure[:, kind] + share * model.groups[group].cost) / delay_of(case)
    table = {"years": list(range(model.horizon + 1)), "values": [*costs.tolist(), costs[-1].item()]}
    failure = type(case.failure)(**{**case.failure.to_dict(), "cost": table})
    return case.model_copy(update={"failure": failure})
