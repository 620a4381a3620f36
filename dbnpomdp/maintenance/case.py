"""A case: how a component deteriorates, what can be done about it, and what things cost."""

import math
from collections.abc import Callable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator, PrivateAttr, model_validator

from dbnpomdp.errors import InputError, LimitError, suggest
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.cells import fold, parse_date
from dbnpomdp.maintenance import overrides
from dbnpomdp.maintenance.actions import MAX_YEARS, Action, Failure, Repair, list_actions
from dbnpomdp.maintenance.consistency import check_consistent
from dbnpomdp.maintenance.deterioration import (
    Deterioration,
    GammaProcess,
    Paris,
    Paths,
    Physics,
    Simulator,
    Tables,
    to_deterioration,
)
from dbnpomdp.maintenance.inspections import Inspection
from dbnpomdp.maintenance.learning.settings import Network
from dbnpomdp.maintenance.learning.tables import NetworkTables
from dbnpomdp.maintenance.schema import (
    Settings,
    Text,
    digest,
    explaining,
    one_of,
    shown,
    to_number,
    to_whole,
)
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.tables import Floats

if TYPE_CHECKING:
    from dbnpomdp.maintenance.model import CaseModel
    from dbnpomdp.maintenance.plan import Plan
    from dbnpomdp.network import DynamicInfluenceDiagram

MAX_PATHS_AT_ONCE = 10_000_000
# With an infinite horizon, ages are told apart until their discount has fallen to this.
_WEIGHT_OF_OLDEST_AGE = 0.001
_LOWEST_DISCOUNT = 0.3
_HIGHEST_DISCOUNT_TO_SIMULATE = 0.995


def _to_horizon(given: object) -> int | None:
    if given is None or given == math.inf or fold(str(given)) in ("infinite", "infinity", "inf"):
        return None
    if isinstance(given, str) and not any(letter.isdigit() for letter in given):
        raise InputError(f'{shown(given)} will not do. Give a number of years, or "infinite".')
    return to_whole(given, 1, MAX_YEARS)


def _to_discount(given: object) -> float:
    discount = to_number(given)
    if _LOWEST_DISCOUNT <= discount <= 1:
        return discount
    rate = discount / 100 if 1 < discount < 50 else discount if 0 < discount < 1 else 0.05
    raise InputError(
        f"{discount:g} will not do. The discount is a factor for each year, from "
        f"{_LOWEST_DISCOUNT} to 1, not an interest rate: for {100 * rate:g}% a year, give "
        f"{1 / (1 + rate):.3g}."
    )


def _to_date(given: object) -> date:
    if isinstance(given, date):
        return given.date() if isinstance(given, datetime) else given
    return parse_date(str(given))


