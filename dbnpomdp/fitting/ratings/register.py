"""Each unit's probabilities of today's conditions, as a register that a structure reads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.replacing import Kind
from dbnpomdp.files.spreadsheet.cells import fold
from dbnpomdp.files.spreadsheet.sheet import read_table
from dbnpomdp.files.spreadsheet.writing import write_table
from dbnpomdp.fitting.ratings.case_tables import rounded
from dbnpomdp.fitting.ratings.coding import Coded
from dbnpomdp.fitting.ratings.estimation import Mode
from dbnpomdp.fitting.ratings.histories import UNREAD, Events, Histories
from dbnpomdp.fitting.ratings.likelihood import Likelihood, generator
from dbnpomdp.fitting.records import Records, Units
from dbnpomdp.pomdp.tables import Floats


def _is_register(path: Path) -> bool:
    return {"id", "condition.last_rating"} <= set(read_table(path, [("id",)]).header)


REGISTER = Kind("a register that 'dbnpomdp fit' wrote", _is_register)


class Register(NamedTuple):
    """``probabilities`` is ``[unit, condition]``. ``columns`` has the rest of the register."""

    ids: tuple[str, ...]
    probabilities: Floats
    columns: Mapping[str, Sequence[object]]


def register_at(
    time: float, records: Records, coded: Coded, conditions: Sequence[str], mode: Mode
) -> Register:
    """Every unit of the sheet, also those that have no reading."""
    listed = records.all_units or Units(records.ids, records.groups, records.built, records.carried)
    position = {name: at for at, name in enumerate(records.ids)}
    unit = np.array([position.get(name, -1) for name in listed.ids])
    group = np.array(
        [coded.group_positions.get(one, -1) for one in listed.groups or [""] * len(unit)]
    )
    read = _conditions_at(time, coded.histories, mode)
    probabilities = read[unit]
    for at in np.flatnonzero(unit < 0):
        age = np.nan if listed.built is None else np.maximum(time - listed.built[at], 0)
        probabilities[at] = _unread(age, group[at], coded, mode, read)

    last = records.starts[1:] - 1
    ratings = [conditions[rating] for rating in coded.histories.readings.value[last]]
    times = records.time[last]
    years = (np.floor(times) if records.is_calendar else np.round(times - time)).astype(int)
    # The None at the end of each list is for the position -1.
    columns: dict[str, Sequence[object]] = {
        "condition.last_rating": np.array([*ratings, None])[unit].tolist(),
        "condition.last_rated": np.array([*years.tolist(), None])[unit].tolist(),
    }
    if coded.groups:
        columns["deterioration.group"] = np.array([*coded.groups, None])[group].tolist()
    for heading, cells in listed.carried.items():
        columns[f"# {heading}" if fold(heading) in ("id", "group") else heading] = cells
    return Register(listed.ids, rounded(probabilities), columns)


def _conditions_at(time: float, histories: Histories, mode: Mode) -> Floats:
    """``[unit, condition]``, given its readings and logged repairs. No reading is later."""
    units = np.arange(len(histories.group_of))
    wanted = Events(units, np.full(len(units), time), np.full(len(units), UNREAD))
    readings, _ = histories.readings.joined(wanted)
    likelihood = Likelihood(replace(histories, readings=readings), mode.parameters.structure)
    return likelihood.conditions(mode.tables)[readings.value == UNREAD]


def _unread(age: float, group: int, coded: Coded, mode: Mode, read: Floats) -> Floats:
    """A unit with no reading has aged from new. If its age is not known, it is like the others."""
    if np.isnan(age):
        return read.mean(axis=0)
    rates = mode.tables.rates[group] if group >= 0 else coded.mean_rates(mode.tables.rates)
    return expm(age * generator(rates + mode.tables.unlogged))[0]


def write_register(
    path: FilePath, register: Register, conditions: Sequence[str], force: bool
) -> None:
    header = ["id", *(f"condition.initial.{name}" for name in conditions), *register.columns]
    columns = [register.ids, *register.probabilities.T.tolist(), *register.columns.values()]
    write_table(path, header, zip(*columns, strict=True), REGISTER, force)
