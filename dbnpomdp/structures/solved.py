"""A planned structure, and its use in service."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.arguments import checked_instance
from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.structures.beliefs import Beliefs, Codes
from dbnpomdp.structures.decision import StructurePolicy
from dbnpomdp.structures.estimate import Estimate
from dbnpomdp.structures.lives import TERMS, BatchPolicy
from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.state import State, observed, updated
from dbnpomdp.structures.validation import StructureValidation

_OF_THE_CHECK = ("physics_cost", "ci95", "warning", "safety_warning")


class Work(NamedTuple):
    """One line of a step's work.

    Its ``gain`` is what it is expected to save the structure, in money of that step, beyond its own
    cost and before the campaign's. It is ``forced`` if the safety limit allows nothing less, or if
    it is the last look before the limit would force a repair.
    """

    id: str
    action: str
    gain: float
    forced: bool


@dataclass(frozen=True, eq=False, repr=False)
class SolvedStructure:
    """A model with its policy and its figures. ``maintenance.StructurePlan`` adds the words."""

    model: StructureModel
    policy: StructurePolicy
    estimate: Estimate
    lower: float | None
    stopped: str
    solve_seconds: float
    check: StructureValidation | None = None

    def __repr__(self) -> str:
        return (
            f"<StructurePlan {self.case.name!r}: {len(self.model)} components, cost "
            f"{self.value:.4g} +/- {self.value_ci95:.2g}, campaigns in years "
            f"{self.campaign_years()}>"
        )

    @property
    def case(self) -> CaseData:
        """The case that was planned."""
        return self.model.case

    @property
    def ids(self) -> tuple[str, ...]:
        """The components' ids, in the register's order."""
        return self.model.ids

    @property
    def value(self) -> float:
        """The promise: the expected cost on the network, from lives that nothing was tuned on."""
        return self.estimate.value

    @property
    def value_ci95(self) -> float:
        """Half the width of the promise's 95% confidence interval."""
        return self.estimate.ci95

    def cost_split(self) -> dict[str, float]:
        """The expected cost of each of campaigns, inspections, repairs, own risks and groups'."""
        return dict(zip(TERMS, self.estimate.by_year.sum(axis=1).tolist(), strict=True))

    def start(self) -> State:
        """What is known of the new structure."""
        return State(Beliefs.at_start(self.model))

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
        return {work.id: work.action for work in self.explain(state)}

    def explain(self, state: State) -> list[Work]:
        """As ``decide``, with the reasons.

        Parameters
        ----------
        state : State

        Returns
        -------
        list of (id, action, gain, forced)
            The ``gain`` is the expected saving in money of that step, beyond the action's own cost
            and before the campaign's. An action is ``forced`` by the safety limit.
        """
        beliefs = self._checked(state).beliefs
        if state.step >= self.model.horizon:
            raise InputError(f"The plan ends after {state.step} steps: nothing is left to decide.")
        decision = self.policy.decide(beliefs)
        acting = np.flatnonzero(decision.actions[0])
        parts = (
            part[0, acting].tolist() for part in (decision.actions, decision.gains, decision.forced)
        )
        return [
            Work(self.ids[component], self.model.actions[action].name, gain, forced)
            for component, action, gain, forced in zip(acting.tolist(), *parts, strict=True)
        ]

    def update(
        self,
        state: State,
        actions: Mapping[str, str],
        findings: Mapping[str, str | float | None] | None = None,
    ) -> State:
        """What is known a step later.

        Parameters
        ----------
        state : State
        actions : dict of str to str
            What was done, by id. It need not be what ``decide`` said.
        findings : dict, optional
            For each inspected id its outcome, its measured size, or None if the result is lost. A
            noticed failure is ``"failure"``.

        Returns
        -------
        State
        """
        return updated(self._checked(state), actions, {} if findings is None else findings)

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
        return observed(self._checked(state), id, inspection, finding)

    def campaign_years(self) -> list[int]:
        """The years of the campaigns, for as long as nothing is found.

        As in a log, a step's repairs are in its own year, and its inspections in the next.
        """
        steps = np.flatnonzero(self.trunk.any(axis=1))
        return sorted({int(t + self.model.look_of[self.trunk[t]].any()) for t in steps})

    @cached_property
    def trunk(self) -> Codes:
        """``[step, component]``: the number of each action, for as long as nothing is found."""
        return trunk_from(self.policy, Beliefs.at_start(self.model))

    def summary(self) -> dict[str, Any]:
        """The figures of the plan, ready for JSON."""
        return {
            "name": self.case.name,
            "components": len(self.model),
            "value": self.value,
            "value_ci95": self.value_ci95,
            "lives": self.estimate.lives,
            "lower": self.lower,
            "split": self.cost_split(),
            "campaign_years": self.campaign_years(),
            "highest_annual_failure_probability": float(self.estimate.highest.max()),
            "stopped": self.stopped,
            "solve_seconds": self.solve_seconds,
            **{key: getattr(self.check, key, None) for key in _OF_THE_CHECK},
        }

    def _checked(self, state: State) -> State:
        model = checked_instance(
            "state", state, State, "a state, from start or update"
        ).beliefs.model
        if model is not self.model:
            raise InputError("This state is of another plan. Begin with this plan's start().")
        return state


def trunk_from(policy: BatchPolicy, start: Beliefs) -> Codes:
    """The actions in each step from ``start`` on, if every finding is the best that can be."""
    beliefs, model = start.repeated(), start.model
    actions = np.zeros((model.horizon, len(model)), dtype=np.int16)
    for step in range(start.step, model.horizon):
        actions[step] = policy(beliefs)[0]
        forecast = beliefs.forecast(actions[step : step + 1])
        is_possible = forecast.chances[forecast.moves].any(axis=-1)
        beliefs.advance(forecast, is_possible.argmax(axis=-1).astype(np.int16))
    return actions
