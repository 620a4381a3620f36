"""Records as histories: the kinds of repair, the groups, and their names in a case."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import LimitError
from dbnpomdp.files.spreadsheet.cells import fold, quote
from dbnpomdp.fitting.ratings.histories import INSTANT, Events, Histories
from dbnpomdp.fitting.records import Records
from dbnpomdp.pomdp.tables import Floats, Mask
from dbnpomdp.settings import MAX_NAME_LENGTH

MOST_GROUPS, MOST_REPAIRS = 100, 8
_DAYS = 366  # dates are put on one grid for all years, so that equal gaps share a matrix


class Coded(NamedTuple):
    """The ratings in ``histories`` are yet to be filled in.

    ``repairs`` names each kind of logged repair, with None for a rebuilding. ``unseen`` are the
    kinds that were never made between two readings. ``groups`` is empty if there are none, and
    ``group_positions`` finds each by its name in the sheet.
    """

    histories: Histories
    groups: tuple[str, ...]
    group_positions: dict[str, int]
    repairs: tuple[str | None, ...]
    unseen: tuple[str, ...]

    @property
    def renews(self) -> Mask:
        return np.array([name is None for name in self.repairs], dtype=bool)

    def mean_rates(self, rates: Floats) -> Floats:
        """Those of the groups, each weighted by how often it was rated as the condition left."""
        unit, _, rating = self.histories.readings
        weights = np.full(rates.shape[-3:-1], 1e-6)
        np.add.at(weights, (self.histories.group_of[unit], rating), 1)
        return (rates * weights[..., None]).sum(axis=-3) / weights.sum(axis=0)[:, None]


def code(records: Records) -> Coded:
    labels, group_of = np.unique(records.groups or [""] * len(records.ids), return_inverse=True)
    for count, most, what, flag in (
        (len(labels), MOST_GROUPS, "groups", "--group"),
        (len(records.repairs.names), MOST_REPAIRS, "kinds of repair", "--repairs"),
    ):
        if count > most:
            raise LimitError(
                f"{records.source}: there are {count:,} {what}, and a fit takes at most {most}. "
                f"Join some of them, or give {flag} another column."
            )
    names = [*case_names(records.repairs.names, "repair"), None]
    readings = Events(records.unit, _on_grid(records.time, records), np.zeros_like(records.unit))
    logged = _repairs(records)
    seen = np.unique(Histories(readings, logged, group_of).repairs_between_readings().value)
    unseen = tuple(quote(name) for kind, name in enumerate(names) if name and kind not in seen)
    # A rebuilding needs no fit, so one after the last reading still counts for today's condition.
    kinds = np.union1d(seen, logged.value[logged.value == len(names) - 1])
    logged = logged.where(np.isin(logged.value, kinds))
    logged = logged._replace(value=np.searchsorted(kinds, logged.value))
    groups = case_names(labels.tolist(), "unknown") if records.groups else ()
    repairs = tuple(names[kind] for kind in kinds)
    positions = {label: at for at, label in enumerate(labels.tolist())}
    return Coded(Histories(readings, logged, group_of), groups, positions, repairs, unseen)


def case_names(labels: Sequence[str], blank: str) -> tuple[str, ...]:
    """Different names that can stand in a dotted key, and in a list of actions."""
    names: dict[str, str] = {}
    for label in labels:
        plain = "".join(letter if letter.isprintable() else " " for letter in label)
        plain = " ".join(
            re.sub(r"(?<=\d)\.(?=\d)", ",", plain).replace(".", " ").replace("+", " plus ").split()
        )
        name = stem = plain[: MAX_NAME_LENGTH - 5].replace(" )", ")").strip() or blank
        number = 1
        while fold(name) in names:
            name = f"{stem} {(number := number + 1)}"
        names[fold(name)] = name
    return tuple(names.values())


def _repairs(records: Records) -> Events:
    """With a last kind for units that were built after their first reading, and so built anew."""
    logged = records.repairs
    time = _on_grid(logged.time, records) + INSTANT * ~logged.is_year
    repairs = Events(logged.unit, time, logged.kind)
    if records.built is not None:
        built = _on_grid(records.built, records)
        rebuilt = np.flatnonzero(built > records.time[records.is_first])
        kind = np.full(len(rebuilt), len(logged.names))
        repairs, _ = repairs.joined(Events(rebuilt, built[rebuilt], kind))
    if records.is_calendar and not (records.time % 1).any():  # a reading may be late in its year
        repairs = repairs._replace(time=np.floor(repairs.time))
    return repairs


def _on_grid(times: Floats, records: Records) -> Floats:
    return np.floor(times * _DAYS) / _DAYS if records.is_calendar else times
