"""A ``.pomdp`` file as two arrays with an item for each token, so that numpy can parse it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, islice
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.errors import InputError
from dbnpomdp.formats.numerals import as_number, as_numbers
from dbnpomdp.pomdp.tables import Floats, Integers

# The kind of a token is one of these, or else the position of its spelling in ``Tokens.words``.
END, DECIMAL, WHOLE, COLON, STAR = range(5)
_PIECE_LENGTH = 2**18
_LOOKAHEAD = 12
_COMMENT, _SPACE, _TOKEN = re.compile(r"#.*"), re.compile(r"\s"), re.compile(r":|[^\s:]+")
_ODD_SPACE = re.compile(r"[^\S\n ]")
_IS_LETTER = bytes(
    byte > 127 or not (chr(byte).isspace() or chr(byte) == ":") for byte in range(256)
)
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], dtype=np.uint64)


@dataclass(frozen=True, eq=False)
class Tokens:
    """The kind of each token, and its value if it is a number, or else NaN.

    ``kinds`` and ``numbers`` run some way past the last token, so that looking ahead is safe.
    ``piece_starts`` has the first token and the first letter of each piece, to find a line quickly.
    """

    text: str
    count: int
    kinds: NDArray[np.int32]
    numbers: Floats
    words: list[str]
    piece_starts: list[tuple[int, int]]

    def line(self, token: int) -> int:
        return self.text.count("\n", 0, self._match(token).start()) + 1

    def spelling(self, token: int) -> str:
        """The token as the file has it. This is slow for a number."""
        kind = self.kinds[token]
        return self._match(token)[0] if kind in (DECIMAL, WHOLE) else self.words[kind]

    def error(self, token: int, fault: str) -> InputError:
        return InputError(f"line {self.line(token)}: {fault}")

    def _match(self, token: int) -> re.Match[str]:
        token = min(token, self.count - 1)
        first, offset = max(start for start in self.piece_starts if start[0] <= token)
        return next(islice(_TOKEN.finditer(self.text, offset), token - first, None))


def tokenise(text: str) -> Tokens:
    """Split ``text`` a piece at a time, so that only the two arrays grow with the file."""
    text = _COMMENT.sub("", text)
    if not text.isascii():
        text = _ODD_SPACE.sub(" ", text)
    # No word has a space in it, so these stand-ins are never met in the text.
    words = {"the end of the file": END, " ": DECIMAL, "  ": WHOLE, ":": COLON, "*": STAR}
    kinds, numbers, piece_starts, total = [], [], [], 0
    for offset, piece in _pieces(text):
        which, spellings = _split(piece.encode(errors="replace"))
        kind_of, values = _meanings(spellings, words)
        kinds.append(kind_of[which])
        numbers.append(values[which])
        piece_starts.append((total, offset))
        total += len(which)
    return Tokens(
        text,
        total,
        np.concatenate([*kinds, np.full(_LOOKAHEAD, END, np.int32)]),
        np.concatenate([*numbers, np.full(_LOOKAHEAD, np.nan)]),
        list(words),
        piece_starts,
    )


def _meanings(spellings: list[str], words: dict[str, int]) -> tuple[NDArray[np.int32], Floats]:
    """The kind and the number of each spelling. New words are added to ``words``."""
    count = len(spellings)
    kinds = DECIMAL + np.fromiter(map(str.isdigit, spellings), np.int32, count)
    values = np.full(count, np.nan)
    # What opens with a digit is nearly always a number, and those are converted together.
    is_done = np.fromiter(map(str.isdigit, map(itemgetter(0), spellings)), bool, count)
    if (numbers := as_numbers(list(compress(spellings, is_done.tolist())))) is None:
        is_done[:] = False
    else:
        values[is_done] = numbers
    for i in np.flatnonzero(~is_done).tolist():
        if (number := as_number(spellings[i])) is None:
            kinds[i] = words.setdefault(spellings[i], len(words))
        else:
            values[i] = number
    return kinds, values


def _split(piece: bytes) -> tuple[Integers, list[str]]:
    """Which spelling each token has, and the spellings.

    Most tokens fit in eight bytes, and those are compared as integers, with no Python object made.
    """
    data = b" " + piece + b" " * 8
    letters = np.frombuffer(data.translate(_IS_LETTER), np.bool_)
    is_colon = np.frombuffer(data, np.uint8) == ord(":")
    starts = np.flatnonzero(is_colon[1:] | (letters[1:] > letters[:-1])) + 1
    places = np.flatnonzero(letters[starts])
    firsts = starts[places]
    lengths = np.flatnonzero(letters[1:] < letters[:-1]) + 1 - firsts
    is_short = lengths <= 8

    eight_bytes = np.ndarray(len(data) - 7, "<u8", data, strides=1)
    packed = eight_bytes[firsts[is_short]] & _FIRST_BYTES[lengths[is_short]]
    short, of_short = np.unique(packed, return_inverse=True)
    spans = zip(firsts[~is_short].tolist(), lengths[~is_short].tolist(), strict=True)
    spelled = [b":", *short.astype("<u8").view("S8").tolist(), *(data[i : i + n] for i, n in spans)]
    which = np.zeros(len(starts), np.int64)
    which[places[is_short]] = 1 + of_short
    which[places[~is_short]] = np.arange(1 + len(short), len(spelled))
    return which, b" ".join(spelled).decode().split(" ")


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    start = 0
    while start < len(text):
        space = _SPACE.search(text, start + _PIECE_LENGTH)
        stop = space.start() if space else len(text)
        yield start, text[start:stop]
        start = stop
