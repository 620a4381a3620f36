"""The conditions from best to worst, and each reading's place among them."""

from collections.abc import Sequence
from itertools import pairwise
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.spreadsheet.cells import as_text, fold, number_readings, quote
from dbnpomdp.fitting.records import Records
from dbnpomdp.phrases import listed, percent
from dbnpomdp.pomdp.tables import Floats, Integers, Mask

MOST_CONDITIONS = 12

# Words whose order is beyond doubt. Those of one tuple cannot be ordered among themselves.
_WORDS = (
    ("new", "as new"), ("excellent",), ("very good",), ("good",), ("satisfactory",), ("fair",),
    ("poor",), ("very poor", "bad", "serious", "severe"), ("very bad", "critical"), ("failed",),
)  # fmt: skip
_RANKS = {fold(word): rank for rank, words in enumerate(_WORDS) for word in words}
_SIGNS = {"+": -1, "-": 1}
_CLEAR_SHARE, _CLEAR_DEVIATIONS = 0.6, 3.5
_DOUBTFUL_DEVIATIONS = 2.0


class Scale(NamedTuple):
    """``ratings`` has each reading's position in ``conditions``. ``bands`` are in their order."""

    conditions: tuple[str, ...]
    ratings: Integers
    bands: tuple[float, ...] | None = None
    best: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_scale(
    records: Records,
    is_unrepaired: Mask,
    conditions: Sequence[str] | None,
    bands: Sequence[float] | None,
    best: str | None,
) -> Scale:
    """``is_unrepaired`` marks the readings that follow another with no logged repair between."""
    if bands is not None:
        return _of_bands(records, is_unrepaired, conditions, sorted(bands), best)
    if conditions is None and records.labels is None:
        return _of_numbers(records, is_unrepaired, best)
    conditions = _of_words(records) if conditions is None else conditions
    ratings = records.on_scale(conditions)
    first, last = (list(number_readings(conditions[end]).values()) for end in (0, -1))
    if best and first and last and (first > last) != (best == "high"):
        raise InputError(
            f"--best is {best}, but --conditions begins with {conditions[0]}. List the conditions "
            "from best to worst, or leave out one of the two flags."
        )
    changes = np.diff(ratings, prepend=0)[is_unrepaired]
    better, count = int((changes < 0).sum()), np.count_nonzero(changes)
    doubt = (
        f"{better:,} of the {count:,} changes with no logged repair lead towards "
        f"{quote(conditions[0])}, which is taken as the best"
    )
    is_doubtful = 2 * better - count > _DOUBTFUL_DEVIATIONS * count**0.5
    if is_doubtful and not best:
        raise InputError(
            f"{records.source}: {doubt}. List --conditions from best to worst. If they are, "
            "name the repairs with --repairs, or confirm the order with --best high (or low, for "
            "numbers that rise as things get worse)."
        )
    warnings = (f"{doubt}. Check the order of the conditions.",) if is_doubtful else ()
    return Scale(tuple(conditions), ratings, warnings=warnings)


def _of_words(records: Records) -> list[str]:
    words = [records.text_of(value) for value in np.unique(records.value)]
    ranks = {fold(word): _RANKS.get(fold(word), -1) for word in words}
    if set(ranks) == set(ascii_lowercase[: len(ranks)]) and len(ranks) <= MOST_CONDITIONS:
        ranks = {letter: ord(letter) for letter in ranks}
    if -1 in ranks.values() or len(set(ranks.values())) < len(ranks):
        # "2+" is better than "2" on some scales, and worse on others.
        likely = sorted(words, key=lambda word: (word.rstrip("+-"), _SIGNS.get(word[-1], 0)))
        is_signed = any(word[-1] in _SIGNS for word in words) and len(words) <= MOST_CONDITIONS
        example = f' (perhaps "{",".join(likely)}")' * is_signed
        shown = ", ".join(map(quote, words[:MOST_CONDITIONS]))
        raise InputError(
            f"{records.source}: the order of the ratings {shown} is not known. List them from "
            f"best to worst with --conditions{example}. Give any code for no reading to "
            "--missing."
        )
    _check_some_change(records, len(ranks))
    spelt = {fold(word): word for word in reversed(words)}
    return [spelt[word] for word in sorted(ranks, key=ranks.__getitem__)]


