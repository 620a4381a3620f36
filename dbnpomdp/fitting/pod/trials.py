"""A sheet of detection trials: cracks of known size, and what each look at them gave."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from dbnpomdp.errors import LimitError
from dbnpomdp.files.spreadsheet.cells import Cell, quote, spelling
from dbnpomdp.files.spreadsheet.columns import Column, ColumnTable, Indices, read_columns, stacked
from dbnpomdp.files.spreadsheet.units import is_number
from dbnpomdp.fitting.pod.counts import Counts, find_counts
from dbnpomdp.fitting.reading import headings
from dbnpomdp.fitting.reading.filters import filtered, without_totals
from dbnpomdp.fitting.reading.headings import stem, usual
from dbnpomdp.fitting.reading.layout import SIZES
from dbnpomdp.fitting.reading.values import is_coded, is_nothing, read_names, read_values
from dbnpomdp.fitting.reading.visits import value_unit
from dbnpomdp.fitting.records import LeftOut, left_out
from dbnpomdp.phrases import listed
from dbnpomdp.pomdp.tables import Floats, Mask

MAX_LOOKS = 20_000
_SIZES = ("size", "length", "lgth", "len", "depth", "dpth", "height", "a")
_RESULTS = ("hit", "hit-miss", "detected", "detection", "found", "result", "outcome", "indication")
_SIGNALS = ("signal", "ahat", "a-hat", "\u00e2", "amplitude", "response", "reading")
_IDS = (("crack-id", "flaw-id", "defect-id", "crack", "flaw", "defect"), ("id", "specimen"))
_LOOKS = ("inspector", "operator", "look", "trial", "run", "repeat", "pass", "team", "probe")
_HITS = (1.0, "hit", "h", "yes", "y", "true", "found", "detected", "detection")
_MISSES = (
    0.0, "miss", "missed", "m", "no", "n", "false", "not-found", "not-detected", "no-detection",
)  # fmt: skip
_BOUND = re.compile(r"([<\u2264>\u2265])=?\s*(.+)")


class TrialLayout(NamedTuple):
    """What the user says of the sheet."""

    size: str | None
    result: Sequence[str]
    id: str | None
    where: object
    missing: Sequence[str]
    has_signals: bool


@dataclass(frozen=True, eq=False)
class Trials:
    """By look: which ``crack`` it was at, and its ``result``: 1 or 0, or a signal.

    ``bound`` is -1 where the sheet has "<" before a signal, and 1 where it has ">".
    """

    source: str
    crack: Indices
    size: Floats
    result: Floats
    bound: Indices
    row: Indices
    size_heading: str
    size_unit: str
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]

    def keep(self, looks: Mask, reason: str) -> Self:
        arrays = {n: getattr(self, n)[looks] for n in ("crack", "size", "result", "bound", "row")}
        dropped = left_out(reason, "look", self.row[~looks])
        return replace(self, **arrays, left_out=self.left_out + dropped)


def read_trials(source: Any, layout: TrialLayout) -> Trials:
    """A row may have one look or several, also as blocks that each repeat the size."""
    cure = "Give a table of sizes and results, with a heading for each column."
    table = read_columns(source, {*_SIZES, *_RESULTS, *_SIGNALS, "id"}, cure)
    table, dropped, deciding = filtered(table, layout.where)
    table, totals = without_totals(table, 0)
    free = [at for at, one in enumerate(table.data) if at not in deciding or one.cells[1:]]
    sizes = _size_columns(table, layout.size, free)
    if not layout.has_signals and (
        counts := find_counts(
            table, layout.result, layout.missing, [at for at in free if at not in sizes]
        )
    ):
        return _of_counts(table, layout, sizes[0], counts, (*dropped, *totals))
    results = _result_columns(table, layout, [at for at in free if at not in sizes])
    if len(sizes) not in (1, len(results)):
        raise table.fault(
            None,
            f"there are {len(sizes)} columns of sizes and {len(results)} of results. Give one of "
            "sizes, or one for each column of results.",
        )
    named = _id_column(table, layout.id, [at for at in free if at not in (*sizes, *results)])
    size = stacked([table.data[at] for at in sizes * (len(results) // len(sizes))])
    result = stacked([table.data[at] for at in results])
    has_size, has_result = ~size.each(is_nothing), ~is_coded(result, layout.missing)
    is_look = has_size & has_result
    _check_size(table, int(is_look.sum()))
    measured = read_values(table, size.take(is_look), SIZES, value_unit(table, sizes, SIZES))
    owner = np.tile(_owners(table, named), len(results))[is_look]
    return Trials(
        table.source,
        _cracks(measured.values, owner),
        measured.values,
        *_read_results(table, result.take(is_look), layout.has_signals),
        result.rows[is_look],
        table.headings[sizes[0]].text,
        measured.unit,
        (
            *dropped,
            *totals,
            *left_out("with no size", "look", result.rows[has_result & ~has_size]),
            *left_out("with no result", "look", result.rows[has_size & ~has_result]),
        ),
        (_describe(table, named, sizes, results, "A crack in each row"),),
    )


def _of_counts(
    table: ColumnTable,
    layout: TrialLayout,
    size: int,
    counts: Counts,
    dropped: tuple[LeftOut, ...],
) -> Trials:
    """A row's looks are at one crack if the row names it. Otherwise each is at another."""
    free = [at for at in range(len(table.header)) if at not in (size, *counts.places)]
    named = _id_column(table, layout.id, free)
    if named is None and layout.id is None:
        named = next(iter(usual(table, free, _IDS[0])), None)
    is_used = ~table.data[size].each(is_nothing) & (counts.looks > 0)
    _check_size(table, int(counts.looks[is_used].sum()))
    unit = value_unit(table, [size], SIZES)
    measured = read_values(table, table.data[size].take(is_used), SIZES, unit)
    hits, looks = (one[is_used].astype(np.intp) for one in (counts.hits, counts.looks))
    row = np.repeat(np.arange(len(looks)), looks)
    owner = np.arange(len(row)) if named is None else _owners(table, named)[is_used][row]
    is_hit = np.arange(len(row)) - np.searchsorted(row, row) < hits[row]
    return Trials(
        table.source,
        _cracks(measured.values[row], owner),
        measured.values[row],
        is_hit.astype(float),
        np.zeros(len(row), np.intp),
        table.rows[is_used][row],
        table.headings[size].text,
        measured.unit,
        (*dropped, *left_out("with no size or no count", "row", table.rows[~is_used])),
        (
            _describe(
                table, named, [size], counts.places, "Each look that is counted is at another crack"
            ),
        ),
    )


