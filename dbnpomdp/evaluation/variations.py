"""The doubtful inputs of a case, each with a higher and a lower value."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.conditions import Rating
from dbnpomdp.cases.data import PRACTICE, CaseData
from dbnpomdp.cases.inspections import USUAL_CORRELATION
from dbnpomdp.physics.detection import OFFSHORE, Curve
from dbnpomdp.physics.distributions import Distribution, share_below
from dbnpomdp.physics.ratings import Ratings
from dbnpomdp.physics.sizes import MOST_FAILED_WHEN_NEW
from dbnpomdp.planning.check import World
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.state import Model

_LOW_CORRELATION, _HIGH_CORRELATION = 0.2, 0.9
_DETECTION_FACTOR, _FLAW_FACTOR = 1.5, 2.0
_SPEED_FACTOR, _MISREADING_FACTOR, _SHARE_IN_VAIN = 1.25, 2.0, 0.2
# The keys of a curve or of a distribution that are in the unit of size.
_SIZES = {"mean", "std", "scale", "low", "high", "values", "x0", "median", "sizes"}


class Variation(NamedTuple):
    """``is_adverse`` if it is expected to raise the cost."""

    name: str
    world: World
    is_adverse: bool


def variations_of(model: Model) -> tuple[list[Variation], list[str]]:
    """Those that mean something for its components, and notes on them and on the rest."""
    cases = [*{id(case): case for case in map(model.case_of, range(len(model.ids)))}.values()]
    kinds = (_of_ratings,) if cases[0].conditions else (_of_detection, _of_the_flaw)
    found = [one for kind in kinds for one in kind(cases)]
    return [v for v in found if isinstance(v, Variation)], [v for v in found if isinstance(v, str)]


def _of_detection(cases: Sequence[CaseData]) -> Iterator[Variation | str]:
    own = [one.detection_correlation for c in cases for one in c.inspections.values() if one.pod]
    if not own:
        yield "No technique has a detection curve, so neither that nor a correlation is varied."
        return
    if not cases[0].is_practice:
        yield (
            "The plan takes inspections of one crack to be independent. In the rows with a "
            "correlation they are not, and a crack that was found stays found."
        )
        levels = [(_HIGH_CORRELATION, True), (USUAL_CORRELATION, True)]
    else:
        given = " to ".join(f"{one:g}" for one in sorted({min(own), max(own)}))
        yield f"The plan takes the correlation between two inspections of one crack to be {given}."
        higher = _HIGH_CORRELATION if max(own) < _HIGH_CORRELATION else 1.0
        lower = _LOW_CORRELATION if min(own) > _LOW_CORRELATION else 0.0
        levels = [one for one in ((higher, True), (lower, False)) if set(own) != {one[0]}]
    for level, is_adverse in levels:
        name = f"Correlation {level:g}"
        yield Variation(name, partial(with_correlation, correlation=level), is_adverse)
    yield (
        f"Poorer detection needs {_DETECTION_FACTOR:g} times the size for the same probability, "
        "and better detection that much less."
    )
    poorer, better = (
        partial(with_detected_sizes, factor=_DETECTION_FACTOR**power) for power in (1, -1)
    )
    yield Variation("Poorer detection", poorer, True)
    yield Variation("Better detection", better, False)


def _of_the_flaw(cases: Sequence[CaseData]) -> Iterator[Variation | str]:
    if not (flawed := [case for case in cases if _initial_size(case)]):
        yield "The case gives no initial flaw, so none is varied."
        return
    if any(case.deterioration.calibration(1) for case in flawed):
        yield (
            "The crack keeps the growth that was fitted to the SN curve. So with another initial "
            "flaw, the weld is better or worse than its curve says."
        )
    limits = [np.array([case.deterioration.critical_size / _FLAW_FACTOR]) for case in flawed]
    sound = min(map(share_below, map(_initial_size, flawed), limits))
    if 1 - sound[0] > MOST_FAILED_WHEN_NEW:
        yield "With twice the initial flaw many would be failed when new, so that row is left out."
    else:
        larger = partial(with_initial_size, factor=_FLAW_FACTOR)
        yield Variation("Initial flaw doubled", larger, True)
    smaller = partial(with_initial_size, factor=1 / _FLAW_FACTOR)
    yield Variation("Initial flaw halved", smaller, False)


def _of_ratings(cases: Sequence[CaseData]) -> Iterator[Variation | str]:
    yield (
        f"With faster deterioration, each year's chance of a change is {_SPEED_FACTOR:g} times as "
        "high, and with slower that much lower."
    )
    yield Variation("Faster deterioration", partial(with_speed, factor=_SPEED_FACTOR), True)
    yield Variation("Slower deterioration", partial(with_speed, factor=1 / _SPEED_FACTOR), False)
    if any(map(_misreading, cases)):
        yield Variation("Twice the misreadings", with_more_misreadings, True)
    if any(one.matrix is not None for case in cases for one in case.repairs.values()):
        yield f"Of weaker repairs, {_SHARE_IN_VAIN:.0%} have no effect. A renewal stays as it is."
        yield Variation("Weaker repairs", with_weaker_repairs, True)


def with_speed(case: CaseData, factor: float) -> CaseData:
    ratings = case.deterioration
    assert isinstance(ratings, Ratings)
    key = "deterioration" + f".groups.{ratings.group}" * bool(ratings.group)
    return case.replace({f"{key}.matrix": _more_often(ratings.transitions, factor)})


def with_more_misreadings(case: CaseData) -> CaseData:
    """A condition is still read rightly half of the time, if it was."""
    return case.replace(
        {key: _more_often(one, _MISREADING_FACTOR, 0.5) for key, one in _misreading(case).items()}
    )


def with_weaker_repairs(case: CaseData) -> CaseData:
    count = len(case.conditions or ())
    return case.replace(
        {
            f"repairs.{name}.matrix": (1 - _SHARE_IN_VAIN) * one.leaves(count)
            + _SHARE_IN_VAIN * np.eye(count)
            for name, one in case.repairs.items()
            if one.matrix is not None and not one.renews
        }
    )


def _misreading(case: CaseData) -> dict[str, Floats]:
    """By key, the matrices of the inspections that report a condition, and not always rightly."""
    own = {n: one.reports for n, one in case.inspections.items() if isinstance(one, Rating)}
    return {
        f"inspections.{name}.matrix": one
        for name, one in own.items()
        if one.shape[0] == one.shape[1] and one.diagonal().min() < 1
    }


def _more_often(matrix: Floats, factor: float, most: float = 1.0) -> Floats:
    """All but the diagonal times ``factor``, as far as a row's total of those stays in ``most``."""
    others = matrix - np.diag(matrix.diagonal())
    totals = others.sum(axis=1)
    raised = np.minimum(factor * totals, np.maximum(totals, most))
    others *= np.divide(raised, totals, out=np.ones_like(totals), where=totals > 0)[:, None]
    return others + np.diag(np.maximum(1 - raised, 0))


