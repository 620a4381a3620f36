"""A cost that is one number, or a table by year; and the year that holds a day."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from dbnpomdp.errors import InputError
from dbnpomdp.settings import (
    MAX_YEARS,
    KeyFault,
    NonNegative,
    Settings,
    check_rising,
    folded,
    to_non_negative,
    whole,
)


class CostTable(Settings):
    """A cost that changes with the year of service: linear between points, level beyond them.

    Parameters
    ----------
    years : list of int
        Years of service, rising. For a jump, give two in a row.
    values : list of float
        The cost in each of those years.
    """

    years: tuple[Annotated[int, whole(0, MAX_YEARS)], ...]
    values: tuple[NonNegative, ...]

    @model_validator(mode="before")
    @classmethod
    def _refuse_calendar_years(cls, given: Any) -> Any:
        years = folded(given).get("years") if isinstance(given, Mapping) else None
        first = years[0] if isinstance(years, list | tuple) and years else None
        if isinstance(first, int) and first > MAX_YEARS:
            raise KeyFault("years", "Give years of service, counted from 0, not calendar years.")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.years) != len(self.values) or not self.years:
            raise KeyFault("values", "Give one value for each year, and write 0.5, not 0,5.")
        check_rising("years", self.years)
        return self

    def __str__(self) -> str:
        points = zip(self.years, self.values, strict=True)
        return ", ".join(f"{value:,.10g} in year {year}" for year, value in points)


def _to_cost(given: Any) -> float | CostTable:
    if isinstance(given, Mapping | CostTable):
        return CostTable.model_validate(given)
    if isinstance(given, list | tuple):
        raise InputError(
            "A cost by year needs its years too, as in { years = [0, 10], values = [50, 80] }."
        )
    return to_non_negative(given)


Cost = Annotated[NonNegative | CostTable, PlainValidator(_to_cost)]


def in_year(cost: float | CostTable, year: int) -> float:
    return float(np.interp(year, cost.years, cost.values)) if isinstance(cost, CostTable) else cost


def in_years(cost: float | CostTable, years: range) -> np.ndarray:
    if isinstance(cost, CostTable):
        return np.asarray(np.interp(years, cost.years, cost.values))
    return np.full(len(years), float(cost))


def typical(cost: float | CostTable) -> float:
    """One number for the cost, where only its size matters."""
    return float(np.mean(cost.values)) if isinstance(cost, CostTable) else cost


def completed_years(start: date, day: date) -> int:
    return day.year - start.year - ((day.month, day.day) < (start.month, start.day))
