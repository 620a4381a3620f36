"""A ``<Parameter type="TBL">``, a list of ``<Entry>``, as the entries of a table.

In an ``<Instance>``, ``*`` gives all values of a variable the same numbers, and ``-`` *walks* them:
each takes the next numbers. The origin of an entry is the ``Document.mark`` of its numbers.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.entries import ANY, Entries, Positions
from dbnpomdp.formats.markup import Document, Element, Node
from dbnpomdp.formats.numerals import as_numbers, first_fault, quoted
from dbnpomdp.formats.pomdpx.variables import Declarations
from dbnpomdp.pomdp.tables import Floats, Integers

_WALK, _UNKNOWN = -2, -3
_KEYWORDS = ("identity", "uniform")
_WORDS_AT_ONCE = 100_000


def read_entries(
    parameter: Element, axes: tuple[str, ...], children: int, declared: Declarations
) -> Entries:
    """The entries of a table whose last ``children`` axes are distributed: none, for a reward."""
    document = parameter.document
    instances, tables = _parts(parameter, "ProbTable" if children else "ValueTable")
    positions = _positions(instances, axes, declared, document)
    shape = [len(declared.positions[axis]) for axis in axes]
    marks = np.array(document.mark(tables), dtype=np.int64)

    # Entries that walk the same axes in the same way are spelled out together.
    alike = defaultdict(list)
    walks = ((positions == _WALK) @ (1 << np.arange(len(axes)))).tolist()
    for number, (walk, table) in enumerate(zip(walks, tables, strict=True)):
        word = (table.text or "").strip()[:9].lower()
        alike[walk, word if children and word in _KEYWORDS else ""].append(number)
    pieces: list[Entries] = []
    for (_, word), numbers in alike.items():
        own = positions[numbers]
        walked = {int(column): shape[column] for column in np.flatnonzero(own[0] == _WALK)}
        own[:, list(walked)] = ANY
        if word == "uniform":
            pieces.append(Entries.filled(own, 1 / math.prod(shape[-children:]), marks[numbers]))
        else:
            nodes = [tables[number] for number in numbers]
            pieces += _spelled_out(own, marks[numbers], walked, word, nodes, document)
        limits.check_limit(sum(len(p.values) for p in pieces), limits.MAX_NUMBERS, "table entries")
    return Entries.in_file_order(pieces, len(axes))


def _parts(parameter: Element, tag: str) -> tuple[list[Node], list[Node]]:
    """The instance and the table of each entry. One laid out as the last needs no checks."""
    parameter.allow("Entry")
    instances, tables, usual = [], [], None
    other = "ValueTable" if tag == "ProbTable" else "ProbTable"  # the schema allows either
    for node in parameter.node:
        if len(node) != 2 or (node[0].tag, node[1].tag) != usual or len(node[0]) or len(node[1]):
            entry = Element(node, parameter.document)
            own = other if entry.all(other) and not entry.all(tag) else tag
            entry.allow("Instance", own)
            instance, table = entry.one("Instance").bare(), entry.one(own).bare()
            usual = (instance.tag, table.tag)
        else:
            instance, table = node
        instances.append(instance)
        tables.append(table)
    return instances, tables


def _positions(
    instances: list[Node], axes: tuple[str, ...], declared: Declarations, document: Document
) -> Positions:
    positions = np.empty((len(instances), len(axes)), np.int32)
    for first in range(0, len(instances), _WORDS_AT_ONCE):
        nodes, words = instances[first : first + _WORDS_AT_ONCE], []
        for node in nodes:
            row = (node.text or "").split()
            if len(row) != len(axes) and (axes or row not in (["null"], ["*"], ["-"])):
                raise Element(node, document).error(
                    f"<Instance> is {quoted(' '.join(row))}. It needs one word for each of: "
                    f"{' '.join(axes)}."
                )
            words += row
        for column, axis in enumerate(axes):
            own = words[column :: len(axes)]
            named = {word: declared.find(axis, word) for word in set(own)}
            found = {word: _UNKNOWN if at is None else at for word, at in named.items()}
            found |= {"*": ANY, "-": _WALK}
            positions[first : first + len(nodes), column] = list(map(found.__getitem__, own))
    for number, column in np.argwhere(positions == _UNKNOWN)[:1]:
        instance = Element(instances[number], document)
        declared.position(axes[column], instance.text.split()[column], instance)
    return positions


def _spelled_out(
    positions: Positions,
    marks: Integers,
    walked: dict[int, int],
    word: str,
    tables: list[Node],
    document: Document,
) -> Iterator[Entries]:
    """``walked`` gives the size of each column that the entries mark with ``-``."""
    sizes = list(walked.values())
    if word:
        if len(sizes) != 2 or sizes[0] != sizes[1]:
            raise Element(tables[0], document).error(
                "'identity' needs two '-' in the <Instance>, for variables of the same size."
            )
        limits.check_limit(len(tables) * sizes[0], limits.MAX_NUMBERS, "table entries")
        entry, cell = np.divmod(np.arange(len(tables) * sizes[0]), sizes[0])
        cells, values = [cell, cell], np.ones(len(entry))
    else:
        numbers = np.concatenate(list(_numbers(tables, math.prod(sizes), document)))
        if not walked:
            yield Entries(positions, numbers, marks)
            return
        keys = np.flatnonzero(numbers)
        (entry, *cells), values = np.unravel_index(keys, (len(tables), *sizes)), numbers[keys]
    # An entry first clears what it covers, so that only its nonzeros need rows.
    yield Entries.filled(positions, 0.0, marks)
    spelled = positions[entry]
    spelled[:, list(walked)] = np.column_stack(cells)
    yield Entries(spelled, values, marks[entry])


def _numbers(tables: list[Node], size: int, document: Document) -> Iterator[Floats]:
    """The numbers of ``tables``, each of which must have ``size``."""
    stride = max(1, _WORDS_AT_ONCE // size)
    for first in range(0, len(tables), stride):
        nodes, words = tables[first : first + stride], []
        for node in nodes:
            own = (node.text or "").split()
            if len(own) != size:
                raise Element(node, document).error(
                    first_fault(own)
                    or f"the table has {len(own):,} numbers, and its <Instance> asks for {size:,}: "
                    "one for each combination of the values marked '-'."
                )
            words += own
        numbers = as_numbers(words)
        if numbers is None:
            numbers = np.concatenate([Element(node, document).numbers() for node in nodes])
        yield numbers
