"""The arguments of ``fit_ratings``: checked, and turned into the model's structure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import numpy as np

from dbnpomdp.arguments import (
    checked_mapping,
    checked_number,
    checked_positive,
    refusal,
)
from dbnpomdp.errors import InputError, LimitError, suggest
from dbnpomdp.files.spreadsheet.cells import as_text, fold, quote
from dbnpomdp.fitting.ratings.parameters import Structure, distances
from dbnpomdp.fitting.ratings.scale import MOST_CONDITIONS
from dbnpomdp.fitting.reading.layout import checked_sequence
from dbnpomdp.fitting.reading.times import in_years
from dbnpomdp.pomdp.tables import Mask

Name = str | float
Pair = tuple[Name, Name] | str

_REACH = {"none": 0, "neighbours": 1, "any": MOST_CONDITIONS}
_PAIRS = 'pairs of conditions, such as ("good", "fair") or "good:fair"'
_FASTEST_RATE = 1e6


@dataclass(frozen=True)
class Pattern:
    """What the user says of the model, with conditions by name."""

    transitions: list[tuple[str, str]] | None
    rates: dict[tuple[str, str], float]
    misreadings: str | list[tuple[str, str]]
    exact: str | None
    unlogged_repairs: bool

    def structure(self, conditions: Sequence[str], renews: Mask) -> Structure:
        """``renews`` says for each kind of logged repair whether it is known to leave the best."""
        size = len(conditions)
        fixed = np.zeros((size, size))
        for pair, rate in self.rates.items():
            fixed[_mask("--rates", [pair], conditions)] = rate
        rates = fixed > 0
        if self.transitions is not None:
            rates |= _mask("--transitions", self.transitions, conditions)
        elif not self.rates:
            rates = np.eye(size, k=1, dtype=bool)
        better = np.tri(size, k=-1, dtype=bool)
        unlogged = better & ~rates & self.unlogged_repairs
        if isinstance(self.misreadings, str):
            reported = distances(size) <= _REACH[self.misreadings]
        else:
            reported = _mask("--misreadings", self.misreadings, conditions)
        exact = None if self.exact is None else _position("--exact", self.exact, conditions)
        if exact is not None:
            if rates[exact].any() or not rates[:, exact].any():
                raise InputError(
                    f"--exact is {quote(conditions[exact])}, which must have a transition into "
                    "it and none out of it. Name such a condition, or change --transitions."
                )
            unlogged[exact] = unlogged[:, exact] = reported[exact] = reported[:, exact] = False
        np.fill_diagonal(reported, True)
        repairs = np.where(renews[:, None, None], np.arange(size) == 0, np.tri(size, dtype=bool))
        return Structure(rates, fixed, unlogged, repairs, reported, exact)


def checked_pattern(
    transitions: Any, rates: Any, misreadings: Any, exact: Any, unlogged_repairs: bool
) -> Pattern:
    fixed = {
        _pair("rates", pair): checked_number(
            f"The rate {pair!r}", checked_positive(f"The rate {pair!r}", rate), 0, _FASTEST_RATE
        )
        for pair, rate in checked_mapping("rates", rates, f"a rate for each of {_PAIRS}").items()
    }
    if not isinstance(misreadings, str):
        misreadings = _pairs("misreadings", misreadings)
    elif misreadings not in _REACH:
        raise InputError(f"misreadings is {quote(misreadings)}. {suggest(misreadings, _REACH)}")
    if transitions is not None and not (transitions := _pairs("transitions", transitions)):
        raise refusal("transitions", transitions, f"one or more {_PAIRS}")
    exact = None if exact is None else _name("exact", exact)
    return Pattern(transitions, fixed, misreadings, exact, unlogged_repairs)


def checked_scale(conditions: Any, bands: Any) -> tuple[list[str] | None, list[float] | None]:
    if conditions is not None:
        given = checked_sequence("conditions", conditions, "a list of names, from best to worst")
        conditions = [_name("A condition", one) for one in given]
        if len(conditions) < 2 or len(set(map(fold, conditions))) < len(conditions):
            raise refusal("conditions", given, "two or more different names, from best to worst")
    if bands is not None:
        given = checked_sequence("bands", bands, "a list of limits, such as [80, 70, 60]")
        bands = [checked_number("A limit of bands", one) for one in given]
        if not bands or not ((np.diff(bands) > 0).all() or (np.diff(bands) < 0).all()):
            raise refusal(
                "bands", given, "the limits between the conditions, in order, as in 1.5,2,2.5"
            )
        if conditions is not None and len(conditions) != len(bands) + 1:
            raise InputError(
                f"There are {len(conditions)} conditions and {len(bands)} limits in bands. Give "
                "only the limits between the conditions, which are one fewer."
            )
    if max(len(conditions or ()), len(bands or ()) + 1) > MOST_CONDITIONS:
        raise LimitError(f"A scale has at most {MOST_CONDITIONS} conditions. Join some of them.")
    return conditions, bands


def checked_today(today: object) -> float | None:
    """As a time of the records, in which the middle of 2020 is 2020.5."""
    if isinstance(today, date):
        return in_years(today)
    if today is not None and not isinstance(today, Real):
        raise refusal("today", today, "a date, or a time in years")
    return None if today is None else checked_number("today", today)


def _name(what: str, name: object) -> str:
    if not isinstance(name, bool) and isinstance(name, Real):
        return as_text(checked_number(what, name))
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise refusal(what, name, "the name or the number of a condition")
    return name.strip()


def _pairs(what: str, pairs: object) -> list[tuple[str, str]]:
    return [_pair(what, pair) for pair in checked_sequence(what, pairs, f"a list of {_PAIRS}")]


def _pair(what: str, pair: object) -> tuple[str, str]:
    ends = pair.split(":") if isinstance(pair, str) else pair
    if isinstance(ends, Mapping) or not isinstance(ends, Sequence) or len(ends) != 2:
        raise refusal(f"An entry of {what}", pair, _PAIRS)
    return _name(f"A condition in {what}", ends[0]), _name(f"A condition in {what}", ends[1])


def _position(flag: str, name: str, conditions: Sequence[str]) -> int:
    for position, condition in enumerate(conditions):
        if fold(condition) == fold(name):
            return position
    raise InputError(f"{flag}: {quote(name)} is not a condition. {suggest(name, conditions)}")


def _mask(flag: str, pairs: Sequence[tuple[str, str]], conditions: Sequence[str]) -> Mask:
    mask = np.zeros((len(conditions), len(conditions)), dtype=bool)
    for pair in pairs:
        start, end = (_position(flag, name, conditions) for name in pair)
        if start == end:
            raise InputError(f"{flag}: {quote(pair[0])} is paired with itself. Leave that out.")
        mask[start, end] = True
    return mask
