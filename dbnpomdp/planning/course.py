"""One history under a policy: the one in which nothing is found, say, or the likeliest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.cases.actions import LIKELY_FAILED
from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.planning.decision import StatePolicy
from dbnpomdp.pomdp.tables import Floats, Mask
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.state import Codes, Model, State
from dbnpomdp.records.unrepaired import has_finding_after, has_findings

YEARS_SHOWN_WITH_NO_END = 50
_PLAUSIBLE = 0.05

# Picks each component's outcome, given the actions and the probabilities ``[component, outcome]``.
Scenario = Callable[[Model, Codes, Floats], np.ndarray]


def nothing_found(model: Model, actions: Codes, chances: Floats) -> np.ndarray:
    """Nothing new, that is: a crack that was found is found again, as in ``best_plausible``."""
    if model.case.conditions:  # every rating is news, and the best may be far from likely
        return likeliest(model, actions, chances)
    if chances[:, 0].all():
        return model.no_codes()
    stays = np.array([any(map(model.case.stays_found, one.inspections)) for one in model.actions])
    return best_plausible(model, actions, chances) * (stays[actions] & (chances[:, 0] == 0))


def likeliest(model: Model, actions: Codes, chances: Floats) -> np.ndarray:
    return chances.argmax(axis=1)


def best_plausible(model: Model, actions: Codes, chances: Floats) -> np.ndarray:
    """Nothing is found, and a measurement gives its lowest plausible range.

    After a reading of 4 mm, a schedule for readings under 2 mm would only mislead.
    Ratings give their likeliest.
    """
    if model.case.conditions:
        return likeliest(model, actions, chances)
    sizing = {name for name, one in model.case.inspections.items() if one.is_measurement}
    measures = np.array([not sizing.isdisjoint(one.inspections) for one in model.actions])[actions]
    return first_plausible(chances, measures)


def first_plausible(chances: Floats, is_graded: Mask | bool = True) -> np.ndarray:
    """By row, the best outcome that is not rare; or the best possible, unless it ``is_graded``."""
    least = _PLAUSIBLE * is_graded * chances.sum(axis=1)
    return (chances.cumsum(axis=1) > least[:, None]).argmax(axis=1)


class Step(NamedTuple):
    """The ``state`` is reached with ``probability``. ``chances`` are those of the next outcomes."""

    state: State
    probability: float
    actions: Codes
    chances: Floats
    outcomes: Codes


def follow(state: State, policy: StatePolicy, scenario: Scenario) -> Iterator[tuple[Step, float]]:
    """Each step, with the probability of the history up to its end. No failure is noticed.

    It stops at the horizon, or where the scenario is impossible.
    """
    model, reached = state.model, 1.0
    for _ in range(state.step, model.case.horizon or state.step + YEARS_SHOWN_WITH_NO_END):
        actions = policy(state)
        chances = state.outcome_probabilities(actions)
        outcomes = scenario(model, actions, chances).astype(np.int16)
        step = Step(state, reached, actions, chances, outcomes)
        try:
            state, chance = state.stepped(actions, outcomes)
        except ImpossibleObservationError:
            yield step, 0.0
            return
        yield step, (reached := reached * chance)


def measures_again(state: State, actions: Codes) -> Mask:
    """For each component, whether its action measures a crack that this technique has found."""
    case, again = state.model.case, np.zeros(len(actions), dtype=bool)
    for code in np.unique(actions).tolist():
        action = state.model.actions[code]
        is_same = action.repair is None or not case.repairs[action.repair].changes_damage
        for name in action.inspections if is_same else ():
            if case.inspections[name].is_measurement and case.stays_found(name):
                again |= (actions == code) & state.found(name)
    return again


class Visit(NamedTuple):
    """One technique or repair, and the positions of the components that get it.

    Some of them may be repaired as ``precautions``, or have a known crack ``measured_again``.
    """

    name: str
    is_repair: bool
    components: tuple[int, ...]
    precautions: tuple[int, ...]
    measured_again: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Course:
    """The ``actions`` and ``outcomes`` by ``[step, component]``, from ``first_year`` on.

    ``likely_failed`` and ``measured_again`` have that shape too. ``had_finding`` is by component,
    and says that a finding awaited repair at the start.
    """

    model: Model
    first_year: int
    actions: Codes
    outcomes: Codes
    probability: float
    likely_failed: Mask
    measured_again: Mask
    had_finding: Mask

    @classmethod
    def of(
        cls, state: State, policy: StatePolicy, scenario: Scenario, log: Sequence[Entry] = ()
    ) -> Self:
        """``log`` has the rows that led to the state, if they are not just the model's own."""
        model, codes, probability = state.model, [], 1.0
        for step, reached in follow(state, policy, scenario):
            marks = step.state.failed() > LIKELY_FAILED, measures_again(step.state, step.actions)
            codes.append((step.actions, step.outcomes, *marks))
            probability = reached
        table = np.array(codes, dtype=np.int16).reshape(len(codes), 4, len(model.ids))
        actions, outcomes, failed, again = table.swapaxes(0, 1)
        had = has_findings(model, log or model.log)
        return cls(model, state.step, actions, outcomes, probability, failed > 0, again > 0, had)

    @property
    def last_year(self) -> int:
        return self.first_year + len(self.actions)

    @property
    def finds_nothing(self) -> bool:
        return not self.outcomes.any()

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        """As in a log: a step's repair is in its own year, and its inspection in the next."""
        rows = []
        for step, one in np.argwhere(self.actions).tolist():
            year, action = self.first_year + step, self.model.actions[self.actions[step, one]]
            if action.repair:
                rows.append(Entry(year, "repair", action.repair, None, "The plan", None, one))
            case = self.model.case_of(one)
            for name, own in case.parted(action.inspection, self.outcomes[step, one]).items():
                outcome = case.inspections[name].outcomes[own]
                rows.append(Entry(year + 1, "inspection", name, outcome, "The plan", None, one))
        return tuple(sorted(rows, key=lambda entry: (entry.year, entry.kind)))

    @cached_property
    def precautions(self) -> frozenset[Entry]:
        """The repairs that neither a finding nor a likely failure calls for. Ratings have none."""
        found, rows = self.had_finding.copy(), []
        for entry in () if self.model.case.conditions else self.entries:
            one, step = entry.component, entry.year - self.first_year
            if entry.kind == "repair" and not (found[one] or self.likely_failed[step, one]):
                rows.append(entry)
            found[one] = has_finding_after(self.model.case_of(one), found[one], *entry.fact[1:])
        return frozenset(rows)

    def is_measured_again(self, entry: Entry) -> bool:
        place = entry.year - 1 - self.first_year, entry.component
        technique = self.model.case.inspections.get(entry.action)
        return bool(technique and technique.is_measurement and self.measured_again[place])

    def visits(self, after_step: int = -1) -> dict[int, list[Visit]]:
        """By year, the work of the steps after one."""
        due: dict[int, dict[tuple[str, bool], list[Entry]]] = {}
        for entry in self.entries:
            is_repair = entry.kind == "repair"
            if entry.year - (not is_repair) > after_step:
                visit = due.setdefault(entry.year, {}).setdefault((entry.action, is_repair), [])
                visit.append(entry)
        return {year: [*map(self._visit, visits.values())] for year, visits in due.items()}

    def _visit(self, rows: list[Entry]) -> Visit:
        return Visit(
            rows[0].action,
            rows[0].kind == "repair",
            tuple(row.component for row in rows),
            tuple(row.component for row in rows if row in self.precautions),
            tuple(row.component for row in rows if self.is_measured_again(row)),
        )
