"""The outcome cell of a log: a named outcome, a numbered grade, a rating or a measured size."""

import re
from collections.abc import Sequence

from dbnpomdp.cases.conditions import Rating
from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet import units
from dbnpomdp.files.spreadsheet.cells import (
    Cell,
    as_text,
    decimal_mark,
    fold,
    number_readings,
    parse_number,
    quote,
)
from dbnpomdp.files.spreadsheet.footers import has_digit
from dbnpomdp.files.spreadsheet.notes import check_notes
from dbnpomdp.files.spreadsheet.sheet import HeadedRows, Row
from dbnpomdp.records.log_columns import LogColumns

BLANK: tuple[str, ...] = ("", "-", "n/a")


class FindingReader:
    """Reads outcomes in the words of one case, and sizes in its unit."""

    def __init__(self, table: HeadedRows, columns: LogColumns, case: CaseData) -> None:
        self.columns, self.case = columns, case
        self.unit_columns = [c for c in map(table.column, ("unit", "units")) if c is not None]
        # The case's unit is a label, so it need not be one that can be converted.
        self.label = re.compile(rf"(?<=\d) ?{re.escape(case.size_unit)}$", re.IGNORECASE)
        sizes = (self._split(columns.cells(row)[3])[0] for row in table.rows)
        self.mark = decimal_mark(sizes, table.separator)
        self.notes: Sequence[str] = table.notes

    def read(self, name: str, row: Row) -> str | float:
        """What the inspection ``name`` found in this row."""
        inspection, cell = self.case.inspections[name], self.columns.cells(row)[3]
        if isinstance(inspection, Rating) and fold(as_text(cell)) not in BLANK:
            return self._rating(name, inspection, cell)
        known = {fold(outcome): outcome for outcome in inspection.outcomes}
        number, own_unit = self._split(cell)
        if not number_readings(number) and fold(as_text(cell)) in known:
            return self._named(name, known[fold(as_text(cell))], self._unit(row))
        if fold(as_text(cell)) in BLANK:
            raise InputError(
                f"the outcome is missing. {self._choices(name)} Delete the row if nothing was "
                "inspected, or if its result is lost."
            )
        if not number_readings(number):
            raise InputError(f"{name!r} has no outcome {quote(cell)}. {self._choices(name)}")
        grade = known.get(fold(as_text(cell))) or self._grade(name, number, own_unit)
        # Where the sizes have a unit, the number alone does not tell a grade from one of them.
        if grade and inspection.is_measurement and not own_unit and (unit := self._unit(row)):
            raise InputError(
                f"{quote(cell)} could be a grade, or a size in {unit}. Take the unit out of "
                f"{quote(self.columns.outcome.text)}, and write it in the cell of each size."
            )
        return grade or self._size(name, cell, self._unit(row))

    def _rating(self, name: str, inspection: Rating, cell: Cell) -> str:
        try:
            return inspection.outcome_named(cell, self.mark)
        except InputError as error:
            is_index = number_readings(cell) and not inspection.bands
            cure = f" For an index, give inspections.{name}.bands." * bool(is_index)
            raise InputError(f"{error}{cure}") from None

    def _split(self, cell: Cell) -> tuple[Cell, str]:
        number, unit = units.split_cell(cell)
        if not unit and isinstance(cell, str) and self.label.search(cell):
            return self.label.sub("", cell), self.case.size_unit
        return number, unit

    def _unit(self, row: Row) -> str:
        """That of the heading, or of the row's own cell in a column of units."""
        given = [self.columns.size_unit, *(as_text(row.cells[c]) for c in self.unit_columns)]
        unit, *others = [text for text in given if fold(text) not in BLANK] or [""]
        for other in others:
            if units.unit_factor(other, unit, "this row") != 1:
                raise InputError(
                    f"this row is in {quote(other)}, under {quote(self.columns.outcome.text)}. "
                    "Give the unit in one place."
                )
        return unit

    def _named(self, name: str, outcome: str, unit: str) -> str:
        is_range = self.case.inspections[name].is_measurement and has_digit(outcome)
        if is_range and units.unit_factor(unit, self.case.size_unit, quote(outcome)) != 1:
            raise InputError(
                f"{quote(outcome)} is a range in {self.case.size_unit}, but stands under "
                f"{quote(self.columns.outcome.text)} in {unit}. Give the measured size."
            )
        return outcome

    def _grade(self, name: str, number: Cell, own_unit: str) -> str | None:
        """The outcome that is this number, so that 1.0 and 01 are the grade 1."""
        grades = self._grades(name)
        if own_unit or not grades:
            return None
        value = parse_number(number, self.mark)
        same = [grade for grade in grades if value in number_readings(grade).values()]
        return same[0] if len(same) == 1 else None

    def _grades(self, name: str) -> list[str]:
        return list(filter(number_readings, self.case.inspections[name].outcomes))

    def _size(self, name: str, cell: Cell, unit: str) -> float:
        wanted, (number, own_unit) = self.case.size_unit, self._split(cell)
        if not self.case.inspections[name].is_measurement:
            raise InputError(
                f"{quote(cell)} is a size, but {name!r} measures none in this case. "
                f"{self._choices(name)}"
            )
        if not (own_unit or unit):
            if self._grades(name):
                raise InputError(
                    f"{quote(cell)} is no grade of {name!r}. {self._choices(name)} Beside numbered "
                    f"grades a size needs its unit, as in '{as_text(cell)} {wanted}'."
                )
            check_notes(self.notes, self.columns.outcome.text, wanted)
        is_label = own_unit == wanted and not units.is_unit(wanted)
        try:
            size = units.parse_quantity(number if is_label else cell, wanted, unit, self.mark)
        except InputError as error:
            raise InputError(f"under {quote(self.columns.outcome.text)}, {error}") from None
        if size < 0:
            raise InputError(f"{quote(cell)} cannot be a size. Give one of zero or more.")
        return size

    def _choices(self, name: str) -> str:
        # Listed, not guessed: the nearest word to "not detected" may well be "detection".
        inspection = self.case.inspections[name]
        size = f", or the measured size in {self.case.size_unit}" * inspection.is_measurement
        return f"Use one of {', '.join(map(repr, inspection.outcomes))}{size}."
