"""Records as paths of growing damage: sizes by age, in known units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.arguments import checked_instance, checked_positive
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.spreadsheet import units
from dbnpomdp.files.spreadsheet.cells import quote
from dbnpomdp.files.spreadsheet.columns import Indices
from dbnpomdp.fitting.reading.layout import SIZES
from dbnpomdp.fitting.reading.reader import read_records
from dbnpomdp.fitting.records import Records
from dbnpomdp.pomdp.tables import Floats

MOST_READINGS = 50_000
MOST_UNITS = 5_000
# A fall by more than half of the size, and by so many usual steps, is no error of measurement.
_STEPS_IN_A_FALL = 6
_CYCLES = {"cycles": 1.0, "kilocycles": 1e3, "megacycles": 1e6}
_IN_A_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}


class Clock(NamedTuple):
    """The sheet's unit of time: how many ``cycles`` it is, and how many of it a year has."""

    unit: str
    cycles: float | None
    per_year: float | None

    @classmethod
    def of(cls, records: Records, per_year: float | None) -> "Clock":
        """Hours may be those of use, so only days and longer are taken from the calendar."""
        unit = records.time_unit
        if per_year is not None:
            per_year = checked_positive("per_year", per_year)
        return cls(unit, _CYCLES.get(unit), per_year or _IN_A_YEAR.get(unit))

    @property
    def question(self) -> str:
        """What to ask if ``per_year`` is not known."""
        if not self.unit:
            return (
                "the sheet does not say what its times are in, and a case counts years. Give "
                "--time-unit, such as years, or with --per-year how many of them a year has."
            )
        hint = ": 8766 if it never rests" * (self.unit == "hours")
        return (
            f"the times are in {self.unit}, and a case counts years. Give with --per-year how many "
            f"{self.unit} a component sees in a year of service{hint}."
        )


@dataclass(frozen=True, eq=False)
class Measured:
    """Records whose ``time`` is an age. Without ``knows_age``, it counts from a first reading."""

    records: Records
    knows_age: bool

    @property
    def source(self) -> str:
        return self.records.source

    @property
    def units(self) -> int:
        return len(self.records.ids)

    @property
    def time(self) -> Floats:
        return self.records.time

    @property
    def size(self) -> Floats:
        return self.records.value

    @cached_property
    def firsts(self) -> Indices:
        return self.records.starts[:-1]

    @cached_property
    def lasts(self) -> Indices:
        return self.records.starts[1:] - 1

    @cached_property
    def later(self) -> Indices:
        """The visits that follow another of their unit."""
        return np.flatnonzero(~self.records.is_first)

    @cached_property
    def start_alike(self) -> bool:
        """Whether all first readings agree. They are then a nominal size, and have no error."""
        return bool(np.ptp(self.size[self.firsts]) <= 1e-9 * np.abs(self.size).max())

    @property
    def still(self) -> Indices:
        """The units that never change, though the others' pace would have shown them to."""
        spans, growths = (one[self.lasts] - one[self.firsts] for one in (self.time, self.size))
        steps = np.abs(self.size[self.later] - self.size[self.later - 1])
        is_due = spans * growths.sum() / spans.sum() > _STEPS_IN_A_FALL * steps[steps > 0].min()
        moves = np.bincount(self.records.unit[self.later], steps, self.units)
        return np.flatnonzero((moves == 0) & is_due & (self.lasts - self.firsts > 1))

    def by_unit(self, values: Floats) -> list[Floats]:
        return np.split(values, self.firsts[1:])

    def at_last(self, times: Floats, paths: Floats) -> Floats:
        """``paths[any, time]`` at each unit's last visit."""
        return at_times(self.time[self.lasts], times, paths)

    def check_growing(self, cure: str, *, by_ratio: bool = False) -> None:
        """Refuse paths that fall, as a whole or in one step. Cracks' steps compare ``by_ratio``."""
        if not (self.size[self.lasts] - self.size[self.firsts]).sum() > 0:
            raise InputError(f"{self.source}: the readings do not grow with time. {cure}")
        before, after = self.size[self.later - 1], self.size[self.later]
        steps = np.log(after / before) if by_ratio else after - before
        is_far = -steps > _STEPS_IN_A_FALL * np.median(np.abs(steps[steps != 0]))
        for step in np.flatnonzero(is_far & (after < before / 2))[:1]:
            raise self.records.fault(
                self.later[step],
                f"the size falls from {before[step]:g} to {after[step]:g}. Correct the wrong one. "
                "If the unit was repaired, name the column of repairs with --repairs, or give its "
                "later readings an id of their own.",
            )


