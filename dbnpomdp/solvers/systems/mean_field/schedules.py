"""Local search over schedules: the steps in which the components expect to be inspected.

Schedules tend to fulfil themselves, as components save their work for a campaign that they expect.
So the iteration has many fixed points, and starts from several. A schedule binds nothing: the
policy holds a campaign wherever the gains pay for one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import Campaigns, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.mean_field.field import MeanField

# Off the schedule, about one component in so many has work, and those share the campaign's cost.
# In the step after a campaign, the repairs of what was found make that more.
_FOR_ANY_WORK, _FOR_A_REPAIR = 30, 5
_COUNTS = (1, 2, 3, 4, 6, 8, 10)
# The wait for the first campaign, in intervals. A system in service may need one at once.
_WAITS_IF_NEW, _WAITS_IN_SERVICE = (0.8, 1.4), (0.8, 0.0)


class Schedule(NamedTuple):
    """For each kind of campaign, the ``steps`` of its inspections.

    Those of a schedule that ``is_calendar`` are the steps whose own campaign is held.
    """

    steps: tuple[tuple[int, ...], ...]
    is_calendar: bool = False


def periodic_schedules(steps: range, usual: float) -> list[Schedule]:
    """For one kind of campaign. Those with about the ``usual`` number of campaigns come first."""
    counts = [count for count in _COUNTS if count <= max(len(steps) / 3, 1)]
    times = (
        np.linspace(wait, wait + count - 1, count) / (wait + count - 0.1) * (len(steps) - 1)
        for count in sorted(counts, key=lambda count: abs(np.log(count / max(usual, 1))))
        for wait in (_WAITS_IN_SERVICE if steps.start else _WAITS_IF_NEW)
    )
    rounded = (tuple(sorted({steps[round(t)] for t in one})) for one in times)
    return [Schedule((one,)) for one in dict.fromkeys(rounded)]


def neighbours(schedule: Schedule, steps: range) -> Iterator[Schedule]:
    """With one kind's first or last campaigns a step earlier or later, or just one of them."""
    for kind, own in enumerate(schedule.steps):
        count, others = len(own), (schedule.steps[:kind], schedule.steps[kind + 1 :])
        ends = [*((k, count) for k in range(count)), *((0, k) for k in range(1, count))]
        for first, stop in [*ends, *((k, k + 1) for k in range(1, count - 1))]:
            for shift in (-1, 1):
                moved = {t + shift * (first <= k < stop) for k, t in enumerate(own)}
                if all(t in steps for t in moved):
                    yield schedule._replace(steps=(*others[0], tuple(sorted(moved)), *others[1]))


def expecting(schedule: Schedule, field: MeanField, model: SystemModel) -> MeanField:
    """With no set-up cost in the schedule's steps, and a share of a campaign in the others."""
    usual = min(_FOR_ANY_WORK / len(model), 1.0) if len(model.campaigns) == 1 else 1.0
    table = np.full((len(model.campaigns), model.horizon + 1), usual)
    for shares, steps in zip(table, schedule.steps, strict=True):
        own, after = list(steps), [t + 1 for t in steps]
        if schedule.is_calendar:
            shares[own] = 0
        elif model.campaigns.by_year:  # repairs are in the campaign that found the need for them
            shares[after] = 0
        else:
            shares[after], shares[own] = min(_FOR_A_REPAIR / len(model), 1), 0
    return field.with_setup_costs(setup_costs(model.campaigns, table[:, :-1]))


def setup_costs(campaigns: Campaigns, shares: Floats) -> Floats:
    """``[step, call]``, from the ``shares[kind, step]`` of each step's own campaigns."""
    calls = np.arange(campaigns.count)
    return campaigns.shared(shares)[calls % len(campaigns), :, calls].T
