"""Numbers in model and policy files: what counts as one, and why a word does not."""

import re
from collections.abc import Sequence

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.tables import Floats

# Far above any real amount, and far enough below overflow for sums over a horizon.
MAX_MAGNITUDE = 1e100


def as_number(word: str) -> float | None:
    """The number that ``word`` spells, if it spells one."""
    try:
        number = float(word)
    except ValueError:
        return None
    return number if abs(number) <= MAX_MAGNITUDE and "_" not in word else None


def as_count(word: str) -> int | None:
    """The whole number, zero or more, that ``word`` spells, if it spells one."""
    return int(word) if word.isascii() and word.isdigit() and len(word) < 19 else None


def as_numbers(words: Sequence[str]) -> Floats | None:
    """The numbers that ``words`` spell, if they all do."""
    try:
        numbers = np.array(words, dtype=np.float64)
    except ValueError:
        return None
    is_plain = np.abs(numbers).max(initial=0) <= MAX_MAGNITUDE and "_" not in "".join(words)
    return numbers if is_plain else None


def parse_numbers(words: Sequence[str], line: int) -> Floats:
    """``words`` as numbers, or an error that names the first that is not one."""
    numbers = as_numbers(words)
    if numbers is None:
        raise InputError(f"line {line}: {first_fault(words)}")
    return numbers


def first_fault(words: Sequence[str]) -> str:
    """Why the first of ``words`` that is not a number is not one; empty if all are."""
    return next((why_not_a_number(word) for word in words if as_number(word) is None), "")


def why_not_a_number(word: str) -> str:
    """A sentence or two on what is wrong with ``word``, and the cure."""
    if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", word):
        return f"{quoted(word)} has a decimal comma. Write {quoted(word.replace(',', '.'))}."
    if as_number(bare := word.strip("\"'[](),;")) is not None:
        return f"{quoted(word)} is not a number. Write {quoted(bare)} alone, with spaces around it."
    if re.fullmatch(r"[+-]?(nan|inf|infinity|\d+\.?\d*e\+?\d+)", word, re.IGNORECASE):
        return f"{quoted(word)} is not a finite number below {MAX_MAGNITUDE:g}. Give one that is."
    return f"{quoted(word)} is not a number. Write one such as 0.25 or 1e-3."


def quoted(word: str) -> str:
    """A word from a file, short enough for a message."""
    return repr(word if len(word) <= 60 else f"{word[:57]}...")


def spell(numbers: Floats) -> str:
    """``numbers`` with spaces between, each in the fewest digits that read back the same."""
    return " ".join([repr(number) if number else "0" for number in numbers.tolist()])