class Case(Settings):
    """Everything that a plan is made from. ``load_case`` reads one from a file.

    ``horizon`` is in years, and ``None`` or ``"infinite"`` for a life without end. Each part may be
    an object, or a dictionary with the keys of the case file.
    """

    name: Text = "Unnamed case"
    horizon: Annotated[int | None, PlainValidator(_to_horizon)]
    discount: Annotated[float, BeforeValidator(_to_discount)]
    cost_timing: Annotated[str, one_of("year-end", "immediate")] = "year-end"
    in_service: Annotated[date, BeforeValidator(_to_date)] | None = None
    size_unit: Text = "mm"
    cost_unit: Text = ""
    deterioration: Annotated[Deterioration, PlainValidator(to_deterioration)]
    network: Network = Network.model_construct()
    failure: Failure
    inspections: Mapping[Text, Inspection] = {}
    repairs: Mapping[Text, Repair] = {}

    _source: str | None = PrivateAttr(None)
    _folder: str = PrivateAttr("")
    _chosen: Network | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_consistent(self)
        return self

    @classmethod
    def from_dict(
        cls, keys: Mapping[str, Any], source: str = "Case", folder: FilePath = ""
    ) -> Self:
        """A case from the keys of a case file. ``source`` names it in messages."""
        with explaining(source):
            case = cls.model_validate(keys, context={"folder": folder})
        case._source, case._folder = source, str(Path(folder).absolute())
        return case

    def to_dict(self) -> dict[str, Any]:
        keys = {**super().to_dict(), "horizon": self.horizon or "infinite"}
        return {**keys, "in_service": self.in_service.isoformat()} if self.in_service else keys

    def replace(self, changes: Mapping[str, Any], folder: FilePath | None = None) -> "Case":
        """The case with other values at dotted keys, such as ``{"failure.cost": 2000}``.

        ``None`` removes a key or a table. A file is looked for from ``folder``, or else from the
        folder of the case file.
        """
        with explaining(self.source):
            keys = overrides.changed(self, changes)
        return Case.from_dict(keys, self.source, self._folder if folder is None else folder)

    def without_inspection(self, name: str) -> Self:
        """The case with one technique fewer, which can use the same tables."""
        others = {other: kept for other, kept in self.inspections.items() if other != name}
        return self.model_copy(update={"inspections": others})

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
    def actions(self) -> dict[str, Action]:
        """What a year offers, by name, in the order of the POMDP's actions."""
        return list_actions(self.inspections, self.repairs)

    def action(self, inspection: str | None = None, repair: str | None = None) -> str:
        """The name of the action that makes this repair, and then this inspection."""
        for name, known in ((inspection, self.inspections), (repair, self.repairs)):
            if name is not None and name not in known:
                raise InputError(f"The case has no {name!r}. {suggest(name, known)}")
        for action in self.actions.values():
            if (action.inspection, action.repair) == (inspection, repair):
                return action.name
        raise InputError(f"{repair!r} takes the whole year, so {inspection!r} cannot go with it.")

    @property
    def replacement_cost(self) -> float:
        """What follows a noticed failure: the cost given, or the cheapest perfect repair."""
        if self.failure.replacement_cost is not None:
            return self.failure.replacement_cost
        return min((r.cost for r in self.repairs.values() if r.effect == "perfect"), default=0.0)

    @property
    def chosen_network(self) -> Network:
        """``network``, with every choice that it leaves open made."""
        if self._chosen is None:
            self._chosen = self._choose_network()
        return self._chosen

    def _choose_network(self) -> Network:
        years = self.horizon or self.network.oldest_age
        if years is None:
            years = min(math.ceil(math.log(_WEIGHT_OF_OLDEST_AGE, self.discount)), MAX_YEARS)
            if isinstance(self.deterioration, Paths):
                years = min(years, self.deterioration.years)
        needs_bins = any(not self.has_physics_of(repair) for repair in self.repairs.values())
        return self.network.completed(self.deterioration, years, needs_bins)

    def with_choices(self, network: Mapping[str, Any]) -> Self:
        """The case with the ``chosen_network`` that a stored plan was made on."""
        case = self.model_copy()
        case._chosen = Network.model_construct(**network)
        return case

    def has_physics_of(self, repair: Repair) -> bool:
        """Whether the continuous model says what follows this repair."""
        can_restart = isinstance(self.deterioration, Paris | GammaProcess)
        return repair.effect == "perfect" or (repair.size is not None and can_restart)

    @property
    def restarted_physics(self) -> dict[str, Physics]:
        """The physics that follows each repair that gives a new size."""
        physics = self.deterioration
        return {
            name: physics.model_copy(update={"initial_size": repair.size})
            for name, repair in self.repairs.items()
            if repair.size is not None and isinstance(physics, Paris | GammaProcess)
        }

    @property
    def why_no_physics(self) -> str | None:
        """Why a plan cannot be run on continuous paths, or ``None`` if it can."""
        physics = self.deterioration
        if isinstance(physics, Tables):
            return "The case gives transition tables, and no physics behind them."
        for name, repair in self.repairs.items():
            if not self.has_physics_of(repair):
                return (
                    f"The repair {name!r} acts on the network, and has no meaning in the physics."
                )
        if isinstance(physics, Simulator) and physics.function is None:
            return "The physics is a Python function, which a stored plan does not hold."
        if isinstance(physics, Paths):
            return physics.why_none_to_validate(self.horizon)
        if self.horizon is None and self.discount > _HIGHEST_DISCOUNT_TO_SIMULATE:
            return "With this discount too many years count to simulate them: give a horizon."
        return None

    def sample_paths(self, count: int, seed: int = 0) -> Floats:
        """``sizes[path, age]`` of new components left alone. Failed is 1.05 critical sizes."""
        physics, years = self.deterioration, self.horizon or self.chosen_network.oldest_age or 1
        if isinstance(physics, Tables):
            raise InputError(f"{self.source}: {self.why_no_physics} It has no paths to sample.")
        count, seed = to_whole(count, 1, MAX_PATHS_AT_ONCE), to_whole(seed, 0, 2**53)
        sample = physics.sampler(years)(count, np.random.default_rng(seed))
        return physics.as_inspected(sample.sizes).T.astype(np.float64)

    def assumptions(self) -> list[tuple[str, str, str]]:
        """Every input, as (section, label, value with its unit)."""
        from dbnpomdp.maintenance.assumptions import list_assumptions

        return list_assumptions(self)

    def tables_key(self) -> str:
        """Cases with the same key can use each other's tables."""
        sizes = {
            name: r.to_dict()["size"] for name, r in self.repairs.items() if r.size is not None
        }
        physics = {k: v for k, v in self.deterioration.to_dict().items() if k != "file"}
        return digest([physics, self.chosen_network.to_dict(), sizes])

    def physics_key(self) -> str:
        """Cases with the same key learn the very same tables. Costs never change it."""
        if self.chosen_network.kind != "classes":
            return self.tables_key()
        # Classes are cut to suit what the inspections can tell apart.
        lenses = [{**seen.to_dict(), "cost": 0} for seen in self.inspections.values()]
        return digest([self.tables_key(), lenses])

    def learn(
        self, threads: int | None = None, progress: Callable[[float], None] | None = None
    ) -> NetworkTables:
        """Sample paths and count the network's tables. ``progress`` gets the share that is done."""
        from dbnpomdp.maintenance.learning.learn import learn

        return learn(self, threads, progress)

    def diagram(self, tables: NetworkTables | None = None) -> "DynamicInfluenceDiagram":
        """The influence diagram. ``tables``, from ``learn``, saves learning them again."""
        from dbnpomdp.maintenance.diagram import build_diagram

        return build_diagram(self, self._own(tables))

    def model(self, tables: NetworkTables | None = None) -> "CaseModel":
        """The POMDP, together with what its states, actions and observations mean."""
        from dbnpomdp.compiler import compile_pomdp
        from dbnpomdp.maintenance.model import CaseModel

        tables = self._own(tables)
        try:
            pomdp = compile_pomdp(self.diagram(tables), self.discount, self.horizon)
        except LimitError as error:
            raise LimitError(f"{self.source}: network: {error}") from None
        return CaseModel(self, tables, pomdp)

    def pomdp(self, tables: NetworkTables | None = None) -> POMDP:
        return self.model(tables).pomdp

    def plan(
        self, *, tables: NetworkTables | None = None, check: bool = True, **options: Any
    ) -> "Plan":
        """The optimal plan. ``options`` are those of ``dbnpomdp.solve``, such as ``time_limit``.

        With ``check``, the plan is also run on the continuous physics, where the case has one.
        """
        tables = tables or self.learn(options.get("threads"))
        return self.model(tables).solve(check=check, **options)

    def _own(self, tables: NetworkTables | None) -> NetworkTables:
        if tables is None:
            return self.learn()
        if not isinstance(tables, NetworkTables) or tables.key != self.tables_key():
            raise InputError(
                f"{self.source}: These tables were learned for another physics, network or "
                "horizon. Leave them out, or pass those of case.learn()."
            )
        return tables
