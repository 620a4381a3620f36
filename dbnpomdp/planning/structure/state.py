"""What is known of a structure: exact beliefs about all its components and their common factor."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import sparse

from dbnpomdp.cases.yearly import in_year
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
from dbnpomdp.pomdp.system.beliefs import BLOCK, EVIDENCE, given_survival
from dbnpomdp.pomdp.tables import Floats, Mask
from dbnpomdp.records.entries import Entry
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
        return self.beliefs.failure_probability()[0]

    def hazards(self, actions: Codes | None = None) -> Floats:
        forecast = None if actions is None else self.beliefs.forecast(actions[None])
        return self.beliefs.annual_failure_probability(forecast)[0]

    def own_hazards(self) -> Floats:
        summary = self.beliefs.rows.summary[self.beliefs.row_of[0]]
        failing, failed = ((summary[:, n] * summary[:, EVIDENCE]).sum(1) for n in (FAILING, FAILED))
        return given_survival(failing, failed)

    def hazards_with_margin(self) -> Floats:
        return hazards_by_repair(self.beliefs)[0]

    def open_repairs(self) -> Mask:
        system, permitted = self.model.system, permitted_repairs(self.beliefs)
        admissible = self.beliefs.by_block(system.admissible)[0]
        is_open = ~self._closed[:, system.actions.of_repair]
        return is_open & (admissible if permitted is None else admissible | permitted[0])

    def sizes(self, component: int) -> tuple[Floats, Floats] | None:
        if (tables := self.model.tables_of(component)) is None:
            return None
        damage = (
            self.beliefs.distribution(component).reshape(-1, tables.initial.shape[1]).sum(axis=0)
        )
        return tables.edges, tables.by_bin(min(self._age(component), tables.ages - 1), damage)

    def found(self, inspection: str) -> Mask:
        number = 1 + list(self.model.case.inspections).index(inspection)
        blocks = enumerate(self.beliefs.blocks()[0])
        return np.array([self._readings(one).found[block, number] for one, block in blocks])

    def collapse_shares(self, actions: Codes | None = None) -> Floats:
        """A group's is shared out by criticality: the chance of being failed, and decisive."""
        system, beliefs = self.model.system, self.beliefs
        if (limit := system.demands.limit) is None or self.step == system.horizon:
            return super().collapse_shares()
        forecast = beliefs.forecast((self.model.no_codes() if actions is None else actions)[None])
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
        """``[component, action]``: whether it needs a campaign that cannot be had."""
        system, closed = self.model.system, self.model.system.campaigns.closed
        calls = 0 if closed is None else closed[min(self.step, system.horizon - 1)]
        return system.campaigns_of[system.kinds] & calls != 0

    def with_repairs_made(self, logged: Sequence[Entry], repairs: Mapping[int, str]) -> Self:
        """For today's decision, which must hold those of the ``logged`` repairs that count.

        They are then paid for as its actions, and only their campaigns are spent already.
        """
        model, beliefs = self.model, self.noted(logged).beliefs
        made, spent = np.zeros(len(model.ids), dtype=np.int32), beliefs.spent.copy()
        for one, name in repairs.items():
            made[one] = model.system.actions.repair_of[model.code(repair=name)]
            if model.system.demands.budget:
                spent -= in_year(model.case_of(one).repairs[name].cost, self.step)
        return replace(self, beliefs=replace(beliefs, made=made if repairs else None, spent=spent))

    def outcome_probabilities(self, actions: Codes) -> Floats:
        forecast = self.beliefs.forecast(actions[None])
        chances = forecast.likelihood[forecast.pair_of[0]] @ self.beliefs.weights[0]
        is_failure = np.arange(chances.shape[1]) == self.model.system.failure_findings[:, None]
        return np.where(is_failure, 0.0, chances)

    def stepped(self, actions: Codes, outcomes: Codes) -> tuple[Self, float]:
        system, beliefs = self.model.system, self.beliefs.repeated()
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
            one, case = entry.component, self.model.case_of(entry.component)
            is_repair = entry.kind == "repair"
            action = self.model.code(**{entry.kind: entry.action})
            # An inspection of this year was a call for the next step's campaign, a step ago.
            calls = system.campaigns_of[system.kinds[one], action]
            held |= campaigns.by_year * (calls if is_repair else calls >> len(campaigns))
            if budget:
                priced = case.repairs[entry.action] if is_repair else case.inspections[entry.action]
                spent += in_year(priced.cost, self.step)
            if surveys and entry.outcome is not None:
                waited[0, one, surveys.makes[action]] = 0
        if budget and campaigns.by_year:
            both = budget.calls.reshape(-1, 2, len(campaigns))
            prices = both[self.step - 1, 1] if self.step else both[0, 0]
            spent += campaigns.unpacked(held & ~now.held)[:, : len(campaigns)] @ prices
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
        likelihood = pool.vectors[readings.likelihood[place]]
        if isinstance(entry.outcome, float) and (tables := model.tables_of(one)):
            hidden, age = HiddenStates(model.case_of(one), tables), min(age, tables.ages - 1)
            ways = reading_likelihoods(tables, technique, entry.outcome)[age]
            ways = hidden.by_state(np.moveaxis(ways, -1, 0))
            likelihood = ways[2] if readings.found[place[:2]] else ways[0] + ways[1]
            if entry.action in hidden.techniques:
                likelihood = hidden.inspected(entry.action, ways)
            window = hidden.by_state(could_be_read(tables, technique, entry.outcome)[age, None])
            chance = float(beliefs.distribution(one) @ window)
        elif (move := readings.move[place]) != NONE:
            likelihood = pool.written_out(move) @ sparse.diags_array(likelihood)
        if not (probability := beliefs.observe(components, likelihood, readings.next_block[place])):
            error = impossible(model, one, model.code(entry.action), code, self.step)
            raise ImpossibleObservationError(f"{entry.place}: {error}")
        beliefs.findings[0, components] = beliefs.findings[0, components].clip(min=code)
        return probability if chance is None else chance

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
