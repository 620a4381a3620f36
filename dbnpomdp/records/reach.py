"""Logged repairs that may not have reached the whole of the damage."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import with_unit
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.state import Model

_TAKEN = "It is taken as made, and any larger damage as still there."
_NO_CREDIT = "So it earns no credit, and the damage is taken as still there."
_LOG_IT = "If all of it was removed, log a repair that reaches so far."


def doubtful_repairs(model: Model, entries: Sequence[Entry]) -> Iterator[tuple[Entry, str]]:
    """Each repair with an ``up_to`` that its year's readings do not bear out, and the doubt."""
    futile = futile_repairs(model.case_of, entries)
    readings: dict[tuple[int, int], list[Entry]] = {}
    for entry in entries:
        if entry.kind == "inspection" and _is_reading(model.case_of(entry.component), entry):
            readings.setdefault((entry.component, entry.year), []).append(entry)
    for entry in entries:
        case = model.case_of(entry.component)
        if entry.kind != "repair" or (reach := case.repairs[entry.action].up_to) is None:
            continue
        mends = f"{entry.action} mends sizes up to {with_unit(reach, case.size_unit)}"
        read = readings.get((entry.component, entry.year), [])
        if entry in futile:
            shown = _shown(case, futile[entry])
            yield entry, f"{mends}, and the damage had been read as {shown}. {_NO_CREDIT} {_LOG_IT}"
        elif not read:
            cure = "If the size was measured, add that row."
            yield entry, f"{mends}, and the log has no reading in that year. {_TAKEN} {cure}"
        elif large := [one for one in read if _range(case, one)[1] > reach]:
            shown = _shown(case, large[-1])
            yield entry, f"{mends}, and the reading was {shown}. {_TAKEN} {_LOG_IT}"


def futile_repairs(
    case_of: Callable[[int], CaseData], entries: Iterable[Entry]
) -> dict[Entry, Entry]:
    """Each repair of damage that had been read as beyond its ``up_to``, with that reading."""
    futile, largest = {}, dict[int, Entry]()
    for entry in sorted(entries, key=lambda one: (one.year, one.kind != "inspection")):
        one, case = entry.component, case_of(entry.component)
        if entry.kind == "inspection" and _is_reading(case, entry):
            largest[one] = max(entry, largest.get(one, entry), key=partial(_range, case))
        elif entry.kind == "repair" and one in largest:
            repair = case.repairs[entry.action]
            if repair.up_to and _range(case, largest[one]) > (repair.up_to, repair.up_to):
                futile[entry] = largest[one]
            elif repair.changes_damage:
                del largest[one]
        elif entry.kind == "failure":
            largest.pop(one, None)
    return futile


def repairs_of(
    year: int, case_of: Callable[[int], CaseData], entries: Sequence[Entry]
) -> list[Entry]:
    """That year's repairs, but for the futile ones."""
    rows = [entry for entry in entries if (entry.kind, entry.year) == ("repair", year)]
    futile = futile_repairs(case_of, entries) if rows else {}
    return [entry for entry in rows if entry not in futile]


def _shown(case: CaseData, reading: Entry) -> str:
    size = reading.outcome
    return with_unit(size, case.size_unit) if isinstance(size, float) else f'"{size}"'


def _is_reading(case: CaseData, entry: Entry) -> bool:
    technique = case.inspections[entry.action]
    is_missed = technique.pod and entry.outcome == technique.outcomes[0]
    return technique.is_measurement and not technique.sees_length and not is_missed


def _range(case: CaseData, reading: Entry) -> tuple[float, float]:
    if isinstance(reading.outcome, float):
        return reading.outcome, reading.outcome
    technique = case.inspections[reading.action]
    place = technique.outcomes.index(str(reading.outcome)) - len(technique.pod)
    ends = 0.0, *technique.thresholds, math.inf
    return ends[place], ends[place + 1]
