"""Plausibility checks on a case: warnings of unlikely values, and refusals of contradictions."""

from collections.abc import Iterator

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.rated import doubts_of_ratings
from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.cells import fold
from dbnpomdp.physics.crack_keys import LEAST_MM, MILLIMETRES
from dbnpomdp.physics.detection import OFFSHORE
from dbnpomdp.physics.distributions import median

# No technique finds most cracks of this size in mm, and all find most of this size in metres.
_UNSEEN_MM = 0.04


def refuse_contradictions(case: CaseData) -> None:
    """Refuse to learn from keys that contradict each other. A stored plan that has them opens."""
    if fault := next(_contradictions(case), None):
        raise InputError(f"{case.source}: {fault}")


def plausibility_warnings(case: CaseData) -> list[str]:
    """Sentences that each name a key and a cure. This may fit a crack, and sample it."""
    warnings = [*_contradictions(case), *case.deterioration.warnings(case.longest_age)]
    if case.conditions:
        return [*warnings, *doubts_of_ratings(case)]
    is_tiny = case.deterioration.critical_size < LEAST_MM["critical_size"]
    return warnings if is_tiny else [*warnings, *_metres_among_millimetres(case)]


def _contradictions(case: CaseData) -> Iterator[str]:
    if case.conditions:
        yield from _gaps_of_ratings(case)
        return
    critical, in_mm = case.deterioration.critical_size, fold(case.size_unit) in MILLIMETRES
    if case.deterioration.works_in_mm and not in_mm:
        yield f'size_unit: This model works in mm, not in {case.size_unit!r}. Give sizes in "mm".'
    for name, inspection in case.inspections.items():
        for curve in (one.curve for one in inspection.pod if one.curve in OFFSHORE):
            if not in_mm or critical < LEAST_MM["critical_size"]:
                yield (
                    f"inspections.{name}.pod: {curve} is for sizes in mm, and the critical size is "
                    f'{critical:g} {case.size_unit}. Give all sizes in mm, with size_unit = "mm".'
                )
            elif inspection.sees_length:
                yield (
                    f"inspections.{name}.pod: {curve} is a curve of a crack's depth. Remove sees, "
                    "or give a curve of its length."
                )


def _gaps_of_ratings(case: CaseData) -> Iterator[str]:
    if fault := case.deterioration.why_incomplete:
        yield fault
    if not (case.can_fail or np.ptp(case.condition_costs, axis=1).any()):
        yield (
            "condition: No condition costs more than another, so no work would ever pay. Give a "
            "[condition] table with a yearly_cost and a final_cost for each, or a [failure]."
        )


def _metres_among_millimetres(case: CaseData) -> Iterator[str]:
    if not case.deterioration.works_in_mm:
        return
    cure = "If its sizes are in metres, multiply them by 1000."
    for name, inspection in case.inspections.items():
        if inspection.pod and inspection.pod[0](np.array([_UNSEEN_MM]))[0] > 0.5:
            yield f"inspections.{name}.pod: This finds most cracks of {_UNSEEN_MM} mm. {cure}"
        elif inspection.thresholds and inspection.thresholds[-1] < _UNSEEN_MM:
            yield f"inspections.{name}.thresholds: All are under {_UNSEEN_MM} mm. {cure}"
    for name, size in case.restart_sizes.items():
        if median(size) < LEAST_MM["initial_size"]:
            yield f"repairs.{name}.size: {median(size):.3g} mm is very small. {cure}"
