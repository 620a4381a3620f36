"""Logged ratings that no course of the conditions could have given.

A long log may have many, mostly for repairs that it leaves out. So all are found at once, by
following which conditions are still possible, and each gets its likely cause.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from dbnpomdp.cases.conditions import Rating
from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.physics.ratings import Ratings
from dbnpomdp.pomdp.tables import Mask
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.state import Model

_MOST_SHOWN = 5
_ORDER = {"inspection": 0, "repair": 1, "failure": 2}


def refuse_impossible_ratings(model: Model, entries: Sequence[Entry]) -> None:
    rows, offsets = defaultdict(list), model.offsets.tolist()
    for entry in entries if model.case.conditions else ():
        if entry.kind in _ORDER:
            rows[entry.component].append(entry)
    faults = [
        fault for n, own in rows.items() for fault in _faults(model.case_of(n), offsets[n], own)
    ]
    if faults:
        more = len(faults) - _MOST_SHOWN
        lines = faults[:_MOST_SHOWN] + [f"and {more:,} more."] * (more > 0)
        raise ImpossibleObservationError("\n".join(lines))


def _faults(case: CaseData, year: int, entries: list[Entry]) -> Iterator[str]:
    """``year`` is that of the component's first conditions."""
    assert isinstance(case.deterioration, Ratings)
    moves, possible = case.deterioration.transitions > 0, case.first_conditions > 0
    moves[:-1, -1] &= not case.failure.noticed
    is_first = True
    for entry in sorted(entries, key=lambda one: (one.year, _ORDER[one.kind])):
        for _ in range(year, entry.year):
            possible = possible @ moves
        year = max(year, entry.year)
        if entry.kind == "failure":
            year, possible = year + 1, np.arange(len(moves)) == 0
        elif entry.kind == "repair":
            possible = possible @ (case.repairs[entry.action].leaves(len(moves)) > 0)
        elif isinstance(rating := case.inspections[entry.action], Rating):
            giving = rating.reports[:, rating.outcomes.index(str(entry.outcome))] > 0
            if not (giving & possible).any():
                yield _fault(case, entry, possible, giving, is_first)
                possible = np.ones_like(possible)
            possible = giving & possible if giving.any() else possible
        is_first = False


def _fault(case: CaseData, entry: Entry, possible: Mask, giving: Mask, is_first: bool) -> str:
    names = " or ".join(map(repr, compress(case.conditions or (), possible))) or "failure"
    misread = f"If ratings can be so far off, allow that in inspections.{entry.action}.matrix."
    if is_first:
        cure = "Give condition.initial a probability for each condition that it may have begun in."
    elif giving.argmax() < possible.argmax():
        cure = "If it was repaired, add that row."
    else:
        cure = "If it can worsen so fast, allow that in deterioration.matrix."
    return (
        f"{entry.place}: the rating {entry.outcome!r} cannot be given in year {entry.year}, when "
        f"the condition must be {names}. {cure} {misread}"
    )
