"""This year's work on a structure, from its plan and its log, with the facts behind each line."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.actions import Action
from dbnpomdp.cases.yearly import in_year
from dbnpomdp.planning.today import Entry
from dbnpomdp.service.log import Log
from dbnpomdp.service.structure_history import StructurePast, follow_log
from dbnpomdp.structures.beliefs import EVIDENCE, FAILED, RISE, Beliefs, Codes, given_survival
from dbnpomdp.structures.calendar import Visit, visits_of
from dbnpomdp.structures.solved import SolvedStructure, trunk_from


class Grounds(NamedTuple):
    """Why a component gets an ``action``. Its probabilities are those of leaving it alone.

    ``on_its_own`` is the annual one without the findings on the others, and ``limit_year`` the
    first year in which the annual one would pass the ``limit``. ``last`` is its latest row.
    """

    id: str
    action: Action
    inspection_cost: float
    repair_cost: float
    gain: float
    forced: bool
    failure_probability: float
    annual_failure_probability: float
    on_its_own: float
    limit: float | None
    limit_year: int | None
    last: Entry | None
    was_found: bool


@dataclass(frozen=True, eq=False)
class Programme:
    """The ``grounds`` of this year's work, most pressing first, and the visits ``ahead`` of it."""

    past: StructurePast
    grounds: tuple[Grounds, ...]
    ahead: dict[int, list[Visit]]


def programme_of(plan: SolvedStructure, log: Log, year: int | None) -> Programme:
    past, model = follow_log(plan, log, year), plan.model
    beliefs = past.state.beliefs
    if beliefs.step == model.horizon:
        return Programme(past, (), {})
    decision = plan.policy.decide(beliefs)
    codes = {action.name: code for code, action in enumerate(model.actions)}
    taken, to_do = decision.actions.copy(), decision.actions[0].copy()
    for component, repair in past.repairs.items():
        advised = model.actions[to_do[component]]
        still = advised.inspection if advised.repair == repair else None
        taken[0, component] = codes[model.case.action(still, repair)]
        to_do[component] = codes[model.case.action(still)]
    failed, annual = beliefs.failure_probability()[0], beliefs.annual_failure_probability()[0]
    alone, limit_years = _on_own_findings(beliefs), _limit_years(beliefs)
    grounds = []
    for one in np.flatnonzero(to_do).tolist():
        action, case = model.actions[to_do[one]], model.cases[model.kinds[one]]
        last = next((e for e in _latest_first(past.entries[one]) if e.kind != "nothing"), None)
        look, repair = case.inspections.get(action.inspection or ""), action.repair
        grounds.append(
            Grounds(
                id=model.ids[one],
                action=action,
                inspection_cost=in_year(look.cost, beliefs.step + 1) if look else 0.0,
                repair_cost=in_year(case.repairs[repair].cost, beliefs.step) if repair else 0.0,
                gain=float(decision.gains[0, one]),
                forced=bool(decision.forced[0, one] and repair),
                failure_probability=float(failed[one]),
                annual_failure_probability=float(annual[one]),
                on_its_own=float(alone[one]),
                limit=case.safety and case.safety.limit,
                limit_year=limit_years.get(one) if one not in past.repairs else None,
                last=last,
                was_found=bool(last and last.kind == "inspection" and _is_found(plan, one, last)),
            )
        )
    grounds.sort(key=lambda line: (not line.forced, not line.action.repair, -line.gain))
    return Programme(past, tuple(grounds), visits_of(model, _later(plan, beliefs, taken)))


def _latest_first(entries: tuple[Entry, ...]) -> list[Entry]:
    """A year's repair follows its inspections."""
    return sorted(entries, key=lambda entry: (entry.year, entry.kind != "inspection"))[::-1]


def _is_found(plan: SolvedStructure, component: int, entry: Entry) -> bool:
    technique = plan.model.cases[plan.model.kinds[component]].inspections[entry.action]
    return technique.outcome_of(entry.outcome) != technique.outcomes[0]


def _on_own_findings(beliefs: Beliefs) -> np.ndarray:
    summary = beliefs.rows.summary[beliefs.row_of[0]]
    rise, failed = (
        (summary[:, part] * summary[:, EVIDENCE]).sum(axis=1) for part in (RISE, FAILED)
    )
    return given_survival(rise, failed)


def _limit_years(start: Beliefs) -> dict[int, int]:
    """For each component that would pass its limit if all were left alone, the first such year."""
    model, beliefs = start.model, start.repeated()
    years: dict[int, int] = {}
    nothing = np.zeros(beliefs.row_of.shape, dtype=np.int16)
    while beliefs.step < model.horizon and model.limits.min() < 1:
        for one in np.flatnonzero(beliefs.annual_failure_probability()[0] > model.limits).tolist():
            years.setdefault(one, beliefs.step)
        beliefs.advance(beliefs.forecast(nothing), nothing)
    return years


def _later(plan: SolvedStructure, start: Beliefs, taken: Codes) -> Codes:
    """The actions after this step's, while nothing is found."""
    actions = trunk_from(lambda now: taken if now.step == start.step else plan.policy(now), start)
    actions[start.step] = 0
    return actions