def at_times(wanted: Floats, times: Floats, paths: Floats) -> Floats:
    """``paths[any, time]`` at other times, by linear interpolation."""
    places = np.interp(wanted, times, np.arange(len(times)))
    below = np.minimum(places.astype(np.intp), len(times) - 2)
    return paths[:, below] + (places - below) * (paths[:, below + 1] - paths[:, below])


def read_sizes(
    source: Any, size_unit: str | None, layout: dict[str, Any], nominal: float | str | None = None
) -> Records:
    """The readings before any repair, in ``size_unit`` if one is given.

    With a ``nominal`` size, or the heading of the carried column that has them, they are losses.
    """
    if layout.get("group") is not None:
        raise InputError(
            "group: A fit of paths is for one group. Fit each by itself, with --where HEADING=NAME."
        )
    records = read_records(source, SIZES, **layout)
    if len(records) > MOST_READINGS or len(records.ids) > MOST_UNITS:
        raise LimitError(
            f"{records.source}: {len(records):,} readings of {len(records.ids):,} units are past "
            f"the limit of {MOST_READINGS:,} and {MOST_UNITS:,}. Keep a random part of them."
        )
    if isinstance(nominal, str):
        new = carried_numbers(records, "nominal size", records.value_unit)
        records = replace(records, value=new[records.unit] - records.value)
    if size_unit is not None:
        size_unit = checked_instance("size_unit", size_unit, str, 'a unit, such as "mm"').strip()
        factor = units.ratio_of(records.value_unit, size_unit) if records.value_unit else 1.0
        if factor is None:
            raise InputError(
                f"{records.source}: the sizes are in {quote(records.value_unit)}, which cannot be "
                f"converted to {quote(size_unit)}. Correct --size-unit, or leave it out."
            )
        records = replace(records, value=records.value * factor, value_unit=size_unit)
    if isinstance(nominal, float):
        records = replace(records, value=nominal - records.value)
    return _until_repaired(records)


def carried_numbers(records: Records, noun: str, unit: str) -> Floats:
    """By unit: the number above zero that the one carried column has, in this unit."""
    ((heading, cells),) = records.carried.items()
    own, numbers = units.split_heading(heading).unit(), []
    for cell, visit in zip(cells, records.starts, strict=False):
        try:
            numbers.append(checked_positive("It", units.parse_quantity(cell, unit or own, own)))
        except InputError as error:
            raise records.fault(visit, f"the {noun} under {quote(heading)}: {error}") from None
    return np.array(numbers)


def _until_repaired(records: Records) -> Records:
    repaired = np.full(len(records.ids), np.inf)
    np.minimum.at(repaired, records.repairs.unit, records.repairs.time)
    return records.keep(records.time < repaired[records.unit], "from a repair on")


def by_age(records: Records) -> Measured:
    """Plain times are ages. Dates are, once every unit's construction is known."""
    origin, knows_age = np.zeros(len(records.ids)), not records.is_calendar
    if records.is_calendar:
        origin = records.time[records.is_first]
        if records.built is not None and not np.isnan(records.built).any():
            origin, knows_age = records.built, True
    ages = records.time - origin[records.unit]
    for visit in np.flatnonzero(ages < 0)[:1]:
        raise records.fault(visit, "this reading comes before the unit was new. Correct its time.")
    return Measured(replace(records, time=ages), knows_age)