def _check_size(table: ColumnTable, looks: int) -> None:
    if looks > MAX_LOOKS:
        raise LimitError(
            f"{table.source}: {looks:,} looks are past the limit of {MAX_LOOKS:,}. Keep a random "
            "part of the cracks."
        )


def _cracks(sizes: Floats, owners: Indices) -> Indices:
    """One id may have several cracks, and one row of blocks too. Their sizes tell them apart."""
    return np.unique(np.column_stack([sizes, owners]), axis=0, return_inverse=True)[1].ravel()


def _size_columns(table: ColumnTable, given: str | None, free: list[int]) -> list[int]:
    if given is not None:
        return headings.matching(table, given) or [headings.named(table, given, "--size")]
    free = [at for at in free if stem(table.headings[at]) not in _SIGNALS]
    lengths = [at for at in free if headings.is_length(table.headings[at])]
    found = usual(table, free, _SIZES) or lengths
    distinct = list({stem(table.headings[at]): at for at in reversed(found)}.values())
    if len(distinct) != 1:
        raise headings.unclear(table, sorted(distinct), "the sizes", "--size")
    return found


def _result_columns(table: ColumnTable, layout: TrialLayout, free: list[int]) -> list[int]:
    if layout.result:
        given = (
            headings.matching(table, text) or [headings.named(table, text, "--result")]
            for text in layout.result
        )
        return sorted({at for places in given for at in places})
    if not layout.has_signals:
        binary = [at for at in free if _mostly(table.data[at], _is_hit_or_miss, layout.missing)]
        looks = [at for at in binary if stem(table.headings[at]) in _LOOKS]
        # A lone "Inspector" says who looked. "Inspector 1" and "Inspector 2" have what they saw.
        binary = [at for at in binary if [at] != looks] or binary
        if named := usual(table, binary, _RESULTS) or binary:
            return named
        raise table.fault(
            None,
            "no column has hits and misses, as 1 and 0, yes and no, hit and miss, or counts such "
            "as '7 of 10'. If it has signals, give with --threshold the one above which a crack "
            "counts as found.",
        )
    numeric = [at for at in free if _mostly(table.data[at], _is_signal, layout.missing)]
    numeric = [at for at in numeric if at not in usual(table, numeric, *_IDS)]
    found = usual(table, numeric, _SIGNALS) or numeric
    if len({headings.words(table.headings[at])[0] for at in found}) != 1:
        raise headings.unclear(table, found, "the signals", "--result")
    return found


