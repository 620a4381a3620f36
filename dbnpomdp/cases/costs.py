"""What things cost in each step, and when that falls due."""

from collections.abc import Mapping
from typing import NamedTuple

from dbnpomdp.cases.data import CaseData


class Prices(NamedTuple):
    """The price of each thing that can be done or happen in a step, in money of its start."""

    inspections: Mapping[str, float]
    repairs: Mapping[str, float]
    failure: float
    replacement: float


def prices_of(case: CaseData) -> Prices:
    """With ``"year-end"`` timing all is paid a year late, and an inspection is made a year on."""
    late = case.discount if case.cost_timing == "year-end" else 1.0
    return Prices(
        inspections={name: late**2 * one.cost for name, one in case.inspections.items()},
        repairs={name: late * one.cost for name, one in case.repairs.items()},
        failure=late * case.failure.cost,
        replacement=late * case.replacement_cost,
    )
