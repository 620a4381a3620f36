"""A kind of campaign: what it costs to mobilise, and in which years it can be had."""

from collections.abc import Iterable
from datetime import date
from typing import Annotated, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from dbnpomdp.cases.actions import Repair
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.yearly import Cost
from dbnpomdp.errors import suggest
from dbnpomdp.files.spreadsheet.cells import fold
from dbnpomdp.settings import MAX_YEARS, KeyFault, Settings, bad_value, one_or_more, to_number

_EARLIEST_CALENDAR_YEAR, _LATEST_CALENDAR_YEAR = 1800, 2400

Work = TypeVar("Work", Inspection, Repair)


def _to_year(given: object) -> int:
    wanted = f"a year of service from 0 to {MAX_YEARS}, or a calendar year such as 2028"
    year = to_number(given, 0, _LATEST_CALENDAR_YEAR, wanted)
    if not year.is_integer() or MAX_YEARS < year < _EARLIEST_CALENDAR_YEAR:
        raise bad_value(given, wanted)
    return int(year)


_Year = Annotated[int, Field(ge=0, le=_LATEST_CALENDAR_YEAR), BeforeValidator(_to_year)]


class Campaign(Settings):
    """A kind of campaign, such as ropes, an ROV or divers.

    Parameters
    ----------
    cost : float or dict
        Paid once in each year with any of its work. A number, or a table by year.
    years : list of int, optional
        Each year in which it can be had: all years of service, or all calendar years. By default,
        any year.

    Examples
    --------
    >>> from datetime import date
    >>> Campaign(cost=450, years=[2028, 2031]).open_years(40, date(2004, 6, 1))
    [24, 27]
    """

    cost: Cost
    years: Annotated[tuple[_Year, ...], one_or_more(_Year)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.years is not None and not self.years:
            raise KeyFault("years", "The list is empty. Give the years, or remove it to allow all.")
        if self.has_calendar_years and min(self.years or ()) <= MAX_YEARS:
            raise KeyFault("years", "Give all as years of service, or all as calendar years.")
        return self

    @property
    def has_calendar_years(self) -> bool:
        return max(self.years or [0]) > MAX_YEARS

    def open_years(self, horizon: int, in_service: date | None) -> list[int]:
        """The years of service, from 0 to the horizon itself, in which it can be had."""
        first = in_service.year if in_service and self.has_calendar_years else 0
        return [y for y in range(horizon + 1) if self.years is None or first + y in self.years]


def with_known_campaign(key: str, work: Work, names: Iterable[str]) -> Work:
    """The work, with its campaign spelt as among ``names``."""
    known = {fold(name): name for name in names}
    if work.campaign is None:
        return work
    if fold(work.campaign) not in known:
        new = (
            f"give it a cost under [structure.campaigns], as in {work.campaign} = {{ cost = 100 }}."
        )
        cure = f"{suggest(work.campaign, known.values())} Or {new}" if known else f"First {new}"
        raise KeyFault(f"{key}.campaign", f"The campaign {work.campaign!r} is not known. {cure}")
    return work.model_copy(update={"campaign": known[fold(work.campaign)]})
