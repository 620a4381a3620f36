"""The search for a calendar: the steps in which a campaign is to be expected.

Any calendar bears itself out, as components that expect a campaign save their work for it. So
settling alone stays with the first that it meets, and others have to be tried.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dbnpomdp.structures.search import Draft, Search

Calendar = tuple[int, ...]

# The work of a step that expects no campaign shares one: about one component in so many has any.
# In the step after a campaign, the repairs of what was found make that more.
_FOR_ANY_WORK, _FOR_A_REPAIR = 30, 5
_COUNTS = (1, 2, 3, 4, 6, 8, 10)


def first_calendars(steps: int, usual: float) -> list[Calendar]:
    """Even ones, which spare the young structure and its last years to different degrees.

    Those with about the ``usual`` number of campaigns come first.
    """
    counts = [count for count in _COUNTS if count <= max(steps / 3, 1)]
    calendars = (
        np.linspace(lead, lead + count - 1, count) / (lead + count - 0.1) * (steps - 1)
        for count in sorted(counts, key=lambda count: abs(np.log(count / max(usual, 1))))
        for lead in (0.8, 1.4)
    )
    return list(dict.fromkeys(tuple(sorted({round(t) for t in one})) for one in calendars))


def neighbours(calendar: Calendar, steps: int) -> Iterator[Calendar]:
    """With its first or its last campaigns a step earlier or later, or just one of them."""
    count = len(calendar)
    spans = [(0, count), *((k, count) for k in range(1, count)), *((0, k) for k in range(1, count))]
    for first, stop in [*spans, *((k, k + 1) for k in range(1, count - 1))]:
        for shift in (-1, 1):
            moved = {t + shift * (first <= k < stop) for k, t in enumerate(calendar)}
            if moved and min(moved) >= 0 and max(moved) < steps:
                yield tuple(sorted(moved))


def expecting(search: Search, draft: Draft, calendar: Calendar) -> Draft:
    """The draft, with no fee in the calendar's steps and a share of a campaign in the others."""
    model = search.model
    shares = np.full(model.horizon + 1, min(_FOR_ANY_WORK / len(model), 1.0))
    shares[[t + 1 for t in calendar]] = min(_FOR_A_REPAIR / len(model), 1)
    shares[list(calendar)] = 0
    return replace(draft, outlook=draft.outlook.with_fees(shares[:-1] * model.campaign_cost))
