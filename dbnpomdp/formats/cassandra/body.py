"""The ``T``, ``O`` and ``R`` statements, as entries. All that have one form are read at once."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dbnpomdp.formats import limits
from dbnpomdp.formats.cassandra.header import Domain, Statements, read_numbers
from dbnpomdp.formats.cassandra.tokens import COLON, STAR, WHOLE, Tokens
from dbnpomdp.formats.factored.entries import ANY, Entries, Positions
from dbnpomdp.pomdp.tables import Floats, Integers

# A word that stands for numbers: the positions that it sets on the last axes, and their values.
Shorthand = tuple[Positions, Floats]


def shorthands(size: int, start: Floats | None = None) -> dict[str, Shorthand]:
    """The words for rows of ``size`` probabilities. Transitions, given ``start``, have more."""
    words = {"uniform": (np.full((1, 1), ANY, np.int32), np.array([1 / size]))}
    if start is not None:
        possible = np.flatnonzero(start).astype(np.int32)
        words["reset"] = (possible[:, None], start[possible])
    words["identity"] = (np.arange(size, dtype=np.int32).repeat(2).reshape(-1, 2), np.ones(size))
    return words


def read_entries(
    tokens: Tokens,
    statements: Statements,
    domains: Sequence[Domain],
    words: Mapping[str, Shorthand],
    remarks: dict[str, str],
    is_mdp_reward: bool,
) -> list[Entries]:
    """What ``statements`` set in a table over ``domains``. An entry's origin is its token's number.

    The depth of a statement is how many fields it has, with colons between them.
    """
    heads, ends = statements
    depths, goes_on = np.ones(len(heads), np.int64), np.ones(len(heads), bool)
    for depth in range(1, len(domains) + 1):
        colons = heads + 2 * depth + 1
        goes_on &= (tokens.kinds[colons] == COLON) & (colons < ends)
        depths += goes_on
    has_spare_colon = depths > len(domains)
    depths -= has_spare_colon
    firsts = heads + 2 * depths + 1 + has_spare_colon
    # An MDP has no observation, but files give its rewards that field all the same.
    has_spare_field = has_spare_colon & is_mdp_reward & (ends - firsts == 2)
    has_spare_field &= (tokens.kinds[firsts] == STAR) | (
        (tokens.kinds[firsts] == WHOLE) & (tokens.numbers[firsts] == 0)
    )
    firsts += has_spare_field
    for kind, chosen, what in (
        ("colon", has_spare_colon & ~has_spare_field, "the colon before the number"),
        ("field", has_spare_field, "an MDP has no observations, so the fourth field of 'R:'"),
    ):
        if chosen.any():
            line = tokens.line(heads[chosen][0])
            remarks.setdefault(kind, f"line {line}: {what} was passed over.")

    parts: list[Entries] = []
    for depth in np.flatnonzero(np.bincount(depths)).tolist():
        chosen = np.flatnonzero(depths == depth)
        positions = np.full((len(chosen), len(domains)), ANY, np.int32)
        for column in range(depth):
            positions[:, column] = domains[column].positions(tokens, heads[chosen] + 2 * column + 2)
        shape = tuple(len(domain.labels) for domain in domains[depth:])
        parts += _payloads(tokens, positions, firsts[chosen], ends[chosen], shape, words)
    return parts


def _payloads(
    tokens: Tokens,
    positions: Positions,
    firsts: Integers,
    ends: Integers,
    shape: tuple[int, ...],
    words: Mapping[str, Shorthand],
) -> Iterator[Entries]:
    """What follows the fields: numbers for ``shape``, or one word."""
    if shape:
        # A row or a matrix first clears what it covers, so that only its nonzeros need entries.
        yield Entries.filled(positions, 0.0, firsts - 1)
    is_numeric = np.ones(len(firsts), bool)
    is_word = (ends - firsts == 1) & np.isnan(tokens.numbers[firsts])
    for kind in np.unique(tokens.kinds[firsts[is_word]]).tolist():
        shorthand = words.get(tokens.words[kind].lower())
        if shorthand and _fits(shorthand, shape):
            chosen = is_word & (tokens.kinds[firsts] == kind)
            is_numeric &= ~chosen
            yield _spelled_out(shorthand, positions[chosen], firsts[chosen])
    if is_numeric.any():
        yield _numeric(tokens, positions[is_numeric], firsts[is_numeric], ends[is_numeric], shape)


def _fits(shorthand: Shorthand, shape: tuple[int, ...]) -> bool:
    width = shorthand[0].shape[1]
    return len(shape) >= width and len(set(shape[-width:])) == 1


def _spelled_out(shorthand: Shorthand, positions: Positions, firsts: Integers) -> Entries:
    cells, values = shorthand
    limits.check_limit(len(firsts) * len(values), limits.MAX_NUMBERS, "probabilities in one table")
    spelled = positions.repeat(len(values), axis=0)
    spelled[:, -cells.shape[1] :] = np.tile(cells, (len(firsts), 1))
    return Entries(spelled, np.tile(values, len(firsts)), firsts.repeat(len(values)))


def _numeric(
    tokens: Tokens, positions: Positions, firsts: Integers, ends: Integers, shape: tuple[int, ...]
) -> Entries:
    size = math.prod(shape)
    if (is_wrong := ends - firsts != size).any():
        first, end = int(firsts[is_wrong][0]), int(ends[is_wrong][0])
        found = len(read_numbers(tokens, np.arange(first, end)))
        wanted = " x ".join(f"{n:,}" for n in shape) + " numbers" if shape else "one number"
        raise tokens.error(
            first - 1,
            f"this statement needs {wanted} and has {found:,}. Check the numbers, and the colons "
            "before them.",
        )
    at = np.add.outer(firsts, np.arange(size))
    numbers = read_numbers(tokens, at)
    if not shape:
        return Entries(positions, numbers[:, 0], firsts)
    statement, cell = np.nonzero(numbers)
    positions = positions[statement]
    positions[:, -len(shape) :] = np.column_stack(np.unravel_index(cell, shape))
    return Entries(positions, numbers[statement, cell], at[statement, cell])
