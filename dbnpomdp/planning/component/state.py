"""What is known of one component: a belief of its POMDP."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from dbnpomdp.cases.actions import FAILURE, NO_ACTION
from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.planning.component.filtering import is_found, surveyed
from dbnpomdp.planning.decision import corrected
from dbnpomdp.pomdp import Belief, DecisionRule
from dbnpomdp.pomdp.model import Outcome
from dbnpomdp.pomdp.tables import Floats, Mask
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.state import NOTICED_FAILURE, Codes, State, impossible

if TYPE_CHECKING:
    from dbnpomdp.planning.component.model import CaseModel


@dataclass(frozen=True, eq=False, repr=False)
class ComponentState(State):
    """``surveyed`` has the year of each last survey. The belief cannot tell that one is overdue."""

    model: "CaseModel"
    belief: Belief
    surveyed: Mapping[str, int] = field(default_factory=dict)

    @staticmethod
    def belief_of(state: State) -> Belief:
        assert isinstance(state, ComponentState)
        return state.belief

    @property
    def step(self) -> int:
        return self.belief.step

    def failed(self) -> Floats:
        return np.array([self.model.failure_probability(self.belief)])

    def hazards(self, actions: Codes | None = None) -> Floats:
        action = NO_ACTION if actions is None else int(actions[0])
        failing = self.model.annual_failure_probability(self.belief, action)
        return np.minimum(failing / np.maximum(1 - self.failed(), 1e-12), 1)

    def hazards_with_margin(self) -> Floats:
        actions = (NO_ACTION, *self.model.case.repairs)
        return np.array([[self.model.figure(self.belief, action) for action in actions]])

    def open_repairs(self) -> Mask:
        model, is_failed = self.model, self.model.is_likely_failed(self.belief)
        is_open = model.admissible[self.belief.block] | (model.mends_failure & is_failed)
        return is_open[[[model.code(repair=name) for name in (None, *model.case.repairs)]]]

    def sizes(self, component: int) -> tuple[Floats, Floats] | None:
        if not self.model.tables.has_sizes:
            return None
        return self.model.edges, self.model.size_distribution(self.belief)

    def condition_table(self) -> Floats:
        return self.model.conditions(self.belief)[None]

    def found(self, inspection: str) -> Mask:
        return np.array([is_found(self.model, self.belief.block, inspection).all()])

    def outcome_probabilities(self, actions: Codes) -> Floats:
        following = self._following(int(actions[0]))
        names = self._outcome_names(int(actions[0]))
        return np.array([[following[n].probability if n in following else 0.0 for n in names]])

    def stepped(self, actions: Codes, outcomes: Codes) -> tuple[Self, float]:
        action, is_failure = int(actions[0]), outcomes[0] == NOTICED_FAILURE
        name = FAILURE if is_failure else self._outcome_names(action)[outcomes[0]]
        if name not in (following := self._following(action)):
            raise impossible(self.model, 0, action, outcomes[0], self.step + 1)
        made = self.surveyed.keys() & self.model.actions[action].inspections
        held = dict.fromkeys(made, self.step + 1)
        after = replace(self, belief=following[name].belief, surveyed={**self.surveyed, **held})
        return after, following[name].probability

    def observed(self, inspections: Sequence[Entry]) -> tuple[Self, list[float]]:
        belief, chances = self.belief, []
        for entry in inspections:
            assert entry.outcome is not None
            try:
                after = self.model.observe(belief, entry.action, entry.outcome)
            except ImpossibleObservationError as error:
                raise ImpossibleObservationError(f"{entry.place}: {error}") from None
            chances.append(self.model.chance(belief, entry.action, entry.outcome))
            belief = after
        return replace(self, belief=belief).with_surveys_of(inspections), chances

    def noted(self, work: Sequence[Entry]) -> Self:
        made, belief = [entry for entry in work if entry.outcome is not None], self.belief
        for entry in made:
            belief = replace(belief, block=surveyed(self.model, belief.block, entry.action))
        return replace(self, belief=belief).with_surveys_of(made)

    def with_surveys_of(self, entries: Sequence[Entry]) -> Self:
        years = {
            name: max([last, *(entry.year for entry in entries if entry.action == name)])
            for name, last in self.surveyed.items()
        }
        return replace(self, surveyed=years)

    def years_since_surveys(self) -> dict[str, np.ndarray]:
        model, years = self.model, {name: self.step - last for name, last in self.surveyed.items()}
        counted = {n: model.surveying.waited(n)[self.belief.block] for n in model.case.surveys}
        return {name: np.array([waited]) for name, waited in (counted | years).items()}

    def _outcome_names(self, action: int) -> Sequence[str]:
        return self.model.case.outcomes_of(self.model.actions[action].inspection)

    def _following(self, action: int) -> dict[object, Outcome]:
        if action not in self._outcomes:
            outcomes = self.model.pomdp.outcomes(self.belief, action)
            self._outcomes[action] = {one.observation: one for one in outcomes}
        return self._outcomes[action]

    @cached_property
    def _outcomes(self) -> dict[int, dict[object, Outcome]]:
        return {}


@dataclass(frozen=True, eq=False)
class CorrectivePolicy:
    """Follows ``policy``, except where that would leave a failed component as it is."""

    model: "CaseModel"
    policy: DecisionRule

    def __call__(self, state: State) -> Codes:
        belief, own = ComponentState.belief_of(state), self.model.no_codes()
        if belief.step != self.model.case.horizon:
            action = self.model.pomdp.actions.index(self.policy.action(belief))
            own[0] = self.model.surveying.taken(belief.step, belief.block, action)
        return corrected(state, own)

    def action(self, belief: Belief) -> str:
        return self.model.actions[self(ComponentState(self.model, belief))[0]].name
