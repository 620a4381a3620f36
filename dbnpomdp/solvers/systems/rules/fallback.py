"""A simple rule as the policy, for a search that is stopped before it has beaten one."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, Decision, SystemPolicy, enforced
from dbnpomdp.solvers.systems.evaluation import TUNING_RULES, Evaluator
from dbnpomdp.solvers.systems.reduction import with_coarse_factor
from dbnpomdp.solvers.systems.rules.figures import Figures
from dbnpomdp.solvers.systems.rules.racing import Race
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule
from dbnpomdp.solvers.systems.rules.running import RuleRun
from dbnpomdp.solvers.systems.rules.tuning import (
    AMOUNTS,
    STRIDE,
    episodes_for_tuning,
    improved,
    periodic,
    techniques,
)


@dataclass(frozen=True, eq=False)
class RulePolicy(SystemPolicy):
    """A rule that repairs at once what it finds, and so needs no memory. It gives no gains."""

    rule: HeuristicRule
    first_step: int = 0

    def decide(self, beliefs: Beliefs) -> Decision:
        self.check_step(beliefs.step)
        chosen = RuleRun(self.rule, beliefs.model).chosen(beliefs, Figures(beliefs, self.rule))
        kept = enforced(beliefs, chosen)
        gains = np.zeros(chosen.shape, np.float32)
        return Decision(kept.actions, gains, kept.forced, reasons=kept.reasons)


def fallback_rule(evaluator: Evaluator) -> HeuristicRule:
    """The best of a brief search: all components at intervals, or each before a limit."""
    if not (actions := evaluator.model.actions).repairs:
        return HeuristicRule()
    evaluator = replace(evaluator, start=with_coarse_factor(evaluator.start))
    model, start = evaluator.model, evaluator.start
    race = Race(
        evaluator, evaluator.environments(episodes_for_tuning(model, True), (TUNING_RULES, 0))
    )
    timings = periodic(max((model.horizon - start.step) // 5, 1), start)
    timings += [{"ahead": 2}] * model.limits.exist
    if model.has_system_limit:
        timings = [{"allowance": 3, "ahead": 4}]
    rules = [HeuristicRule(repair=repair) for repair in actions.repairs]
    for timing in timings if actions.inspections else ():
        pairs = product(techniques(model), actions.repairs)
        first = race.best([HeuristicRule(name, repair=repair, **timing) for name, repair in pairs])
        rules.insert(0, improved(race, first, STRIDE, 1, AMOUNTS))
    return race.best(rules)
