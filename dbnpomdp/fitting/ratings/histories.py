"""The units' readings and logged repairs as numbers, and as steps of the forward-backward pass."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.fitting.ratings.exponential import Spans
from dbnpomdp.pomdp.smoothing import Sequences
from dbnpomdp.pomdp.tables import Floats, Integers, Mask

UNREAD = -1  # in place of a rating, at a time for which only the condition is wanted
INSTANT = 1e-10  # years by which a repair follows a reading of the same date
_TIME_DECIMALS = 9  # spans that differ by only rounding share a matrix


class Events(NamedTuple):
    """Sorted by unit, and then by time. ``value`` is a rating, or a kind of repair."""

    unit: Integers
    time: Floats
    value: Integers

    def where(self, chosen: Mask | Integers) -> "Events":
        return Events(self.unit[chosen], self.time[chosen], self.value[chosen])

    def joined(self, later: "Events") -> tuple["Events", Integers]:
        """Both, with ``later`` last at equal times; and each one's place in the two end to end."""
        both = Events(*(np.concatenate(pair) for pair in zip(self, later, strict=True)))
        order = np.lexsort((both.time, both.unit))
        return both.where(order), order

    @property
    def follows(self) -> Mask:
        """Whether the event before is of the same unit."""
        return np.diff(self.unit, prepend=-1) == 0


@dataclass(frozen=True)
class Histories:
    """Ratings count from 0, the best. ``group_of`` has an entry for each unit."""

    readings: Events
    repairs: Events
    group_of: Integers

    def between(self, since: float, before: float = np.inf) -> "Histories":
        time = self.readings.time
        return replace(self, readings=self.readings.where((since <= time) & (time < before)))

    def hiding(self, hidden: Mask) -> "Histories":
        ratings = np.where(hidden, UNREAD, self.readings.value)
        return replace(self, readings=self.readings._replace(value=ratings))

    def with_readings_first(self) -> "Histories":
        """Where a repair and a reading have the same time."""
        return replace(self, repairs=self.repairs._replace(time=self.repairs.time + INSTANT))

    def sample(self, most: int, random: np.random.Generator) -> "Histories":
        """The readings of at most so many units, of those that have two or more."""
        units = np.unique(self.readings.unit[self.readings.follows])
        chosen = np.isin(self.readings.unit, random.permutation(units)[:most])
        return replace(self, readings=self.readings.where(chosen))

    def pooled(self) -> "Histories":
        return replace(self, group_of=np.zeros_like(self.group_of))

    def repairs_between_readings(self) -> Events:
        """Those from a unit's first reading to its last. The others say nothing of their effect."""
        first, last = np.full((2, len(self.group_of)), [[np.inf], [-np.inf]])
        np.minimum.at(first, self.readings.unit, self.readings.time)
        np.maximum.at(last, self.readings.unit, self.readings.time)
        unit, time, _ = self.repairs
        return self.repairs.where((first[unit] <= time) & (time <= last[unit]))

    def recent_repair(self, lag: float = 0.0) -> Integers:
        """For each reading, the kind of the unit's latest repair so far, or else -1.

        It counts only if it was logged less than ``lag`` before the previous reading, or since.
        """
        events, order = self.repairs.joined(self.readings)
        is_repair = order < len(self.repairs.unit)
        latest = _latest(is_repair, events.unit)[~is_repair]
        is_recent = (latest >= 0) & (events.time[latest] > np.roll(self.readings.time, 1) - lag)
        return np.where(is_recent, events.value[latest], -1)


class Steps(NamedTuple):
    """Histories as the kernel takes them.

    The moves are numbered in four runs: time passes, for each of ``spans``; a repair that had not
    yet shown takes effect, for each kind; a repair is logged, for each kind; and the exactly dated
    condition is entered, for each group. The generator of a span is that of the unit's group and
    the kind of its latest repair. ``units`` has the unit of each sequence. For each reading,
    ``of_reading`` has its step, and ``latest_kind`` the kind of the repair before it, if any.
    """

    sequences: Sequences
    spans: Spans
    units: Integers
    of_reading: Integers
    latest_kind: Integers


def lay_out(histories: Histories, size: int, kinds: int, exact: int | None = None) -> Steps:
    """For ``size`` conditions and ``kinds`` of repair. Likelihood row ``size`` is all ones."""
    repairs = histories.repairs_between_readings()
    events, order = repairs.joined(histories.readings)
    is_repair = order < len(repairs.unit)
    follows, group = events.follows, histories.group_of[events.unit]
    before = np.where(follows, np.roll(_latest(is_repair, events.unit), 1), -1)
    kind_before = np.where(before >= 0, events.value[before], 0)

    length = np.round(np.diff(events.time, prepend=0.0), _TIME_DECIMALS)
    passes = follows & (length > 0)
    lengths, length_of = np.unique(length[passes], return_inverse=True)
    generator = (group * max(kinds, 1) + kind_before)[passes]
    pairs, span_of = np.unique(generator * len(lengths) + length_of, return_inverse=True)
    generator_of, length_of = np.divmod(pairs, max(len(lengths), 1))

    enters = np.zeros(len(order), dtype=bool)
    if exact is not None:
        ratings = histories.readings.value
        is_new = histories.readings.follows & (np.roll(ratings, 1) != exact)
        enters[~is_repair] = is_new & (ratings == exact)

    # An event takes up to three steps: time passes; the chain jumps; a repair is logged.
    moves = np.full((len(order), 3), -1)
    moves[passes, 0] = span_of
    settles = is_repair & (before >= 0)
    moves[settles, 1] = len(pairs) + kind_before[settles]
    moves[enters, 1] = len(pairs) + 2 * kinds + group[enters]
    moves[is_repair, 2] = len(pairs) + kinds + events.value[is_repair]
    is_read = np.column_stack([~is_repair & ~enters, enters, np.zeros_like(enters)])
    rows = np.where(is_read & (events.value != UNREAD)[:, None], events.value[:, None], size)
    is_step = is_read | (moves >= 0)
    ends = np.cumsum(is_step.sum(axis=1))
    starts = np.append(np.append(0, ends)[:-1][~follows], ends[-1:])
    units = events.unit[~follows]
    sequences = Sequences(
        starts, np.zeros_like(units), moves[is_step], rows[is_step], np.ones(len(units))
    )
    spans = Spans(generator_of, lengths[length_of])
    return Steps(sequences, spans, units, ends[~is_repair] - 1, kind_before[~is_repair])


def _latest(is_marked: Mask, unit: Integers) -> Integers:
    """The place of the unit's latest marked event, this one included, or else -1."""
    latest = np.maximum.accumulate(np.where(is_marked, np.arange(len(unit)), -1))
    return np.where(unit[latest] == unit, latest, -1)
