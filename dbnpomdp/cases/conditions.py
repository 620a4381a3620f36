"""What a case of condition ratings adds: ``[condition]``, and inspections that give a rating."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, PrivateAttr

from dbnpomdp.cases.actions import NOT_INSPECTED, check_names
from dbnpomdp.cases.inspections import MAX_OUTCOMES, Inspection
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.spreadsheet.cells import (
    Cell,
    as_text,
    date_readings,
    fold,
    number_readings,
    parse_number,
    quote,
)
from dbnpomdp.physics.ratings import check_matrix
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.probabilities import rescaled
from dbnpomdp.settings import (
    MAX_YEARS,
    KeyFault,
    NonNegative,
    Settings,
    Text,
    check_probabilities,
    to_non_negative,
    to_number,
    to_text,
)

Initial = str | tuple[float, ...] | Mapping[str, float]


def _to_initial(given: Any) -> Initial:
    if isinstance(given, Mapping):
        return {to_text(name): to_non_negative(share) for name, share in given.items()}
    if isinstance(given, list | tuple) or np.ndim(given) == 1:
        return tuple(map(to_non_negative, given))
    return to_text(given)


def _to_year(given: Any) -> int:
    """A date stands for its year."""
    years = {
        day.year for day in date_readings(given if isinstance(given, date) else str(given)).values()
    }
    return years.pop() if len(years) == 1 else math.floor(to_number(given, wanted="a year"))


def position_of(rating: Cell, names: Sequence[str]) -> int:
    """That of a name, or of a number from 1. Where any name is a number, numbers are names."""
    if (text := fold(as_text(rating))) in (spelt := [*map(fold, names)]):
        return spelt.index(text)
    read, numbers = set(number_readings(rating).values()), [*map(number_readings, names)]
    own = [set(one.values()) for one in numbers]
    own = own if any(own) else [{place + 1.0} for place in range(len(names))]
    if len(places := [place for place, one in enumerate(own) if read and one == read]) == 1:
        return places[0]
    counted = f", or their numbers from 1 to {len(names)}" * (not any(numbers))
    raise InputError(
        f"{quote(rating)} is not on the scale. Use one of {', '.join(map(repr, names))}{counted}."
    )


class Condition(Settings):
    """With ratings: the condition at the start, and what each condition costs.

    Parameters
    ----------
    initial : str, list of float or dict, optional
        The condition in year 0, or the probability of each. By default, the best.
    yearly_cost : list of float, optional
        For each condition, the cost of a year that begins in it, once any repair is made.
    final_cost : list of float, optional
        For each condition, the cost of ending in it, so that nothing is run down for free.
    last_rating : str, optional
        What the last inspection before year 0 reported. It is only shown, so it needs ``initial``.
    last_rated : int, optional
        The calendar year of that inspection, or with no ``in_service`` a year of 0 or less.
        Demanded surveys are counted from it.
    """

    initial: Annotated[Initial, PlainValidator(_to_initial)] | None = None
    yearly_cost: tuple[NonNegative, ...] | None = None
    final_cost: tuple[NonNegative, ...] | None = None
    last_rating: Text | None = None
    last_rated: Annotated[int, PlainValidator(_to_year)] | None = None

    def check(self, names: Sequence[str], in_service: date | None) -> None:
        for key in ("initial", "yearly_cost", "final_cost"):
            if isinstance(given := getattr(self, key), tuple) and len(given) != len(names):
                raise KeyFault(
                    f"condition.{key}",
                    f"There are {len(given)} numbers for {len(names)} conditions. Give one for "
                    "each, from the best to the worst, and write 0.5, not 0,5.",
                )
        if self.last_rating and self.initial is None:
            raise KeyFault(
                "condition.last_rating",
                f"It is only shown, so this would be planned as {names[0]!r}. Give "
                "condition.initial too: the condition today, or the probability of each.",
            )
        try:
            shares = self._shares(names)
        except InputError as error:
            raise KeyFault("condition.initial", str(error)) from None
        check_probabilities("condition.initial", shares, lambda _: "The probabilities")
        if (year := self.year_rated(in_service)) is not None and not -MAX_YEARS <= year <= 0:
            raise KeyFault(
                "condition.last_rated",
                f"Give a calendar year up to {in_service.year}, that of in_service. Later ratings "
                "belong in a log."
                if in_service
                else "Give the case an in_service, the date of year 0, or give 0 or less.",
            )

    def probabilities(self, names: Sequence[str]) -> Floats:
        """Of each condition in year 0."""
        return rescaled(self._shares(names))

    def year_rated(self, in_service: date | None) -> int | None:
        """``last_rated``, as a year of service."""
        if in_service and self.last_rated and self.last_rated > MAX_YEARS:
            return self.last_rated - in_service.year
        return self.last_rated

    def _shares(self, names: Sequence[str]) -> Floats:
        if isinstance(self.initial, tuple):
            return np.array(self.initial)
        shares = np.zeros(len(names))
        given = names[0] if self.initial is None else self.initial
        for name, share in ({given: 1.0} if isinstance(given, str) else given).items():
            shares[names.index(name) if name in names else position_of(name, names)] += share
        return shares


class Rating(Inspection):
    """An inspection, completed for the conditions of its case. Its keys stay as they were given."""

    _given: Inspection = PrivateAttr()

    @classmethod
    def of(cls, inspection: Inspection, conditions: Sequence[str]) -> Self:
        given = inspection.as_given
        outcomes = given.outcomes or tuple(conditions)
        if len(outcomes) > MAX_OUTCOMES:
            raise LimitError(
                f"{len(outcomes)} outcomes are past the limit of {MAX_OUTCOMES}. Merge some."
            )
        check_names("outcomes", outcomes, reserved=[NOT_INSPECTED])
        if given.matrix is not None:
            what = "of its outcomes" if given.outcomes else "rating (or name its own outcomes)"
            check_matrix("matrix", given.matrix, conditions, outcomes, what)
        elif len(outcomes) != len(conditions):
            raise KeyFault(
                "matrix",
                f"This key is missing: there are {len(outcomes)} outcomes for {len(conditions)} "
                "conditions. Give a row for each condition, with the probability of each outcome.",
            )
        if given.bands is not None:
            steps = np.sign(np.diff(given.bands))
            if len(given.bands) != len(outcomes) - 1 or abs(steps.sum()) != len(steps):
                raise KeyFault(
                    "bands",
                    f"Give the {len(outcomes) - 1} values that part the {len(outcomes)} outcomes, "
                    "in their order: all falling, or all rising.",
                )
        rating = cls.model_construct(**{**dict(given), "outcomes": outcomes})
        rating._given = given
        return rating

    @property
    def as_given(self) -> Inspection:
        return self._given

    def to_dict(self) -> dict[str, Any]:
        return {**self._given.to_dict(), **({"campaign": self.campaign} if self.campaign else {})}

    @property
    def has_own_outcomes(self) -> bool:
        return bool(self._given.outcomes)

    @property
    def reports(self) -> Floats:
        """``[condition, outcome]``."""
        return np.eye(len(self.outcomes)) if self.matrix is None else rescaled(self.matrix)

    def probabilities_in_bins(self, edges: Floats) -> Floats:
        return self.reports

    def outcome_named(self, finding: Cell, mark: str | None = None) -> str:
        """From a name or a number from 1. With ``bands``, a number is a value of the index."""
        if self.bands and number_readings(finding):
            return self._band_of(parse_number(finding, mark))
        return self.outcomes[position_of(finding, self.outcomes)]

    def _band_of(self, index: float) -> str:
        """A value on an edge belongs to the higher ones. With one edge, high is good."""
        assert self.bands
        above = int((index >= np.array(self.bands)).sum())
        return self.outcomes[above if self.bands[0] < self.bands[-1] else len(self.bands) - above]
