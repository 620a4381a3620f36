"""The plan of a structure: a policy of ``solve_system``, whose cost is sampled."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from dbnpomdp.arguments import checked_instance
from dbnpomdp.cases.data import CaseData
from dbnpomdp.files.archive import Content
from dbnpomdp.phrases import counted
from dbnpomdp.planning.by_year import ByYear, Violations
from dbnpomdp.planning.check import Goal, Validation, World
from dbnpomdp.planning.decision import Choice, Decision
from dbnpomdp.planning.plan import Plan, TunedRule
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.ranking import RankedProgramme
from dbnpomdp.planning.structure.rule import StructureRule
from dbnpomdp.planning.structure.simulation.check import check_policy
from dbnpomdp.planning.structure.simulation.conditions import check_in_model
from dbnpomdp.planning.structure.state import StructureState
from dbnpomdp.planning.structure.storing import pack_structure, unpack_structure
from dbnpomdp.pomdp import Evaluation
from dbnpomdp.pomdp.system import Beliefs, Estimate, Reason, SystemPolicy, enforced
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.replay import Past, last_state
from dbnpomdp.records.state import Codes, State
from dbnpomdp.records.today import Known
from dbnpomdp.solvers import systems
from dbnpomdp.solvers.deadline import Deadline
from dbnpomdp.solvers.solution import StopReason
from dbnpomdp.solvers.systems.evaluation import ESTIMATING, Evaluator
from dbnpomdp.wording.structure_rules import describe_tuned

# The check that comes with a plan takes this share of the time that the planning took.
_QUICK_PRECISION, _QUICK_SHARE, _QUICK_SECONDS = 0.01, 0.2, (1.5, 30.0)


@dataclass(frozen=True, eq=False, repr=False)
class StructurePlan(Plan):
    """The ``Plan`` of a case with a ``structure``: when to hold a campaign, and what to do in it.

    Examples
    --------
    >>> from dbnpomdp.maintenance import load_case
    >>> welds = {"components": 5, "campaign_cost": 2}
    >>> changes = {"horizon": 15, "network.samples": 20_000, "structure": welds}
    >>> plan = load_case("fatigue").replace(changes).plan(check=False, max_iterations=5)
    >>> state = plan.update(plan.start(), {"2": "nde"}, {"2": "detection"})
    >>> risks = state.annual_failure_probabilities()
    >>> risks["2"] > risks["1"]
    True
    """

    model: StructureModel
    _solution: systems.SystemSolution

    archive_kind = "structure plan"
    serves_any_log = True
    usual_precision = 0.005

    @property
    def policy(self) -> SystemPolicy:
        return self._solution.policy

    @property
    def estimate(self) -> Estimate:
        return self._solution.estimate

    @property
    def value(self) -> float:
        return self.estimate.value

    @property
    def value_ci95(self) -> float:
        return self.estimate.ci95

    @property
    def lower(self) -> float | None:
        return self._solution.lower

    @property
    def at_budgets(self) -> tuple[systems.BudgetOutcome, ...]:
        """For ratings under a budget: what a tenth less money, the same and a tenth more bring."""
        return self._solution.at_budgets

    @property
    def prices_of_money(self) -> Floats | None:
        """By year: what one more unit of its budget would save beyond itself, if that is known."""
        return self._solution.prices

    @property
    def stopped(self) -> StopReason:
        return cast(StopReason, self._solution.stopped)

    @property
    def solve_seconds(self) -> float:
        return self._solution.solve_seconds

    @property
    def is_cut_short(self) -> bool:
        return self._solution.is_cut_short

    @property
    def is_simple_rule(self) -> bool:
        return isinstance(self.policy, systems.RulePolicy)

    @property
    def highest_hazards(self) -> Floats:
        return self.estimate.highest_hazard

    @property
    def limits_proved(self) -> bool | None:
        return self.model.system.has_safe_repair if self.model.has_limits else None

    @property
    def margin(self) -> float:
        margins = self.model.system.limits.margins
        return 1.0 if margins is None else float(margins.max())

    @property
    def why_no_simulation(self) -> str | None:
        return next(filter(None, (case.why_no_physics for case in self.model.cases)), None)

    @property
    def pays_for_correction(self) -> bool:
        return self.model.system.corrective is not None

    @cached_property
    def by_year(self) -> ByYear:
        course, system = self.course_with_no_finding, self.model.system
        return ByYear(self.start(), course, self.decision, self.estimate, system)

    def ranked_from(
        self, state: State, decision: Decision, log: Sequence[Entry]
    ) -> RankedProgramme | None:
        assert isinstance(state, StructureState)
        return RankedProgramme(self, state, decision, tuple(log)) if self.case.conditions else None

    def inspection_years(self) -> list[int]:
        """The years to inspect, while nothing is found. With ratings, those that are expected."""
        if self.ranked:
            return self.ranked.projection.years_with(self.case.inspections)
        return super().inspection_years()

    def campaign_years(self) -> list[int]:
        """The years of the campaigns on the likeliest course. With ratings, those expected."""
        return self.ranked.projection.years_with() if self.ranked else super().campaign_years()

    def cost_split(self) -> dict[str, float]:
        return dict(self._evaluation(self.estimate).split)

    def expected_counts(self) -> dict[str, float]:
        actions, done = self.model.system.actions, self.estimate.actions.sum(axis=(0, 1))
        return {
            "campaign": float(self.estimate.campaigns.sum()),
            "inspection": float(done @ [len(one.inspections) for one in self.model.actions]),
            "repair": float(done[actions.repair_of > 0].sum()),
        }

    def own_actions(self, state: State) -> Codes:
        beliefs = StructureState.beliefs_of(state)
        return beliefs.without_made(beliefs.with_made(self.policy(beliefs))[0])

    def own_decision(self, state: State) -> Decision:
        beliefs = StructureState.beliefs_of(state)
        found = self.policy.decide(beliefs)
        reasons = found.reasons
        if reasons is None and beliefs.model.demands.exist:
            # What would be forced on a policy that did nothing is forced on this one too.
            reasons = enforced(beliefs, np.zeros_like(found.actions)).reasons * (found.actions > 0)
        gains, forced = found.gains[0].astype(np.float64), found.forced[0].copy()
        own = None if reasons is None else reasons[0].copy()
        for one in state.repairs_made:  # what spoke for the repair is no reason for the rest
            gains[one], forced[one] = 0.0, False
            if own is not None:
                own[one] &= Reason.SURVEY | Reason.PUT_OFF
                forced[one] = own[one] & Reason.SURVEY
        actions = beliefs.without_made(beliefs.with_made(found.actions[0]))
        return Decision(actions, gains, forced, own)

    def reconsider(self, past: Past, options: Mapping[str, Any]) -> Choice:
        state = past.state.with_repairs_made(past.entries)
        decision = self.decision(state)
        actions = StructureState.beliefs_of(state).with_made(decision.actions)
        return Choice(decision._replace(actions=actions), self.advised)

    def started_from(self, known: Known, deadline: Deadline, seed: int) -> "StructurePlan":
        """The same policy from later knowledge, with its cost sampled again and no lower bound."""
        model, runs = replace(self.model, known=known, planned_in=self.model.year_of_plan), []
        start = StructureState.beliefs_of(last_state(model, known.entries, known.year))
        evaluator = Evaluator(start, seed)
        for one in evaluator.environments(self.estimate.episodes, (ESTIMATING, 0)):
            runs.append(evaluator.record(self.policy, one))
            if not deadline.left:
                break
        solution = replace(self._solution, estimate=Estimate.of(runs), lower=None, at_budgets=())
        return StructurePlan(model, solution)

    def evaluate_rule(self, rule: Any, lives: int | None, seed: int) -> Evaluation:
        checked_instance("rule", rule, StructureRule)
        return self._evaluation(
            systems.evaluate_rule(self._beliefs, rule, lives, seed, self.policy)
        )

    def tune_rules(
        self, quick: bool, seed: int, progress: Callable[[float], None], deadline: Deadline
    ) -> tuple[Evaluation, list[TunedRule]]:
        tuned, system = [], self.model.system
        options = quick, seed, progress, deadline, self.value_ci95, self.estimate.steps_past_limit
        for found in systems.tune_rules(
            self._beliefs, self.value, *options, bool(self.case.conditions), self.policy
        ):
            rule = found.rule and StructureRule(**asdict(found.rule))
            words = describe_tuned(found, self.case, system, self.model.has_limits)
            cost = self._evaluation(found.estimate)
            violations = Violations.of(found.estimate, system)
            tuned.append(TunedRule(found.family, words, cost, found.keeps_limits, rule, violations))
        return self._evaluation(self.estimate), tuned

    @property
    def violations(self) -> Violations:
        return Violations.of(self.estimate, self.model.system)

    def quick_goal(self, is_timed: bool) -> Goal:
        seconds = float(np.clip(_QUICK_SHARE * self.solve_seconds, *_QUICK_SECONDS))
        goal = Goal(None, _QUICK_PRECISION, seconds)
        return goal if is_timed else replace(goal, seconds=math.inf, lives=self.estimate.episodes)

    def simulate(
        self, rule: Any, goal: Goal, seed: int, is_quick: bool = False, world: World | None = None
    ) -> Validation:
        system = self.model.system
        new_policy = partial(systems.RuleRun, rule, system) if rule else lambda: self.policy
        expected = self.cost_of(rule, seed=seed) if rule else self._evaluation(self.estimate)
        if world and self.case.conditions:
            check = check_in_model(self.model, self._beliefs, new_policy, goal, seed, world)
            return replace(check, model_cost=expected.mean, model_ci95=expected.ci95)
        return check_policy(self.model, new_policy, expected, goal, seed, world, is_quick)

    def figures(self) -> dict[str, Any]:
        sizes = {"components": len(self.ids), "lives": self.estimate.episodes}
        if self.ranked:
            budgets = [_budget_summary(one, self) for one in self.at_budgets]
            return sizes | {"programme": self.ranked.summary(), "at_budgets": budgets}
        return (
            sizes | self.by_year.summary() | {"collapse_check": self.check and self.check.collapse}
        )

    def provenance(self) -> list[tuple[str, str]]:
        networks = counted(len(self.model.system.chains), "different network")
        return [
            ("Components", f"{len(self.ids):,}, on {networks}"),
            ("Expected cost", f"from {self.estimate.episodes:,} sampled histories"),
        ]

    def pack(self) -> Content:
        return pack_structure(self.model, self._solution)

    @classmethod
    def unpack(cls, content: Content, source: str, case_type: type[CaseData]) -> "StructurePlan":
        return cls(*unpack_structure(content, source, case_type))

    @property
    def _beliefs(self) -> Beliefs:
        return StructureState.beliefs_of(self.start())

    def _evaluation(self, estimate: Estimate) -> Evaluation:
        return estimate.evaluation(self.case.discount)


def _budget_summary(outcome: systems.BudgetOutcome, plan: Plan) -> dict[str, Any]:
    shares = zip(plan.case.conditions or (), outcome.shares[plan.first_year :].T, strict=True)
    return outcome._asdict() | {"shares": {name: row.tolist() for name, row in shares}}
