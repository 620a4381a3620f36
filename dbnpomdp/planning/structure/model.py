"""A structure: its case and its components' ids, beside the system that the planner takes."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.files.archive import Content
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.planning.structure.factor_shifts import FactorShifts
from dbnpomdp.planning.structure.readings import Readings
from dbnpomdp.planning.structure.sharing import Tilts
from dbnpomdp.planning.structure.state import StructureState
from dbnpomdp.pomdp.system import (
    Beliefs,
    Indices,
    SystemModel,
)
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.replay import years_of
from dbnpomdp.records.state import Model, State
from dbnpomdp.records.today import Known


@dataclass(frozen=True, eq=False, repr=False)
class StructureModel(Model):
    """Component i has the id ``ids[i]``, and the case ``members[i]``.

    By kind, ``cases`` has its costs and limits, and the physics of its chain. Where components
    share a chain, ``tilts`` says how their own physics differ from that.
    ``tables`` has those of each chain, if sizes are ever needed: to weigh a measured one or a
    log, or to describe a single component. They stay packed as in a file, in a fifth of the
    memory. The model starts from what is ``known``. A policy that is followed from a later
    year than it was made for has that year as ``planned_in``.
    """

    case: CaseData
    ids: tuple[str, ...]
    members: tuple[CaseData, ...]
    cases: tuple[CaseData, ...]
    system: SystemModel
    readings: tuple[Readings, ...]
    tables: tuple[Content, ...] = ()
    tilts: Tilts | None = None
    known: Known = field(default=Known(0, ()))
    planned_in: int | None = None
    _shifts: dict[object, FactorShifts | None] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"<StructureModel {self.case.name!r}: {len(self)} components>"

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def horizon(self) -> int:
        return self.system.horizon

    @property
    def first_year(self) -> int:
        return self.known.year

    @property
    def year_of_plan(self) -> int:
        return self.first_year if self.planned_in is None else self.planned_in

    @property
    def log(self) -> tuple[Entry, ...]:
        return self.known.entries

    def case_of(self, component: int) -> CaseData:
        return self.members[component]

    @cached_property
    def offsets(self) -> Indices:
        """For each component, the year in which it came into service."""
        starts = self.system.starts
        return -starts.ages[starts.of] if starts else np.zeros(len(self), dtype=np.int32)

    @cached_property
    def quantities(self) -> Floats:
        return np.array([case.cost_factor for case in self.members], dtype=float)

    @property
    def collapse_margin(self) -> float:
        return limit.margin if (limit := self.system.demands.limit) else 1.0

    def tables_of(self, component: int) -> NetworkTables | None:
        if not self.tables:
            return None
        chain = self.system.chain_of[self.system.kinds[component]]
        return self.case_of(component).chosen_network.unpack_tables(self.tables[chain])

    def factor_shifts(self, entry: Entry, age: int, is_found: bool) -> FactorShifts | None:
        """Many rows of a log are alike, and the log is gone through often."""
        one = entry.component
        chain = self.system.chain_of[self.system.kinds[one]]
        if (key := (chain, entry.action, entry.outcome, age, is_found)) not in self._shifts:
            own = self.case_of(one), self.tables_of(one)
            self._shifts[key] = FactorShifts.of(*own, entry, age, is_found)
        return self._shifts[key]

    def new_state(self) -> StructureState:
        beliefs = Beliefs.at_start(self.system)
        # The clock of a younger component's surveys starts with its service.
        rated = np.array([case.last_rated or 0 for case in self.members])
        beliefs.waited[0] = -np.where(self.offsets > 0, self.offsets, rated)[:, None]
        return StructureState(self, beliefs)

    def first_state(self) -> State:
        for year in years_of(self.new_state(), self.log, self.first_year):
            state = year.after
        return state.with_repairs_made(self.log)
