"""What an inspection costs, and what it can show of the damage."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import accumulate, pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, model_validator
from scipy import special

from dbnpomdp.cases.actions import NOT_INSPECTED, check_names
from dbnpomdp.cases.yearly import Cost
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.learning.detectability import Levels
from dbnpomdp.physics.base import FAILED_SIZE, LONGEST_LENGTH
from dbnpomdp.physics.detection import Curve
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import (
    MAX_YEARS,
    Array,
    Fraction,
    KeyFault,
    Name,
    Number,
    Positive,
    Settings,
    Text,
    between,
    check_rising,
    one_of,
    whole,
)

MAX_OUTCOMES = 32
# Between the 0.41 and 0.90 that two data sets of MIL-HDBK-1823A give; see docs/method.md.
USUAL_CORRELATION = 0.5
_CROSSING_TOLERANCE = 1e-4
_POINTS_IN_A_BIN = 64


Correlation = Annotated[float, Field(ge=0, le=1), between(0, 1, "a correlation from 0 to 1")]


@cache
def _curves() -> TypeAdapter[tuple[Curve, ...]]:
    return TypeAdapter(tuple[Curve, ...])


def _to_curves(given: Any) -> tuple[Curve, ...]:
    if isinstance(given, Mapping | Curve):
        return (Curve.model_validate(given),)
    if not isinstance(given, list | tuple):
        raise InputError('Give a curve, as in pod = { curve = "exponential", mean = 8.0 }.')
    return _curves().validate_python(given)


def _differences(tails: Iterable[Floats | float]) -> Floats:
    """``[..., outcome]``, from the probability of each outcome or a worse one."""
    return np.stack([np.abs(this - worse) for this, worse in pairwise(tails)], axis=-1)


def _points_in_bins(edges: Floats, spread: bool) -> Floats:
    """``[bin, point]``: the midpoint of each bin, or points ``spread`` evenly over it."""
    count = _POINTS_IN_A_BIN if spread else 1
    inside = edges[:-2, None] + np.diff(edges[:-1])[:, None] * (np.arange(count) + 0.5) / count
    return np.vstack([inside, np.full(count, FAILED_SIZE * edges[-2])])


class Inspection(Settings):
    """A technique of inspection: a detection, a graded indication, a measured size or a rating.

    Parameters
    ----------
    cost : float or dict
        A number, or a table by year.
    pod : dict or list of dict, optional
        A curve of the probability of detection. Of several, each gives the probability of its grade
        or a worse one.
    false_alarm : float, default 0
        The probability of a detection where there is nothing to detect.
    correlation : float, default 0.5
        Between two inspections of one crack, given its size: one that was missed once is likely
        to be missed again. It is that of the normal scores which decide detection.
    noise : float, optional
        The standard deviation of a measured size. With a curve, only what is detected is measured.
    thresholds : list of float, optional
        The sizes that part the ranges of a measurement.
    matrix : array_like, optional
        With ratings, the probability of each report: ``matrix[condition][outcome]``. Without it,
        the condition is seen as it is.
    bands : list of float, optional
        With ratings, the values of an index that part the outcomes, so that a log can give it.
    outcomes : list of str, optional
        Their names, from the best finding to the worst. With ratings, by default the conditions.
    sees : {"depth", "length"}, default "depth"
        Which size of a surface crack the curves and the thresholds are for.
    campaign : str, optional
        In a structure, the one of ``structure.campaigns`` that it needs.
    at_least_every : int, optional
        For a survey that class or law demands, the most years between two.

    Examples
    --------
    >>> Inspection(cost=1, pod={"curve": "exponential", "mean": 8}).outcomes
    ('no-detection', 'detection')
    >>> Inspection(cost=1, noise=0.5, thresholds=[2, 4]).outcomes
    ('under 2', '2 to 4', 'over 4')
    """

    cost: Cost
    pod: Annotated[
        tuple[Curve, ...],
        PlainValidator(_to_curves, json_schema_input_type=Curve | tuple[Curve, ...]),
    ] = ()
    false_alarm: Fraction = 0.0
    correlation: Correlation | None = None
    noise: Positive | None = None
    thresholds: tuple[Positive, ...] = ()
    matrix: Array | None = None
    bands: tuple[Number, ...] | None = None
    outcomes: tuple[Text, ...] = ()
    sees: Annotated[str, one_of("depth", "length")] | None = None
    campaign: Name | None = None
    at_least_every: Annotated[int, whole(1, MAX_YEARS)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bands == ():
            raise KeyFault("bands", "The list is empty. Give the values, or remove it.")
        if not self.reads_sizes:  # a rating, which only its case can check
            return self
        self._check_kind()
        count = len(self.pod) + len(self.thresholds) + 1
        if count > MAX_OUTCOMES:
            raise LimitError(f"{count} outcomes are past the limit of {MAX_OUTCOMES}. Merge some.")
        if not self.outcomes:
            object.__setattr__(self, "outcomes", self._default_outcomes())
        if len(self.outcomes) != count:
            raise KeyFault(
                "outcomes",
                f"This inspection has {count} outcomes: one more than its curves and thresholds. "
                f"Give {count} names, from the best finding to the worst.",
            )
        check_names("outcomes", self.outcomes, reserved=[NOT_INSPECTED])
        return self

    def _check_kind(self) -> None:
        if self.noise is None and self.thresholds:
            raise KeyFault("noise", "This key is missing: give the measurement's deviation.")
        if self.noise is not None and not self.thresholds:
            raise KeyFault(
                "thresholds", "This key is missing: give the sizes that part the ranges."
            )
        if self.noise is not None and len(self.pod) > 1:
            raise KeyFault("pod", "A measurement takes one curve at most. Remove the others.")
        if self.false_alarm and not self.pod:
            raise KeyFault("false_alarm", "A false alarm needs a detection curve. Add a pod.")
        if self.correlation is not None and not self.pod:
            raise KeyFault(
                "correlation", "Only detections are correlated. Remove it, or add a pod."
            )
        check_rising("thresholds", self.thresholds)

    def _default_outcomes(self) -> tuple[str, ...]:
        if not self.is_measurement:
            return ("no-detection", "detection")
        marks = [f"{threshold:.12g}" for threshold in self.thresholds]
        between = (f"{low} to {high}" for low, high in pairwise(marks))
        missed = ["no-detection"] if self.pod else []
        return (*missed, f"under {marks[0]}", *between, f"over {marks[-1]}")

    @property
    def has_own_outcomes(self) -> bool:
        """Whether the user named them. Default names follow from the curves and the thresholds."""
        return self.outcomes != self._default_outcomes()

    @property
    def as_given(self) -> "Inspection":
        """Without what a case has filled in."""
        return self

    @property
    def reads_sizes(self) -> bool:
        return bool(self.pod or self.noise or self.thresholds)

    @property
    def is_measurement(self) -> bool:
        return self.noise is not None

    def outcome_of(self, finding: str | float | None) -> str:
        """The outcome that a finding is, or whose range holds a measured size."""
        if not isinstance(finding, float):
            return str(finding)
        return self.outcomes[len(self.pod) + int(np.searchsorted(self.thresholds, finding))]

    def top_of_range(self, outcome: int) -> float:
        """Where the range of a measured outcome ends. Any other outcome sets no such size."""
        place = outcome - len(self.pod)
        return self.thresholds[place] if 0 <= place < len(self.thresholds) else math.inf

    @property
    def detection_correlation(self) -> float:
        if not self.pod:
            return 0.0
        return USUAL_CORRELATION if self.correlation is None else self.correlation

    @property
    def sees_length(self) -> bool:
        return self.sees == "length"

    def largest_seen(self, critical_size: float) -> float:
        """The largest size, or length, that a network tells from a larger one."""
        return critical_size * (LONGEST_LENGTH if self.sees_length else 1)

    def at_least(self, sizes: np.ndarray) -> Floats:
        """``[size, k]``: the probability of outcome k + 1 or a worse one."""
        return np.stack(self._tails(sizes), axis=-1)

    def probabilities(self, sizes: Floats) -> Floats:
        """``[size, outcome]``: the probability of each outcome."""
        return _differences([1.0, *self._tails(sizes), 0.0])

    def _tails(self, sizes: np.ndarray) -> list[Floats]:
        """The columns of ``at_least``. numpy is slow along an axis of a few outcomes."""
        sizes = np.asarray(sizes, dtype=np.float64)
        columns = [curve(sizes) for curve in self.pod]
        if columns:
            columns[0] = self.false_alarm + (1 - self.false_alarm) * columns[0]
        if self.noise is not None:
            detected = columns[0] if columns else 1.0
            columns += [detected * special.ndtr((sizes - t) / self.noise) for t in self.thresholds]
        return list(accumulate(columns, np.minimum))

    def detection(self, sizes: np.ndarray, detectability: np.ndarray | None = None) -> Floats:
        """The probability of a true detection, given each crack's detectability if known."""
        pod = self.pod[0](np.asarray(sizes, np.float64)) if self.pod else np.ones(np.shape(sizes))
        if detectability is None or not (shared := self.detection_correlation):
            return pod
        own = max(1 - shared, 1e-12) ** 0.5
        return special.ndtr((special.ndtri(pod) - shared**0.5 * detectability) / own)

    def given_detection(self, sizes: np.ndarray) -> Floats:
        """``[missed or detected, size, outcome]``. A miss can still give a false alarm."""
        sizes = np.asarray(sizes, dtype=np.float64)
        tails = np.zeros((len(self.outcomes) + 1, 2, len(sizes)))
        tails[0] = 1
        if self.pod:
            tails[1, 0], tails[1, 1] = self.false_alarm, 1
        for grade, curve in enumerate(self.pod[1:], start=2):
            tails[grade, 1] = curve(sizes) / np.maximum(self.pod[0](sizes), 1e-300)
        for grade, threshold in enumerate(self.thresholds, start=len(self.pod) + 1):
            tails[grade] = tails[len(self.pod)] * special.ndtr((sizes - threshold) / self.noise)
        return _differences(accumulate(tails, np.minimum))

    def likelihoods(self, finding: str | float | None, sizes: np.ndarray, largest: float) -> Floats:
        """``[missed or detected, size]``: up to a factor, that of an outcome or a measured size.

        All failed components have the ``largest`` size, so any larger reading says the same.
        """
        if not isinstance(finding, float):
            return self.given_detection(sizes)[..., self.outcomes.index(str(finding))]
        assert self.noise is not None
        squares = np.square((np.asarray(sizes, dtype=float) - min(finding, largest)) / self.noise)
        return np.outer([self.false_alarm, 1], np.exp((squares.min() - squares) / 2))

    def joint_in_bins(self, edges: Floats, levels: Levels) -> Floats:
        """``[level, bin, missed or detected, outcome]``, at each level of detectability."""
        points = _points_in_bins(edges, self.is_measurement)
        detected = levels.detection(self.detection(points), self.detection_correlation)
        given = self.given_detection(points.ravel()).reshape(2, *points.shape, -1)
        return np.einsum("dlbp,dbpo->lbdo", [1 - detected, detected], given) / points.shape[1]

    def probabilities_in_bins(self, edges: Floats) -> Floats:
        """``[bin, outcome]``. A measurement can be sharper than a bin, so it takes the mean."""
        return self.probabilities(_points_in_bins(edges, self.is_measurement)).mean(axis=1)

    def density_in_bins(self, measured: float, edges: Floats) -> Floats:
        """For each bin, in proportion to the density of this reading, if a size is read at all."""
        assert self.noise is not None
        points = _points_in_bins(edges, spread=False)[:, 0]
        # All failed components share one size, so any larger reading says the same.
        measured = min(measured, points[-1])
        centres, halves = np.abs(points - measured)[:-1], np.diff(edges[:-1]) / 2
        near, far = (special.log_ndtr((side * halves - centres) / self.noise) for side in (1, -1))
        with np.errstate(divide="ignore"):
            logs = near + np.log(-np.expm1(far - near) / (2 * halves))
        failed = -(((points[-1] - measured) / self.noise) ** 2) / 2
        logs = np.append(logs, failed - np.log(self.noise * np.sqrt(2 * np.pi)))
        return np.exp(logs - logs.max())

    def detection_in_bins(self, edges: Floats) -> Floats:
        return self.detection(_points_in_bins(edges, spread=False)[:, 0])

    def check_order(self, key: str, critical_size: float) -> None:
        """Refuse graded curves that cross at a size that the damage can have."""
        sizes = np.geomspace(1e-6, 1, 500) * FAILED_SIZE * self.largest_seen(critical_size)
        for number, (milder, worse) in enumerate(pairwise(self.pod), start=1):
            excess = worse(sizes) - milder(sizes)
            if excess.max() > _CROSSING_TOLERANCE:
                raise KeyFault(
                    key,
                    f"Curve {number + 1} is above curve {number} at a size of "
                    f"{sizes[excess.argmax()]:.3g}, which would give {self.outcomes[number]!r} a "
                    "negative probability. List the curves from the most sensitive to the least, "
                    "and see that they do not cross.",
                )
