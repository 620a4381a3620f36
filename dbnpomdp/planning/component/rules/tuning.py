"""The best rule of each family, costed beside a plan."""

from collections.abc import Callable

import numpy as np

from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.peaks import peaks_under
from dbnpomdp.planning.component.rules.batch import RuleBatch
from dbnpomdp.planning.component.rules.families import families
from dbnpomdp.planning.component.rules.rule import Rule
from dbnpomdp.planning.component.rules.search import QUICK, THOROUGH, best_rules
from dbnpomdp.planning.plan import TunedRule
from dbnpomdp.pomdp import Evaluation, Policy
from dbnpomdp.pomdp.evaluation import LAST_WEIGHT, evaluate_each
from dbnpomdp.pomdp.forest import Forest
from dbnpomdp.pomdp.frontier import as_batch_rule
from dbnpomdp.pomdp.shield import Shield
from dbnpomdp.solvers.deadline import Deadline
from dbnpomdp.wording.rules import describe_winner

_BELIEFS = 2000
_QUICK_BELIEFS, _HASTY_BELIEFS = 300, 100
# With no end, the steps past this discount are bounded in the interval, and not walked.
_QUICK_LAST_WEIGHT = 1e-6
_MOST_STATES_SEARCHED_THOROUGHLY = 1000
_SHARE_OF_SEARCH = 0.75
# Every rating forks a tree, so it takes more beliefs to cost one. Each has only a few states.
_FOR_RATINGS = 10


def tune_rules(
    model: CaseModel,
    policy: Policy,
    quick: bool,
    seed: int,
    progress: Callable[[float], None],
    deadline: Deadline,
) -> tuple[Evaluation, list[TunedRule]]:
    """The policy's cost, and the winner of each family. Doing nothing comes first."""
    pomdp, kinds = model.pomdp, families(model)
    quick = quick or len(pomdp.hidden) > _MOST_STATES_SEARCHED_THOROUGHLY
    effort, beliefs = (QUICK, _QUICK_BELIEFS) if quick else (THOROUGH, _BELIEFS)
    if model.case.conditions:
        effort, beliefs = effort.widened(_FOR_RATINGS), _FOR_RATINGS * beliefs
    searching = deadline.part(_SHARE_OF_SEARCH)
    rules = best_rules(
        kinds, effort, seed, lambda done: progress(done * _SHARE_OF_SEARCH), searching
    )
    if searching.has_cut_short:
        quick, beliefs = True, _HASTY_BELIEFS

    # Fresh draws: a winner's score in the search is biased by having won.
    batch, last = RuleBatch(model, rules), _QUICK_LAST_WEIGHT if quick else LAST_WEIGHT
    costs = evaluate_each(Forest.of(pomdp, batch, None, seed + 1, last), batch.starts, beliefs)
    forest = Forest.of(pomdp, as_batch_rule(pomdp, policy), None, seed, last)
    planned = evaluate_each(forest, np.zeros(1, dtype=np.int64), beliefs)[0]
    progress(1.0)
    return planned, [
        TunedRule(
            kind.name, describe_winner(rule, cost, costs[0]), cost, _keeps_limit(model, rule), rule
        )
        for kind, rule, cost in zip(kinds, rules, costs, strict=True)
    ]


def _keeps_limit(model: CaseModel, rule: Rule) -> bool:
    """By construction, if the rule has a repair to fall back on. Otherwise its tree is walked."""
    if model.limit is None or (rule.at_limit and Shield.of(model.pomdp).sure.all()):
        return True
    peaks = peaks_under(model, RuleBatch(model, [rule]))
    return peaks.whole and model.is_within_limit(peaks.highest.max())
