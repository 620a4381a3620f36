"""What is known of one component or of many, and how a year or a finding changes it.

Each planner implements these two classes on beliefs of its own. Logs, advice and plans' courses are
written against them. Arrays have an entry for each component.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.arguments import checked_mapping
from dbnpomdp.cases.actions import Action, techniques_of
from dbnpomdp.cases.data import CaseData
from dbnpomdp.display import Table, card
from dbnpomdp.errors import ImpossibleObservationError, InputError, suggest
from dbnpomdp.pomdp.tables import Floats, Mask
from dbnpomdp.records.entries import Entry

# For each component, the position of an action among the case's, or of an outcome among its
# inspection's. 0 is to do nothing, or to find nothing.
Codes = NDArray[np.int16]
NOTICED_FAILURE = -1  # in place of an outcome


class Model(ABC):
    """The discrete model of a case. It starts in ``first_year``, after the rows of ``log``."""

    case: CaseData
    ids: tuple[str, ...]

    @property
    @abstractmethod
    def first_year(self) -> int:
        """The year of service in which the model starts, and in whose money its costs are."""

    @property
    @abstractmethod
    def log(self) -> tuple[Entry, ...]:
        """What was done and found before the model starts."""

    @abstractmethod
    def case_of(self, component: int) -> CaseData: ...

    @abstractmethod
    def new_state(self) -> "State":
        """In year 0, before any finding."""

    @abstractmethod
    def first_state(self) -> "State":
        """In ``first_year``, given the ``log``."""

    @property
    def has_ids(self) -> bool:
        """Whether logs and results name each component."""
        return self.case.structure is not None

    @property
    def is_new(self) -> bool:
        return not self.first_year and not self.log

    @cached_property
    def actions(self) -> tuple[Action, ...]:
        return tuple(self.case.actions.values())

    @cached_property
    def limits(self) -> Floats:
        """The limits on the annual probability of failure; infinite where there is none."""
        cases = map(self.case_of, range(len(self.ids)))
        return np.array([case.safety.limit if case.safety else np.inf for case in cases])

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite(self.limits).any())

    @property
    def collapse_limit(self) -> float:
        """That on the annual probability of collapse; infinite if there is none."""
        collapse = self.case.structure and self.case.structure.collapse
        return (collapse and collapse.limit) or math.inf

    @property
    def collapse_margin(self) -> float:
        """What that probability is multiplied by, before it is held against its limit."""
        return 1.0

    def passes_collapse_limit(self, probability: float) -> bool:
        """A figure that was summed in another order may pass it by a millionth."""
        return probability * self.collapse_margin > self.collapse_limit * (1 + 1e-6)

    @property
    def offsets(self) -> NDArray[np.int32]:
        """For each component, the year in which it came into service."""
        return np.zeros(len(self.ids), dtype=np.int32)

    def index(self, name: object) -> int:
        """The position of the component with this id."""
        if str(name) not in self._positions:
            raise InputError(f"There is no component {name!r}. {suggest(name, self.ids)}")
        return self._positions[str(name)]

    def code(self, inspection: str | None = None, repair: str | None = None) -> int:
        """The position of the action that makes this repair, and then this inspection."""
        if (inspection, repair) not in self._codes:
            self.case.action(inspection, repair)  # which refuses it
        return self._codes[inspection, repair]

    def nearest_code(self, work: Action) -> int:
        """The action that does all this work, or else that of its repair alone."""
        return self._codes.get((work.inspection, work.repair), self._codes[None, work.repair])

    def with_repair(self, code: int, repair: str | None) -> int:
        """The action that makes this repair instead, and still holds the surveys of another."""
        surveys = [name for name in self.actions[code].inspections if name in self.case.surveys]
        return self.code("+".join(surveys) or None, repair)

    def with_survey(self, code: int, survey: str) -> int:
        """The action that holds this survey too."""
        action = self.actions[code]
        return self.code(self._joined([*action.inspections, survey]), action.repair)

    def no_codes(self) -> Codes:
        return np.zeros(len(self.ids), dtype=np.int16)

    def work(self, actions: object) -> dict[int, Action]:
        """By component, from names by id. A + joins a repair and any techniques, in any order."""
        known, work = dict(self.case.actions), {}
        given = checked_mapping("actions", actions, "a dictionary of actions by id")
        for name, action in given.items():
            if not isinstance(action, str) or action not in known:
                parsed = self._parsed(name, action)
                known[action] = parsed
            work[self.index(name)] = known[action]
        return work

    def action_codes(self, actions: object) -> Codes:
        """The nearest to that ``work``, which has the same risks in its step."""
        codes = self.no_codes()
        for component, action in self.work(actions).items():
            codes[component] = self.nearest_code(action)
        return codes

    def _parsed(self, name: object, action: object) -> Action:
        case, parts = self.case, action.split("+") if isinstance(action, str) else [None]
        repairs = [one for one in case.repairs if one in parts]
        inspection = self._joined(parts)
        if len(repairs) > 1 or len(repairs) + len(techniques_of(inspection)) < len(parts):
            cure = suggest(action, case.actions)
            raise InputError(f"{name}: There is no action {action!r}. {cure}")
        return Action(str(action), inspection, next(iter(repairs), None))

    def _joined(self, names: Sequence[str | None]) -> str | None:
        """The techniques among these names, in the order that an action has them."""
        known = {**self.case.surveys, **self.case.inspections}
        return "+".join(technique for technique in known if technique in names) or None

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.ids)}

    @cached_property
    def _codes(self) -> dict[tuple[str | None, str | None], int]:
        return {
            (action.inspection, action.repair): code for code, action in enumerate(self.actions)
        }


class State(ABC):
    """All that is known at the start of a step, from ``Plan.start``. It is never changed in place.

    Attributes
    ----------
    step : int
        The year. A repair chosen in it is made in that year, and an inspection sees the next.
    """

    model: Model

    def __repr__(self) -> str:
        count = len(self.model.ids)
        return f"<State of {count} component{'s' * (count > 1)} in year {self.step}>"

    def _repr_html_(self) -> str:
        if names := self.model.case.conditions:
            shares = [(n, *own) for n, own in zip(self.model.ids, self.conditions(), strict=True)]
            return card(f"State in year {self.step}", Table(("id", *names), shares))
        rows = sorted(self.failure_probabilities().items(), key=lambda row: -row[1])
        return card(f"State in year {self.step}", Table(("id", "failure probability"), rows))

    def failure_probabilities(self) -> dict[str, float]:
        """For each id, the probability of having failed, given the findings on all."""
        return dict(zip(self.model.ids, self.failed().tolist(), strict=True))

    def annual_failure_probabilities(
        self, actions: Mapping[str, str] | None = None
    ) -> dict[str, float]:
        """For each id, the probability of failing in this step, given survival so far.

        Parameters
        ----------
        actions : dict of str to str, optional
            What is done in the step, as ``decide`` gives it. By default, nothing.
        """
        codes = None if actions is None else self.model.action_codes(actions)
        return dict(zip(self.model.ids, self.hazards(codes).tolist(), strict=True))

    def collapse_probability(self, actions: Mapping[str, str] | None = None) -> float:
        """The probability that the structure collapses in this step, given the findings on all.

        Parameters
        ----------
        actions : dict of str to str, optional
            What is done in the step, as ``decide`` gives it. By default, nothing.
        """
        return self.collapse(None if actions is None else self.model.action_codes(actions))

    def conditions(self) -> Floats:
        """With ratings, the probability of each condition, given the findings.

        Returns
        -------
        ndarray of shape (components, conditions)
            In the order of the plan's ``ids`` and of the case's ``conditions``.
        """
        if not self.model.case.conditions:
            raise InputError(
                'Only a case with deterioration.model = "ratings" has conditions. Use '
                "failure_probabilities()."
            )
        return self.condition_table()

    def collapse(self, actions: Codes | None = None) -> float:
        return float(self.collapse_shares(actions).sum())

    def collapse_shares(self, actions: Codes | None = None) -> Floats:
        """What each component adds to the probability of collapse, with its part of a group's."""
        return np.zeros(len(self.model.ids))

    def overdue_surveys(self) -> dict[str, dict[int, int]]:
        """By survey, the components that lack it, each with the year in which it was due."""
        return {
            name: {one: int(years[one]) for one in np.flatnonzero(years <= self.step).tolist()}
            for name, years in self.surveys_due().items()
            if (years <= self.step).any()
        }

    def surveys_due(self) -> dict[str, Floats]:
        """By survey, the last year in which each component may have it; infinite if it needs none.

        In the state's own year or an earlier one, it is overdue.
        """
        model, due = self.model, {}
        cases = [model.case_of(component) for component in range(len(model.ids))]
        for name, waited in self.years_since_surveys().items():
            every = [case.inspections[name].at_least_every or math.inf for case in cases]
            years = self.step - waited + np.array(every, dtype=float)
            due[name] = np.where(years < (model.case.horizon or math.inf), years, math.inf)
        return due

    def years_since_surveys(self) -> dict[str, np.ndarray]:
        """By survey. Before the first, they count from year 0, or from a later start of service."""
        return {}

    @property
    @abstractmethod
    def step(self) -> int: ...

    @abstractmethod
    def failed(self) -> Floats:
        """The probability of having failed."""

    @abstractmethod
    def hazards(self, actions: Codes | None = None) -> Floats:
        """The probability of failing in this step, given survival so far."""

    def own_hazards(self) -> Floats:
        """The same with no action, on each component's own findings alone."""
        return self.hazards()

    @abstractmethod
    def hazards_with_margin(self) -> Floats:
        """``[component, repair]``: what a limit binds, which is the hazard times any margin.

        Repair 0 is none, and the case's follow.
        """

    @abstractmethod
    def open_repairs(self) -> Mask:
        """``[component, repair]``, numbered as above: whether what is known allows it now."""

    @abstractmethod
    def sizes(self, component: int) -> tuple[Floats, Floats] | None:
        """The edges of the bins of size and their probabilities, if the model holds them."""

    @abstractmethod
    def condition_table(self) -> Floats:
        """``conditions``, for a case that has them."""

    @abstractmethod
    def found(self, inspection: str) -> Mask:
        """Whether this technique is sure to have found the damage, and so to find it again."""

    @abstractmethod
    def outcome_probabilities(self, actions: Codes) -> Floats:
        """``[component, outcome]``: that of seeing it after the step, and no failure."""

    @abstractmethod
    def stepped(self, actions: Codes, outcomes: Codes) -> tuple[Self, float]:
        """The state a step later, and the probability of these outcomes."""

    @abstractmethod
    def observed(self, inspections: Sequence[Entry]) -> tuple[Self, list[float]]:
        """The state after further inspections of this year, and the probability of each result."""

    @abstractmethod
    def noted(self, work: Sequence[Entry]) -> Self:
        """The state after work of this year that says nothing of the damage.

        It is paid for, with its campaign. An inspection that has any outcome counts as a survey.
        """

    def with_repairs_made(self, log: Sequence[Entry]) -> Self:
        """The state after the repairs that the log holds for its year, if it has more to decide."""
        return self

    @property
    def repairs_made(self) -> dict[int, str]:
        """Those, by component. Every figure and every step includes them, whatever the actions."""
        return {}

    def can_be_had(self, component: int, action: int) -> bool:
        """Whether the campaigns that the action needs are open."""
        return True


def impossible(
    model: Model, component: int, action: int, outcome: int, year: int
) -> ImpossibleObservationError:
    what = "a failure" if outcome == NOTICED_FAILURE else "survival"
    if (inspection := model.actions[action].inspection) and outcome != NOTICED_FAILURE:
        what = repr(model.case_of(component).outcomes_of(inspection)[outcome])
    whose = f" of component {model.ids[component]}" * model.has_ids
    return ImpossibleObservationError(
        f"The model gives no probability to {what}{whose} in year {year}. "
        + cure_for_the_impossible(model.case)
    )


def cure_for_the_impossible(case: CaseData) -> str:
    if case.conditions:
        return "Check the rating. If ratings can be misread, give the inspection such a matrix."
    return "Check the finding, or widen the case's uncertainties."
