"""The search for a calendar: the steps in which a campaign is to be expected.

Any calendar bears itself out, as components that expect a campaign save their work for it. So
settling alone stays with the first that it meets, and others have to be tried.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dbnpomdp.structures.search import Draft, Search

Calendar = tuple[int, ...]

# The repairs after a campaign share their own, about one for so many components.
_COMPONENTS_FOR_A_REPAIR = 10
_MOST_CAMPAIGNS = 8


def first_calendars(steps: int) -> list[Calendar]:
    """Even ones, which spare the young structure and its last years to different degrees."""
    counts = [count for count in (1, 2, 3, 4, 6, _MOST_CAMPAIGNS) if count <= steps / 3]
    calendars = (
        np.linspace(lead, lead + count - 1, count) / (lead + count - 0.1) * (steps - 1)
        for count in counts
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
    """The draft, with no fee in the calendar's steps and a whole campaign's in most others."""
    model = search.model
    shares = np.ones(model.horizon + 1)
    shares[[t + 1 for t in calendar]] = min(_COMPONENTS_FOR_A_REPAIR / 2 / len(model), 1)
    shares[list(calendar)] = 0
    return replace(draft, outlook=draft.outlook.with_fees(shares[:-1] * model.campaign_cost))