def _of_numbers(records: Records, is_unrepaired: Mask, best: str | None) -> Scale:
    values, ratings = np.unique(records.value, return_inverse=True)
    _check_some_change(records, len(values))
    if len(values) > MOST_CONDITIONS:
        limits = _round_limits(records.value)
        raise LimitError(
            f"{records.source}: the readings take {len(values):,} values, from {values[0]:g} to "
            f"{values[-1]:g}, and a scale has at most {MOST_CONDITIONS}. Give the limits between "
            f"the conditions, as in --bands {','.join(f'{one:g}' for one in limits)}."
        )
    names, steps = [as_text(float(value)) for value in values], np.diff(values)
    if not np.allclose(steps, steps[0]):
        raise InputError(
            f"{records.source}: the ratings {listed(names)} are not evenly spaced. If one stands "
            "for no reading, give it to --missing. Otherwise list the whole scale from best to "
            "worst with --conditions."
        )
    best, notes, warnings = _best_end(records, is_unrepaired, best)
    if best == "high":
        names, ratings = names[::-1], len(names) - 1 - ratings
    return Scale(tuple(names), ratings, None, best, notes, warnings)


def _of_bands(
    records: Records,
    is_unrepaired: Mask,
    conditions: Sequence[str] | None,
    limits: list[float],
    best: str | None,
) -> Scale:
    if records.labels is not None:
        words = [not number_readings(label) for label in records.labels]
        visit = int(np.argmax(np.array(words)[records.value.astype(int)]))
        raise records.fault(
            visit,
            f"{quote(records.text_of(records.value[visit]))} is no number, so it is in no band. "
            "Give it to --missing if it stands for no reading, or leave out --bands.",
        )
    ratings = np.searchsorted(limits, records.value, side="right")
    if len(np.unique(ratings)) < 2:
        raise InputError(
            f"{records.source}: all readings are in one band, as they run from "
            f"{records.value.min():g} to {records.value.max():g}. Give --bands within that range."
        )
    names = [
        f"under {limits[0]:g}",
        *(f"{low:g} to {high:g}" for low, high in pairwise(limits)),
        f"{limits[-1]:g} or more",
    ]
    best, notes, warnings = _best_end(records, is_unrepaired, best)
    if best == "high":
        names, limits, ratings = names[::-1], limits[::-1], len(limits) - ratings
    if conditions is not None:
        pairs = (f"{name} is {band}" for name, band in zip(conditions, names, strict=True))
        notes += (f"By the index, {listed(pairs)}.",)
    return Scale(tuple(conditions or names), ratings, tuple(limits), best, notes, warnings)


def _round_limits(values: Floats, most: int = 6) -> list[float]:
    """Evenly spaced round numbers, up to so many, that part the readings into bands."""
    low, high = np.quantile(values, [0.01, 0.99])
    if low == high:
        low, high = values.min(), values.max()
    power = 10 ** np.floor(np.log10((high - low) / most))
    step = next(power * one for one in (1, 2, 2.5, 5, 10) if power * one * most >= high - low)
    return [round(step * at, 10) for at in range(int(low // step) + 1, int(-(-high // step)))]


def _check_some_change(records: Records, count: int) -> None:
    if count < 2:
        raise InputError(
            f"{records.source}: every reading is {quote(records.text_of(records.value[0]))}, so "
            "the records show no deterioration. Check that --value names the ratings."
        )


def _best_end(
    records: Records, is_unrepaired: Mask, best: str | None
) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """The end of a numeric scale that is best, with a note or a warning."""
    trend, evidence = _trend(records.value, is_unrepaired)
    way = "falls" if trend == "high" else "rises"
    if best is not None:
        doubt = f"{evidence} are {way}, yet --best is {best}. Check which end is best."
        return best, (), (doubt,) if trend not in (None, best) else ()
    if trend is None:
        raise InputError(
            f"{records.source}: the records do not show clearly whether high or low readings are "
            "best. Say so with --best high or --best low."
        )
    return trend, (f"{trend.capitalize()} readings are taken as best: {evidence} are {way}.",), ()


def _trend(values: Floats, is_unrepaired: Mask) -> tuple[str | None, str]:
    """Which end is best, if that is clear, and the evidence.

    Deterioration comes in many small steps, and repairs in few large ones. Both signs must agree.
    """
    changes = np.diff(values, prepend=0)[is_unrepaired]
    falls, rises = -changes[changes < 0], changes[changes > 0]
    many, few = (falls, rises) if len(falls) > len(rises) else (rises, falls)
    count = len(many) + len(few)
    if len(many) - len(few) <= _CLEAR_DEVIATIONS * count**0.5 or len(many) < _CLEAR_SHARE * count:
        return None, ""
    # Misreadings alone give steps back that are a little smaller than those of deterioration.
    if len(many) < 0.8 * count and few.mean() < 0.8 * many.mean():
        return None, ""
    evidence = f"{percent(len(many) / count)} of the {count:,} changes with no logged repair"
    return "high" if many is falls else "low", evidence
