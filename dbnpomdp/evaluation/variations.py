"""The doubtful inputs of a case, each with a higher and a lower value."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.data import PRACTICE, CaseData
from dbnpomdp.cases.inspections import USUAL_CORRELATION
from dbnpomdp.physics.detection import OFFSHORE, Curve
from dbnpomdp.physics.distributions import Distribution, share_below
from dbnpomdp.physics.sizes import MOST_FAILED_WHEN_NEW
from dbnpomdp.planning.check import World
from dbnpomdp.records.state import Model

_LOW_CORRELATION, _HIGH_CORRELATION = 0.2, 0.9
_DETECTION_FACTOR, _FLAW_FACTOR = 1.5, 2.0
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
    found = [*_of_detection(cases), *_of_the_flaw(cases)]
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
