"""The plan of one component: a solved POMDP, with proved bounds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Content
from dbnpomdp.formats.packing import pack_pomdp, pack_solution, unpack_pomdp, unpack_solution
from dbnpomdp.planning.check import Goal, Validation, World
from dbnpomdp.planning.component import side_effects
from dbnpomdp.planning.component.by_rating import ByRating
from dbnpomdp.planning.component.corrective import MendingPolicy
from dbnpomdp.planning.component.model import ADMISSIBLE, CORRECTIVE, SAFETY, CaseModel, Today
from dbnpomdp.planning.component.options import cost_after, reconsider
from dbnpomdp.planning.component.peaks import most_beliefs, peaks_under
from dbnpomdp.planning.component.rules.tuning import tune_rules
from dbnpomdp.planning.component.simulation.branches import likely_tree
from dbnpomdp.planning.component.simulation.check import check_in_world, check_policy, check_rule
from dbnpomdp.planning.component.simulation.conditions import check_in_model
from dbnpomdp.planning.component.state import ComponentState, CorrectivePolicy
from dbnpomdp.planning.component.surveys import constraint_of, falling_due
from dbnpomdp.planning.component.tree import Branch, decision_tree
from dbnpomdp.planning.course import YEARS_SHOWN_WITH_NO_END
from dbnpomdp.planning.decision import Choice, Decision
from dbnpomdp.planning.plan import Plan, TunedRule
from dbnpomdp.pomdp import POMDP, Belief, Evaluation, Policy, ShieldedPolicy, evaluate
from dbnpomdp.pomdp.belief import checked_belief
from dbnpomdp.pomdp.frontier import as_batch_rule
from dbnpomdp.pomdp.peaks import Peaks
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import stored_log
from dbnpomdp.records.replay import Past
from dbnpomdp.records.state import Codes, State
from dbnpomdp.solvers import Solution
from dbnpomdp.solvers.deadline import Deadline
from dbnpomdp.solvers.solution import StopReason, relative_gap
from dbnpomdp.wording.keys import meaningful

_QUICK_PRECISION, _QUICK_SECONDS, _QUICK_LIVES = 0.005, 1.5, 400_000


@dataclass(frozen=True, eq=False, repr=False)
class ComponentPlan(Plan):
    model: CaseModel
    _solution: Solution
    corrected_cost: float | None = None  # where corrective repairs change the solver's policy

    archive_kind = "plan"
    serves_any_log = False
    usual_precision = 0.002

    @property
    def solution(self) -> Solution:
        return self._solution

    @property
    def pomdp(self) -> POMDP:
        return self.model.pomdp

    @cached_property
    def policy(self) -> Policy:
        return MendingPolicy.of(self.model, self.solution.policy)

    @property
    def corrective_policy(self) -> CorrectivePolicy:
        """``advised``, for the POMDP's beliefs."""
        return CorrectivePolicy(self.model, self.policy)

    @property
    def value(self) -> float:
        return max(self.solution.value, self.corrected_cost or 0.0)

    @property
    def lower(self) -> float:
        return self.solution.lower

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.value)

    @property
    def cost_of_mending(self) -> float:
        return self.value - self.solution.value

    @property
    def stopped(self) -> StopReason:
        return self.solution.stopped

    @property
    def solve_seconds(self) -> float:
        return self.solution.solve_seconds

    @property
    def late_gain(self) -> float:
        halfway = [p.upper for p in self.solution.history if p.seconds <= self.solve_seconds / 2]
        return halfway[-1] / self.solution.value - 1 if halfway and self.value else math.inf

    @cached_property
    def peaks(self) -> Peaks:
        return peaks_under(self.model, as_batch_rule(self.pomdp, self.policy))

    @property
    def highest_hazards(self) -> Floats:
        return np.maximum([self.peaks.highest.max()], 0.0)

    @property
    def limits_proved(self) -> bool | None:
        return self.model.has_limits or None

    @property
    def margin(self) -> float:
        return float(self.model.margins.max()) if self.model.has_limits else 1.0

    @property
    def price_of_limit(self) -> float | None:
        # With no constraint, a failed component would not be repaired either.
        if not self.model.has_limits or self.failed_at_start:
            return None
        if not isinstance(solved := self.solution.policy, ShieldedPolicy):
            return 0.0
        return max(self.value - solved.unconstrained.value(self.pomdp.initial_belief()), 0.0)

    @cached_property
    def renewals_of_new_parts(self) -> Floats:
        if not self.model.has_limits:
            return np.zeros(1)
        return side_effects.renewals_of_new_parts(self.model, self.solution.policy)

    @cached_property
    def inspections_forgone(self) -> list[tuple[int, float]]:
        if not self.model.has_limits:
            return []
        steps = side_effects.inspections_forgone(self.model, self.solution.policy, self.value)
        return [(step.year + 1, step.probability) for step in steps]

    @property
    def pays_for_correction(self) -> bool:
        return self.case.is_practice or self.model.is_corrective

    @property
    def why_no_simulation(self) -> str | None:
        return self.case.why_no_physics

    @cached_property
    def by_rating(self) -> ByRating | None:
        last_year = self.case.horizon or self.first_year + YEARS_SHOWN_WITH_NO_END
        return ByRating.of(self.model, self.policy, last_year) if self.case.conditions else None

    def cost_split(self) -> dict[str, float]:
        return dict(self._split)

    @cached_property
    def _split(self) -> Mapping[str, float]:
        return evaluate(self.pomdp, self.policy, max_beliefs=most_beliefs(self.model)).split

    def decision_tree(self, min_probability: float = 1e-3, start: Belief | None = None) -> Branch:
        return decision_tree(self.model, self.corrective_policy, min_probability, start)

    def own_actions(self, state: State) -> Codes:
        action = self.policy.action(ComponentState.belief_of(state))
        return np.array([self.pomdp.actions.index(action)], dtype=np.int16)

    def own_decision(self, state: State) -> Decision:
        belief, actions = ComponentState.belief_of(state), self.own_actions(state)
        least = int(self.model.surveying.taken(belief.step, belief.block, 0))
        idle, own = (
            cost_after(self.model, self.policy, belief, a) for a in (least, int(actions[0]))
        )
        gain = max(idle - own, 0.0) if math.isfinite(idle + own) else 0.0
        is_forced = least > 0 or not self.model.keeps_limit(belief)
        return Decision(actions, np.array([gain]), np.array([is_forced]))

    def reconsider(self, past: Past, options: Mapping[str, Any]) -> Choice:
        return reconsider(self.model, self.solution, past, options)

    def evaluate_rule(self, rule: Any, lives: int | None, seed: int) -> Evaluation:
        return evaluate(self.pomdp, rule, seed=seed)

    def tune_rules(
        self, quick: bool, seed: int, progress: Callable[[float], None], deadline: Deadline
    ) -> tuple[Evaluation, list[TunedRule]]:
        return tune_rules(self.model, self.policy, quick, seed, progress, deadline)

    def quick_goal(self, is_timed: bool) -> Goal:
        goal = Goal(None, _QUICK_PRECISION, _QUICK_SECONDS)
        return goal if is_timed else replace(goal, seconds=math.inf, lives=_QUICK_LIVES)

    def simulate(
        self, rule: Any, goal: Goal, seed: int, is_quick: bool = False, world: World | None = None
    ) -> Validation:
        if world and self.case.conditions:
            check = check_in_model(self.model, rule or self.policy, world, seed, is_quick)
            return replace(check, model_cost=self.cost_of(rule).mean if rule else self.value)
        if rule is not None:
            return check_rule(self.model, rule, goal, seed, world)
        if world:
            tree = None if is_quick and not self.model.has_limits else self._likely_tree
            own = self.model, self.policy, tree, self.value
            return check_in_world(*own, goal, seed, world, is_quick)
        settled = lambda: sum(self._split.values())  # noqa: E731
        return check_policy(self.model, self.policy, self.value, settled, goal, seed, is_quick)

    @cached_property
    def _likely_tree(self) -> Branch:
        return likely_tree(self.model, self.policy)

    def figures(self) -> dict[str, Any]:
        calibration, check = self.case.deterioration.calibration(self.case.longest_age), self.check
        return {
            "objective": self.solution.objective,
            "upper": self.value,
            "method": self.solution.method,
            "network": self.model.tables.kind,
            "hidden_states": len(self.pomdp.hidden),
            "highest_average_annual_failure_probability": float(self.peaks.average.max()),
            "safety": self.case.safety
            and meaningful(
                self.case,
                {
                    "limit": self.case.safety.limit,
                    "margin": self.margin,
                    "price": self.price_of_limit,
                    "highest_on_physics": check and check.highest_annual_failure_probability,
                    "highest_ci95": check and check.highest_ci95,
                },
            ),
            **({"calibration": calibration.summary()} if calibration else {}),
            **(self.by_rating.summary(self.case) if self.by_rating else {}),
        }

    def provenance(self) -> list[tuple[str, str]]:
        network = f"{self.model.tables.kind}, with {len(self.pomdp.hidden):,} hidden states"
        if not self.case.conditions:
            network += f", learned with the seed {self.case.chosen_network.seed}"
        return [
            ("Network", network),
            ("Solver", f"method {self.solution.method}, {self.solution.iterations:,} iterations"),
            ("Policy", self.solution.policy.size_in_words),
        ]

    def pack(self) -> Content:
        case, today = self.case.to_dict(), self.model.today
        case["deterioration"].pop("function", None)
        return {
            "case": case,
            # A later release may choose differently, and the tables must stay those of the case.
            "network": self.case.chosen_network.to_dict(),
            "tables": self.model.tables.pack(),
            "model": pack_pomdp(self.pomdp),
            "today": today
            and {
                "log": [list(entry.fact) for entry in today.log],
                "block": today.when_new.block,
                "when_new": today.when_new.probabilities,
            },
            "solution": pack_solution(self.solution, self.pomdp),
            "corrected_cost": self.corrected_cost,
        }

    @classmethod
    def unpack(cls, content: Content, source: str, case_type: type[CaseData]) -> "ComponentPlan":
        case = case_type.from_stored(content["case"], source).with_choices(content["network"])
        pomdp, today = unpack_pomdp(content["model"]), content.get("today")
        if list(pomdp.actions) != list(case.actions) or pomdp.horizon != case.horizon:
            raise InputError("its model is not that of its case")
        demanded = {*map(constraint_of, falling_due(case)), *[SAFETY] * bool(case.safety)}
        if set(pomdp.constraints) - {CORRECTIVE, ADMISSIBLE} != demanded:
            raise InputError("its model does not have the limit and the surveys of its case")
        tables = case.chosen_network.unpack_tables({**content["tables"], "key": case.tables_key()})
        if today:
            belief = Belief(np.asarray(today["when_new"]), today["block"])
            when_new = checked_belief(belief, len(pomdp.hidden), len(pomdp.known))
            today = Today(stored_log(today["log"], case, pomdp.first_step, 1), when_new)
        model = CaseModel(case, tables, pomdp, today or None)
        return cls(
            model, unpack_solution(content["solution"], pomdp), content.get("corrected_cost")
        )
