"""Correlation between the uncertain keys of one component: a Gaussian copula.

The rest of the package draws independent standard normal scores, and a Cholesky factor mixes them
only as they become values. That is the Rosenblatt (1952) transformation: a key's own score then
says where it lies given the keys before it. With the persistent keys first, to keep their scores
and draw the others afresh is to draw the renewed keys given the persistent ones.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from dbnpomdp.errors import InputError
from dbnpomdp.physics.base import Scores, own_key
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault, to_number

Table = Mapping[str, Mapping[str, float]]

# Nearer to 1, scores in single precision would lose what little parts the two keys.
MOST_CORRELATION = 0.99999
_LEAST_EIGENVALUE = (1 - MOST_CORRELATION) / 2
_FORM = "Name both keys, as in ln_c = { m = -0.99 }."


def _to_table(given: Any) -> Table | None:
    """A whole matrix is let in too, with ones on its diagonal and each pair twice."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise InputError(_FORM)
    table: dict[str, dict[str, float]] = {}
    for name, row in given.items():
        if not isinstance(row, Mapping):
            raise KeyFault(str(name), _FORM)
        for other, value in row.items():
            first, second = own_key(str(name)), own_key(str(other))
            place = f"{first}.{second}"
            try:
                number = to_number(value, -1, 1, "a correlation from -1 to 1")
            except InputError as error:
                raise KeyFault(place, str(error)) from None
            if first == second:
                if number != 1:
                    raise KeyFault(place, "A key has a correlation of 1 with itself. Remove it.")
            elif abs(number) > MOST_CORRELATION:
                raise KeyFault(place, f"Give at most {np.sign(number) * MOST_CORRELATION:g}.")
            elif (before := _between(table, first, second)) is None:
                table.setdefault(first, {})[second] = number
            elif before != number:
                raise KeyFault(place, f"This pair is also given as {before:g}. Remove one of them.")
    return table or None


Correlations = Annotated[Table | None, PlainValidator(_to_table, json_schema_input_type=Table)]


def _between(table: Table, first: str, second: str) -> float | None:
    return table.get(first, {}).get(second, table.get(second, {}).get(first))


def pairs_of(table: Table | None) -> Iterator[tuple[str, str, float]]:
    """Each two keys whose correlation is not zero, with it."""
    for first, row in (table or {}).items():
        yield from ((first, second, number) for second, number in row.items() if number)


def without(table: Table | None, key: str) -> Table | None:
    rows = {name: dict(row) for name, row in (table or {}).items() if name != key}
    for row in rows.values():
        row.pop(key, None)
    return {name: row for name, row in rows.items() if row} or None


def matrix_of(table: Table, keys: Sequence[str]) -> Floats:
    return np.array([[_between(table, a, b) or float(a == b) for b in keys] for a in keys])


def check_possible(table: Table, keys: Sequence[str]) -> None:
    if np.linalg.eigvalsh(matrix_of(table, keys))[0] < _LEAST_EIGENVALUE:
        raise KeyFault(
            "correlation",
            "These cannot all hold at once: two keys that follow a third must follow each other "
            "too, and a pair that is left out counts as 0. Give every pair, or weaker ones.",
        )


def mixed(scores: Scores, keys: Sequence[str], table: Table, order: Sequence[str]) -> Scores:
    """Correlated ``scores[key, path]`` from independent ones. Rows past ``keys`` stay as they are.

    A key's result depends on its own row, and on those of the keys before it in ``order``.
    """
    root = np.linalg.cholesky(matrix_of(table, order)).tolist()
    rows, result = [keys.index(key) for key in order], scores.copy()
    for row, shares in zip(rows, root, strict=True):
        result[row] = sum(share * scores[n] for n, share in zip(rows, shares, strict=True) if share)
    return result
