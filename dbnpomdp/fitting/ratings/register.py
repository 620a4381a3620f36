"""Each unit's probabilities of today's conditions, as a register that a structure reads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.replacing import opening_with
from dbnpomdp.files.spreadsheet.writing import write_table
from dbnpomdp.fitting.ratings.estimation import Mode
from dbnpomdp.fitting.ratings.exponential import Floats
from dbnpomdp.fitting.ratings.histories import UNREAD, Events, Histories
from dbnpomdp.fitting.ratings.likelihood import Likelihood

REGISTER = opening_with(
    "a register that 'dbnpomdp fit' wrote", rb"(\xef\xbb\xbf)?id,[^\n]*condition\.last_rating"
)


class Units(NamedTuple):
    """``probabilities`` is ``[unit, condition]``. ``columns`` has the rest of the register."""

    ids: tuple[str, ...]
    probabilities: Floats
    columns: Mapping[str, Sequence[object]]


def conditions_at(time: float, histories: Histories, mode: Mode) -> Floats:
    """``[unit, condition]``, given its readings and logged repairs. None of those is later."""
    units = np.arange(len(histories.group_of))
    wanted = Events(units, np.full(len(units), time), np.full(len(units), UNREAD))
    readings, _ = histories.readings.joined(wanted)
    # That a unit was not said to have entered the exactly dated condition is taken as no news.
    structure = mode.parameters.structure
    likelihood = Likelihood(replace(histories, readings=readings), structure)
    return likelihood.conditions(mode.tables)[readings.value == UNREAD]


def write_register(path: FilePath, units: Units, conditions: Sequence[str], force: bool) -> None:
    header = ["id", *(f"condition.initial.{name}" for name in conditions), *units.columns]
    columns = [units.ids, *units.probabilities.T.tolist(), *units.columns.values()]
    write_table(path, header, zip(*columns, strict=True), REGISTER, force)
