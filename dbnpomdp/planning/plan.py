"""The one plan, whichever planner made it."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, NoReturn, Self, cast

import numpy as np

from dbnpomdp import lazy
from dbnpomdp.arguments import (
    checked_count,
    checked_flag,
    checked_progress,
    shown,
)
from dbnpomdp.cases.actions import LIKELY_FAILED
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.named_files import files_of_case
from dbnpomdp.display import card
from dbnpomdp.errors import DbnPomdpWarning, ImpossibleObservationError, InputError
from dbnpomdp.files.archive import Content, stored, write_archive
from dbnpomdp.files.atomic import FilePath, check_writable
from dbnpomdp.planning.by_year import ByYear, Violations
from dbnpomdp.planning.check import Goal, Validation, World
from dbnpomdp.planning.collapse import CollapseStanding
from dbnpomdp.planning.course import Course, likeliest, nothing_found
from dbnpomdp.planning.decision import Choice, Decision, corrected
from dbnpomdp.planning.draws import AcrossDraws, run_draws
from dbnpomdp.planning.responses import Response, first_responses
from dbnpomdp.planning.updating import Finding, updated, with_finding
from dbnpomdp.pomdp import POMDP, Belief, Evaluation, Policy
from dbnpomdp.pomdp.peaks import Peaks
from dbnpomdp.pomdp.system import SystemPolicy
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.replay import Past
from dbnpomdp.records.state import Codes, Model, State
from dbnpomdp.solvers import Solution
from dbnpomdp.solvers.deadline import Deadline
from dbnpomdp.solvers.solution import StopReason
from dbnpomdp.wording.keys import meaningful
from dbnpomdp.wording.plan import describe_plan, optimality

# A figure that was summed in another order, or stored with fewer digits, may pass a limit by this.
_ROUNDING = 1e-6
# The draws of one component take a second or two, and those of thousands most of this.
_SECONDS_FOR_DRAWS = 20.0


class Work(NamedTuple):
    """One line of a step's work, from ``Plan.explain``."""

    id: str
    action: str
    gain: float
    forced: bool


class TunedRule(NamedTuple):
    """The best rule of a family, and its cost in the discrete model."""

    family: str
    description: str
    evaluation: Evaluation
    keeps_limits: bool
    rule: Any
    violations: Violations = Violations()


