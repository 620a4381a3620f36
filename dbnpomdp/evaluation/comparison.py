"""Any plan beside the best rule of each family."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from dbnpomdp.arguments import checked_count, checked_flag, checked_positive, checked_progress
from dbnpomdp.cases.data import CaseData
from dbnpomdp.display import card
from dbnpomdp.planning.by_year import Violations
from dbnpomdp.planning.component.rules.families import CODES_RULE
from dbnpomdp.planning.component.rules.rule import Rule
from dbnpomdp.planning.plan import Plan, TunedRule, checked_plan
from dbnpomdp.planning.structure.rule import StructureRule
from dbnpomdp.pomdp import Evaluation, Policy
from dbnpomdp.pomdp.system import SystemPolicy
from dbnpomdp.solvers.deadline import Deadline
from dbnpomdp.wording.comparison import describe_comparison


@dataclass(frozen=True, eq=False, repr=False)
class Compared:
    """One policy of a ``Comparison``.

    Attributes
    ----------
    name, description : str
    cost, ci95 : float
        Its expected cost in the discrete model, and half the width of the 95% interval.
    split : dict
        That cost by term.
    saving : float
        The share of it that the plan saves.
    evaluation : Evaluation
    policy : Policy, Rule, StructureRule or None
    keeps_limits : bool
        False also if it passes the limit on collapse clearly more often than the plan does.
    past_limit, over_budget : float or None
        The shares of lives in which it ever passes that limit, and the budget, if there is one.
    """

    name: str
    description: str
    saving: float
    evaluation: Evaluation
    policy: Policy | SystemPolicy | Rule | StructureRule | None
    keeps_limits: bool = True
    past_limit: float | None = None
    over_budget: float | None = None

    def __repr__(self) -> str:
        error = f" ± {self.ci95:.2g}" if self.ci95 else ""
        limits = "" if self.keeps_limits else ", past the safety limit"
        return f"<Compared {self.name!r}: cost {self.cost:.4g}{error}{limits}>"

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
    """A plan beside the best rules, from ``compare``.

    Attributes
    ----------
    policies : tuple of Compared
        The plan, and then the best rule of each family, cheapest first. Each has a ``name``, a
        ``description``, a ``cost`` with its ``ci95`` and ``split``, the plan's ``saving`` over it,
        and the ``policy`` itself. Any that pass the limit on collapse too often come last.
    plan, best_rule, do_nothing : Compared
        Where doing nothing passes the case's safety limit, it is not among ``policies``.
    rules : tuple of Compared
    codes_rule : Compared or None
        Under a safety limit: inspect just before it is passed, and repair what is found.
    first_year : int
        The plan's, from which all costs are counted.
    is_cut_short : bool
        Whether the time limit ended the work early. Cheaper rules may then exist, so that the
        savings may be too high. The intervals still hold.
    """

    case: CaseData
    policies: tuple[Compared, ...]
    do_nothing: Compared
    first_year: int = 0
    has_limits: bool = False
    is_cut_short: bool = False
    is_quick: bool = False

    @property
    def is_rough(self) -> bool:
        """Whether a full search may well find a much cheaper rule."""
        return self.is_cut_short or (self.is_quick and self.plan.past_limit is not None)

    @property
    def plan(self) -> Compared:
        return self.policies[0]

    @property
    def rules(self) -> tuple[Compared, ...]:
        return self.policies[1:]

    @property
    def best_rule(self) -> Compared:
        return self.policies[1]

    @property
    def codes_rule(self) -> Compared | None:
        return next((row for row in self.rules if row.name.startswith(CODES_RULE)), None)

    def describe(self) -> str:
        """The verdict, the table of costs and the rules, as text."""
        return describe_comparison(self)

    def summary(self) -> dict[str, object]:
        """The figures of the comparison, ready for JSON."""
        keys: tuple[str, ...] = ("name", "cost", "ci95", "split", "saving", "description")
        shares = [key for key in Violations._fields if getattr(self.plan, key) is not None]
        keys += (*shares, "keeps_limits") if shares else ()
        policies = [{key: getattr(row, key) for key in keys} for row in self.policies]
        return {"policies": policies, "cut_short": self.is_cut_short}

    def __repr__(self) -> str:
        best = self.best_rule
        return (
            f"<Comparison: the plan costs {self.plan.cost:.4g}, and the best of {len(self.rules)} "
            f"rules {best.cost:.4g} ({best.name}){', cut short' * self.is_cut_short}>"
        )

    def _repr_html_(self) -> str:
        return card("Comparison", self.describe())


def compare(
    plan: Plan,
    *,
    quick: bool = False,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Tune every family of rules, and cost the winners and the plan in its discrete model.

    A rule that passes a safety limit is left out, unless all do. One that passes the limit on
    collapse clearly more often than the plan is marked, and does not count as the best.

    Parameters
    ----------
    plan : Plan
        A structure's rivals are ``StructureRule`` objects, and its components planned alone.
    quick : bool, default False
        Search more coarsely, for wider intervals. A very large network always gets this.
    time_limit : float, optional
        Seconds for all of the work. Each family then gets the best rule found so far, and the
        result says that it ``is_cut_short``. Each rule is costed and held against the safety limit,
        however short the time, so a structure's comparison may lack some families. With no time
        limit, a seed repeats exactly.
    seed : int, default 0
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Comparison
    """
    checked_plan("compare", plan)
    quick, seed = checked_flag("quick", quick), checked_count("The seed", seed)
    deadline = Deadline(
        None if time_limit is None else checked_positive("The time limit", time_limit)
    )
    planned, winners = plan.tune_rules(quick, seed, checked_progress(progress), deadline)
    rows = [_beside(planned.mean, winner) for winner in winners]
    violations = plan.violations
    rivals = [row for row in rows if row.keeps_limits or violations.past_limit is not None] or rows
    # Of rules that cost the same but for rounding, the simpler comes first.
    ranked = sorted(rivals, key=lambda row: (not row.keeps_limits, float(f"{row.cost:.9g}")))
    own = plan.policy, not plan.past_limit, *violations
    first = Compared("plan", "The optimised plan.", 0.0, planned, *own)
    return Comparison(
        plan.case,
        (first, *ranked),
        rows[0],
        plan.first_year,
        plan.model.has_limits,
        deadline.has_cut_short,
        quick,
    )


def _beside(plan_cost: float, tuned: TunedRule) -> Compared:
    name, description, found, keeps_limits, rule, violations = tuned
    if not keeps_limits:
        why = "passes a safety limit" + " too often" * bool(violations.past_limit)
        name, description = f"{name}, past the limit", f"{description} That {why}."
    saving = round(1 - plan_cost / found.mean, 9) + 0.0 if found.mean else 0.0
    return Compared(name, description, saving, found, rule, keeps_limits, *violations)
