"""Inspection records as plain data: units, their visits, and what is logged of their repairs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, islice
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.files.spreadsheet.cells import as_text, quote, spelling
from dbnpomdp.files.spreadsheet.columns import Indices
from dbnpomdp.phrases import counted
from dbnpomdp.pomdp.tables import Floats, Mask

MOST_PLACES = 3


class LeftOut(NamedTuple):
    """So many of ``what``, such as "row" or "reading", with the first few ``places``.

    ``reason`` follows the count and the noun, as in "with no date".
    """

    reason: str
    number: int
    what: str = "reading"
    places: tuple[str, ...] = ()


def left_out(reason: str, what: str, rows: Sequence[int] | Indices) -> tuple[LeftOut, ...]:
    """One entry for these rows of the sheet, or none if there are none."""
    places = tuple(f"row {row}" for row in np.unique(rows)[:MOST_PLACES])
    return (LeftOut(reason, len(rows), what, places),) if len(rows) else ()


class Units(NamedTuple):
    """What the sheet says of each unit. See ``Records``."""

    ids: tuple[str, ...]
    groups: tuple[str, ...] | None
    built: Floats | None
    carried: Mapping[str, tuple[str, ...]]


def _no_indices() -> Indices:
    return np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class Repairs:
    """Logged repairs, by unit and then by time. ``kind`` is a position in ``names``.

    Where ``is_year`` is set, only the calendar year is known, and ``time`` is its start: a visit
    in that year may have come before the repair or after it. A repair may lie before its unit's
    first visit, or after the last. One on the very date of a visit follows that visit.
    """

    names: tuple[str, ...] = ()
    unit: Indices = field(default_factory=_no_indices)
    time: Floats = field(default_factory=lambda: np.zeros(0))
    kind: Indices = field(default_factory=_no_indices)
    is_year: Mask = field(default_factory=lambda: np.zeros(0, bool))

    def __len__(self) -> int:
        return len(self.unit)

    def take(self, which: Indices | Mask) -> Self:
        arrays = ("unit", "time", "kind", "is_year")
        return replace(self, **{name: getattr(self, name)[which] for name in arrays})


@dataclass(frozen=True, eq=False)
class Records:
    """Visits, sorted by unit and then by time. Each unit has one or more, at different times.

    By visit: ``unit`` is a position in ``ids``, and ``row`` the sheet's. ``value`` is a number,
    or a position in ``labels`` if the sheet has words.

    By unit: ``groups``, ``built`` (NaN if it is not known), and the ``carried`` columns.
    ``all_units`` has the same for every unit of the sheet, also those that have no visit left.

    If the sheet has dates or calendar years, ``is_calendar`` is set, and the middle of 2020 is
    2020.5, while a bare year is a whole number. Other times are as the sheet has them, in
    ``time_unit``: "years", "hours", "cycles" and so on, or "" if the sheet does not say. Values are
    in ``value_unit``, such as "mm", or "" likewise. ``notes`` says how the sheet was read.
    """

    source: str
    ids: tuple[str, ...]
    unit: Indices
    time: Floats
    value: Floats
    row: Indices
    labels: tuple[str, ...] | None = None
    is_calendar: bool = False
    time_unit: str = "years"
    value_name: str = ""
    value_unit: str = ""
    groups: tuple[str, ...] | None = None
    built: Floats | None = None
    repairs: Repairs = field(default_factory=Repairs)
    carried: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    all_units: Units | None = None
    left_out: tuple[LeftOut, ...] = ()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.unit)

    @cached_property
    def starts(self) -> Indices:
        """Unit ``i`` has the visits from ``starts[i]`` up to ``starts[i + 1]``."""
        return np.searchsorted(self.unit, np.arange(len(self.ids) + 1))

    @cached_property
    def is_first(self) -> Mask:
        """Whether a visit is its unit's first."""
        return np.diff(self.unit, prepend=-1) > 0

    def fault(self, visit: int, message: str) -> InputError:
        """An error that names the visit's row and unit."""
        name = quote(self.ids[self.unit[visit]])
        return InputError(f"{self.source}, row {self.row[visit]}, {name}: {message}")

    def keep(self, visits: Mask, reason: str = "") -> Self:
        """Only these visits, and the units that have any. With a reason, the rest is reported."""
        units = np.bincount(self.unit[visits], minlength=len(self.ids)) > 0
        position = np.cumsum(units) - 1
        repairs = self.repairs.take(units[self.repairs.unit])

        def of_units(column: Iterable[str]) -> tuple[str, ...]:
            return tuple(compress(column, units.tolist()))

        dropped = left_out(reason, "reading", self.row[~visits]) if reason else ()
        return replace(
            self,
            ids=of_units(self.ids),
            unit=position[self.unit[visits]],
            time=self.time[visits],
            value=self.value[visits],
            row=self.row[visits],
            groups=None if self.groups is None else of_units(self.groups),
            built=None if self.built is None else self.built[units],
            repairs=replace(repairs, unit=position[repairs.unit]),
            carried={name: of_units(column) for name, column in self.carried.items()},
            left_out=self.left_out + dropped,
        )

    def on_scale(self, scale: Sequence[str | float], flag: str = "--conditions") -> Indices:
        """Each value's position on the scale, which ``flag`` gave. Any other is refused."""
        names = [name if isinstance(name, str) else as_text(float(name)) for name in scale]
        positions = {spelling(name): at for at, name in enumerate(names)}
        values, inverse = np.unique(self.value, return_inverse=True)
        texts = [self.text_of(value) for value in values]
        found = np.array([positions.get(spelling(text), -1) for text in texts], np.intp)[inverse]
        if (strays := np.flatnonzero(found < 0)).size:
            text = texts[inverse[strays[0]]]
            others = dict.fromkeys(texts[at] for at in inverse[strays] if texts[at] != text)
            rest = ", ".join(map(quote, islice(others, MOST_PLACES)))
            raise self.fault(
                strays[0],
                f"the rating {quote(text)} is not on the scale{f', nor is {rest}' if rest else ''} "
                f"({counted(len(strays), 'reading')}). {suggest(text, names)} Correct it, add it "
                f"to {flag}, or give it to --missing if it stands for no reading.",
            )
        return found

    def text_of(self, value: float) -> str:
        """A value as the sheet has it."""
        return as_text(float(value)) if self.labels is None else self.labels[int(value)]

    def require(self, units: int, steps: int) -> None:
        """Refuse fewer ``units`` with a second visit, or fewer ``steps`` from visit to visit."""
        revisited, found = int((np.diff(self.starts) > 1).sum()), len(self) - len(self.ids)
        if revisited >= units and found >= steps:
            return
        lost = "".join(
            f" Left out: {counted(one.number, one.what)} {one.reason}." for one in self.left_out
        )
        cure = "Add records" if revisited else "Check that --id names what is visited again"
        raise InputError(
            f"{self.source}: too few records. They have {counted(revisited, 'unit')} with a "
            f"second visit, and {counted(found, 'step')} from one visit to the next. This fit "
            f"needs at least {units:,} and {steps:,}.{lost} {cure}."
        )