@dataclass(frozen=True, eq=False, repr=False)
class Plan(ABC):
    """When to inspect and when to repair, from ``Case.plan`` or ``dbnpomdp.load``.

    One component and a structure have the same kind of plan. Only one component's has a ``pomdp``,
    a ``solution`` and a ``decision_tree``.

    Attributes
    ----------
    value, upper : float
        The expected cost in the discrete model. For one component it is a proved upper bound.
    value_ci95 : float
        Where that cost is sampled, half the width of its 95% interval.
    lower : float or None
        A lower bound: in the discrete model, no plan costs less. None where none is proved.
    gap : float or None
        The difference between ``value`` and ``lower``, as a share of ``value``.
    first_year : int
        The year of service in which the plan starts, and in whose money its costs are.
    ids : tuple of str
        Those of the components. One by itself has the id "1".
    highest_annual_failure_probability : float
        In the discrete model, in any year and after any findings met, given survival so far, times
        any margin. For a structure it is the highest in the sampled histories, and no bound.
    limits_proved : bool or None
        Whether every safety limit is kept whatever is found. None with no limit.
    past_limit : list of str
        The ids that pass their limit after some findings.
    price_of_limit : float or None
        What the plan costs beyond the one with no safety limit, where that is known.
    check : Validation or None
        The cost in a simulation of continuous damage.
    draws : AcrossDraws or None
        The cost across the case's ``[draws]``, which hold what is uncertain in a fit.
    stopped : {"gap", "converged", "time", "iterations", "memory", "interrupt"}
        What ended the search.
    is_cut_short : bool
        Whether a structure's search ended before its first full round. The plan is then the better
        of the search's best so far and a simple rule.
    case : Case
    model : CaseModel
        For a structure, a private class.
    pomdp : POMDP
    policy : Policy or SystemPolicy
        For one component, ``policy.action(belief)`` is what to do, and ``pomdp.update`` gives the
        next belief. For any plan, use ``start``, ``decide`` and ``update``.
    solution : Solution

    Examples
    --------
    >>> from dbnpomdp.maintenance import load_case
    >>> plan = load_case("fatigue-paper").replace({"network.samples": 20_000}).plan(check=False)
    >>> sorted(plan.cost_split())
    ['inspection', 'repair', 'risk']
    >>> state = plan.start()
    >>> plan.decide(state)
    {}
    >>> plan.update(state, {"1": "nde"}, {"1": "detection"})
    <State of 1 component in year 1>
    """

    model: Model
    check: Validation | None = field(default=None, kw_only=True)
    draws: AcrossDraws | None = field(default=None, kw_only=True)

    archive_kind: ClassVar[str]
    serves_any_log: ClassVar[bool]  # or else it is solved again once a log has left it
    usual_precision: ClassVar[float]  # of ``validate``, as a share of the cost

    def __repr__(self) -> str:
        error = f" +/- {self.value_ci95:.2g}" if self.value_ci95 else ""
        gap = "" if self.gap is None else f", gap {self.gap:.2%}"
        return (
            f"<Plan {self.case.name!r}: cost {self.value:.4g}{error}{gap}, work in years "
            f"{self.campaign_years()}>"
        )

    def _repr_html_(self) -> str:
        return card("Plan", self.describe())

    # Each planner gives these.

    @property
    @abstractmethod
    def value(self) -> float:
        """The expected cost in the discrete model."""

    @property
    @abstractmethod
    def lower(self) -> float | None:
        """In the discrete model, no plan costs less."""

    @property
    @abstractmethod
    def policy(self) -> Policy | SystemPolicy:
        """The planner's own, on its own beliefs. A structure's is a private ``SystemPolicy``."""

    @property
    @abstractmethod
    def stopped(self) -> StopReason:
        """What ended the search."""

    @property
    @abstractmethod
    def solve_seconds(self) -> float:
        """How long the search took."""

    @property
    @abstractmethod
    def highest_hazards(self) -> Floats:
        """For each component, its highest annual probability of failure, with any margin."""

    @property
    @abstractmethod
    def limits_proved(self) -> bool | None:
        """Whether every safety limit is kept whatever is found."""

    @property
    @abstractmethod
    def margin(self) -> float:
        """The largest factor by which the model's hazard is raised, to keep a limit."""

    @property
    @abstractmethod
    def why_no_simulation(self) -> str | None:
        """Why the plan cannot be run on continuous damage, if it cannot."""

    @abstractmethod
    def cost_split(self) -> dict[str, float]:
        """The expected cost by term: inspections, repairs, risk, and any that join components."""

    @abstractmethod
    def own_actions(self, state: State) -> Codes:
        """What the planner's policy does."""

    @abstractmethod
    def own_decision(self, state: State) -> Decision:
        """The same, with the reasons."""

    @abstractmethod
    def evaluate_rule(self, rule: Any, lives: int | None, seed: int) -> Evaluation: ...

    @abstractmethod
    def tune_rules(
        self, quick: bool, seed: int, progress: Callable[[float], None], deadline: Deadline
    ) -> tuple[Evaluation, list[TunedRule]]:
        """The plan's own cost, and the best rule of each family. Doing nothing comes first."""

    @property
    def violations(self) -> Violations:
        return Violations()

    @abstractmethod
    def simulate(
        self, rule: Any, goal: Goal, seed: int, is_quick: bool = False, world: World | None = None
    ) -> Validation:
        """A rule, or with ``None`` the plan itself, on continuous damage.

        In another ``world`` it keeps its own beliefs, and only what happens to it changes. Ratings
        have no continuous damage, so they need a world, and follow its discrete model.
        """

    @abstractmethod
    def quick_goal(self, is_timed: bool) -> Goal:
        """Just precise enough to tell whether the expected cost holds."""

    @abstractmethod
    def figures(self) -> dict[str, Any]:
        """The planner's own keys of ``summary``."""

    @abstractmethod
    def provenance(self) -> list[tuple[str, str]]:
        """How the plan was made, for the foot of a report."""

    @abstractmethod
    def pack(self) -> Content: ...

    @classmethod
    @abstractmethod
    def unpack(cls, content: Content, source: str, case_type: type[CaseData]) -> "Plan":
        """What ``pack`` gave. Call it inside ``open_archive``."""

    # A planner that knows more gives these too.

    @property
    def value_ci95(self) -> float:
        """Half the width of the 95% interval of ``value``."""
        return 0.0

    @property
    def is_cut_short(self) -> bool:
        """Whether the search ended before its first full round."""
        return False

    @property
    def is_simple_rule(self) -> bool:
        """Whether a simple rule was cheaper than all that the search had found."""
        return False

    @property
    def late_gain(self) -> float | None:
        """The share by which the cost fell in the second half of the search."""
        return None

    @property
    def price_of_limit(self) -> float | None:
        """What the plan costs beyond the one with no safety limit."""
        return None

    @property
    def peaks(self) -> Peaks | None:
        """The annual probability of failure in each year: on average, and at its worst."""
        return None

    @property
    def pays_for_correction(self) -> bool:
        """Whether ``value`` holds the repair of what has failed at the start."""
        return False

    @property
    def cost_of_mending(self) -> float:
        """What the repair of failed components adds to ``value``, and not to ``lower``."""
        return 0.0

    @property
    def renewals_of_new_parts(self) -> Floats:
        """By year, the probability that a limit is kept by renewing a part that is new."""
        return np.zeros(1)

    @property
    def inspections_forgone(self) -> list[tuple[int, float]]:
        """The year and the chance of each that is left out since a finding could force a repair."""
        return []

    @property
    def by_year(self) -> ByYear | None:
        """A structure's spending, and its probability of collapse."""
        return None

    @property
    def by_rating(self) -> "lazy.ByRating | None":
        """For one component with ratings: what follows each, and the expected condition."""
        return None

    def ranked_from(
        self, state: State, decision: Decision, log: Sequence[Entry]
    ) -> "lazy.RankedProgramme | None":
        """For a structure with ratings: the decision's repairs in order, and a forecast."""
        return None

    @cached_property
    def ranked(self) -> "lazy.RankedProgramme | None":
        """That from the plan's start."""
        if not (self.case.conditions and self.model.has_ids):
            return None
        return self.ranked_from(self.start(), self.decision(self.start()), self.model.log)

    def expected_counts(self) -> dict[str, float]:
        """How many campaigns, inspections and repairs a life has on average."""
        return {}

    def reconsider(self, past: Past, options: Mapping[str, Any]) -> Choice:
        """Today's decision, which agrees with the repairs that the log holds for this year.

        ``options`` are those of ``solve``.
        """
        decision = self.decision(past.state)
        for one, repair in past.repairs.items():
            if self.model.actions[decision.actions[one]].repair != repair:
                decision.actions[one] = self.model.with_repair(decision.actions[one], repair)
        return Choice(decision, self.advised)

    @property
    def pomdp(self) -> POMDP:
        """The POMDP that was solved."""
        self._refuse("one POMDP")

    @property
    def solution(self) -> Solution:
        """The solver's policy and bounds."""
        self._refuse("one POMDP's solution")

    def decision_tree(
        self, min_probability: float = 1e-3, start: Belief | None = None
    ) -> "lazy.Branch":
        """What is done while nothing is found, with a branch for each finding.

        Parameters
        ----------
        min_probability : float, default 0.001
            Rarer branches are not followed. With 1, none is.
        start : Belief, optional
            Where the tree starts. By default, at the plan's start.

        Returns
        -------
        Branch
            Its ``steps`` each have a ``year``, an ``action``, a ``belief`` and ``findings``.
        """
        self._refuse("a decision tree")

    def _refuse(self, what: str) -> NoReturn:
        raise InputError(f"A structure has no such thing as {what}. Use start, decide and update.")

    # All else is the same for every plan.

    @property
    def case(self) -> "lazy.Case":
        """The case that was planned."""
        return cast("lazy.Case", self.model.case)  # which the layers here know by its data alone

    @property
    def ids(self) -> tuple[str, ...]:
        """The components' ids, in the register's order."""
        return self.model.ids

    @property
    def first_year(self) -> int:
        """The year of service in which the plan starts, and in whose money its costs are."""
        return self.model.first_year

    @property
    def why_no_other_world(self) -> str | None:
        """Why the plan cannot be run with other inputs than its own, if it cannot."""
        return None if self.case.conditions else self.why_no_simulation

    @property
    def upper(self) -> float:
        """The same as ``value``."""
        return self.value

    @property
    def gap(self) -> float | None:
        """The difference between ``value`` and ``lower``, as a share of ``value``."""
        if self.lower is None:
            return None
        return max(1 - self.lower / self.value, 0.0) if self.value else 0.0

    @property
    def highest_annual_failure_probability(self) -> float:
        """In the discrete model, in any year and after any findings met, given survival so far."""
        return float(self.highest_hazards.max())

    @property
    def past_limit(self) -> list[str]:
        """The ids that pass their limit after some findings."""
        is_past = self.highest_hazards > (1 + _ROUNDING) * self.model.limits
        return [self.ids[one] for one in np.flatnonzero(is_past)]

    @cached_property
    def failed_at_start(self) -> dict[int, float]:
        """The components that are more likely failed than not, each with that probability."""
        failed = self.start().failed()
        return {one: float(failed[one]) for one in np.flatnonzero(failed > LIKELY_FAILED).tolist()}

    @cached_property
    def collapse_at_start(self) -> CollapseStanding | None:
        return CollapseStanding.of(self.start(), self.advised(self.start()), self.model.log, {})

    @cached_property
    def likeliest_course(self) -> Course:
        return Course.of(self.start(), self.advised, likeliest)

    @cached_property
    def course_with_no_finding(self) -> Course:
        if self.likeliest_course.finds_nothing:
            return self.likeliest_course
        return Course.of(self.start(), self.advised, nothing_found)

    @cached_property
    def responses(self) -> list[Response]:
        """Those to each first finding. Many components have too many, and ratings have no first."""
        if len(self.ids) > 1 or self.case.conditions:
            return []
        return list(first_responses(self.start(), self.advised))

    def inspection_years(self) -> list[int]:
        """The years to inspect while nothing is found, or while each rating is the likeliest."""
        entries = self.course_with_no_finding.entries
        return sorted({entry.year for entry in entries if entry.kind == "inspection"})

    def campaign_years(self) -> list[int]:
        """The years of the campaigns, if each inspection gives its likeliest outcome.

        As in a log, a step's repairs are in its own year, and its inspections in the next.
        """
        if self.case.is_practice:
            return list(self.likeliest_course.visits())
        inspects = np.array([action.inspection is not None for action in self.model.actions])
        steps = enumerate(self.likeliest_course.actions, start=self.first_year)
        return sorted({step + bool(inspects[codes].any()) for step, codes in steps if codes.any()})

    def advised(self, state: State) -> Codes:
        return corrected(state, self.own_actions(state))

    def decision(self, state: State) -> Decision:
        own = self.own_decision(state)
        actions = corrected(state, own.actions)
        is_corrective = (state.failed() > LIKELY_FAILED) & (actions > 0)
        gains = own.gains * (actions == own.actions)
        return Decision(actions, gains, own.forced | is_corrective, own.reasons)

    def start(self) -> State:
        """What is known in ``first_year``."""
        return self._start

    @cached_property
    def _start(self) -> State:
        return self.model.first_state()

    def decide(self, state: State) -> dict[str, str]:
        """What to do in the state's step.

        Parameters
        ----------
        state : State

        Returns
        -------
        dict of str to str
            The action for each id that has one. It is the same for the same state.
        """
        actions = self.advised(self._undecided(state))
        return {self.ids[i]: self.model.actions[actions[i]].name for i in np.flatnonzero(actions)}

    def explain(self, state: State) -> list[Work]:
        """As ``decide``, with the reasons.

        Parameters
        ----------
        state : State

        Returns
        -------
        list of (id, action, gain, forced)
            The ``gain`` is the expected saving in money of that step, beyond the action's own cost
            and before any campaign's; 0 where it is not known. An action is ``forced`` by a safety
            limit, or by a failure.
        """
        actions, gains, forced, _ = self.decision(self._undecided(state))
        return [
            Work(self.ids[i], self.model.actions[actions[i]].name, float(gains[i]), bool(forced[i]))
            for i in np.flatnonzero(actions)
        ]

    def update(
        self,
        state: State,
        actions: Mapping[str, str],
        findings: Mapping[str, Finding | Mapping[str, Finding]] | None = None,
    ) -> State:
        """What is known a step later.

        Parameters
        ----------
        state : State
        actions : dict of str to str
            What was done, by id. It need not be what ``decide`` said. A + joins a repair and any
            techniques.
        findings : dict, optional
            For each inspected id its outcome, its measured size, or None if the result is lost. For
            several techniques, a dict with that of each. A noticed failure is ``"failure"``.

        Returns
        -------
        State
        """
        return updated(self._undecided(state), actions, findings)

    def observe(self, state: State, id: str, inspection: str, finding: str | float) -> State:
        """What is known after one more inspection of the state's own year.

        Parameters
        ----------
        state : State
        id, inspection : str
        finding : str or float

        Returns
        -------
        State
        """
        return with_finding(self._own(state), id, inspection, finding)

    def cost_of(self, rule: Any, lives: int | None = None, seed: int = 0) -> Evaluation:
        """What a rule of practice costs in this plan's discrete model.

        Parameters
        ----------
        rule : Rule or StructureRule
        lives : int, optional
            How many of a structure's to simulate. By default, enough for an interval of a few
            percent.
        seed : int, default 0

        Returns
        -------
        Evaluation
        """
        lives = None if lives is None else checked_count("lives", lives, 4)
        return self.evaluate_rule(rule, lives, checked_count("The seed", seed))

    def checked(
        self, progress: Callable[[float], None] | None = None, *, timed: bool = True
    ) -> Self:
        """The plan with its ``check`` and ``draws``, and a warning if its cost does not hold.

        Parameters
        ----------
        progress : callable, optional
            Called with the share of the work that is done.
        timed : bool, default True
            Whether the check ends by the clock. If not, it is the same in every run.
        """
        goal = self.quick_goal(checked_flag("timed", timed))
        progress, parts = checked_progress(progress), 1 + bool(self.case.draws)
        plan = self._with_check(replace(goal, progress=lambda done: progress(done / parts)))
        seconds = _SECONDS_FOR_DRAWS if timed else math.inf
        draws = self.across_draws(seconds, 0, lambda done: progress((1 + done) / 2))
        return replace(plan, draws=draws) if draws else plan

    def across_draws(
        self, seconds: float, seed: int, progress: Callable[[float], None], effort: int = 1
    ) -> AcrossDraws | None:
        """``None`` if there are none to run. All draws share ``effort`` times a check's lives."""
        if not self.case.draws or self.why_no_other_world:
            return None
        goal = self.quick_goal(is_timed=False)
        goal = replace(goal, seconds=seconds, progress=progress, lives=effort * goal.lives)

        def simulate(own: Goal, seed: int, world: World) -> Validation:
            return self.simulate(None, own, seed, is_quick=True, world=world)

        return run_draws(self.model, simulate, goal, seed)

    def _with_check(self, goal: Goal) -> Self:
        if self.why_no_simulation:
            return self
        try:
            check = self.simulate(None, goal, seed=0, is_quick=True)
        except ImpossibleObservationError as error:
            warnings.warn(str(error), DbnPomdpWarning, stacklevel=4)
            return self
        for text in check.warnings:
            warnings.warn(text, DbnPomdpWarning, stacklevel=4)
        return replace(self, check=check)

    def optimality(self) -> str:
        """What the bounds prove, in a few sentences."""
        return optimality(self)

    def describe(self) -> str:
        """The plan in an engineer's words."""
        return describe_plan(self)

    def summary(self) -> dict[str, Any]:
        """The figures of the plan, ready for JSON."""
        check = self.check
        figures = {
            "name": self.case.name,
            "value": self.value,
            "value_ci95": self.value_ci95,
            "lower": self.lower,
            "gap": self.gap,
            "split": self.cost_split(),
            "first_year": self.first_year,
            "likely_failed": bool(self.failed_at_start),
            "inspection_years": self.inspection_years(),
            "no_finding_probability": None
            if self.ranked
            else self.course_with_no_finding.probability,
            "campaign_years": self.campaign_years(),
            "highest_annual_failure_probability": self.highest_annual_failure_probability,
            "limits_proved": self.limits_proved,
            "past_limit": self.past_limit,
            "margin": self.margin,
            "stopped": self.stopped,
            "cut_short": self.is_cut_short,
            "solve_seconds": self.solve_seconds,
            "physics_cost": check and check.physics_cost,
            "ci95": check and check.ci95,
            "warning": (check and " ".join(check.warnings)) or None,
            "safety_warning": check and check.safety_warning,
            **({"draws": self.draws and self.draws.summary()} if self.case.draws else {}),
            **self.figures(),
        }
        return meaningful(self.case, figures)

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Store the plan with its case and its model, in one file that ``dbnpomdp.load`` opens.

        Parameters
        ----------
        path : str or path
        force : bool, default False
            Replace a file that is there even if it is not a stored plan.
        """
        check_writable(path, stored(self.archive_kind), force, files_of_case(self.case))
        content = {**self.pack(), "check": self.check and self.check.pack()}
        content |= {"draws": self.draws.pack()} if self.draws else {}
        write_archive(path, self.archive_kind, content, force)

    def _own(self, state: State) -> State:
        if not isinstance(state, State):
            raise InputError(f"state is {shown(state)}. Give a state, from start or update.")
        if state.model is not self.model:
            raise InputError("This state is of another plan. Begin with this plan's start().")
        return state

    def _undecided(self, state: State) -> State:
        if self._own(state).step == self.case.horizon:
            raise InputError(f"The plan ends after {state.step} steps: nothing is left to decide.")
        return state


def checked_plan(verb: str, plan: object) -> Plan:
    if not isinstance(plan, Plan):
        raise InputError(
            f"{verb} needs a plan, not a {type(plan).__name__}. Make one with case.plan(), or "
            "open a stored one with dbnpomdp.load."
        )
    return plan
