"""The ``[structure]`` table: what joins many components into one problem."""

from collections.abc import Mapping
from datetime import date
from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from dbnpomdp.cases.actions import check_names
from dbnpomdp.cases.campaigns import Campaign
from dbnpomdp.cases.draws import dotted
from dbnpomdp.cases.safety import Collapse
from dbnpomdp.cases.yearly import Cost
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.physics.base import Deterioration, own_key
from dbnpomdp.settings import (
    Fraction,
    KeyFault,
    Settings,
    Text,
    bad_value,
    to_number,
    to_whole,
    whole,
)

MAX_COMPONENTS = 20_000
MAX_TOLERATED = 100
MAX_CAMPAIGNS = 8
MAX_STRUCTURE_YEARS = 100
# Beyond this, a component is so sharp a function of the common factor that its grid cannot follow.
MAX_CORRELATION = 0.95

_PREFIX = "deterioration."


class GroupFailure(Settings):
    """When a group of components fails, and what that costs.

    Parameters
    ----------
    cost : float or dict
        Paid when the group comes to hold more failed components than it tolerates.
    tolerated : int, default 0
        How many of its components may have failed while the group still stands.
    collapse_probability : float, optional
        The annual probability that the structure collapses while the group holds more than that.
    """

    cost: Cost | None = None
    tolerated: Annotated[int, whole(0, MAX_TOLERATED)] | None = None
    collapse_probability: Fraction | None = None

    def over(self, usual: "GroupFailure | None") -> "GroupFailure":
        """These figures, and the ``usual`` ones where it has none."""
        own = {key: value for key, value in self if value is not None}
        return self if usual is None else usual.model_copy(update=own)


def _to_components(given: Any) -> int | str:
    if isinstance(given, PurePath) or (isinstance(given, str) and not given.strip().isdecimal()):
        if not str(given).strip() or not str(given).isprintable():
            raise bad_value(given, "a file name, with / between folders")
        return str(given)
    if isinstance(given, Mapping | list | tuple | bool):
        raise bad_value(given, 'a count, such as 100, or a register, such as "welds.csv"')
    return to_whole(given, 1, MAX_COMPONENTS)


def _to_correlation(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError('Name the key too, as in { "deterioration.initial_size" = 0.8 }.')
    table: dict[str, float] = {}
    for name, value in dotted(given):
        key, number = _PREFIX + own_key(name), to_number(value)
        if key in table:
            raise KeyFault(key, "This key is given twice. Remove one of the two.")
        if not 0 <= number <= 1:
            wanted = "a correlation from 0 to 0.95, such as 0.6 for 60%"
            raise KeyFault(key, str(bad_value(value, wanted)))
        if number > MAX_CORRELATION:
            raise LimitError(
                f"{number:g} for {key} is past the limit of {MAX_CORRELATION}. Give that or less."
            )
        table[key] = number
    return table


# A dotted key without quotes reaches here as a table inside a table.
_InAFile = Mapping[str, Fraction | Mapping[str, Fraction]]
_Correlation = Annotated[
    Mapping[str, float], PlainValidator(_to_correlation, json_schema_input_type=_InAFile)
]


class Structure(Settings):
    """Many components that are planned together. The rest of the case describes a typical one.

    Parameters
    ----------
    components : int or str
        A count, or the file of a register: a column ``id``, perhaps one headed ``group``, and a
        column for each dotted key in which the components differ.
    campaign_cost : float or dict, default 0
        Paid once in each year with any inspection or repair that names no campaign.
    failure : GroupFailure or dict, optional
        The ``cost`` of a group that holds more failed components than are ``tolerated``.
    groups : dict of str to GroupFailure, optional
        The figures of the register's groups, where they differ from ``failure``.
    correlation : dict of str to float, optional
        For an uncertain key, the correlation between the normal scores of any two components.
    campaigns : dict of str to Campaign, optional
        The kinds of campaign that an inspection or a repair can name.
    collapse : Collapse or dict, optional
        The ``cost`` of a collapse, and the limit on its ``annual_probability``.
    budget : float or dict, optional
        The most that campaigns, inspections and repairs may cost in a year: a number, or a table
        by year. Safety and demanded surveys outrank it.

    Examples
    --------
    >>> Structure(components=10, correlation={"deterioration.initial_size": 0.8}).correlated
    {'initial_size': 0.8}
    """

    components: Annotated[int | str, PlainValidator(_to_components)]
    campaign_cost: Cost = 0.0
    failure: GroupFailure | None = None
    groups: Mapping[Text, GroupFailure] = {}
    correlation: _Correlation = Field(default={})
    campaigns: Mapping[Text, Campaign] | None = None
    collapse: Collapse | None = None
    budget: Cost | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (count := len(self.campaigns or {})) > MAX_CAMPAIGNS:
            raise LimitError(
                f"campaigns: {count} kinds are past the limit of {MAX_CAMPAIGNS}. Merge some."
            )
        check_names("campaigns", self.campaigns or {}, reserved=[])
        if not isinstance(self.components, int):
            return self
        if self.groups:
            raise KeyFault(
                "groups", "Groups need a register with a column headed group. Give one, or none."
            )
        if self.failure is not None:
            check_group("failure", self.failure, self.components)
        return self

    @property
    def correlated(self) -> dict[str, float]:
        """The correlations above zero, by the deterioration's own name for each key."""
        return {key.removeprefix(_PREFIX): one for key, one in self.correlation.items() if one}

    def check(self, deterioration: Deterioration, horizon: int | None, start: date | None) -> None:
        """Refuse a structure that does not suit the rest of its case."""
        if horizon is None:
            raise KeyFault("horizon", "A structure needs a life with an end. Give it in years.")
        if horizon > MAX_STRUCTURE_YEARS:
            raise LimitError(
                f"horizon: {horizon} years are past the limit of {MAX_STRUCTURE_YEARS} for a "
                "structure. Give that or less."
            )
        for key in self.correlation:
            if fault := _why_not_correlated(key.removeprefix(_PREFIX), deterioration, horizon):
                raise KeyFault("structure.correlation", fault)
        if fault := deterioration.why_not_alike(self.correlated):
            raise KeyFault("structure.correlation", fault)
        for name, campaign in (self.campaigns or {}).items():
            if campaign.has_calendar_years and start is None:
                raise KeyFault(
                    f"structure.campaigns.{name}.years",
                    "Calendar years need a date to count from. Give the case its in_service, or "
                    "give years of service here.",
                )


def _why_not_correlated(key: str, deterioration: Deterioration, years: int) -> str | None:
    if physics := deterioration.physics:
        return physics.why_not_correlated(key, years)
    if deterioration.condition_names:
        return "With ratings, the components deteriorate independently. Remove this key."
    if key == "initial_size":
        return None
    return f"Given tables have no key {key!r} to correlate. Use {_PREFIX}initial_size."


def check_group(key: str, failure: GroupFailure, members: int) -> None:
    if failure.cost is None and failure.collapse_probability is None:
        raise KeyFault(
            f"{key}.cost",
            "This key is missing. Give the cost of the group's failure, or a collapse_probability.",
        )
    if (failure.tolerated or 0) >= members:
        raise KeyFault(
            f"{key}.tolerated",
            f"A group of {members} that tolerates {failure.tolerated} can never fail. Give the "
            f"number of failed components that it survives, at most {members - 1}.",
        )