def with_correlation(case: CaseData, correlation: float) -> CaseData:
    inspections = {
        name: one.model_copy(update={"correlation": correlation}) if one.pod else one
        for name, one in case.inspections.items()
    }
    return case.model_copy(update={"inspections": inspections, "conventions": PRACTICE})


def with_detected_sizes(case: CaseData, factor: float) -> CaseData:
    """Each probability of detection is reached at ``factor`` times the size."""
    inspections = {
        name: one.model_copy(update={"pod": tuple(_stretched(c, factor) for c in one.pod)})
        for name, one in case.inspections.items()
    }
    return case.model_copy(update={"inspections": inspections})


def with_initial_size(case: CaseData, factor: float) -> CaseData:
    """Of a new part. A fitted crack is not fitted again, which would undo the change."""
    if isinstance(size := _initial_size(case), Distribution):
        size = Distribution.model_validate(_scaled(size.to_dict(), factor))
    elif not (size := factor * size):
        return case
    return case.model_copy(update={"deterioration": case.deterioration.starting_from(size)})


def _initial_size(case: CaseData) -> float | Distribution:
    return getattr(case.deterioration, "initial_size", 0.0)


def _stretched(curve: Curve, factor: float) -> Curve:
    keys = curve.to_dict()
    if curve.curve in OFFSHORE:
        x0, b = OFFSHORE[curve.curve]
        keys = {"curve": "log-logistic", "x0": x0, "b": b}
    return Curve.model_validate(_scaled(keys, factor))


def _scaled(keys: dict, factor: float) -> dict:
    return keys | {key: np.multiply(keys[key], factor).tolist() for key in keys.keys() & _SIZES}
