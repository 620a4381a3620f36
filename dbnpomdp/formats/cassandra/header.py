"""The statements of a ``.pomdp`` file, and the meaning of those that come once."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.formats import limits
from dbnpomdp.formats.cassandra.tokens import COLON, DECIMAL, END, STAR, WHOLE, Tokens
from dbnpomdp.formats.factored.entries import ANY, Positions
from dbnpomdp.formats.numerals import quoted, why_not_a_number
from dbnpomdp.pomdp import Label, Objective
from dbnpomdp.pomdp.tables import Floats, Integers

_PREAMBLE = ("discount", "values", "states", "actions", "observations")
_ONCE = (*_PREAMBLE, "start")
_KEYWORDS = (*_ONCE, "include", "exclude", "T", "O", "OO", "R", "E")
_UNKNOWN = -2


class Statements(NamedTuple):
    """Statements with one keyword: the token of the keyword, and the token after the last."""

    heads: Integers
    ends: Integers

    def body(self) -> Integers:
        """The tokens after the colon of the first statement."""
        return np.arange(self.heads[0] + 2, self.ends[0])


@dataclass(frozen=True, eq=False)
class Domain:
    """The states, the actions or the observations.

    ``position_of_word[tokens.kinds[i]]`` is the position that token i names, if it is a word.
    """

    noun: str
    labels: range | tuple[Label, ...]
    position_of_word: Positions

    def positions(self, tokens: Tokens, at: Integers) -> Positions:
        """What the tokens ``at`` name: by name, by index, or all of them by ``*``."""
        kinds, numbers = tokens.kinds[at], tokens.numbers[at]
        is_index = (kinds == WHOLE) & (numbers < len(self.labels))
        positions = np.where(is_index, numbers, self.position_of_word[kinds]).astype(np.int32)
        if (positions == _UNKNOWN).any():
            token = int(at[np.argmax(positions == _UNKNOWN)])
            raise tokens.error(token, self._why_unknown(tokens, token))
        return positions

    def _why_unknown(self, tokens: Tokens, token: int) -> str:
        if tokens.kinds[token] in (END, COLON):
            return f"the {self.noun} is missing. Put its name, its index or '*' after the colon."
        word = tokens.spelling(token)
        if isinstance(self.labels, range) or tokens.kinds[token] in (WHOLE, DECIMAL):
            cure = f"Their indices run from 0 to {len(self.labels) - 1}."
        else:
            cure = suggest(word[:100], self.labels[:5000])
        return f"{quoted(word)} is not one of the {self.noun}s. {cure}"


def split_statements(tokens: Tokens, remarks: dict[str, str]) -> dict[str, Statements]:
    """Group the statements by keyword: a token with a colon after it and none before."""
    is_colon = tokens.kinds == COLON
    heads = np.flatnonzero(is_colon[1:] & ~is_colon[:-1] & ~np.roll(is_colon, 1)[:-1])
    spelled = {keyword.lower(): number for number, keyword in enumerate(_KEYWORDS)}
    keywords = np.array([spelled.get(word.lower(), -1) for word in tokens.words])
    keywords = keywords[tokens.kinds[heads]]
    starts = heads.copy()
    for i in np.flatnonzero(np.isin(keywords, [spelled["include"], spelled["exclude"]]))[:2]:
        starts[i] -= tokens.words[tokens.kinds[heads[i] - 1]].lower() == "start"
    if len(heads) == 0 or starts[0] != 0:
        opening = f"opens with {quoted(tokens.spelling(0))}" if tokens.count else "is empty"
        raise InputError(
            f"the file {opening}. A model opens with 'discount:', 'states:' or the like, or else "
            "with '<pomdpx>'. Put '#' before a comment."
        )
    if (keywords < 0).any():
        head = int(heads[np.argmax(keywords < 0)])
        word = tokens.spelling(head)
        cure = suggest(word[:100], _KEYWORDS)
        if tokens.kinds[head] in (WHOLE, DECIMAL, STAR):
            cure = "Check that a colon stands between the fields before it."
        raise tokens.error(head, f"{quoted(word + ':')} is not a statement. {cure}")
    ends = np.append(starts[1:], tokens.count)
    found = {
        keyword: Statements(heads[is_this], ends[is_this])
        for number, keyword in enumerate(_KEYWORDS)
        if (is_this := keywords == number).any()
    }
    found |= _last_of_repeats(tokens, found, remarks)
    _check_given_once(tokens, found)
    return found


def _last_of_repeats(
    tokens: Tokens, found: dict[str, Statements], remarks: dict[str, str]
) -> dict[str, Statements]:
    """Within the preamble, pomdp-solve lets a discount, ``values`` or a count override another."""
    others = (own.heads[0] for keyword, own in found.items() if keyword not in _PREAMBLE)
    preamble_end, lasts = min(others, default=tokens.count), {}
    for keyword in filter(found.__contains__, _PREAMBLE):
        heads, ends = found[keyword]
        is_simple = keyword in ("discount", "values") or (tokens.kinds[heads + 2] == WHOLE).all()
        if len(heads) > 1 and heads[-1] < preamble_end and is_simple:
            remarks[f"repeated {keyword}"] = (
                f"line {tokens.line(heads[-1])}: '{keyword}' was given before, in line "
                f"{tokens.line(heads[0])}. The last one counts."
            )
            lasts[keyword] = Statements(heads[-1:], ends[-1:])
    return lasts


def _check_given_once(tokens: Tokens, found: dict[str, Statements]) -> None:
    for keyword in _ONCE:
        forms = ("start", "include", "exclude") if keyword == "start" else (keyword,)
        heads = sorted(head for form in forms if form in found for head in found[form].heads[:2])
        if len(heads) > 1:
            first = tokens.line(heads[0])
            raise tokens.error(
                heads[1], f"'{keyword}' was given before, in line {first}. Keep one of them."
            )
    for keyword in ("states", "actions"):
        if keyword not in found:
            raise InputError(f"'{keyword}:' is missing. Add it, with a count or a list of names.")


def read_domain(tokens: Tokens, statement: Statements, noun: str) -> Domain:
    """A count, or a list of names."""
    body, head = statement.body(), int(statement.heads[0])
    kinds = tokens.kinds[body]
    lookup = np.full(len(tokens.words), _UNKNOWN, np.int32)
    lookup[STAR] = ANY
    if len(body) == 1 and kinds[0] == WHOLE and tokens.numbers[body[0]] > 0:
        limits.check_limit(tokens.numbers[body[0]], limits.MAX_STATES, f"{noun}s")
        return Domain(noun, range(int(tokens.numbers[body[0]])), lookup)
    if len(body) > 1 and (tokens.numbers[body] == np.arange(len(body))).all():
        return Domain(noun, range(len(body)), lookup)
    if len(body) == 0 or (kinds <= STAR).any():
        raise tokens.error(
            head, f"'{noun}s:' needs a count of 1 or more, or else names that open with a letter."
        )
    names = tuple(tokens.words[kind] for kind in kinds.tolist())
    if "uniform" in names:
        raise tokens.error(
            head, f"'uniform' cannot name one of the {noun}s. Check that no colon is missing."
        )
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise tokens.error(head, f"two {noun}s are named {quoted(name)}. Rename one of them.")
    lookup[kinds] = np.arange(len(body))
    return Domain(noun, names, lookup)


def read_numbers(tokens: Tokens, at: Integers) -> Floats:
    """The tokens ``at``, which must be numbers."""
    numbers = tokens.numbers[at]
    if np.isnan(numbers).any():
        token = int(at[np.isnan(numbers)][0])
        raise tokens.error(token, why_not_a_number(tokens.spelling(token)))
    return numbers


def read_discount(tokens: Tokens, statement: Statements) -> float:
    numbers = read_numbers(tokens, statement.body())
    if len(numbers) != 1:
        raise tokens.error(statement.heads[0], "'discount:' needs one number, such as 0.95.")
    return float(numbers[0])


def read_objective(tokens: Tokens, statement: Statements, remarks: dict[str, str]) -> Objective:
    word = " ".join(tokens.spelling(token) for token in statement.body()[:3]).lower()
    if word not in ("reward", "cost", "rewards", "costs"):
        raise tokens.error(
            statement.heads[0], f"'values:' is {quoted(word)}. Write 'reward' or 'cost'."
        )
    if word.endswith("s"):
        line = tokens.line(statement.heads[0])
        remarks["values"] = f"line {line}: 'values: {word}' was read as 'values: {word[:-1]}'."
    return "cost" if word.startswith("cost") else "reward"


def read_start(
    tokens: Tokens, found: dict[str, Statements], states: Domain, remarks: dict[str, str]
) -> tuple[Floats, int]:
    """The first belief, and the token that it came from."""
    size = len(states.labels)
    form = next((form for form in ("start", "include", "exclude") if form in found), None)
    if form is None:
        return np.full(size, 1 / size), 0
    body, head = found[form].body(), int(found[form].heads[0])
    if form == "start":
        kinds, numbers = tokens.kinds[body], tokens.numbers[body]
        is_state = (states.position_of_word[kinds] >= 0).any()
        if len(body) == 1 and tokens.words[kinds[0]].lower() == "uniform" and not is_state:
            return np.full(size, 1 / size), head
        is_index = len(body) == 1 and kinds[0] == WHOLE and numbers[0] < size
        is_word = len(body) > 0 and tokens.words[kinds[0]][0].isalpha()
        if not (is_index or is_state or is_word):
            return _start_probabilities(tokens, body, head, size), head
        # An index is the standard start of an MDP, and a name that of either kind of model.
        if (is_index and "observations" in found) or len(body) > 1:
            line = tokens.line(head)
            remarks["start"] = f"line {line}: 'start:' was read as 'start include:'."
    named = states.positions(tokens, body)
    is_kept = (np.isin(np.arange(size), named) | (named == ANY).any()) != (form == "exclude")
    if not is_kept.any():
        raise tokens.error(head, "no state is left to start in. Keep at least one.")
    return is_kept / is_kept.sum(), head


def _start_probabilities(tokens: Tokens, body: Integers, head: int, size: int) -> Floats:
    numbers = read_numbers(tokens, body)
    if len(numbers) != size:
        raise tokens.error(
            head,
            f"'start:' has {len(numbers):,} numbers for {size:,} states. Give a probability for "
            "each state, or list states after 'start include:'.",
        )
    return numbers
