"""A case as an ordinary influence diagram."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from scipy import sparse

from dbnpomdp.cases.actions import FAILURE
from dbnpomdp.cases.costs import condition_prices, prices_of
from dbnpomdp.cases.data import CaseData
from dbnpomdp.learning.tables import NetworkTables, given_rate
from dbnpomdp.network.parts import DiagramParts
from dbnpomdp.network.sparse_cpd import SparseCPD
from dbnpomdp.planning.component.effects import (
    Effect,
    condition_costs,
    effects_by_result,
    renewal,
    survival,
)
from dbnpomdp.planning.component.findings import RECORD, RESULT
from dbnpomdp.planning.component.model import ADMISSIBLE, MOST_RENEWALS, RENEWALS, SAFETY
from dbnpomdp.planning.component.observing import Observing
from dbnpomdp.planning.component.surveys import constraint_of, falling_due
from dbnpomdp.planning.component.tabulating import (
    ACTION,
    AGE,
    CONDITION_COST,
    OUTCOME,
    RATE,
    certain,
    cpd_of,
    unchanged,
)
from dbnpomdp.pomdp.tables import Floats

if TYPE_CHECKING:
    from dbnpomdp.network import DynamicInfluenceDiagram

# A failure that no sampled path had must still be possible, so that the plan covers what follows.
_LEAST_RISK = 1e-12

_Diagram = TypeVar("_Diagram", bound="DynamicInfluenceDiagram | DiagramParts")


def build_diagram(case: CaseData, tables: NetworkTables, diagram: _Diagram) -> _Diagram:
    """Fill an empty diagram, or its parts alone."""
    ComponentDiagram(case, tables, diagram).build()
    return diagram


class ComponentDiagram:
    def __init__(
        self,
        case: CaseData,
        tables: NetworkTables,
        diagram: "DynamicInfluenceDiagram | DiagramParts",
    ) -> None:
        self.case, self.tables, self.diagram = case, tables, diagram
        self.damage, self.noticed = tables.damage_name(case.deterioration), case.failure.noticed
        self.has_age, self.has_rate = tables.has_age, tables.rate_names is not None
        # The variables that growth and risk depend on, beside the damage.
        self.conditions = [AGE] * self.has_age + [RATE] * self.has_rate
        self.effects = {
            name: effects_by_result(case, tables, name) for name in (None, *case.repairs)
        }
        self.renewal = renewal(tables)
        self.counts_renewals = case.safety is not None and bool(case.deterioration.persistent_keys)
        self.observing = Observing(case, tables)

    def build(self) -> None:
        self.add_process()
        self.add_costs()
        self.add_surveys()
        if self.case.safety is not None:
            self.add_limit(self.case.safety.limit)

    def add_process(self) -> None:
        """All that no price and no limit changes."""
        self.declare_variables()
        self.add_first_slice()
        self.add_second_slice()
        self.add_admissible_repairs()

    def declare_variables(self) -> None:
        diagram, tables = self.diagram, self.tables
        if self.has_age:
            diagram.add_state(AGE, list(range(tables.ages)), observed=True)
        if self.counts_renewals:
            diagram.add_state(RENEWALS, list(range(MOST_RENEWALS + 1)), observed=True)
        # A case reads these two from its beliefs, so they must never be summed out.
        if tables.rate_names is not None:
            diagram.add_state(RATE, tables.rate_names, prune=False)
        diagram.add_state(self.damage, tables.damage_names, prune=False)
        if self.noticed:
            diagram.add_state(FAILURE, ["no", "yes"], observed=True)
        for name, states, observed in self.observing.states():
            # A log may hold a finding where no plan could, such as on a new component.
            diagram.add_state(name, states, observed, prune=False)
        diagram.add_decision(ACTION, list(self.case.actions))
        diagram.add_observation(OUTCOME, self.observing.outcomes)

    def add_first_slice(self) -> None:
        if self.has_age:
            self.diagram.add_cpds(certain((AGE, 0), self.tables.ages, 0))
        if self.counts_renewals:
            self.diagram.add_cpds(certain((RENEWALS, 0), MOST_RENEWALS + 1, 0))
        self.diagram.add_cpds(*self.first_damage())
        if self.noticed:
            self.diagram.add_cpds(certain((FAILURE, 0), 2, 0))

    def add_second_slice(self) -> None:
        if self.has_age:
            self.diagram.add_cpds(self._by_effect(self._next_age))
        if self.counts_renewals:
            self.diagram.add_cpds(self._next_renewals())
        if self.has_rate:
            self.diagram.add_cpds(self._by_effect(self._next_rate))
        self.diagram.add_cpds(*self.later_damage(), *self.observing.cpds())
        if self.noticed:
            self.diagram.add_cpds(self.by_action(self._failure))

    def first_damage(self) -> Iterator[SparseCPD]:
        if self.has_rate:
            yield cpd_of((RATE, 0), self.tables.initial.sum(axis=1))
        yield self._fresh_damage(self.initial, 0)

    @property
    def initial(self) -> Floats:
        """``[K, damage]`` in year 0. It need not be that of the new parts which repairs bring."""
        return self.case.first_conditions[None] if self.case.conditions else self.tables.initial

    def later_damage(self) -> Iterator[SparseCPD]:
        yield self.unless_failed(self.by_action(self._next_damage), self._damage_after_failure())

    def add_costs(self) -> None:
        case, actions = self.case, self.case.actions.values()
        steps = case.horizon if case.horizon and case.cost_tables else 1
        prices = [prices_of(case, step) for step in range(steps)]
        inspection = [
            [sum(p.inspections[n] for n in a.inspections) for a in actions] for p in prices
        ]
        repair = np.array([[p.repairs.get(a.repair or "", 0.0) for a in actions] for p in prices])
        risk, state = self.risks()
        self._add_inspections(np.array(inspection, dtype=float))
        if self.noticed:
            tables = [row + p.replacement * risk for row, p in zip(repair, prices, strict=True)]
            self._add_cost("repair", state, np.array(tables))
        else:
            self._add_cost("repair", [ACTION], repair)
        if case.conditions:
            parts = zip(condition_prices(case), condition_costs(case, self.tables), strict=True)
            by_step = np.sum([np.multiply.outer(*part) for part in parts], axis=0)
            self._add_cost(CONDITION_COST, [self.damage, ACTION], by_step)
        if not case.can_fail:
            return
        failure = np.array([p.failure for p in prices])
        if any(p.downtime for p in prices):
            failed = self.by_state(self.tables.failed, risk)
            tables = [p.failure * risk + p.downtime * failed for p in prices]
            self._add_cost("risk", state, np.array(tables))
        elif np.ptp(failure):
            self.diagram.add_cost("risk", [(name, 0) for name in state], risk, by_step=failure)
        else:
            self._add_cost("risk", state, failure[0] * risk[None])

    def _add_inspections(self, prices: Floats) -> None:
        """Where a survey can fall due, those of the last step are free: see ``surveys``."""
        horizon = self.case.horizon
        if horizon is None or not falling_due(self.case):
            return self._add_cost("inspection", [ACTION], prices)
        is_paid = 1.0 * (np.arange(horizon) < horizon - 1)
        if np.ptp(prices, axis=0).any():
            return self._add_cost("inspection", [ACTION], is_paid[:, None] * prices)
        return self.diagram.add_cost("inspection", [(ACTION, 0)], prices[0], by_step=is_paid)

    def add_surveys(self) -> None:
        for name, every in falling_due(self.case).items():
            making = [one.name for one in self.case.actions.values() if name in one.inspections]
            self.diagram.add_survey(constraint_of(name), {(ACTION, 0): making}, every)

    def add_limit(self, limit: float) -> None:
        risk, state = self.risks()
        given = self.by_state(survival(self.tables, self.noticed), risk)
        parents = [(name, 0) for name in state]
        self.diagram.add_constraint(SAFETY, parents, risk, limit=limit, given=given)

    def add_admissible_repairs(self) -> None:
        findings, actions = self.observing.findings, self.case.actions.values()
        shape = len(findings.results), len(findings.records)
        allowed = [
            [findings.allows(action.repair, result, record) for action in actions]
            for result, record in np.ndindex(shape)
        ]
        if not np.all(allowed):
            cards = {name: n for name, n in zip((RESULT, RECORD), shape, strict=True) if n > 1}
            barred = np.logical_not(allowed).reshape(*cards.values(), -1).astype(float)
            parents = [(name, 0) for name in (*cards, ACTION)]
            self.diagram.add_constraint(ADMISSIBLE, parents, barred, limit=0)

    def risks(self) -> tuple[Floats, list[str]]:
        """The probability of failing in the step, and the variables of its axes."""
        results = max(map(len, self.effects.values()))
        by_repair = {
            name: np.stack([*map(self._risk, effects)] * (results // len(effects)), axis=-1)
            for name, effects in self.effects.items()
        }
        risk = np.stack([by_repair[a.repair] for a in self.case.actions.values()], axis=-1)
        if results == 1:
            return risk[..., 0, :], [*self.conditions, self.damage, ACTION]
        return risk, [*self.conditions, self.damage, RESULT, ACTION]

    def by_state(self, by_age_and_damage: Floats, like: Floats) -> Floats:
        """With the axes of ``risks``."""
        shape = self.tables.ages, *self.tables.initial.shape
        table, axes = np.broadcast_to(by_age_and_damage[:, None], shape), len(self.conditions) + 1
        return np.broadcast_to(
            table.reshape(like.shape[:axes] + (1,) * (like.ndim - axes)), like.shape
        )

    def _add_cost(self, name: str, parents: list[str], by_step: Floats) -> None:
        """``by_step`` has a table for each step, or one for them all."""
        if (by_step == by_step[0]).all():
            self.diagram.add_cost(name, [(parent, 0) for parent in parents], by_step[0])
            return
        for step, table in enumerate(by_step):
            self.diagram.add_cost((name, step), [(parent, step) for parent in parents], table)

    def by_action(self, make: Callable[[Effect], SparseCPD]) -> SparseCPD:
        def by_result(effects: list[Effect]) -> SparseCPD:
            cpds = [*map(make, effects)]
            return SparseCPD.switch((RESULT, 0), cpds) if len(cpds) > 1 else cpds[0]

        cpds = {repair: by_result(effects) for repair, effects in self.effects.items()}
        return SparseCPD.switch((ACTION, 0), [cpds[a.repair] for a in self.case.actions.values()])

    def _by_effect(self, make: Callable[[Effect], SparseCPD]) -> SparseCPD:
        """For a variable that does not depend on the result."""
        cpds = {repair: make(effects[0]) for repair, effects in self.effects.items()}
        usual = SparseCPD.switch((ACTION, 0), [cpds[a.repair] for a in self.case.actions.values()])
        return self.unless_failed(usual, make(self.renewal))

    def unless_failed(self, usual: SparseCPD, after_failure: SparseCPD) -> SparseCPD:
        return SparseCPD.switch((FAILURE, 1), [usual, after_failure]) if self.noticed else usual

    def _next_age(self, effect: Effect) -> SparseCPD:
        return SparseCPD.deterministic((AGE, 1), self.tables.ages, effect.next_age, [(AGE, 0)])

    def _next_renewals(self) -> SparseCPD:
        count, renewing = MOST_RENEWALS + 1, {n for n, r in self.case.repairs.items() if r.renews}
        more = np.minimum(np.arange(count) + 1, MOST_RENEWALS)
        same = unchanged(RENEWALS, count)
        raised = SparseCPD.deterministic((RENEWALS, 1), count, more, [(RENEWALS, 0)])
        cpds = [raised if a.repair in renewing else same for a in self.case.actions.values()]
        return self.unless_failed(SparseCPD.switch((ACTION, 0), cpds), raised)

    def _next_rate(self, effect: Effect) -> SparseCPD:
        if effect.next_rate is not None:
            return cpd_of((RATE, 1), effect.next_rate, (RATE, 0), (self.damage, 0))
        if effect.fresh is None:
            return unchanged(RATE, len(self.tables.initial))
        return cpd_of((RATE, 1), effect.fresh.sum(axis=1))

    def _next_damage(self, effect: Effect) -> SparseCPD:
        if effect.fresh is not None:
            return self._fresh_damage(effect.fresh, 1)
        if moves := effect.reach.moves() if effect.reach else effect.sparse_moves:
            count, parents = self.tables.initial.size, [(AGE, 0), (self.damage, 0)]
            values = sparse.vstack(moves, format="csr").T
            return SparseCPD((self.damage, 1), count, values, parents, (self.tables.ages, count))
        if effect.moves is None:
            return unchanged(self.damage, self.tables.initial.shape[1])
        rate = RATE, int(effect.next_rate is not None)
        return cpd_of((self.damage, 1), effect.moves, (AGE, 0), rate, (self.damage, 0))

    def _damage_after_failure(self) -> SparseCPD:
        if not self.noticed or self.renewal.moves is None or self.tables.has_bins:
            return self._next_damage(self.renewal)
        return self.by_action(self._class_after_failure)

    def _class_after_failure(self, effect: Effect) -> SparseCPD:
        """Only a class that can fail at this age gets its row of successors.

        Any other succeeds itself, since full rows would make a full matrix for every age.
        """
        assert self.renewal.moves is not None
        count, is_sound = self.tables.initial.size, self.tables.failed == 0
        is_sound[0] = True  # A component that is failed when new shows it in its first year.
        rows = sparse.vstack([sparse.eye_array(count), self.renewal.moves[0, 0]], format="csr")
        picks = np.arange(count) + count * ((effect.risk[:, 0] > 0) & is_sound)
        parents = (AGE, 0), (self.damage, 0)
        return SparseCPD((self.damage, 1), count, rows[picks.ravel()].T, parents, picks.shape)

    def _fresh_damage(self, joint: Floats, time: int) -> SparseCPD:
        if not self.has_rate:
            return cpd_of((self.damage, time), joint[0])
        return cpd_of((self.damage, time), given_rate(joint), (RATE, time))

    def _risk(self, effect: Effect) -> Floats:
        """With an axis for each of the conditions, and one for the damage."""
        lacking = tuple(
            axis for axis, name in enumerate((AGE, RATE)) if name not in self.conditions
        )
        return effect.risk.squeeze(lacking)

    def can_fail(self, effect: Effect) -> bool:
        return bool(effect.risk.any())

    def _failure(self, effect: Effect) -> SparseCPD:
        risk = self._risk(effect)
        risk = np.clip(risk, _LEAST_RISK, 1 - _LEAST_RISK) if self.can_fail(effect) else risk
        parents = [(name, 0) for name in (*self.conditions, self.damage)]
        return cpd_of((FAILURE, 1), np.stack([1 - risk, risk], axis=-1), *parents)
