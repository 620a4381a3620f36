"""The columns of a log, and what their headings say of the cells below."""

from dataclasses import dataclass

from dbnpomdp.cases.columns import LOG_COLUMNS
from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.cells import Cell, as_text, fold, is_faulty
from dbnpomdp.files.spreadsheet.footers import has_digit, opens_as_remark
from dbnpomdp.files.spreadsheet.notes import split_date_order
from dbnpomdp.files.spreadsheet.sheet import HeadedRows, Row, bare_heading
from dbnpomdp.files.spreadsheet.units import PLAIN, Heading, is_unit, split_heading

YEARS = "years"
COMPONENT_COLUMNS = tuple(
    part + ending
    for part in ("asset", "component", "weld", "joint", "member", "tag")
    for ending in ("", "-id", "-name", "-no", "-no.", "-number")
)
# Words of a heading that change nothing.
_OF_TIME = ("of-service", "in-service", "of", "service", "completed", "age", "utc", "iso", "local")
_OF_ACTION = ("inspection", "repair", "or", "technique", "method", "type", "done", "taken")
_OF_OUTCOME = ("finding", "result", "reading", "measured", "size", "grade", "or", "if-any")
_OF_RATING = ("rating", "condition", "state", "index", "score")


@dataclass(frozen=True)
class LogColumns:
    """The positions of year, date, action and outcome, and the units that their headings give.

    ``order`` is that of day, month and year, if a heading shows it.
    """

    positions: tuple[int | None, ...]
    year: Heading
    year_unit: str
    outcome: Heading
    size_unit: str
    order: str | None

    def cells(self, row: Row) -> list[Cell]:
        return ["" if column is None else row.cells[column] for column in self.positions]


def id_headings(case: CaseData) -> list[str]:
    """The headings, folded, that the case's ``[columns]`` gives to the ids."""
    return [fold(heading) for heading, use in (case.columns or {}).items() if fold(use) == "id"]


def own_headings(case: CaseData) -> dict[str, str]:
    """The bare headings that the case's ``[columns]`` gives to a log's other columns."""
    uses = {bare_heading(heading): fold(use) for heading, use in (case.columns or {}).items()}
    if case.conditions and "outcome" not in uses.values():
        uses = {"rating": "outcome"} | uses
    return {heading: use for heading, use in uses.items() if use in LOG_COLUMNS}


def with_units_in_header(table: HeadedRows, case: CaseData) -> HeadedRows:
    """The table, with a row of units below its header taken into the headings.

    That is a first row with words but no action, no figure and no outcome of the case.
    """
    positions = [column for column in map(table.column, LOG_COLUMNS) if column is not None]
    first = [row.cells[column] for row in table.rows[:1] for column in positions]
    texts = [as_text(cell) for cell in first if cell != ""]
    if not texts or any(map(is_faulty, first)) or opens_as_remark(texts[0]):
        return table
    action = table.column("action")
    has_action = action is not None and fold(as_text(table.rows[0].cells[action])) not in ("", "-")
    outcomes = {fold(name) for one in case.inspections.values() for name in one.outcomes}
    if has_action or any(has_digit(text) or fold(text) in outcomes for text in texts):
        return table
    return table.with_unit_row(positions)


def read_log_columns(table: HeadedRows, case: CaseData) -> LogColumns:
    """Refuse a heading that says more than is understood."""
    positions = tuple(map(table.column, LOG_COLUMNS))
    year, day, action, outcome = (
        split_heading("" if column is None else table.header[column]) for column in positions
    )
    day, order = split_date_order(day)
    try:
        year.factor(YEARS, _OF_TIME)
        day.factor(PLAIN, (*_OF_TIME, *_OF_ACTION))
        action.factor(PLAIN, _OF_ACTION)
        harmless = _harmless_of_outcome(case)
        outcome.factor(PLAIN if case.conditions else case.size_unit, harmless)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    return LogColumns(positions, year, year.unit(_OF_TIME), outcome, outcome.unit(harmless), order)


def _harmless_of_outcome(case: CaseData) -> set[str]:
    inspections = case.inspections.values()
    words = {*_OF_OUTCOME, *(fold(name) for one in inspections for name in one.outcomes)}
    words |= set(_OF_RATING if case.conditions else ())
    # A crack's length is no depth, and what is left of a wall is no loss.
    seen = {one.sees or "depth" for one in inspections if one.is_measurement}
    words |= {"crack", *seen} if len(seen) == 1 else set()
    words |= {"loss"} if seen == {"depth"} else set()
    is_label = case.size_unit and not is_unit(case.size_unit)
    return words | {fold(case.size_unit)} if is_label else words
