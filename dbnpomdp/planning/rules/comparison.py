"""The best rule of each family, costed beside a plan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.planning.rules.batch import RuleBatch
from dbnpomdp.planning.rules.families import CODES_RULE, families
from dbnpomdp.planning.rules.search import QUICK, THOROUGH, best_rules
from dbnpomdp.planning.rules.terms import RuleTerms
from dbnpomdp.planning.solved import SolvedCase
from dbnpomdp.pomdp import Evaluation
from dbnpomdp.pomdp.evaluation import LAST_WEIGHT, evaluate_each
from dbnpomdp.pomdp.forest import Forest
from dbnpomdp.pomdp.frontier import as_batch_rule
from dbnpomdp.pomdp.shield import Shield

_BELIEFS = 2000
_QUICK_BELIEFS = 300
# With no end, the steps past this discount are bounded in the interval, and not walked.
_QUICK_LAST_WEIGHT = 1e-6
_MOST_STATES_SEARCHED_THOROUGHLY = 1000
_SHARE_OF_SEARCH = 0.8


@dataclass(frozen=True, eq=False)
class Compared:
    """One policy and its expected cost. ``saving`` is the share of it that the plan saves."""

    name: str
    description: str
    saving: float
    evaluation: Evaluation
    policy: Any = field(repr=False)

    @property
    def cost(self) -> float:
        return self.evaluation.mean

    @property
    def ci95(self) -> float:
        return self.evaluation.ci95

    @property
    def split(self) -> Mapping[str, float]:
        return self.evaluation.split


def codes_rule_among(rules: Sequence[Compared]) -> Compared | None:
    """That of the best technique, for rules from the cheapest."""
    return next((row for row in rules if row.name.startswith(CODES_RULE)), None)


class Tuned(NamedTuple):
    """The best rule of a family, and its cost on the network."""

    family: str
    terms: RuleTerms
    evaluation: Evaluation
    keeps_limit: bool


def tune_rules(
    plan: SolvedCase, quick: bool, seed: int, progress: Callable[[float], None]
) -> tuple[Evaluation, list[Tuned]]:
    """The plan's cost, and the winner of each family. Doing nothing comes first."""
    quick = quick or len(plan.pomdp.hidden) > _MOST_STATES_SEARCHED_THOROUGHLY
    effort, beliefs = (QUICK, _QUICK_BELIEFS) if quick else (THOROUGH, _BELIEFS)
    kinds = families(plan.model)
    rules = best_rules(kinds, effort, seed, lambda share: progress(share * _SHARE_OF_SEARCH))

    # Fresh draws: a winner's score in the search is biased by having won.
    batch, last = RuleBatch(plan.model, rules), _QUICK_LAST_WEIGHT if quick else LAST_WEIGHT
    forest = Forest.of(plan.pomdp, batch, None, seed + 1, last)
    evaluations = evaluate_each(forest, batch.starts, beliefs)
    forest = Forest.of(plan.pomdp, as_batch_rule(plan.pomdp, plan.policy), None, seed, last)
    planned = evaluate_each(forest, np.zeros(1, dtype=np.int64), beliefs)[0]
    progress(1.0)
    keeping = (_keeps_limit(plan, rule) for rule in rules)
    return planned, list(map(Tuned, (kind.name for kind in kinds), rules, evaluations, keeping))


def _keeps_limit(plan: SolvedCase, rule: RuleTerms) -> bool:
    """By construction, if the rule has a repair to fall back on. Otherwise its tree is walked."""
    if plan.model.limit is None or (rule.at_limit and Shield.of(plan.pomdp).sure.all()):
        return True
    peaks = plan.peaks_under(RuleBatch(plan.model, [rule]))
    return peaks.whole and plan.model.is_within_limit(peaks.highest.max())
