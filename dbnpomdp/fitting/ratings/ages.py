"""The long run: a forecast from new, beside the ratings of units of that age."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from dbnpomdp.fitting.ratings.coding import Coded
from dbnpomdp.fitting.ratings.likelihood import generator
from dbnpomdp.fitting.ratings.parameters import Tables
from dbnpomdp.pomdp.tables import Floats

_DECADES, _FEWEST_READINGS = 6, 50


class Decade(NamedTuple):
    """The share of each rating among units from ``age`` years up to ten more."""

    age: int
    readings: int
    observed: Floats
    forecast: Floats

    @property
    def excess(self) -> float:
        """The largest gap in the share at or below a rating. Above 0, the forecast is worse."""
        gaps = np.cumsum(self.observed - self.forecast)
        return float(gaps[np.abs(gaps).argmax()])


def by_age(coded: Coded, built: Floats | None, tables: Tables) -> tuple[Decade, ...]:
    """Of the readings with no logged repair since construction. The fit itself uses no ages."""
    if built is None:
        return ()
    histories = coded.histories
    unit, time, rating = histories.readings
    age = np.floor(time - built[unit])
    is_original = np.append(coded.renews, True)[histories.recent_repair(np.inf)]
    generators = generator(tables.rates + tables.unlogged)
    decades = []
    for start in range(0, 10 * _DECADES, 10):
        chosen = is_original & (max(start, 1) <= age) & (age < start + 10)
        if (count := int(chosen.sum())) >= _FEWEST_READINGS:
            new = expm(np.multiply.outer(start + np.arange(10), generators))[..., 0, :]
            own = new[age[chosen].astype(int) - start, histories.group_of[unit[chosen]]]
            observed = np.bincount(rating[chosen], minlength=len(tables.initial)) / count
            decades.append(Decade(start, count, observed, own.mean(axis=0) @ tables.reported))
    return tuple(decades)
