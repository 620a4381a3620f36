"""A plan beside the best rule of each family."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from dbnpomdp.errors import InputError
from dbnpomdp.maintenance.case import Case
from dbnpomdp.maintenance.plan import Plan
from dbnpomdp.maintenance.rules.batch import RuleBatch
from dbnpomdp.maintenance.rules.families import families
from dbnpomdp.maintenance.rules.rule import Rule
from dbnpomdp.maintenance.rules.search import QUICK, THOROUGH, best_rules
from dbnpomdp.maintenance.rules.table import describe_comparison
from dbnpomdp.pomdp import DecisionRule, Evaluation, evaluate
from dbnpomdp.pomdp.evaluation import LAST_WEIGHT, evaluate_each
from dbnpomdp.pomdp.forest import Forest

_BELIEFS = 2000
_QUICK_BELIEFS = 300
_MOST_STATES_SEARCHED_THOROUGHLY = 1000
_SHARE_OF_SEARCH = 0.8


@dataclass(frozen=True, eq=False)
class Compared:
    """One policy and its expected cost. ``saving`` is the share of it that the plan saves."""

    name: str
    description: str
    saving: float
    evaluation: Evaluation
    policy: DecisionRule = field(repr=False)

    @property
    def cost(self) -> float:
        return self.evaluation.mean

    @property
    def ci95(self) -> float:
        return self.evaluation.ci95

    @property
    def split(self) -> Mapping[str, float]:
        return self.evaluation.split


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """``policies`` holds the plan, and then the best rule of each family, cheapest first."""

    case: Case
    policies: tuple[Compared, ...]
    do_nothing: Compared

    @property
    def plan(self) -> Compared:
        return self.policies[0]

    @property
    def rules(self) -> tuple[Compared, ...]:
        return self.policies[1:]

    @property
    def best_rule(self) -> Compared:
        return self.policies[1]

    def describe(self) -> str:
        """The verdict, the table of costs and the rules, as text."""
        return describe_comparison(self)

    def summary(self) -> dict[str, object]:
        """The figures of the comparison, ready for JSON."""
        keys = ("name", "cost", "ci95", "split", "saving", "description")
        return {"policies": [{key: getattr(row, key) for key in keys} for row in self.policies]}

    def __repr__(self) -> str:
        best = self.best_rule
        return (
            f"<Comparison: the plan costs {self.plan.cost:.4g}, and the best of {len(self.rules)} "
            f"rules {best.cost:.4g} ({best.name})>"
        )


def compare(
    plan: Plan,
    *,
    quick: bool = False,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Optimise every family of rules, and cost the winners and the plan on the plan's network.

    ``quick`` searches more coarsely, and gives wider intervals; a very large network always gets
    it. ``progress`` is called with the share of the work that is done.
    """
    if not isinstance(plan, Plan):
        raise InputError(
            f"compare needs a plan, not a {type(plan).__name__}. Make one with case.plan(), or "
            "open one with load()."
        )
    report = progress or (lambda share: None)
    quick = quick or len(plan.pomdp.hidden) > _MOST_STATES_SEARCHED_THOROUGHLY
    effort, beliefs = (QUICK, _QUICK_BELIEFS) if quick else (THOROUGH, _BELIEFS)
    kinds = families(plan.model)
    rules = best_rules(kinds, effort, seed, lambda share: report(share * _SHARE_OF_SEARCH))

    # Fresh draws: a winner's score in the search is biased by having won.
    batch = RuleBatch(plan.model, rules)
    forest = Forest.of(plan.pomdp, batch, None, seed + 1, LAST_WEIGHT)
    evaluations = evaluate_each(forest, batch.starts, beliefs)
    planned = evaluate(plan.pomdp, plan.policy, max_beliefs=beliefs, seed=seed)
    report(1.0)

    rows = [
        Compared(kind.name, _describe(rule, found), _saving(planned.mean, found.mean), found, rule)
        for kind, rule, found in zip(kinds, rules, evaluations, strict=True)
    ]
    first = Compared("plan", "The optimised plan.", 0.0, planned, plan.policy)
    # Of rules that cost the same but for rounding, the simpler comes first.
    ranked = sorted(rows, key=lambda row: float(f"{row.cost:.9g}"))
    return Comparison(plan.case, (first, *ranked), do_nothing=rows[0])


def _describe(rule: Rule, evaluation: Evaluation) -> str:
    if (rule.inspection or rule.repair) and not evaluation.action_probabilities[:, 1:].any():
        return "No rule of this family does better than doing nothing."
    return rule.describe()


def _saving(plan: float, rule: float) -> float:
    return round(1 - plan / rule, 9) + 0.0 if rule else 0.0
