"""Local search over schedules: the steps in which the components expect to be inspected.

Schedules tend to fulfil themselves, as components save their work for a campaign that they expect.
So the iteration has many fixed points, and starts from several. A schedule binds nothing: the
policy holds a campaign wherever the gains pay for one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import SystemModel
from dbnpomdp.solvers.systems.mean_field.field import MeanField

# Off the schedule, about one component in so many has work, and those share the campaign's cost.
# In the step after a campaign, the repairs of what was found make that more.
_FOR_ANY_WORK, _FOR_A_REPAIR = 30, 5
_COUNTS = (1, 2, 3, 4, 6, 8, 10)
# The wait for the first campaign, in intervals. A system in service may need one at once.
_WAITS_IF_NEW, _WAITS_IN_SERVICE = (0.8, 1.4), (0.8, 0.0)


class Schedule(NamedTuple):
    """The ``steps`` of the inspections' campaigns, or if it ``is_calendar``, of all campaigns."""

    steps: tuple[int, ...]
    is_calendar: bool = False


def periodic_schedules(steps: range, usual: float) -> list[Schedule]:
    """Those with about the ``usual`` number of campaigns come first."""
    counts = [count for count in _COUNTS if count <= max(len(steps) / 3, 1)]
    times = (
        np.linspace(wait, wait + count - 1, count) / (wait + count - 0.1) * (len(steps) - 1)
        for count in sorted(counts, key=lambda count: abs(np.log(count / max(usual, 1))))
        for wait in (_WAITS_IN_SERVICE if steps.start else _WAITS_IF_NEW)
    )
    rounded = (tuple(sorted({steps[round(t)] for t in one})) for one in times)
    return [*map(Schedule, dict.fromkeys(rounded))]


def neighbours(schedule: Schedule, steps: range) -> Iterator[Schedule]:
    """With its first or its last campaigns a step earlier or later, or just one of them."""
    count = len(schedule.steps)
    spans = [(0, count), *((k, count) for k in range(1, count)), *((0, k) for k in range(1, count))]
    for first, stop in [*spans, *((k, k + 1) for k in range(1, count - 1))]:
        for shift in (-1, 1):
            moved = {t + shift * (first <= k < stop) for k, t in enumerate(schedule.steps)}
            if all(t in steps for t in moved):
                yield schedule._replace(steps=tuple(sorted(moved)))


def expecting(schedule: Schedule, field: MeanField, model: SystemModel) -> MeanField:
    """With no set-up cost in the schedule's steps, and a share of a campaign in the others."""
    shares = np.full(model.horizon + 1, min(_FOR_ANY_WORK / len(model), 1.0))
    own, after = list(schedule.steps), [t + 1 for t in schedule.steps]
    if schedule.is_calendar:
        shares[own] = 0
    elif model.campaigns.by_year:  # the repairs are in the campaign that found the need for them
        shares[after] = 0
    else:
        shares[after], shares[own] = min(_FOR_A_REPAIR / len(model), 1), 0
    return field.with_setup_costs(model.campaigns.shared(shares[:-1]))
