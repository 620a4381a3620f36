"""What things cost in each step, and when that falls due."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.yearly import in_year
from dbnpomdp.pomdp.tables import Floats


class Prices(NamedTuple):
    """The price of each thing that can be done or happen in a step, in money of its start."""

    inspections: Mapping[str, float]
    repairs: Mapping[str, float]
    failure: float
    replacement: float
    downtime: float


def delay_of(case: CaseData) -> float:
    """What a cost of a step is worth at the step's start, for each unit of it."""
    return case.discount if case.cost_timing == "year-end" else 1.0


def prices_of(case: CaseData, step: int) -> Prices:
    """The prices of the step from year ``step`` to the next.

    A thing costs what it does in the year that a log would give for it: an inspection sees the end
    of the step. With ``"year-end"`` timing, each is paid a year after that.
    """
    late = delay_of(case)
    each = late * case.cost_factor
    return Prices(
        inspections={n: late**2 * case.cost_of(i, step + 1) for n, i in case.inspections.items()},
        repairs={name: late * case.cost_of(one, step) for name, one in case.repairs.items()},
        failure=each * in_year(case.failure.cost, step),
        replacement=each * min(in_year(cost, step) for cost in case.replacement_costs),
        downtime=each * in_year(case.failure.yearly_cost or 0.0, step),
    )


def condition_prices(case: CaseData) -> tuple[Floats, Floats]:
    """For each step, what the yearly costs of the conditions are multiplied by, and the final ones.

    A final cost is timed as a repair in the year of the horizon would be, so that neither gains on
    the other by the timing alone. With no horizon, one step stands for all.
    """
    each, final = delay_of(case) * case.cost_factor, np.zeros(case.horizon or 1)
    final[-1] = each * case.discount if case.horizon else 0.0
    return np.full(len(final), each), final
