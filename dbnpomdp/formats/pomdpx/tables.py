"""A ``<Parameter type="TBL">`` as entries. Their origins are lines."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.table import ANY, Entries, Positions
from dbnpomdp.formats.markup import Element
from dbnpomdp.formats.numerals import parse_numbers, quoted
from dbnpomdp.formats.pomdpx.variables import Declarations
from dbnpomdp.pomdp.tables import Integers

_WALK, _UNKNOWN = -2, -3


def read_entries(
    parameter: Element, axes: tuple[str, ...], children: int, declared: Declarations
) -> Entries:
    """The entries of a table whose last ``children`` axes are distributed: none, for a reward."""
    parameter.allow("Entry")
    parts = [_parts(entry, children) for entry in parameter.children]
    positions = _positions([instance for instance, _ in parts], axes, declared)
    shape = [len(declared.positions[axis]) for axis in axes]

    # Entries that walk the same axes in the same way are spelled out together.
    alike = defaultdict(list)
    walks = ((positions == _WALK) @ (1 << np.arange(len(axes)))).tolist()
    for number, (walk, (_, table)) in enumerate(zip(walks, parts, strict=True)):
        word = table.text.lower() if children and len(table.text) <= 8 else ""
        alike[walk, word if word in ("identity", "uniform") else ""].append(number)
    pieces: list[Entries] = []
    for (_, word), numbers in alike.items():
        tables = [parts[number][1] for number in numbers]
        uniform = 1 / math.prod(shape[len(shape) - children :])
        pieces += _spelled_out(positions[numbers], np.array(numbers), tables, shape, word, uniform)
        limits.check_limit(sum(len(p.values) for p in pieces), limits.MAX_NUMBERS, "table entries")
    entries = Entries.in_file_order(pieces, len(axes))
    lines = np.array([entry.line for entry in parameter.children], dtype=np.int64)
    return entries._replace(origins=lines[entries.origins])


def _parts(entry: Element, children: int) -> tuple[Element, Element]:
    if len(entry.children) == 2:
        instance, table = entry.children
        if instance.tag == "instance" and table.tag in ("probtable", "valuetable"):
            return instance, table
    tag = "ProbTable" if children else "ValueTable"
    entry.allow("Instance", tag)
    return entry.one("Instance"), entry.one(tag)


def _positions(
    instances: list[Element], axes: tuple[str, ...], declared: Declarations
) -> Positions:
    rows = [instance.text.split() for instance in instances]
    for instance, row in zip(instances, rows, strict=True):
        if len(row) != len(axes) and (axes or row not in (["null"], ["*"], ["-"])):
            raise instance.error(
                f"<Instance> is {quoted(instance.text)}. It needs one word for each of: "
                f"{' '.join(axes)}."
            )
    positions = np.empty((len(rows), len(axes)), np.int32)
    for column, (axis, words) in enumerate(zip(axes, zip(*rows, strict=False), strict=False)):
        values, marks = declared.positions[axis], {"*": ANY, "-": _WALK}
        found = {word: values.get(word, marks.get(word, _UNKNOWN)) for word in set(words)}
        positions[:, column] = list(map(found.__getitem__, words))
    for row_number, column in np.argwhere(positions == _UNKNOWN)[:1]:
        declared.position(axes[column], rows[row_number][column], instances[row_number])
    return positions


def _spelled_out(
    positions: Positions,
    order: Integers,
    tables: list[Element],
    shape: list[int],
    word: str,
    uniform: float,
) -> Iterator[Entries]:
    walked = np.flatnonzero(positions[0] == _WALK)
    sizes = [shape[column] for column in walked]
    positions[:, walked] = ANY
    if word == "uniform":
        yield Entries.filled(positions, uniform, order)
        return
    if not word and not sizes:
        yield Entries(positions, _numbers(tables, 1), order)
        return
    if word:
        entry, cells = _diagonals(tables, sizes)
        values = np.ones(len(entry))
    else:
        numbers = _numbers(tables, math.prod(sizes))
        keys = np.flatnonzero(numbers)
        entry, *cells = np.unravel_index(keys, (len(tables), *sizes))
        values = numbers[keys]
    # An entry first clears what it covers, so that only its nonzeros need rows.
    yield Entries.filled(positions, 0.0, order)
    spelled = positions[entry]
    spelled[:, walked] = np.column_stack(cells)
    yield Entries(spelled, values, order[entry])


def _diagonals(tables: list[Element], sizes: list[int]) -> tuple[Integers, list[Integers]]:
    if len(sizes) != 2 or sizes[0] != sizes[1]:
        raise tables[0].error(
            "'identity' needs two '-' in the <Instance>, for variables with equally many values."
        )
    limits.check_limit(len(tables) * sizes[0], limits.MAX_NUMBERS, "table entries")
    entry, cell = np.divmod(np.arange(len(tables) * sizes[0]), sizes[0])
    return entry, [cell, cell]


def _numbers(tables: list[Element], size: int) -> np.ndarray:
    """The numbers of all ``tables``, each of which must have ``size``."""
    parts, words, owners = [], [], []
    for table in tables:
        own = table.text.split()
        if len(own) != size:
            parse_numbers(own, table.line)
            raise table.error(
                f"the table has {len(own):,} numbers, and its <Instance> asks for {size:,}: one "
                "for each combination of the values marked '-'."
            )
        words += own
        owners.append(table)
        if len(words) > 100_000 or table is tables[-1]:
            parts.append(_parse_together(words, owners))
            words, owners = [], []
    return np.concatenate(parts)


def _parse_together(words: list[str], owners: list[Element]) -> np.ndarray:
    try:
        return parse_numbers(words, owners[0].line)
    except InputError:
        return np.concatenate([parse_numbers(table.text.split(), table.line) for table in owners])
