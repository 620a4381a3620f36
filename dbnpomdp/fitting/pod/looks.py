"""Looks as the likelihood takes them, and the refusal of those that cannot give a curve."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.columns import Indices
from dbnpomdp.fitting.pod.likelihood import LEVEL, SLOPE, Cracks, Likelihood, Maximum, score_at
from dbnpomdp.fitting.pod.trials import Trials
from dbnpomdp.phrases import counted
from dbnpomdp.pomdp.tables import Floats, Mask

FEWEST_CRACKS = 10
FEWEST_OF_EACH = 5  # hits, and misses
FEWEST_REPEATED = 10  # cracks with a second look, for a correlation
_TIES_AT_A_LIMIT = 3
_MOST_BINS, _LOOKS_IN_A_BIN = 10, 12


class Signals(NamedTuple):
    """What the user says of them. An instrument shows none beyond its ``floor`` and ``ceiling``."""

    threshold: float
    floor: float | None
    ceiling: float | None
    is_log: bool


class Shape(NamedTuple):
    """A family of curves: its ``link``, on the size or on its logarithm."""

    link: str
    is_log: bool

    def __str__(self) -> str:
        return f"{self.link} on the {'logarithm of the ' * self.is_log}size"

    def probability(self, score: Floats) -> Floats:
        return special.expit(score) if self.link == "logit" else special.ndtr(score)

    def score(self, probability: float) -> float:
        return float((special.logit if self.link == "logit" else special.ndtri)(probability))


@dataclass(frozen=True, eq=False)
class Looks:
    """By look. ``signal`` and the ``limits`` count from the threshold, and are standardised.

    ``side`` is -1 for a miss or at the floor, 1 for a hit or at the ceiling, and else 0.
    ``log_jacobian`` turns their log-likelihood into that of the signals as they were read.
    """

    crack: Indices
    size: Floats
    is_hit: Mask
    signal: Floats
    side: Indices
    limits: tuple[float, float] = (0.0, 0.0)
    log_jacobian: float = 0.0

    @classmethod
    def of_hits(cls, trials: Trials) -> Self:
        is_hit = trials.result > 0
        return cls(trials.crack, trials.size, is_hit, np.zeros(len(is_hit)), 2 * is_hit - 1)

    @classmethod
    def of_signals(cls, trials: Trials, given: Signals) -> Self:
        side = np.zeros(len(trials.result), np.intp)
        for sign, limit in ((-1, given.floor), (1, given.ceiling)):
            if limit is not None:
                side[sign * (trials.result - limit) >= 0] = sign
        limits = [given.threshold if one is None else one for one in (given.floor, given.ceiling)]
        signals = np.choose(side + 1, [limits[0], trials.result, limits[1]])
        if given.is_log and min(signals.min(), given.threshold, *limits) <= 0:
            raise InputError(
                f"{trials.source}: a signal, the threshold or the floor is 0 or less, and has no "
                "logarithm. Give a --floor above 0, or add --signal-scale linear."
            )
        scaled = np.log if given.is_log else np.asarray
        if (side == 0).sum() < FEWEST_CRACKS or not np.ptp(signals[side == 0]):
            raise InputError(
                f"{trials.source}: too few signals lie between the floor and the ceiling: "
                f"{FEWEST_CRACKS} different ones are needed. For hits and misses, leave out "
                "--threshold."
            )
        spread, zero = scaled(signals).std(), scaled(given.threshold)
        low, high = (scaled(limits) - zero) / spread
        is_hit = (signals >= given.threshold) & (side >= 0)
        signal = (scaled(signals) - zero) / spread
        stretch = np.log(spread * signals[side == 0] ** given.is_log).sum()
        return cls(trials.crack, trials.size, is_hit, signal, side, (low, high), -stretch)

    def take(self, which: Mask) -> Self:
        names = ("crack", "size", "is_hit", "signal", "side")
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    @cached_property
    def looks_of_cracks(self) -> Indices:
        return np.unique(self.crack, return_counts=True)[1]

    @cached_property
    def bins(self) -> Indices:
        """By look: its range of sizes, of a few that have about as many looks each."""
        count = min(_MOST_BINS, max(len(self.size) // _LOOKS_IN_A_BIN, 2))
        inner = np.quantile(self.size, np.arange(1, count) / count)
        return np.unique(np.searchsorted(inner, self.size), return_inverse=True)[1]

    def misfit(self, chances: Floats, correlation: float) -> float:
        """The p-value of Hosmer and Lemeshow's test, where a crack's looks count for fewer."""
        looks = np.bincount(self.crack)[self.crack]
        variances = chances * (1 - chances) * (1 + (looks - 1) * correlation)
        excess, variance = (np.bincount(self.bins, v) for v in (self.is_hit - chances, variances))
        # A variance of 1 or more keeps a single miss from deciding.
        statistic = (excess**2 / np.maximum(variance, 1)).sum()
        return float(special.chdtrc(max(len(excess) - 2, 1), statistic))

    @property
    def repeated(self) -> int:
        """How many cracks had a second look."""
        return int((self.looks_of_cracks > 1).sum())


@dataclass(frozen=True)
class Axis:
    """The likelihood's ``x``: a size or its logarithm, standardised."""

    shape: Shape
    centre: float
    spread: float

    @classmethod
    def of(cls, shape: Shape, sizes: Floats) -> Self:
        scaled = np.log(sizes) if shape.is_log else sizes
        return cls(shape, float(scaled.mean()), float(scaled.std()))

    def x(self, sizes: Floats) -> Floats:
        return ((np.log(sizes) if self.shape.is_log else sizes) - self.centre) / self.spread

    def size(self, x: float) -> float:
        scaled = self.centre + self.spread * x
        return float(np.exp(min(scaled, 60.0)) if self.shape.is_log else scaled)

    def x_at(self, probability: float, row: Floats) -> float:
        return (self.shape.score(probability) - row[LEVEL]) / np.exp(row[SLOPE])

    def probability(self, sizes: Floats, row: Floats) -> Floats:
        return self.shape.probability(score_at(row, self.x(sizes)))

    def fit(self, looks: Looks, is_correlated: bool, start: Floats | None = None) -> Maximum:
        cracks = Cracks.of(looks.crack, self.x(looks.size), looks.signal, looks.side)
        likelihood = Likelihood(cracks, self.shape.link, *looks.limits, is_correlated)
        start = np.array([0.0, 0.0, 0.0, 0.3]) if start is None else start
        return Maximum(likelihood, likelihood.maximum(start))


