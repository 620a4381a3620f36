"""A ``.pomdp`` file as two arrays with an item for each token, so that numpy can parse it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.errors import InputError
from dbnpomdp.formats.numerals import as_number
from dbnpomdp.pomdp.tables import Floats

# The kind of a token is one of these, or else the number of its word.
END, DECIMAL, WHOLE, COLON, STAR = range(5)
_PIECE_LENGTH = 2**18
_LOOKAHEAD = 12
_COMMENT, _SPACE, _TOKEN = re.compile(r"#.*"), re.compile(r"\s"), re.compile(r":|[^\s:]+")


@dataclass(frozen=True, eq=False)
class Tokens:
    """``kinds`` and ``numbers`` run some way past the last token, so that looking ahead is safe."""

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
    """Split ``text`` a piece at a time, and look at each distinct token of a piece once."""
    text = _COMMENT.sub("", text)
    words = {"the end of the file": END, " ": DECIMAL, "  ": WHOLE, ":": COLON, "*": STAR}
    kinds, numbers, piece_starts, total = [], [], [], 0
    for offset, piece in _pieces(text):
        spelled = piece.replace(":", " : ").split()
        seen: dict[str, int] = defaultdict(count().__next__)
        which = np.fromiter(map(seen.__getitem__, spelled), np.intp, len(spelled))
        values = list(map(as_number, seen))
        kind_of = [
            words.setdefault(word, len(words)) if value is None else DECIMAL + word.isdigit()
            for word, value in zip(seen, values, strict=True)
        ]
        kinds.append(np.array(kind_of, dtype=np.int32)[which])
        numbers.append(np.array(values, dtype=np.float64)[which])
        piece_starts.append((total, offset))
        total += len(spelled)
    return Tokens(
        text,
        total,
        np.concatenate([*kinds, np.full(_LOOKAHEAD, END, np.int32)]),
        np.concatenate([*numbers, np.full(_LOOKAHEAD, np.nan)]),
        list(words),
        piece_starts,
    )


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    start = 0
    while start < len(text):
        space = _SPACE.search(text, start + _PIECE_LENGTH)
        stop = space.start() if space else len(text)
        yield start, text[start:stop]
        start = stop
