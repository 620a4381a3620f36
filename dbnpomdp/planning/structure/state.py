"""What is known of a structure: exact beliefs about all its components and their common factor."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import sparse

from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.planning.measurements import could_be_read, reading_likelihoods
from dbnpomdp.planning.structure.readings import HiddenStates, Readings
from dbnpomdp.pomdp.system import (
    FAILED,
    FAILING,
    NONE,
    Beliefs,
    hazards_by_repair,
    permitted_repairs,
)
from dbnpomdp.pomdp.system.beliefs import BLOCK, EVIDENCE, Forecast, given_survival
from dbnpomdp.pomdp.tables import Floats, Mask
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.reach import repairs_of
from dbnpomdp.records.spending import mobilisation, price
from dbnpomdp.records.state import NOTICED_FAILURE, Codes, State, impossible

if TYPE_CHECKING:
    from dbnpomdp.planning.structure.model import StructureModel


@dataclass(frozen=True, eq=False, repr=False)
class StructureState(State):
    model: "StructureModel"
    beliefs: Beliefs

    @staticmethod
    def beliefs_of(state: State) -> Beliefs:
        assert isinstance(state, StructureState)
        return state.beliefs

    @property
    def step(self) -> int:
        return self.beliefs.step

    def failed(self) -> Floats:
        if self.beliefs.made is None:
            return self.beliefs.failure_probability()[0]
        forecast = self._forecast()
        return self.beliefs.mean(forecast.already_failed, forecast.pair_of)[0]

    def hazards(self, actions: Codes | None = None) -> Floats:
        is_idle = actions is None and self.beliefs.made is None
        forecast = None if is_idle else self._forecast(actions)
        return self.beliefs.annual_failure_probability(forecast)[0]

    def own_hazards(self) -> Floats:
        forecast = self._forecast()
        amounts = forecast.amounts[forecast.pair_of[0]]
        evidence = self.beliefs.rows.summary[self.beliefs.row_of[0], EVIDENCE]
        failing, failed = ((amounts[:, n] * evidence).sum(1) for n in (FAILING, FAILED))
        return given_survival(failing, failed)

    def hazards_with_margin(self) -> Floats:
        hazards = hazards_by_repair(self.beliefs)[0]
        if made := list(self.repairs_made):
            hazards[made] = self.beliefs.hazard_with_margin(self._forecast())[0, made, None]
        return hazards

    def open_repairs(self) -> Mask:
        system, permitted = self.model.system, permitted_repairs(self.beliefs)
        admissible = self.beliefs.by_block(system.admissible)[0]
        is_open = ~self._closed[:, system.actions.of_repair]
        is_open &= admissible if permitted is None else admissible | permitted[0]
        is_open[list(self.repairs_made), 0] = True
        return is_open

    def sizes(self, component: int) -> tuple[Floats, Floats] | None:
        if self.model.case.conditions or (tables := self.model.tables_of(component)) is None:
            return None
        damage = (
            self.beliefs.distribution(component).reshape(-1, tables.initial.shape[1]).sum(axis=0)
        )
        return tables.edges, tables.by_bin(min(self._age(component), tables.ages - 1), damage)

    def condition_table(self) -> Floats:
        beliefs = self.beliefs
        own = beliefs.rows.conditional[beliefs.row_of[0], : len(self.model.case.conditions or ())]
        table = own @ beliefs.weights[0]
        for one, name in self.repairs_made.items():
            table[one] = table[one] @ self.model.case_of(one).repairs[name].leaves(table.shape[1])
        return table

    def found(self, inspection: str) -> Mask:
        number = 1 + list(self.model.case.inspections).index(inspection)
        blocks = enumerate(self.beliefs.blocks()[0])
        found = np.array([self._readings(one).found[block, number] for one, block in blocks])
        for one, name in self.repairs_made.items():
            found[one] &= not self.model.case_of(one).repairs[name].changes_damage
        return found

    def collapse_shares(self, actions: Codes | None = None) -> Floats:
        """A group's is shared out by criticality: the chance of being failed, and decisive."""
        system, beliefs = self.model.system, self.beliefs
        if (limit := system.demands.limit) is None or self.step == system.horizon:
            return super().collapse_shares()
        forecast = self._forecast(actions)
        amounts, weights = forecast.amounts[forecast.pair_of[0]], beliefs.weights[0]
        shares = limit.weights[system.kinds] * (amounts[:, limit.counted].sum(axis=1) @ weights)
        for place in np.flatnonzero(limit.group_weights).tolist():
            group = system.groups[place]
            chances = np.ascontiguousarray(amounts[:, group.counted].sum(axis=1).T)
            group.marginal(chances, importance := np.zeros(chances.shape))
            parts = (weights @ (chances * importance))[group.members]
            if not parts.any():  # it is past what it tolerates for sure
                parts = (weights @ chances)[group.members] + np.finfo(float).tiny
            own = limit.group_weights[place] * (weights @ group.expected(chances))
            shares[group.members] += own * parts / parts.sum()
        return shares

    def years_since_surveys(self) -> dict[str, np.ndarray]:
        surveys = self.model.system.demands.surveys
        names = self.model.case.surveys if surveys else ()
        return dict(zip(names, self.beliefs.waited[0].T, strict=True))

    def can_be_had(self, component: int, action: int) -> bool:
        return not self._closed[component, action]

    @cached_property
    def _closed(self) -> Mask:
        """``[component, action]``: whether it needs a campaign that cannot be had.

        A second repair in one year cannot be had either.
        """
        system, closed = self.model.system, self.model.system.campaigns.closed
        calls = 0 if closed is None else closed[min(self.step, system.horizon - 1)]
        is_closed = system.campaigns_of[system.kinds] & calls != 0
        is_closed[list(self.repairs_made)] |= system.actions.repair_of > 0
        return is_closed

    def with_repairs_made(self, log: Sequence[Entry]) -> Self:
        """The beliefs stay those before the repairs, which are part of whatever step follows.

        So a budget counts them among that step's work, and only their campaigns as spent already.
        """
        model, logged = self.model, [e for e in log if (e.kind, e.year) == ("repair", self.step)]
        if not logged:
            return self
        beliefs, made = self.noted(logged).beliefs, np.zeros(len(model.ids), dtype=np.int32)
        for entry in repairs_of(self.step, model.case_of, log):
            one, name = entry.component, entry.action
            made[one] = model.system.actions.repair_of[model.code(repair=name)]
            if model.system.demands.budget:
                beliefs.spent -= price(model, entry)
        return replace(self, beliefs=replace(beliefs, made=made if made.any() else None))

    @property
    def repairs_made(self) -> dict[int, str]:
        names, made = list(self.model.system.actions.repairs), self.beliefs.made
        return {} if made is None else {n: names[made[n] - 1] for n in made.nonzero()[0].tolist()}

    def _forecast(self, actions: Codes | None = None) -> Forecast:
        actions = self.model.no_codes() if actions is None else actions
        return self.beliefs.forecast(self.beliefs.with_made(actions[None]))

    def outcome_probabilities(self, actions: Codes) -> Floats:
        forecast = self._forecast(actions)
        chances = forecast.likelihood[forecast.pair_of[0]] @ self.beliefs.weights[0]
        is_failure = np.arange(chances.shape[1]) == self.model.system.failure_findings[:, None]
        return np.where(is_failure, 0.0, chances)

    def stepped(self, actions: Codes, outcomes: Codes) -> tuple[Self, float]:
        system, beliefs = self.model.system, self.beliefs.repeated()
        actions = beliefs.with_made(actions)
        is_failure, forecast = outcomes == NOTICED_FAILURE, beliefs.forecast(actions[None])
        findings = np.where(is_failure, system.failure_findings, outcomes).astype(np.int16)
        given_z, weights = forecast.likelihood[forecast.pair_of[0], findings], beliefs.weights[0]
        for one in np.flatnonzero(~(given_z @ weights > np.finfo(float).tiny)).tolist():
            # A failure that no sampled path had must still be possible: a new part follows it.
            can_fail = not system.chain(one).is_riskless[actions[one]]
            if not (is_failure[one] and can_fail):
                raise impossible(self.model, one, actions[one], outcomes[one], self.step + 1)
        probability = float(given_z.prod(axis=0) @ weights)
        beliefs.advance(forecast, findings[None])
        return replace(self, beliefs=beliefs), probability

    def observed(self, inspections: Sequence[Entry]) -> tuple[Self, list[float]]:
        """Like components with like findings are taken together, and go on sharing a belief."""
        after, chances = replace(self, beliefs=self.beliefs.repeated()), np.zeros(len(inspections))
        for places in _in_rounds(inspections):
            alike = defaultdict(list)
            for place in places:
                entry = inspections[place]
                row = after.beliefs.row_of[0, entry.component]
                alike[row, entry.action, entry.outcome].append(place)
            for some in alike.values():
                chances[some] = after._take_in([inspections[place] for place in some])
        return after.noted(inspections), chances.tolist()

    def noted(self, work: Sequence[Entry]) -> Self:
        system, now = self.model.system, self.beliefs
        campaigns, (_, surveys, budget) = system.campaigns, system.demands
        held, spent, waited = now.held.copy(), now.spent.copy(), now.waited.copy()
        for entry in work:
            one, is_repair = entry.component, entry.kind == "repair"
            action = self.model.code(**{entry.kind: entry.action})
            # An inspection of this year was a call for the next step's campaign, a step ago.
            calls = system.campaigns_of[system.kinds[one], action]
            held |= calls if is_repair else calls >> len(campaigns)
            if surveys and entry.outcome is not None:
                waited[0, one, surveys.makes[action]] = 0
        if budget:
            called = compress(campaigns.names, campaigns.unpacked(held & ~now.held)[0])
            spent += sum(price(self.model, entry) for entry in work)
            spent += sum(mobilisation(self.model.case, name, self.step) for name in called)
        return replace(self, beliefs=replace(now, held=held, spent=spent, waited=waited))

    def _take_in(self, alike: Sequence[Entry]) -> float:
        """Changes the beliefs. With no tables, a measured size counts as its range."""
        model, beliefs, entry = self.model, self.beliefs, alike[0]
        one, components = entry.component, [other.component for other in alike]
        technique, age = model.case_of(one).inspections[entry.action], self._age(one)
        code, chance = technique.outcomes.index(technique.outcome_of(entry.outcome)), None
        number = model.system.actions.inspection_of[model.code(entry.action)]
        pool, readings = model.system.chain(one).pool, self._readings(one)
        place = self._block(one), number, code
        likelihood, before = pool.vectors[readings.likelihood[place]], self._own_belief(one)
        is_found = bool(readings.found[place[:2]])
        if isinstance(entry.outcome, float) and (tables := model.tables_of(one)):
            hidden, own = HiddenStates(model.case_of(one), tables), min(age, tables.ages - 1)
            ways = reading_likelihoods(tables, technique, entry.outcome)[own]
            ways = hidden.by_state(np.moveaxis(ways, -1, 0))
            likelihood = hidden.weighing(entry.action, ways, is_found)
            window = hidden.by_state(could_be_read(tables, technique, entry.outcome)[own, None])
            chance = float(beliefs.distribution(one) @ window)
        elif (move := readings.move[place]) != NONE:
            likelihood = pool.written_out(move) @ sparse.diags_array(likelihood)
        if not (probability := beliefs.observe(components, likelihood, readings.next_block[place])):
            error = impossible(model, one, model.code(entry.action), code, self.step)
            raise ImpossibleObservationError(f"{entry.place}: {error}")
        beliefs.findings[0, components] = beliefs.findings[0, components].clip(min=code)
        # Later findings are left to the chain, on which the plan's limits are kept. And a
        # part that follows a repair need not depend on z as the first one does.
        is_corrected = self.step <= model.year_of_plan and age == self.step - model.offsets[one]
        if is_corrected and (shifts := model.factor_shifts(entry, age, is_found)):
            both = before.sum(axis=1), self._own_belief(one)
            if (further := shifts.correction(*both, model.system.factor.points)) is not None:
                beliefs.observe(components, further, readings.next_block[place])
        return probability if chance is None else chance

    def _own_belief(self, component: int) -> Floats:
        """``[state, z]``: the joint probability, given this component's findings alone."""
        rows, row = self.beliefs.rows, self.beliefs.row_of[0, component]
        states = self.model.system.chain(component).states
        return rows.conditional[row, :states] * rows.summary[row, EVIDENCE]

    def _readings(self, component: int) -> Readings:
        system = self.model.system
        return self.model.readings[system.chain_of[system.kinds[component]]]

    def _age(self, component: int) -> int:
        return int(self.model.system.chain(component).age[self._block(component)])

    def _block(self, component: int) -> int:
        return int(self.beliefs.rows.labels[self.beliefs.row_of[0, component], BLOCK])


def _in_rounds(entries: Sequence[Entry]) -> list[list[int]]:
    """The places of each component's first entry, then those of its second, and so on."""
    rounds, counts = defaultdict(list), Counter[int]()
    for place, entry in enumerate(entries):
        rounds[counts[entry.component]].append(place)
        counts[entry.component] += 1
    return list(rounds.values())
