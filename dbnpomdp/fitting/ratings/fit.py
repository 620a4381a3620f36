"""The result of fitting ratings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dbnpomdp.arguments import checked_path
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.fitting.fit import Estimate, Fit
from dbnpomdp.fitting.ratings.ages import Decade
from dbnpomdp.fitting.ratings.register import Register, write_register
from dbnpomdp.fitting.ratings.scoring import Assessment
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording.fits import ratings as wording


class Intervals(NamedTuple):
    """An array of estimates, and the ends of their 95% intervals."""

    value: Floats
    low: Floats
    high: Floats

    def at(self, index: Any) -> tuple[float, float, float]:
        return float(self.value[index]), float(self.low[index]), float(self.high[index])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RatingsFit(Fit):
    """A multi-state model of condition ratings, as ``fit_ratings`` returns it.

    It has all that any ``Fit`` has. Each of its arrays of estimates has a ``value``, and the
    ``low`` and ``high`` ends of the 95% intervals.

    Attributes
    ----------
    conditions : tuple of str
        From best to worst.
    groups : dict
        The number of units in each group, by its name in the case. It is empty without groups.
    rates : tuple
        ``[group, from, to]``: the yearly rates of deterioration. Without groups there is one.
    years : tuple
        ``[group, condition]``: the mean years in each condition, if nothing is repaired.
    reported : tuple
        ``[condition, rating]``: the probability of each rating.
    repairs : dict
        ``[before, after]`` for each kind of logged repair.
    unlogged : tuple
        ``[from, to]``: the yearly rates of repairs that were not logged.
    today : float
        The time of ``units``. The middle of 2020 is 2020.5.
    units : tuple
        Their ``ids``, and their ``probabilities`` of each condition today.
    """

    kind: ClassVar[str] = "ratings"

    conditions: tuple[str, ...]
    groups: Mapping[str, int]
    rates: Intervals
    years: Intervals
    reported: Intervals
    repairs: Mapping[str, Intervals]
    unlogged: Intervals
    today: float
    units: Register
    deterioration: tuple[Estimate, ...]
    is_calendar: bool
    counts: tuple[int, int]
    assessment: Assessment
    ages: tuple[Decade, ...]

    def save_register(self, path: FilePath, *, force: bool = False) -> None:
        """Write each unit's group, carried columns and probabilities of today's conditions.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.csv`` or ``.xlsx``.
        force : bool, default False
            Replace a file that is there even if no fit wrote it.
        """
        write_register(checked_path("path", path), self.units, self.conditions, force)

    def _headline(self) -> str:
        return wording.headline(self)

    def _main_estimates(self) -> tuple[Estimate, ...]:
        return self.deterioration

    def _verdict(self) -> str:
        return wording.verdict(self.assessment)

    def _findings(self) -> list[str | list[str]]:
        return wording.findings(self)

    def _comments(self) -> Mapping[tuple[str, ...], str]:
        return wording.comments(self.tables)

    def _details(self) -> dict[str, Any]:
        arrays = ("rates", "years", "reported", "unlogged")
        return {
            "conditions": self.conditions,
            "groups": self.groups,
            **{name: getattr(self, name)._asdict() for name in arrays},
            "repairs": {name: one._asdict() for name, one in self.repairs.items()},
            "scores": {name: one._asdict() for name, one in self.assessment.scores.items()},
            "ages": [one._asdict() for one in self.ages],
            "today": self.today,
            "shares_today": np.mean(self.units.probabilities, axis=0),
        }
