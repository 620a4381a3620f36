"""A user's actions and findings, taken into a state."""

import math
from collections.abc import Mapping
from numbers import Real

from dbnpomdp.arguments import checked_instance, checked_mapping
from dbnpomdp.cases.actions import FAILURE, NOT_INSPECTED, Action
from dbnpomdp.cases.conditions import Rating
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.state import NOTICED_FAILURE, Model, State

# An outcome, a measured size, or None for a result that is lost.
Finding = str | float | None


def updated(state: State, actions: object, findings: object) -> State:
    """The state a step later.

    What one of the case's actions can do is done in the step. Any other finding, such as a size
    just as it was read, is taken by itself once the step is over.
    """
    model, year = state.model, state.step + 1
    codes, outcomes, done = model.no_codes(), model.no_codes(), model.work(actions)
    for one, repair in state.repairs_made.items():
        if (action := done.get(one, model.actions[0])).repair not in (None, repair):
            raise InputError(
                f"{model.ids[one]}: The log has {repair} in year {state.step}, and a year holds "
                f"one repair. Leave {action.repair} out, or correct the log and plan again."
            )
        done[one] = action._replace(repair=repair)
    given = checked_mapping("findings", {} if findings is None else findings)
    found = {model.index(name): finding for name, finding in given.items()}
    taken: list[Entry] = []
    uncredited: list[Entry] = []
    for one in sorted({*done, *found}):
        case, action = model.case_of(one), done.get(one, model.actions[0])
        finding = found.get(one, NOT_INSPECTED)
        if case.failure.noticed and _is(finding, FAILURE):
            codes[one], outcomes[one] = model.nearest_code(action), NOTICED_FAILURE
            others = [
                n for n in action.inspections if n not in model.actions[codes[one]].inspections
            ]
            uncredited += [_entry(model, year, one, name, FAILURE) for name in others]
            continue
        named = {}
        for name, seen in _by_technique(model, one, action, finding).items():
            if seen is None or _loses_a_crack(state, one, name, seen, action.repair):
                uncredited.append(_entry(model, year, one, name, seen))
            elif isinstance(seen, str):
                named[name] = seen
            else:
                taken.append(_entry(model, year, one, name, seen))
        codes[one] = model.nearest_code(action._replace(inspection="+".join(named)))
        own = model.actions[codes[one]]
        numbers = {n: case.inspections[n].outcomes.index(named.pop(n)) for n in own.inspections}
        outcomes[one] = case.joined(own.inspection, numbers)
        taken += [_entry(model, year, one, name, seen) for name, seen in named.items()]
    state = state.stepped(codes, outcomes)[0]
    state = state.observed(taken)[0] if taken else state
    return state.noted(uncredited) if uncredited else state


def with_finding(state: State, id: object, technique: str, finding: object) -> State:
    """The state after one more inspection of its own year."""
    model, one = state.model, state.model.index(id)
    if checked_instance("inspection", technique, str) not in model.case.inspections:
        raise InputError(
            f"The case has no {technique!r}. {suggest(technique, model.case.inspections)}"
        )
    entry = _entry(model, state.step, one, technique, _checked(model, one, technique, finding))
    if _loses_a_crack(state, one, technique, entry.outcome):
        return state.noted([entry])
    return state.observed([entry])[0]


def _by_technique(model: Model, one: int, action: Action, finding: object) -> dict[str, Finding]:
    case, name, used = model.case_of(one), model.ids[one], action.inspections
    if isinstance(finding, Mapping):
        given = dict(finding)
    elif finding is None or _is(finding, NOT_INSPECTED) or len(used) == 1:
        given = dict.fromkeys(used, finding)
    elif not used:
        raise InputError(
            f"{name} was not inspected, so {finding!r} cannot have been found. Add its inspection "
            "to the actions, or leave the finding out."
        )
    elif isinstance(finding, str) and finding in case.outcomes_of(action.inspection):
        given = case.findings_of(action.inspection, finding)
    else:
        example = {technique: case.inspections[technique].outcomes[0] for technique in used}
        raise InputError(
            f"{name} was inspected with {len(used)} techniques, and {finding!r} does not say what "
            f"each found. Give a finding for each, as in {example}."
        )
    for technique in (key for key in given if key not in used):
        raise InputError(
            f"{name} was not inspected with {technique!r}. Add that to its action with a +, or "
            "leave the finding out."
        )
    findings = ((technique, given.get(technique, NOT_INSPECTED)) for technique in used)
    return {n: None if seen is None else _checked(model, one, n, seen) for n, seen in findings}


def _checked(model: Model, component: int, inspection: str, finding: object) -> str | float:
    technique, name = model.case_of(component).inspections[inspection], model.ids[component]
    if isinstance(finding, str) and finding in technique.outcomes:
        return finding
    if technique.is_measurement and isinstance(finding, Real) and math.isfinite(finding):
        return float(finding)
    if _is(finding, NOT_INSPECTED):
        raise InputError(
            f"{name} was inspected, and has no finding from {inspection!r}. Give one of "
            f"{list(technique.outcomes)}, or None."
        )
    if isinstance(technique, Rating) and isinstance(finding, str | Real):
        try:
            return technique.outcome_named(str(finding), ".")
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    cure = suggest(finding, technique.outcomes)
    raise InputError(f"{name}: {inspection!r} has no outcome {finding!r}. {cure}")


def _loses_a_crack(
    state: State, one: int, technique: str, finding: Finding, repair: str | None = None
) -> bool:
    """Whether a crack that was found is missed, which earns no credit."""
    case = state.model.case_of(one)
    is_miss = finding == case.inspections[technique].outcomes[0] and case.stays_found(technique)
    is_same = repair is None or not case.repairs[repair].changes_damage
    return is_miss and is_same and bool(state.found(technique)[one])


def _is(finding: object, word: str) -> bool:
    return isinstance(finding, str) and finding == word


def _entry(model: Model, year: int, component: int, technique: str, finding: Finding) -> Entry:
    return Entry(year, "inspection", technique, finding, model.ids[component], None, component)
