"""A case: how a component deteriorates, what can be done about it, and what things cost."""

import math
from collections.abc import Mapping
from datetime import date, datetime
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, cast

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from dbnpomdp.arguments import checked_instance, checked_mapping, checked_path
from dbnpomdp.cases import overrides, rated
from dbnpomdp.cases.actions import (
    NOT_INSPECTED,
    Action,
    Failure,
    NoFailure,
    Repair,
    corrective_repairs,
    list_actions,
    list_inspections,
    techniques_of,
)
from dbnpomdp.cases.campaigns import with_known_campaign
from dbnpomdp.cases.conditions import Condition
from dbnpomdp.cases.consistency import (
    check_all_names,
    check_inspections,
    check_repairs,
    check_surveys,
)
from dbnpomdp.cases.conventions import check_practice, refuse_keys_of_practice
from dbnpomdp.cases.drawn import draws_for
from dbnpomdp.cases.draws import Draws
from dbnpomdp.cases.includes import with_included
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.safety import Safety
from dbnpomdp.cases.structure import Structure
from dbnpomdp.cases.yearly import CostTable, in_year
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.cells import fold, parse_date
from dbnpomdp.learning.choice import Network
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.physics.distributions import Distribution
from dbnpomdp.physics.kinds import to_deterioration
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import (
    MAX_YEARS,
    KeyFault,
    Positive,
    Settings,
    Text,
    bad_value,
    digest,
    explaining,
    one_of,
    to_number,
    to_whole,
    whole,
)

PRACTICE, PAPER = "practice", "paper"

# With an infinite horizon, ages are told apart until their discount has fallen to this.
_WEIGHT_OF_OLDEST_AGE = 0.001
_LOWEST_DISCOUNT = 0.3
_HIGHEST_DISCOUNT_TO_SIMULATE = 0.995

_Outcome = TypeVar("_Outcome", int, np.ndarray)
_Horizon = Annotated[int, whole(1, MAX_YEARS)] | Literal["infinite"]


def _to_horizon(given: object) -> int | None:
    if given is None or given == math.inf or fold(str(given)) in ("infinite", "infinity", "inf"):
        return None
    if isinstance(given, str) and not any(letter.isdigit() for letter in given):
        raise bad_value(given, 'a number of years, or "infinite"')
    return to_whole(given, 1, MAX_YEARS)


def _to_discount(given: object) -> float:
    discount = to_number(given)
    if _LOWEST_DISCOUNT <= discount <= 1:
        return discount
    rate = discount / 100 if 1 < discount < 50 else discount if 0 < discount < 1 else 0.05
    raise bad_value(
        given,
        f"a factor for each year, from {_LOWEST_DISCOUNT} to 1, not an interest rate: for "
        f"{100 * rate:g}% a year, give {1 / (1 + rate):.3g}",
    )


def _to_date(given: object) -> date:
    if isinstance(given, date):
        return given.date() if isinstance(given, datetime) else given
    return parse_date(str(given))


def physical_keys(work: Inspection | Repair) -> dict[str, Any]:
    """Its keys, but for those that only say what it costs, who does it and how often."""
    keys = {**work.to_dict(), "cost": 0}
    return {key: one for key, one in keys.items() if key not in ("campaign", "at_least_every")}


