"""The CPDs of what an inspection shows, and of what the diagram remembers of it.

A step draws whether the damage is truly found, then the result, and then the outcome given both.
Techniques that an action joins are independent, given the damage and its detectability.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from dbnpomdp.cases.actions import FAILURE, NOT_INSPECTED, Action, techniques_of
from dbnpomdp.cases.data import CaseData
from dbnpomdp.learning.tables import NetworkTables, scaled
from dbnpomdp.network.sparse_cpd import SparseCPD
from dbnpomdp.planning.component.findings import RECORD, RESULT, Findings
from dbnpomdp.planning.component.tabulating import (
    ACTION,
    AGE,
    DETECTABILITY,
    OUTCOME,
    certain,
    cpd_of,
    unchanged,
)
from dbnpomdp.planning.measurements import given_detection
from dbnpomdp.pomdp.tables import Floats, Integers


class Observing:
    def __init__(self, case: CaseData, tables: NetworkTables) -> None:
        self.case, self.tables, self.findings = case, tables, Findings(case)
        self.levels = tables.level_weights if case.is_practice else np.ones(1)
        self._state = [(n, 1) for n in (AGE, DETECTABILITY, tables.damage_name(case.deterioration))]
        seen = [
            name for inspection in case.all_inspections for name in case.outcomes_of(inspection)
        ]
        self.outcomes = list(
            dict.fromkeys([NOT_INSPECTED, *seen, *[FAILURE] * case.failure.noticed])
        )
        # Many actions share each of these.
        self._joint, self._anew = cache(self._joint_of), cache(self._found_anew)
        self._given_found, self._chances = cache(self._given_found_of), cache(self._chances_of)

    def states(self) -> Iterator[tuple[str, list[str], bool]]:
        """The name, the states and whether it is observed, of each variable that it needs."""
        if len(self.levels) > 1:
            yield DETECTABILITY, [f"level {n + 1}" for n in range(len(self.levels))], False
        for inspection, name in self.findings.found.items():
            yield name, ["no", "yes"], not self.case.inspections[inspection].false_alarm
        if len(self.findings.results) > 1:
            yield RESULT, [str(result) for result in self.findings.results], True
        if len(self.findings.records) > 1:
            yield RECORD, [str(record) for record in self.findings.records], True

    def cpds(self) -> Iterator[SparseCPD]:
        if (count := len(self.levels)) > 1:
            first, fresh = (cpd_of((DETECTABILITY, time), self.levels) for time in (0, 1))
            kept, repairs = unchanged(DETECTABILITY, count), self.case.repairs
            yield first
            yield self._by_action(
                lambda a: fresh if a.repair and repairs[a.repair].renews else kept, fresh
            )
        for inspection, name in self.findings.found.items():
            yield certain((name, 0), 2, 0)
            yield self._by_action(
                lambda a, n=inspection: self._found(n, a), certain((name, 1), 2, 0)
            )
        if (count := len(self.findings.results)) > 1:
            yield certain((RESULT, 0), count, 0)
            yield self._by_inspection(self._result, certain((RESULT, 1), count, 0))
        if (count := len(self.findings.records)) > 1:
            yield certain((RECORD, 0), count, 0)
            yield self._by_action(self._record, certain((RECORD, 1), count, 0))
        count = len(self.outcomes)
        yield self._by_inspection(self._outcome, certain((OUTCOME, 1), count, count - 1))

    def _by_action(self, usual: Callable[..., SparseCPD], after_failure: SparseCPD) -> SparseCPD:
        cpd = SparseCPD.switch((ACTION, 0), [*map(usual, self.case.actions.values())])
        return (
            SparseCPD.switch((FAILURE, 1), [cpd, after_failure])
            if self.case.failure.noticed
            else cpd
        )

    def _by_inspection(
        self, usual: Callable[..., SparseCPD], after_failure: SparseCPD
    ) -> SparseCPD:
        cpds = {name: usual(name) for name in self.case.all_inspections}
        none = certain(after_failure.variable, after_failure.variable_card, 0)
        return self._by_action(lambda action: cpds.get(action.inspection, none), after_failure)

    def _found(self, technique: str, action: Action) -> SparseCPD:
        name = self.findings.found[technique]
        is_reset = action.repair and self.case.repairs[action.repair].changes_damage
        if technique not in action.inspections:
            return certain((name, 1), 2, 0) if is_reset else unchanged(name, 2)
        return self._anew(technique)[bool(is_reset)]

    def _found_anew(self, technique: str) -> tuple[SparseCPD, SparseCPD]:
        """With what was found before still there, and after a repair."""
        name = self.findings.found[technique]
        anew = cpd_of((name, 1), self._joint(technique).sum(axis=-1), *self._state)
        return SparseCPD.switch((name, 0), [anew, certain((name, 1), 2, 1)]), anew

    def _record(self, action: Action) -> SparseCPD:
        findings = self.findings
        shape = len(findings.records), len(findings.results)
        after = [findings.record_after(old, action.repair, new) for old, new in np.ndindex(shape)]
        table = np.eye(shape[0])[after].reshape(*shape, -1)
        return cpd_of((RECORD, 1), table, (RECORD, 0), (RESULT, 1))

    def _result(self, inspection: str) -> SparseCPD:
        is_result = np.eye(len(self.findings.results))[self._results_of(inspection)]

        def given(found: tuple[int, ...]) -> SparseCPD:
            outcomes, chances = self._chances(inspection, found)
            return cpd_of((RESULT, 1), chances @ is_result[outcomes], *self._state)

        return self._by_found(inspection, given)

    def _outcome(self, inspection: str) -> SparseCPD:
        places = np.array([*map(self.outcomes.index, self.case.outcomes_of(inspection))])
        results, node, count = self._results_of(inspection), (OUTCOME, 1), len(self.outcomes)

        def given_result(outcomes: Integers, chances: Floats, result: int) -> SparseCPD:
            # A result that cannot happen still needs a distribution.
            if (is_own := results[outcomes] == result).sum() <= 1:
                return certain(node, count, places[outcomes[is_own.argmax()]])
            chances = chances[..., is_own]
            chances = scaled(np.where(chances.any(axis=-1, keepdims=True), chances, 1.0))
            return cpd_of(node, chances, *self._state, among=(places[outcomes[is_own]], count))

        def given(found: tuple[int, ...]) -> SparseCPD:
            possible = self._chances(inspection, found)
            cpds = [given_result(*possible, one) for one in range(len(self.findings.results))]
            return SparseCPD.switch((RESULT, 1), cpds) if len(cpds) > 1 else cpds[0]

        return self._by_found(inspection, given)

    def _by_found(
        self, inspection: str, given: Callable[..., SparseCPD], found: tuple[int, ...] = ()
    ) -> SparseCPD:
        """From a CPD for each way in which its techniques may have truly found the damage."""
        if not (left := techniques_of(inspection)[len(found) :]):
            return given(found)
        if (name := self.findings.found.get(left[0])) is None:
            return self._by_found(inspection, given, (*found, 0))
        cpds = [self._by_found(inspection, given, (*found, state)) for state in range(2)]
        return SparseCPD.switch((name, 1), cpds)

    def _chances_of(self, inspection: str, found: tuple[int, ...]) -> tuple[Integers, Floats]:
        """The outcomes that can follow, and their probabilities by ``[age, level, damage]``."""
        outcomes, chances = np.zeros(1, dtype=np.int64), np.ones((1, 1, 1, 1))
        for name, state in zip(techniques_of(inspection), found, strict=True):
            table = self._given_found(name)[..., state, :]
            own = np.flatnonzero(table.any(axis=(0, 1, 2)))
            outcomes = np.add.outer(outcomes * table.shape[-1], own).ravel()
            if len(own) > 1:
                chances = chances[..., None] * table[..., None, own]
                chances = chances.reshape(*chances.shape[:3], -1)
        return outcomes, chances

    def _given_found_of(self, technique: str) -> Floats:
        """``[age, level, damage, found, outcome]``. An axis that plays no part has one entry."""
        if technique in self.findings.found:
            return given_detection(self._joint(technique))
        chances = self.tables.outcome_probabilities(self.case.inspections[technique])
        return self._by_age(chances)[:, None, :, None]

    def _joint_of(self, technique: str) -> Floats:
        return self._by_age(self.tables.detection_probabilities(self.case.inspections[technique]))

    def _by_age(self, table: Floats) -> Floats:
        """A bin looks the same at every age."""
        return table[:1] if self.tables.has_bins else table

    def _results_of(self, inspection: str) -> Integers:
        outcomes = range(self.case.all_inspections[inspection])
        return np.array([self.findings.result_of(inspection, outcome) for outcome in outcomes])
