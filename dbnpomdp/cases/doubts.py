"""What a case may hold, but its user should look at again."""

from dbnpomdp.cases.data import CaseData
from dbnpomdp.files.spreadsheet.cells import fold
from dbnpomdp.physics.crack_keys import LEAST_MM, MILLIMETRES
from dbnpomdp.physics.detection import OFFSHORE


def doubts_of(case: CaseData) -> list[str]:
    """Sentences that each name a key and a cure. This may fit a crack, and sample it."""
    doubts = list(case.deterioration.doubts(case.longest_age, case.size_unit))
    critical = case.deterioration.critical_size
    if fold(case.size_unit) not in MILLIMETRES or critical < LEAST_MM["critical_size"]:
        doubts += [
            f"inspections.{name}.pod: {curve.curve} is for sizes in mm, and the critical size is "
            f'{critical:g} {case.size_unit}. Give all sizes in mm, with size_unit = "mm".'
            for name, inspection in case.inspections.items()
            for curve in inspection.pod
            if curve.curve in OFFSHORE
        ]
    return doubts