class CaseData(Settings):
    """The checked keys of a case. ``dbnpomdp.maintenance.Case`` adds the verbs, and the manual."""

    name: Text = "Unnamed case"
    horizon: Annotated[int | None, PlainValidator(_to_horizon, json_schema_input_type=_Horizon)]
    discount: Annotated[float, Field(ge=_LOWEST_DISCOUNT, le=1), BeforeValidator(_to_discount)]
    conventions: Annotated[str, one_of(PRACTICE, PAPER)] = PRACTICE
    cost_timing: Annotated[str, one_of("year-end", "immediate")] = "year-end"
    in_service: Annotated[date, BeforeValidator(_to_date)] | None = None
    size_unit: Text = "mm"
    cost_unit: Text = ""
    deterioration: Annotated[Deterioration, PlainValidator(to_deterioration)]
    network: Network = Network.model_construct()
    failure: Failure = NoFailure.model_construct()
    inspections: Mapping[Text, Inspection] = {}
    repairs: Mapping[Text, Repair] = {}
    safety: Safety | None = None
    columns: Mapping[Text, Text] | None = None
    structure: Structure | None = None
    quantity: Positive | None = None
    condition: Condition | None = None
    draws: Draws | None = None

    _source: str | None = PrivateAttr(None)
    _folder: str = PrivateAttr("")
    _chosen: Network | None = PrivateAttr(None)

    @field_validator("inspections", "repairs", mode="before")
    @classmethod
    def _suit_the_model(cls, works: Any, info: ValidationInfo) -> Any:
        if (deterioration := info.data.get("deterioration")) and deterioration.condition_names:
            rated.refuse_keys_of_sizes(str(info.field_name), works)
        return works

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.horizon is None and self.discount == 1:
            raise KeyFault("discount", "An infinite horizon needs a discount below 1. Give one.")
        if self.horizon is None and self.cost_tables:
            raise KeyFault(
                self.cost_tables[0],
                "A cost by year needs a life with an end. Give one number, or a horizon in years.",
            )
        if self.conditions:
            self._complete_for(self.conditions)
        else:
            rated.refuse_keys_of_ratings(self)
        if self.structure is not None:
            self.structure.check(self.deterioration, self.horizon, self.in_service)
            self._spell_campaigns(self.structure)
        check_all_names(self.inspections, self.repairs, self.failure)
        self.chosen_network.check(self.deterioration, self.horizon)
        if not self.conditions:
            check_repairs(self.repairs, self.deterioration, self.chosen_network)
            check_inspections(self.inspections, self.deterioration, self.chosen_network)
        check_surveys(self.inspections)
        if self.is_practice:
            check_practice(self.inspections, self.repairs, self.failure, self.deterioration)
        else:
            refuse_keys_of_practice(self.inspections, self.repairs, self.failure, self.structure)
        self._check_draws()
        return self

    def _complete_for(self, conditions: tuple[str, ...]) -> None:
        inspections = rated.completed_inspections(self.inspections, conditions)
        repairs = rated.completed_repairs(self.repairs, conditions, self.can_fail)
        object.__setattr__(self, "inspections", inspections)
        object.__setattr__(self, "repairs", repairs)
        rated.check_ratings(self)

    def _check_draws(self) -> None:
        for key in self.draws or ():
            try:
                self.check_key(key)
            except InputError as error:
                raise KeyFault("draws", f"{error} Or remove it from the draws.") from None

    def _spell_campaigns(self, structure: Structure) -> None:
        """Give each campaign that work names the spelling of ``structure.campaigns``."""
        for key in ("inspections", "repairs"):
            work = {
                name: with_known_campaign(f"{key}.{name}", one, structure.campaigns or {})
                for name, one in getattr(self, key).items()
            }
            object.__setattr__(self, key, work)

    @classmethod
    def from_dict(
        cls, keys: Mapping[str, Any], source: str = "Case", folder: FilePath = ""
    ) -> Self:
        """A case from the keys of a case file.

        Parameters
        ----------
        keys : dict
        source : str, default "Case"
            What to call the case in messages.
        folder : str or path, optional
            Where the files that it names are looked for.

        Returns
        -------
        Case
        """
        checked_instance("source", source, str, "a text")
        folder = "" if isinstance(folder, str) and not folder else checked_path("folder", folder)
        keys = with_included(keys, source, Path(folder)) if isinstance(keys, Mapping) else keys
        with explaining(source):
            case = cls.model_validate(keys, context={"folder": folder})
        case._source, case._folder = source, str(Path(folder).absolute())
        return case

    def to_dict(self) -> dict[str, Any]:
        """The keys as a case file has them, with arrays for the content of data files."""
        keys = {**super().to_dict(), "horizon": self.horizon or "infinite"}
        if not self.can_fail:
            del keys["failure"]
        return {**keys, "in_service": self.in_service.isoformat()} if self.in_service else keys

    def fingerprint(self) -> str:
        """A hash of all but ``columns``, which only says how to read a register."""
        # Cases on the paper's conventions have the fingerprints that stored portfolios hold.
        left_out = ("columns",) if self.is_practice else ("columns", "conventions")
        return digest({key: value for key, value in self.to_dict().items() if key not in left_out})

    @classmethod
    def from_stored(cls, keys: Mapping[str, Any], source: str) -> Self:
        """A plan that does not name its conventions was made on the paper's."""
        return cls.from_dict({"conventions": PAPER, **keys}, source)

    def replace(self, changes: Mapping[str, Any], folder: FilePath | None = None) -> Self:
        """The case with other values at some keys.

        Parameters
        ----------
        changes : dict
            Values by dotted key, such as ``{"failure.cost": 2000}``. ``None`` removes a key or a
            table. A list is counted from 1, as in ``"inspections.graded.pod.2.mean"``.
            Another value for a key that has ``draws`` ends the draws of its whole table.
        folder : str or path, optional
            Where a named file is looked for. By default, beside the case file.

        Returns
        -------
        Case
        """
        wanted = "a dictionary of values by dotted key, such as {'failure.cost': 2000}"
        changes = checked_mapping("changes", changes, wanted)
        with explaining(self.source):
            keys = overrides.changed(self, changes, self.deterioration.keys_from_file)
        folder = self._folder if folder is None else folder
        if not self.draws or keys.get("draws") is not self.draws:
            return self.from_dict(keys, self.source, folder)
        changed = self.from_dict({**keys, "draws": None}, self.source, folder)
        return changed.model_copy(update={"draws": draws_for(self, changed) or None})

    def check_key(self, key: str) -> None:
        """Refuse a dotted key that ``replace`` could not take, whatever its value."""
        overrides.locate(self, key)

    def __repr__(self) -> str:
        years = "no end" if self.horizon is None else f"{self.horizon} years"
        return f"<Case {self.name!r}: {self.deterioration.model}, {years}, {list(self.actions)}>"

    __str__ = __repr__

    @property
    def source(self) -> str:
        """What to call the case in a message."""
        return self._source or self.name

    @property
    def folder(self) -> Path:
        """Where the files that the case names are looked for."""
        return Path(self._folder)

    @property
    def conditions(self) -> tuple[str, ...] | None:
        """With ratings, the names of the conditions from the best to the worst."""
        return self.deterioration.condition_names

    @property
    def can_fail(self) -> bool:
        """Whether the case has a ``failure``. Only one of ratings may lack it."""
        return not isinstance(self.failure, NoFailure)

    @property
    def corrective_repairs(self) -> list[str]:
        """Those that mend a failure, the most thorough first."""
        return corrective_repairs(self.repairs) if self.can_fail else []

    @property
    def first_conditions(self) -> Floats:
        """With ratings, the probability of each condition in year 0."""
        names = self.conditions
        return (self.condition or Condition()).probabilities(names) if names else np.zeros(0)

    @property
    def condition_costs(self) -> tuple[Floats, Floats]:
        """For each condition and each unit of ``quantity``: that of a year, and that at the end."""
        own, none = self.condition or Condition(), [0.0] * len(self.conditions or ())
        return np.array(own.yearly_cost or none), np.array(own.final_cost or none)

    @property
    def last_rated(self) -> int | None:
        """The year, 0 or less, of the last inspection before the start."""
        return self.condition.year_rated(self.in_service) if self.condition else None

    @property
    def cost_factor(self) -> float:
        """What each of the component's own costs is multiplied by."""
        return self.quantity or 1.0

    def cost_of(self, work: Inspection | Repair, year: int) -> float:
        """For the whole component, in the money of that year."""
        return self.cost_factor * in_year(work.cost, year)

    @property
    def actions(self) -> dict[str, Action]:
        """What a year offers, by name, in the order of the POMDP's actions."""
        return list_actions(self.inspections, self.repairs, self.surveys)

    @property
    def surveys(self) -> dict[str, int]:
        """The techniques that are demanded, each with the most years between two uses."""
        return {n: one.at_least_every for n, one in self.inspections.items() if one.at_least_every}

    @property
    def all_inspections(self) -> dict[str, int]:
        """The number of outcomes of each technique, and then of those that an action joins."""
        names = list_inspections(self.inspections, self.surveys)
        return {name: math.prod(self._outcome_counts(name)) for name in names}

    def outcomes_of(self, inspection: str | None) -> tuple[str, ...]:
        """Those of an action's inspection. Of joined techniques, the first changes slowest."""
        own = [self.inspections[name].outcomes for name in techniques_of(inspection)]
        return tuple(map(" and ".join, product(*own))) if own else (NOT_INSPECTED,)

    def parted(self, inspection: str | None, outcome: _Outcome) -> dict[str, _Outcome]:
        """By technique its own outcome, from a position in ``outcomes_of``, or an array of them."""
        own = np.unravel_index(outcome, self._outcome_counts(inspection)) if inspection else ()
        return dict(zip(techniques_of(inspection), cast(Any, own), strict=True))

    def findings_of(self, inspection: str | None, outcome: str) -> dict[str, str]:
        """The same, by their names."""
        parts = self.parted(inspection, self.outcomes_of(inspection).index(outcome))
        return {name: self.inspections[name].outcomes[own] for name, own in parts.items()}

    def joined(self, inspection: str | None, outcomes: Mapping[str, _Outcome]) -> _Outcome:
        """The inverse of ``parted``."""
        own = [outcomes[name] for name in techniques_of(inspection)]
        number = np.ravel_multi_index(own, self._outcome_counts(inspection)) if own else 0
        return cast(_Outcome, number)

    def _outcome_counts(self, inspection: str | None) -> list[int]:
        return [len(self.inspections[name].outcomes) for name in techniques_of(inspection)]

    def action(self, inspection: str | None = None, repair: str | None = None) -> str:
        """The name of the action that makes this repair, and then this inspection."""
        inspections = list_inspections(self.inspections, self.surveys)
        for name, known in ((inspection, inspections), (repair, list(self.repairs))):
            if name is not None and not (isinstance(name, str) and name in known):
                raise InputError(f"The case has no {name!r}. {suggest(name, known)}")
        for action in self.actions.values():
            if (action.inspection, action.repair) == (inspection, repair):
                return action.name
        raise InputError(f"{repair!r} takes the whole year, so {inspection!r} cannot go with it.")

    @property
    def is_practice(self) -> bool:
        return self.conventions == PRACTICE

    def fills_year(self, repair: str | None) -> bool:
        """Whether nothing can grow or fail in the year of this repair.

        Damage beyond an ``up_to`` goes on growing, while what is mended is renewed as ever.
        """
        if repair is None or (one := self.repairs[repair]).instant:
            return False
        return not self.is_practice or (one.renews and one.up_to is None)

    def stays_found(self, inspection: str) -> bool:
        """Whether this technique's detections are correlated, and repeat once one was true."""
        return self.is_practice and bool(self.inspections[inspection].pod)

    def within_reach(self, inspection: str, outcome: int) -> frozenset[str]:
        """The repairs with an ``up_to`` that this outcome allows."""
        technique = self.inspections[inspection]
        top = math.inf if technique.sees_length else technique.top_of_range(outcome)
        return frozenset(name for name, one in self.repairs.items() if top <= (one.up_to or -1))

    def beyond_reach(self, inspection: str, outcome: int) -> frozenset[str]:
        """Those that a lower reading would have allowed. They stay barred until a repair."""
        lower = (self.within_reach(inspection, one) for one in range(outcome))
        return frozenset().union(*lower) - self.within_reach(inspection, outcome)

    @property
    def cost_tables(self) -> list[str]:
        """The keys of the costs that are given by year."""
        costs = {
            "failure.cost": self.failure.cost,
            "failure.replacement_cost": self.failure.replacement_cost,
            "failure.yearly_cost": self.failure.yearly_cost,
            **{f"inspections.{name}.cost": one.cost for name, one in self.inspections.items()},
            **{f"repairs.{name}.cost": one.cost for name, one in self.repairs.items()},
        }
        return [key for key, cost in costs.items() if isinstance(cost, CostTable)]

    @property
    def replacement_costs(self) -> list[float | CostTable]:
        """What may follow a noticed failure. In each year, the cheapest does."""
        if self.failure.replacement_cost is not None:
            return [self.failure.replacement_cost]
        whole = (one for one in self.repairs.values() if one.up_to is None)
        return [one.cost for one in whole if one.effect == "perfect"] or [0.0]

    @property
    def chosen_network(self) -> Network:
        """``network``, with every choice that it leaves open made."""
        if self._chosen is None:
            self._chosen = self._choose_network()
        return self._chosen

    @property
    def longest_age(self) -> int:
        """The horizon, or in a life without end the oldest age that the network tells apart."""
        return self.horizon or self.chosen_network.oldest_age or 1

    def _choose_network(self) -> Network:
        years = self.horizon or self.network.oldest_age
        if years is None:
            years = min(math.ceil(math.log(_WEIGHT_OF_OLDEST_AGE, self.discount)), MAX_YEARS)
            years = min(years, self.deterioration.longest_life or years)
        needs_bins = not all(r.has_physics(self.deterioration) for r in self.repairs.values())
        chosen = self.network.completed(self.deterioration, years, needs_bins)
        if self.structure is not None or self.network.classes is not None:
            return chosen
        instant = self.instant_reaches
        return chosen.with_room_for(sum(one.repair in instant for one in self.actions.values()))

    def with_choices(self, network: Mapping[str, Any]) -> Self:
        """The case with the ``chosen_network`` that a stored plan was made on."""
        case = self.model_copy()
        case._chosen = Network.model_construct(**network)
        return case

    @property
    def restart_sizes(self) -> dict[str, float | Distribution]:
        """The size that the damage starts from, after each repair that gives a new one."""
        return {name: r.size for name, r in self.repairs.items() if r.size is not None}

    @property
    def reaches(self) -> dict[str, float]:
        """The ``up_to`` of each renewal that has one."""
        return {name: one.up_to for name, one in self.repairs.items() if one.up_to and one.renews}

    @property
    def instant_reaches(self) -> set[str]:
        """Those of ``reaches`` that take no time."""
        return {name for name in self.reaches if self.repairs[name].instant}

    @property
    def why_no_physics(self) -> str | None:
        """Why a plan cannot be run on continuous paths, or ``None`` if it can."""
        for name, repair in self.repairs.items():
            if self.deterioration.physics and not repair.has_physics(self.deterioration):
                return f"The repair {name!r} acts on the bins of the discrete model alone."
        if reason := self.deterioration.why_not_simulated(self.horizon):
            return reason
        if self.horizon is None and self.discount > _HIGHEST_DISCOUNT_TO_SIMULATE:
            return "With this discount too many years count to simulate them: give a horizon."
        return None

    def tables_key(self) -> str:
        """Cases with the same key can use each other's tables."""
        sizes = {
            name: r.to_dict()["size"] for name, r in self.repairs.items() if r.size is not None
        }
        physics = self.deterioration.identity(self.longest_age)
        return digest([physics, self.chosen_network.to_dict(), sizes if self.can_fail else None])

    def physics_key(self) -> str:
        """Cases with the same key learn the very same tables. Costs never change it."""
        if not (self.chosen_network.tables.suits_inspections or self.is_practice):
            return self.tables_key()
        techniques = [physical_keys(seen) for seen in self.inspections.values()]
        repairs = (
            [self.reaches, any(r.years for r in self.repairs.values())] if self.is_practice else []
        )
        return digest([self.tables_key(), techniques, *repairs])
