"""Finding a table in a CSV file or a workbook: its sheet or separator, its header, and its rows."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, groupby, islice, pairwise
from statistics import median_low
from typing import NamedTuple

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.cells import (
    Cell,
    Line,
    as_line,
    as_text,
    clean,
    filled_width,
    fold,
    number_readings,
    quote,
)
from dbnpomdp.files.spreadsheet.tiers import joined_tiers
from dbnpomdp.files.spreadsheet.units import is_number, split_heading
from dbnpomdp.files.spreadsheet.workbook import Sheet, is_workbook, only_sheet, read_sheets
from dbnpomdp.files.text import MAX_TEXT_BYTES, decode, read_bytes

MOST_TITLE_ROWS = 200
_MOST_WIDE_TITLES = 10
_HEAD_LETTERS = 100_000
_CHUNK_LETTERS, _LONGEST_LINE = 2**20, 2**21
_SPACED_HEADING = re.compile(r'"([^"]*)"|([(\[][^)\]]*[)\]]|\S+(?: ?[(\[][^)\]]*[)\]])?)')

# Each entry lists the names of which one must head a column.
Required = Sequence[Sequence[str]]


class Found(NamedTuple):
    """``notes`` has the lines of the title. A workbook has no ``separator``.

    ``lines`` are the rows below the header that hold anything, with their cells as they came.
    """

    separator: str | None
    notes: list[str]
    header: list[Cell]
    lines: Iterator[Line]


@dataclass(frozen=True)
class Wanted:
    """The table that is looked for. ``cure`` ends the message if there is none.

    A table that ``is_numeric`` may come from a logger: spaces may part its columns, and a row is
    its header only if numbers follow. With ``share_numbers``, a merged number holds for each row
    that it covers, as a year does and a count does not.

    If no heading is ``required``, the header is the first row that is as wide as the table, and
    ``usual`` headings only help to choose.
    """

    required: Required
    cure: str
    too_long: str
    most_lines: int
    most_separators: float = math.inf
    most_bytes: int = MAX_TEXT_BYTES
    is_numeric: bool = False
    share_numbers: bool = False
    usual: Collection[str] = ()

    def places(self, cells: Sequence[Cell]) -> list[int]:
        """The columns that have a required heading."""
        names = set(chain.from_iterable(self.required))
        return [at for at, cell in enumerate(cells) if names & _names_of(cell)]

    def absent(self, cells: Sequence[Cell]) -> list[Sequence[str]]:
        found = set(chain.from_iterable(map(_names_of, cells)))
        return [names for names in self.required if found.isdisjoint(names)]

    def familiarity(self, cells: Sequence[Cell]) -> int:
        """How many of the usual headings the row has."""
        return sum(any(name in self.usual for name in _names_of(cell)) for cell in cells)


def find_table(path: FilePath, wanted: Wanted) -> Found:
    """The table whose header has the required headings. What stands above it is a title."""
    data, source = read_bytes(path, limit=wanted.most_bytes), str(path)
    if is_workbook(data):
        sheets = read_sheets(data, source, share_numbers=wanted.share_numbers)
        return _in_workbook(sheets, source, wanted)
    too_long = LimitError(f"{source}: {wanted.too_long}")
    if max(data.count(b"\n"), data.count(b"\r") // 2) > wanted.most_lines:
        raise too_long
    text = decode(data, path, comment="#" if wanted.is_numeric else None)
    if text.count("\n") > wanted.most_lines:
        raise too_long
    # Among equals the first wins: a lone column of numbers may have decimal commas.
    heads = {
        mark: list(islice(_lines(text[:_HEAD_LETTERS], mark, source), MOST_TITLE_ROWS))
        for mark in (";\t|, " if wanted.is_numeric else ",;\t|")
    }
    separator = max(heads, key=lambda mark: _fit(_rows(heads[mark]), mark, wanted))
    rows = _rows(heads[separator])
    if (top := _header_at(rows, wanted)) is None:
        raise _no_header(source, rows, wanted)
    if text.count(separator) > wanted.most_separators:
        raise too_long
    first, top, header = _whole_header(rows, top, wanted)
    number, cells = heads[separator][top]
    last = number + sum(as_text(cell).count("\n") for cell in cells)
    return Found(separator, _title(rows[:first]), header, _lines(text, separator, source, last))


def _in_workbook(sheets: dict[str, Sheet], source: str, wanted: Wanted) -> Found:
    heads = {name: list(islice(sheet.values(), MOST_TITLE_ROWS)) for name, sheet in sheets.items()}
    tops = {n: top for n, rows in heads.items() if (top := _header_at(rows, wanted)) is not None}
    if not tops:
        raise _no_header(source, list(chain.from_iterable(heads.values())), wanted)
    filled = [name for name, top in tops.items() if top + 1 < len(sheets[name])]
    familiar = [name for name in filled if wanted.familiarity(heads[name][tops[name]])]
    name = only_sheet(familiar or filled or list(tops)[:1], source)
    sheet, rows = sheets[name], heads[name]
    first, top, header = _whole_header(rows, tops[name], wanted)
    # A cell cannot slip sideways here, so one without a heading is a further column.
    header = header + [""] * (max(map(len, sheet.values())) - len(header))
    return Found(None, _title(rows[:first]), header, islice(sheet.items(), top + 1, None))


def _whole_header(
    rows: Sequence[list[Cell]], top: int, wanted: Wanted
) -> tuple[int, int, list[Cell]]:
    """Its first row, its last, and its headings. Records may have theirs in two rows."""
    for upper in () if wanted.required else (top - 1, top):
        if 0 <= upper < len(rows) - 1 and (header := joined_tiers(*rows[upper : upper + 2])):
            return upper, upper + 1, header
    return top, top, rows[top]


def _rows(lines: Iterable[Line]) -> list[list[Cell]]:
    return [[*map(clean, cells)] for _, cells in lines]


def _title(rows: Iterable[Sequence[Cell]]) -> list[str]:
    return list(filter(None, map(as_line, rows)))


def _names_of(cell: Cell) -> frozenset[str]:
    return frozenset() if cell == "" or number_readings(cell) else _names_in(as_text(cell))


@lru_cache(maxsize=2048)  # Each of the first rows is tried as the header, under each separator.
def _names_in(text: str) -> frozenset[str]:
    return frozenset({split_heading(text).name, fold(text)})


def _header_at(rows: Sequence[Sequence[Cell]], wanted: Wanted) -> int | None:
    if not wanted.required:
        return _first_full_row(rows, wanted)
    candidates = (top for top, cells in enumerate(rows) if not wanted.absent(cells))
    if not wanted.is_numeric:
        return next(candidates, None)
    # A line of the title may hold a heading too, so numbers must follow if they anywhere do.
    tops = list(candidates)
    for top, following in pairwise([*tops, len(rows)]):
        places, below = wanted.places(rows[top]), rows[top + 1 : following]
        if any(is_number(cells[at]) for cells in below for at in places if at < len(cells)):
            return top
    return tops[0] if tops else None


def _first_full_row(rows: Sequence[Sequence[Cell]], wanted: Wanted) -> int | None:
    # A merged title repeats itself along its row, and the corner of a header may be empty.
    counts = [sum(cell != "" for cell, _ in groupby(cells)) for cells in rows]
    full = [top for top, count in enumerate(counts) if count > 1]
    if not full:
        return None
    lower = full[len(full) // 2 :]
    count = median_low(counts[top] for top in lower)
    width = median_low(filled_width(rows[top]) for top in lower)
    tops = [
        top
        for top in full
        if counts[top] + (rows[top][0] == "") >= count and filled_width(rows[top]) >= width
    ]
    # Separators in a title can make it as wide, and a column may lack its heading.
    first = (tops or full)[0]
    likely = (
        top
        for top in full[:_MOST_WIDE_TITLES]
        if wanted.familiarity(rows[top]) > 1
        and (top <= first or not any(map(is_number, rows[top])))
    )
    return next(likely, first)


def _fit(rows: Sequence[Sequence[Cell]], separator: str, wanted: Wanted) -> tuple[float, ...]:
    """How well a separator suits the head of a file: the larger, the better.

    First come the headings that it finds, then whether the rows are as wide, and then their width.
    """
    top = _header_at(rows, wanted)
    if not wanted.required:
        if top is None:
            return (0,)
        return sum(1 < len(cells) <= len(rows[top]) for cells in rows[top:]), len(rows[top])
    if top is not None and not wanted.is_numeric:
        return 0, len(rows[top]), -top
    width = 0 if top is None else filled_width(rows[top])
    numbers = [cells for cells in rows[(top or 0) + 1 :] if any(map(is_number, cells))]
    is_even = 2 * sum(filled_width(cells) == width for cells in numbers) > len(numbers)
    if separator == " " and not is_even:  # Or "stress range" would be two headings.
        return (-math.inf,)
    if top is None:
        # Only rows of words count, as a decimal comma would split a row of numbers.
        widths = (len(cells) for cells in rows if not any(map(is_number, cells)))
        absent = min((len(wanted.absent(cells)) for cells in rows), default=math.inf)
        return -absent, max(widths, default=0)
    if width == 1 and separator != "," and _open_with_a_count(numbers):
        return (0,)
    return 0, is_even, width


def _open_with_a_count(rows: Sequence[Sequence[Cell]]) -> bool:
    """Whether "0,12", "1,15" and "2,3" are likelier to be two columns than decimal fractions."""
    found = [re.fullmatch(r"(\d{1,9}),.*", as_text(cells[0])) for cells in rows]
    counts = [int(match[1]) for match in found if match]
    return len(counts) == len(rows) > 1 and all(a < b for a, b in pairwise(counts))


def _lines(text: str, separator: str, source: str, after: int = 0) -> Iterator[Line]:
    """The rows that hold anything, below the line ``after``."""
    chunks = map(io.StringIO, _chunks(text, separator, source))
    lines, number = islice(chain.from_iterable(chunks), after, None), after + 1
    if separator == " ":
        yield from ((n, _spaced(line)) for n, line in enumerate(lines, number) if line.strip())
        return
    # Below the header the reader is strict, or a stray quote would swallow rows.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=after > 0)
    try:
        for cells in reader:
            if any(cells):
                yield number, cells  # type: ignore[misc]
            number = after + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {number}: a cell opens with a quote that does not close at its end, "
            f"or is far too long ({error}). Close the quote, or remove it."
        ) from error


def _chunks(text: str, separator: str, source: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _CHUNK_LETTERS) + 1 or len(text)
        if stop - start > _CHUNK_LETTERS + _LONGEST_LINE:
            raise LimitError(f"{source}: a row is far too long. Give each record its own row.")
        chunk, start = text[start:stop], stop
        # Spaces after a closing quote do no harm.
        yield chunk if separator == " " else re.sub(rf'" ++(?=[{separator}\n]|$)', '"', chunk)


def _spaced(line: str) -> list:
    line = line.strip()
    if line[0] in "0123456789+-." and '"' not in line:
        return line.split()
    if line[0] == "#" and " " in line[1:].strip():
        cells = _spaced(line[1:].lstrip("# ") or "-")
        return [f"# {cells[0]}", *cells[1:]]
    return [quoted or plain for quoted, plain in _SPACED_HEADING.findall(line)]


def _no_header(source: str, rows: Sequence[Sequence[Cell]], wanted: Wanted) -> InputError:
    def spelled(names: Sequence[str]) -> str:
        return " or ".join(map(repr, names[:1] if wanted.is_numeric else names))

    fault = "this is empty"
    if not wanted.required:
        fault = "this has no row with two or more headings" if rows else fault
        return InputError(f"{source}: {fault}. {wanted.cure}")
    if rows:
        nearest = min(rows, key=lambda cells: (len(wanted.absent(cells)), -len(cells)))
        found = ", ".join([quote(cell) for cell in nearest if cell != ""][:8])
        absent = spelled(wanted.absent(nearest)[0])
        fault = f"no column is headed {absent}; the likeliest header has {found}"
    needs = f"The table needs a row with the headings {', '.join(map(spelled, wanted.required))}"
    return InputError(f"{source}: {fault}. {needs}, in cells of their own. {wanted.cure}".rstrip())
