"""Repairs, failure, and the actions that a year offers."""

from collections.abc import Iterable, Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from dbnpomdp.files.spreadsheet.cells import fold
from dbnpomdp.maintenance.distributions import UncertainAmount
from dbnpomdp.maintenance.schema import (
    Array,
    Flag,
    KeyFault,
    NonNegative,
    Settings,
    one_of,
    whole,
)

MAX_YEARS = 200
NO_ACTION = "do-nothing"
NOT_INSPECTED = "not-inspected"
FAILURE = "failure"

_EFFECTS: dict[str, list[tuple[str, ...]]] = {
    "perfect": [()],
    "age-reduction": [("years",)],
    "imperfect": [("size",), ("matrix",), ("matrix", "years")],
}
_SUM_TOLERANCE = 1e-6


class Failure(Settings):
    """What a failure costs.

    It stays hidden until an inspection shows it, unless it is ``noticed``. Then a new component
    takes over at the end of that year, for ``replacement_cost`` on top of ``cost``.
    """

    cost: NonNegative
    noticed: Flag = False
    replacement_cost: NonNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.replacement_cost is not None and not self.noticed:
            raise KeyFault(
                "replacement_cost", "Only a noticed failure is replaced. Add noticed = true."
            )
        return self


class Repair(Settings):
    """A repair. It takes a year, free of risk, unless it is ``instant``.

    A ``"perfect"`` one gives a new component. An ``"imperfect"`` one gives a new component whose
    damage starts from ``size``, or moves the damage between the network's bins by
    ``matrix[from, to]``. An ``"age-reduction"`` leaves the damage and takes ``years`` off the age.
    """

    cost: NonNegative
    effect: Annotated[str, one_of(*_EFFECTS)] = "perfect"
    years: Annotated[int, whole(1, MAX_YEARS)] | None = None
    size: UncertainAmount | None = None
    matrix: Array | None = None
    instant: Flag = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        what = f"a repair with effect {self.effect!r}"
        self._require_keys(what, ("years", "size", "matrix"), *_EFFECTS[self.effect])
        if self.matrix is not None:
            if self.matrix.ndim != 2 or self.matrix.shape[0] != self.matrix.shape[1]:
                raise KeyFault("matrix", "Give a square table: a row and a column for each bin.")
            check_rows("matrix", self.matrix)
            if self.matrix[:-1, -1].any():
                raise KeyFault(
                    "matrix",
                    "The last column makes a sound component fail. Give a row for each bin before "
                    "the repair, and a column for each bin after it.",
                )
        return self

    @property
    def renews(self) -> bool:
        """Whether a component of age 0 follows, whatever the old one was like."""
        return self.effect == "perfect" or self.size is not None


class Action(NamedTuple):
    """What is done in one step: the repair at its start, the inspection at its end."""

    name: str
    inspection: str | None = None
    repair: str | None = None


def list_actions(inspections: Iterable[str], repairs: Mapping[str, Repair]) -> dict[str, Action]:
    """Every action by name. A renewal that fills the year leaves nothing to inspect."""
    actions = [Action(NO_ACTION), *(Action(name, inspection=name) for name in inspections)]
    for name, repair in repairs.items():
        actions.append(Action(name, repair=name))
        if repair.instant or not repair.renews:
            actions += [Action(f"{name}+{seen}", seen, name) for seen in inspections]
    return {action.name: action for action in actions}


def check_names(key: str, names: Iterable[str], reserved: Iterable[str]) -> None:
    """Names must stay apart in a log, where letter case and dashes do not count."""
    taken = dict.fromkeys(map(fold, reserved), "a word with a meaning of its own")
    for name in names:
        if not name:
            raise KeyFault(key, "A name is empty. Give it one.")
        if fold(name) in taken:
            raise KeyFault(key, f"{name!r} is {taken[fold(name)]}. Choose another name.")
        taken[fold(name)] = f"the same name as {name!r}"


def check_rows(key: str, table: np.ndarray) -> None:
    """Refuse a table whose last axis does not hold probabilities that sum to 1."""
    if not (np.isfinite(table).all() and (table >= 0).all()):
        place = np.argwhere(~(np.isfinite(table) & (table >= 0)))[0]
        raise KeyFault(
            key, f"Entry {place.tolist()} is {table[tuple(place)]:g}. Give a probability."
        )
    sums = np.atleast_1d(table.sum(axis=-1, dtype=np.float64))
    wrong = np.argwhere(np.abs(sums - 1) > _SUM_TOLERANCE)
    if len(wrong):
        row = f"Row {wrong[0].tolist()} (counted from 0)" if table.ndim > 1 else "It"
        turned = table.ndim > 1 and np.allclose(table.sum(axis=-2), 1)
        cure = "Its columns do, so transpose it." if turned else "Scale it so that it does."
        raise KeyFault(key, f"{row} sums to {sums[tuple(wrong[0])]:.7g}, not to 1. {cure}")
