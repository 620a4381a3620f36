"""A rule-based policy: when to inspect, and what calls for a repair."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.phrases import listed
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.rules.batch import RuleBatch
from dbnpomdp.planning.component.rules.single_branch import single_branch_cost
from dbnpomdp.pomdp import POMDP, Belief
from dbnpomdp.wording.components import needs_of
from dbnpomdp.wording.rules import describe_rule

MAX_DETECTIONS = 100
THRESHOLDS = ("failure_probability", "expected_size", "expected_condition")


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """A policy in an engineer's terms. With a model alone, it does nothing.

    Under the conventions of practice, every rule also repairs a component that is more likely
    failed than not. A repair with an ``up_to`` may only follow the outcomes within its reach, and
    where an earlier reading bars it, the rule's repair for the worst outcome is made. One with
    ``preventive = false`` waits for a finding, and meanwhile the schedule goes on.

    Every rule holds each demanded survey when it falls due. A rule that repairs after findings
    follows up a finding of such a survey with its own technique, a year later.

    Parameters
    ----------
    model : CaseModel
        ``plan.model`` or ``case.model()``.
    inspection : str, optional
        The technique to use. Give either ``every`` or ``annual_probability`` with it.
    every, first : int, optional
        Inspect every so many years, from the year ``first`` (by default, ``every``).
    annual_probability : float, optional
        Inspect in each year after which the annual probability of failure would pass this.
    until : int, optional
        The last year in which to inspect.
    repair : str, optional
        The repair to make after a detection, or else at one of the thresholds below.
    on_outcome : dict of str to str, optional
        Instead of ``repair``, a repair for each outcome that calls for one.
    detections : int, default 1
        With 2, a finding is first confirmed by an inspection in the next year.
    failure_probability, expected_size : float, optional
        Repair in any year in which the probability of having failed, or the size, passes this.
    expected_condition : float, optional
        With ratings: repair in any year in which the mean condition passes this. The best is 1.
    at_limit : str, optional
        A repair to make in any year in which the case's safety limit would otherwise be passed.
        With it, ``annual_probability`` is taken given survival, as the limit is.

    Examples
    --------
    >>> from dbnpomdp.maintenance import load_case
    >>> model = load_case("fatigue-paper").replace({"network.samples": 20_000}).model()
    >>> Rule(model, "nde", every=4, repair="replace").describe()
    'Inspect (nde) every 4 years from year 4. Repair (replace) after a detection.'
    """

    model: CaseModel = field(repr=False)
    inspection: str | None = None
    _: KW_ONLY
    every: int | None = None
    first: int | None = None
    annual_probability: float | None = None
    until: int | None = None
    repair: str | None = None
    on_outcome: Mapping[str, str] | None = None
    detections: int = 1
    failure_probability: float | None = None
    expected_size: float | None = None
    at_limit: str | None = None
    expected_condition: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, CaseModel):
            raise InputError(
                f"A rule needs the model of a case, not a {type(self.model).__name__}. "
                "Pass plan.model or case.model()."
            )
        self._check_numbers()
        self._check_schedule()
        self._check_response()
        self._check_names()
        self._check_admissible()

    def __repr__(self) -> str:
        return f"<Rule: {self.describe()}>"

    def action(self, belief: Belief) -> str:
        """What to do now.

        Parameters
        ----------
        belief : Belief
            A belief of ``model.pomdp``, with its history.

        Returns
        -------
        str
            The name of an action of the case.
        """
        pomdp, belief = self.model.pomdp, self.model.checked_belief(belief)
        memory = np.array([self._batch.memory_after(belief.history)])
        blocks, beliefs = np.array([belief.block]), belief.probabilities[None]
        chosen = self._batch.choose(belief.step, blocks, beliefs, memory)
        return str(pomdp.actions[chosen[0]])

    def describe(self) -> str:
        """The rule in a sentence or two."""
        return describe_rule(self)

    def single_branch_cost(self) -> float:
        """The cost as classic risk-based inspection planning approximates it.

        A repaired component goes on as if its inspection had called for no repair, which leaves
        one branch of the tree. ``evaluate`` gives the true cost.
        """
        return single_branch_cost(self, self._batch)

    def as_batch(self, pomdp: POMDP) -> RuleBatch:
        """The form that ``evaluate`` and ``simulate`` run. It is not for other use."""
        if pomdp.branches is not self.model.pomdp.branches:
            raise InputError("The rule was made for another model. Run it on rule.model.pomdp.")
        return self._batch

    @cached_property
    def _batch(self) -> RuleBatch:
        return RuleBatch(self.model, [self])

    @property
    def repairs_by_outcome(self) -> Mapping[str, str]:
        """The outcomes that count as a detection, and the repair that each calls for."""
        if self.on_outcome is not None:
            return self.on_outcome
        if not (self.inspection and self.repair) or self.has_threshold:
            return {}
        return dict.fromkeys(self.model.case.inspections[self.inspection].outcomes[1:], self.repair)

    @property
    def has_threshold(self) -> bool:
        """Whether its repair goes by a figure of the belief, and not by what was found."""
        return bool(self._given(*THRESHOLDS))

    @property
    def follows_up(self) -> bool:
        """Whether a survey with another technique can call for its own inspection."""
        return bool(self.repairs_by_outcome and self.model.case.surveys.keys() - {self.inspection})

    def _check_numbers(self) -> None:
        for name in ("every", "first", "until", "detections"):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, int | np.integer) and 1 <= value < 2**31
            ):
                raise InputError(f"{name} is {value!r}. Give a whole number, 1 or more.")
        if self.detections is None or self.detections > MAX_DETECTIONS:
            raise InputError(f"detections is {self.detections}. Give 1 to {MAX_DETECTIONS}.")
        limits = {"annual_probability": 1, "failure_probability": 1, "expected_size": math.inf}
        limits["expected_condition"] = math.inf
        for name, limit in limits.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < limit):
                below = " and below 1, as in 1e-3" if limit == 1 else ""
                raise InputError(f"{name} is {value!r}. Give a number above 0{below}.")

    def _check_schedule(self) -> None:
        if self.inspection is None:
            needless = self._given("every", "first", "annual_probability", "until", "on_outcome")
            if needless:
                raise InputError(f"{needless[0]} needs an inspection. Name one of the case.")
        elif len(self._given("every", "annual_probability")) != 1:
            raise InputError("Say when to inspect: give either every or annual_probability.")
        elif self.first is not None and self.every is None:
            raise InputError("first is the first year of an interval. Give every with it.")

    def _check_response(self) -> None:
        thresholds = self._given(*THRESHOLDS)
        if self.repair is not None and self.on_outcome is not None:
            raise InputError("Give repair or on_outcome, not both.")
        if thresholds and self.repair is None:
            raise InputError(f"{thresholds[0]} calls for a repair. Say which, with repair=.")
        if self.repair is not None and not thresholds and self.inspection is None:
            raise InputError(
                "Nothing calls for the repair. Give an inspection, or a threshold: "
                f"{listed(thresholds_of(self.model.case), 'or')}."
            )
        if self.detections > 1 and (thresholds or not self._given("repair", "on_outcome")):
            raise InputError("detections goes with a repair after findings, not with a threshold.")
        if self.failure_probability is not None and self.model.case.failure.noticed:
            raise InputError(
                "A failure is noticed in this case, so the probability of a hidden one is always "
                "0. Repair on expected_size, or after findings."
            )
        own = thresholds_of(self.model.case) + ["annual_probability"] * self.model.case.can_fail
        for name in set(self._given("annual_probability", *THRESHOLDS)).difference(own):
            raise InputError(f"{name} means nothing in this case. Leave it out, or give {own[0]}.")
        if self.on_outcome is not None and not isinstance(self.on_outcome, Mapping):
            raise InputError("on_outcome is a dict from outcomes to repairs.")

    def _check_names(self) -> None:
        case = self.model.case
        if self.inspection is not None:
            _check_name("inspection", self.inspection, list(case.inspections))
            for outcome, repair in (self.on_outcome or {}).items():
                _check_name("outcome", outcome, list(case.inspections[self.inspection].outcomes))
                _check_name("repair", repair, list(case.repairs))
        if self.repair is not None:
            _check_name("repair", self.repair, list(case.repairs))
        if self.at_limit is not None:
            _check_name("repair", self.at_limit, list(case.repairs))
            if self.model.limit is None:
                raise InputError("at_limit needs a safety limit. Add [safety] to the case.")

    def _check_admissible(self) -> None:
        case = self.model.case
        for outcome, name in self.repairs_by_outcome.items():
            outcomes = case.inspections[str(self.inspection)].outcomes
            allowed = [outcomes[n] for n in outcomes_allowing(case, str(self.inspection), name)]
            if outcome not in allowed:
                cure = f"With on_outcome, give it only to {listed(map(repr, allowed), 'or')}."
                raise InputError(
                    f"The repair {name!r} {needs_of(case, name)}, so it cannot follow {outcome!r}. "
                    + (cure if allowed else "Name another repair, or another inspection.")
                )
        at_threshold = self.repair if self.has_threshold else None
        for name in filter(None, (at_threshold, self.at_limit)):
            repair = case.repairs[name]
            if repair.up_to is not None or (repair.needs_finding and self.inspection is None):
                cure = "with on_outcome" if repair.up_to else "to a rule with an inspection"
                raise InputError(
                    f"The repair {name!r} {needs_of(case, name)}, so a threshold or a limit alone "
                    f"cannot call for it. Give it {cure}, or name another repair."
                )

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


def thresholds_of(case: CaseData) -> list[str]:
    """Those at which a rule of this case can repair."""
    own = "expected_condition" if case.conditions else "expected_size"
    return [own] + ["failure_probability"] * case.can_fail


def outcomes_allowing(case: CaseData, inspection: str, repair: str) -> list[int]:
    """The positions of the outcomes that this repair may follow at once."""
    one = case.repairs[repair]
    return [
        outcome
        for outcome in range(int(one.needs_finding), len(case.inspections[inspection].outcomes))
        if one.up_to is None or repair in case.within_reach(inspection, outcome)
    ]


def _check_name(kind: str, name: str, names: list[str]) -> None:
    if not isinstance(name, str) or name not in names:
        cure = suggest(name, names) if names else "Add one to the case."
        raise InputError(f"There is no {kind} {name!r}. {cure}")
