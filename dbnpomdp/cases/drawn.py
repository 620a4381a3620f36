"""A case's ``[draws]``: other values that its fitted keys may well have.

The keys of one table, such as a crack's ``ln_c`` and ``m``, are drawn together and make up for each
other. So where one of them is given another value, the draws of that whole table no longer apply.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dbnpomdp.cases.overrides import Place, locate
from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.files.text import warn
from dbnpomdp.settings import Settings

if TYPE_CHECKING:
    from dbnpomdp.cases.data import CaseData

_ROOM_IN_A_MATRIX, _ROUNDING = 0.02, 1e-3
_WORK = ("inspections", "repairs")
# What is paid and what is open are the same in every draw, as the plan must be.
_NOT_PHYSICAL = {"cost", "campaign", "at_least_every", "preventive", "instant", "up_to", "group"}


def quietly() -> warnings.catch_warnings:
    """For work on a changed case: its doubts were told of the case itself."""
    return warnings.catch_warnings(action="ignore", category=DbnPomdpWarning)


def count_draws(case: "CaseData") -> int:
    return min(map(len, (case.draws or {}).values()), default=0)


def check_draws(case: "CaseData") -> None:
    """Each draw must give a good case, with the same actions and outcomes."""
    if not (draws := case.draws):
        return
    for key in draws:
        if fault := _fault_of(case, key):
            raise InputError(f"{case.source}: draws.{key}: {fault}")
    bare = without_draws(case)
    for position in range(count_draws(case)):
        values = {key: one[position] for key, one in draws.items()}
        if fault := _fault_with(bare, values):
            own = (key for key, one in values.items() if _fault_with(bare, {key: one}))
            key = "".join(f".{key}" for key in [*own][:1])
            raise InputError(f"{case.source}: draws{key} (item {position + 1}): {fault}")
    for key in (
        key for key, place in _places(case).items() if _is_far(_value(case, place), draws[key])
    ):
        warn(
            case.source,
            f"draws.{key}: The case's own value lies far outside these, so they say little of it. "
            "If you changed it after the fit, remove the draws of its table.",
        )


def _is_far(value: Any, draws: tuple) -> bool:
    if not isinstance(value, float | np.ndarray):
        return False
    low, high = np.min(draws, axis=0), np.max(draws, axis=0)
    # The small probabilities of a matrix have skewed draws.
    room = high - low + (_ROOM_IN_A_MATRIX if np.ndim(value) else _ROUNDING * np.abs(value))
    return np.shape(value) == low.shape and bool(
        ((value < low - room) | (value > high + room)).any()
    )


def _fault_of(case: "CaseData", key: str) -> str | None:
    place = locate(case, key)
    is_table = len(place) < 2 + (place[0] in _WORK)
    if is_table or place[0] not in ("deterioration", *_WORK) or place[-1] in _NOT_PHYSICAL:
        return (
            "Only a key that says how the component deteriorates, or what an inspection or a "
            "repair does, can be drawn. Remove this one."
        )
    if count_draws(case) < 2:
        return "One value shows no spread. Give each key a value for each draw, such as 40."
    return None


def _fault_with(case: "CaseData", values: Mapping[str, Any]) -> str | None:
    try:
        with quietly():
            drawn = case.replace(values)
    except InputError as error:
        return str(error).replace(f"{case.source}: ", "")
    if _outline(drawn) != _outline(case):
        return "It changes the conditions, the actions or their outcomes. Keep those of the case."
    return None


def _outline(case: "CaseData") -> object:
    outcomes = [one.outcomes for one in case.inspections.values()]
    return case.deterioration.model, case.conditions, list(case.actions), outcomes


def without_draws(case: "CaseData") -> "CaseData":
    return case.model_copy(update={"draws": None}) if case.draws else case


def draws_for(case: "CaseData", changed: "CaseData") -> dict[str, tuple]:
    """Those of the case's draws that still apply to a changed one, such as a register's row."""
    draws, places = case.draws or {}, _places(case)
    own = {_table(one) for one in places.values() if _differs(case, changed, one)}
    return {key: draws[key] for key, place in places.items() if _table(place) not in own}


def drawn_world(case: "CaseData", position: int) -> "Callable[[CaseData], CaseData]":
    """From the case itself, or that of one of its components, to the same in one draw."""
    return partial(_drawn, case, position)


def _drawn(case: "CaseData", position: int, own: "CaseData") -> "CaseData":
    values = {key: one[position] for key, one in draws_for(case, own).items()}
    return without_draws(own).replace(values) if values else own


def drawn_tables(case: "CaseData") -> list[Place]:
    """The tables that have draws, such as ``["inspections", "visual"]``."""
    return [[*table] for table in dict.fromkeys(map(_table, _places(case).values()))]


def _places(case: "CaseData") -> dict[str, Place]:
    return {key: locate(case, key) for key in case.draws or {}}


def _table(place: Place) -> tuple[str | int, ...]:
    """An inspection, a repair, a group of ratings, or else the deterioration."""
    return (*place[: 3 if place[1:2] == ["groups"] else 2 if place[0] in _WORK else 1],)


def _differs(case: "CaseData", changed: "CaseData", place: Place) -> bool:
    old, new = _value(case, place), _value(changed, place)
    return old is not new and not np.array_equal(old, new)


def _value(case: "CaseData", place: Place) -> Any:
    here: Any = case
    for step in place:
        if isinstance(here, Settings | Mapping):
            here = dict(here).get(step)
        else:
            is_there = isinstance(step, int) and hasattr(here, "__len__") and step < len(here)
            here = here[step] if is_there else None
    return here.fingerprint() if isinstance(here, Settings) else here