def with_limits(trials: Trials, given: Signals) -> tuple[Signals, list[str]]:
    """The floor and the ceiling that the sheet marks or the user gave, or else a heap at an end."""
    values, counts = np.unique(trials.result, return_counts=True)
    notes = []
    for name, sign, end in (("floor", -1, 0), ("ceiling", 1, -1)):
        marked = trials.result[trials.bound == sign]
        is_heaped = counts[end] >= max(_TIES_AT_A_LIMIT, 2 * np.median(counts) + 1)
        own = getattr(given, name)
        known = [*marked, *([] if own is None else [own])] or [values[end]] * bool(is_heaped)
        if known:
            limit = float(max(known) if sign < 0 else min(known))
            given = given._replace(floor=limit) if sign < 0 else given._replace(ceiling=limit)
        if (limit := getattr(given, name)) is not None:
            count = int((sign * (trials.result - limit) >= 0).sum())
            way = "less" if sign < 0 else "more"
            notes.append(f"The {name} is {limit:g}: {counted(count, 'signal')} of that or {way}.")
    return given, notes


def check_enough(source: str, looks: Looks, has_signals: bool) -> None:
    """Refuse looks whose likelihood has no maximum, or hardly one."""
    cracks, hits, misses = len(looks.looks_of_cracks), looks.is_hit.sum(), (~looks.is_hit).sum()
    if cracks < FEWEST_CRACKS or len(np.unique(looks.size)) < 3:
        raise InputError(
            f"{source}: too few records. They have {counted(cracks, 'crack')} of "
            f"{counted(len(np.unique(looks.size)), 'size')}, and a curve needs {FEWEST_CRACKS} of "
            "3 sizes. Add cracks: 60 are usual for hits and misses, and 40 for signals."
        )
    if has_signals:
        return
    if min(hits, misses) < FEWEST_OF_EACH:
        kind, cure = ("misses", "smaller") if misses < hits else ("hits", "larger")
        raise InputError(
            f"{source}: too few {kind}. There are {min(hits, misses)} in {hits + misses:,} looks, "
            f"and a curve needs {FEWEST_OF_EACH}. Add trials on {cure} cracks."
        )
    missed, found = looks.size[~looks.is_hit].max(), looks.size[looks.is_hit].min()
    if missed <= found:
        raise InputError(
            f"{source}: the sizes separate the hits from the misses: nothing over {missed:g} was "
            f"missed, and nothing under {found:g} was found. So any steep curve fits. Add trials "
            "on cracks near those sizes, or fit the signals, with --threshold."
        )