def _mostly(column: Column, test: Callable[[Cell], bool], missing: Sequence[str]) -> bool:
    """A slip in a column must not hide it. It is refused later, with its place."""
    is_filled = ~is_coded(column, missing)
    return bool(is_filled.any() and column.each(test)[is_filled].mean() > 0.8)


def _is_hit_or_miss(cell: Cell) -> bool:
    return spelling(cell) in (*_HITS, *_MISSES)


def _is_signal(cell: Cell) -> bool:
    return is_number(_split_bound(cell)[1])


def _split_bound(cell: Cell) -> tuple[int, Cell]:
    found = _BOUND.fullmatch(cell) if type(cell) is str else None
    return (-1 if found[1] in "<\u2264" else 1, found[2]) if found else (0, cell)


def _id_column(table: ColumnTable, given: str | None, free: list[int]) -> int | None:
    if given is not None:
        return None if headings.is_none(table, given) else headings.named(table, given, "--id")
    names = {*_IDS[0], *_IDS[1], "specimen-id", "crack-no", "flaw-no", "specimen-no"}
    found = [at for at in free if stem(table.headings[at]) in names]
    repeating = [at for at in found if 1 < len(table.data[at].cells) < len(table.rows)]
    return headings.only(table, repeating, "the cracks' ids", "--id") if repeating else None


def _owners(table: ColumnTable, place: int | None) -> Indices:
    """By row: a number that the rows of one id share."""
    alone = -1 - np.arange(len(table.rows))
    if place is None:
        return alone
    column = table.data[place]
    return np.where(column.each(is_nothing), alone, read_names(table, column)[0])


def _read_results(table: ColumnTable, column: Column, has_signals: bool) -> tuple[Floats, Indices]:
    if has_signals:
        bare = replace(column, cells=[_split_bound(cell)[1] for cell in column.cells])
        bounds = column.each(lambda cell: _split_bound(cell)[0], np.intp)
        return read_values(table, bare, SIZES, "").values, bounds
    for row, cell in column.lines():
        if not _is_hit_or_miss(cell):
            raise table.fault(
                row,
                f"{quote(cell)} is neither a hit nor a miss. Write 1 or 0, or give it to --missing "
                "if there was no look. Signals need a --threshold.",
            )
    hits = column.each(lambda cell: spelling(cell) in _HITS, float)
    return hits, np.zeros(len(hits), np.intp)


def _describe(
    table: ColumnTable, named: int | None, sizes: list[int], results: list[int], unnamed: str
) -> str:
    def under(places: list[int]) -> str:
        texts = dict.fromkeys(quote(table.headings[at].text) for at in places)
        return f"under {listed(texts)}" + f" ({len(places)} columns)" * (len(texts) < len(places))

    cracks = unnamed if named is None else f"Cracks {under([named])}"
    return f"{cracks}; sizes {under(sizes)}; results {under(results)}."
