"""The demanded surveys of one component: where its POMDP counts them, and what that demands.

None is due in the year of the horizon. A constraint cannot tell the last step from the others, so
the diagram makes that step's inspections free, and a policy leaves them out: they come too late to
change anything.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.compiler.counters import waited_name
from dbnpomdp.pomdp import POMDP, Space
from dbnpomdp.pomdp.tables import Integers
from dbnpomdp.records.state import Model


def falling_due(case: CaseData) -> dict[str, int]:
    """The surveys that can fall due within the life, with the most years between two."""
    years = (case.horizon or np.inf) - (case.last_rated or 0)
    return {name: every for name, every in case.surveys.items() if every < years}


def usual_time_limit(case: CaseData) -> float:
    """A survey's counter multiplies the stages, whose set-up counts against the limit."""
    return 30.0 if falling_due(case) else 10.0


def constraint_of(survey: str) -> str:
    return f"survey: {survey}"


def counter_of(survey: str) -> str:
    """The known variable. It counts the years since the last, and stops once the next is due."""
    return waited_name(constraint_of(survey), 0)


def with_years_since_rating(case: CaseData, pomdp: POMDP) -> POMDP:
    """A diagram counts from year 0, and ``last_rated`` is earlier."""
    if not (case.last_rated and (due := falling_due(case))):
        return pomdp
    start = pomdp.initial_belief()
    waited = {counter_of(name): min(-case.last_rated, every - 1) for name, every in due.items()}
    known = pomdp.known.assignment(start.block)
    block = pomdp.known.index({name: waited.get(name, state) for name, state in known.items()})
    return pomdp.with_start(replace(start, block=block))


@dataclass(frozen=True, eq=False)
class Surveying:
    model: Model
    known: Space

    def added(self, blocks: Integers | int, actions: Integers | int) -> Integers:
        """The actions, with the surveys that are due in their blocks."""
        return self._with_due[blocks, actions]

    def taken(self, step: int, blocks: Integers | int, actions: Integers | int) -> Integers:
        """The same, but in the last step with no inspection at all."""
        if step + 1 == self.model.case.horizon and falling_due(self.model.case):
            return self._repair_alone[actions]
        return self.added(blocks, actions)

    def waited(self, survey: str) -> Integers:
        """``[block]``."""
        if (name := counter_of(survey)) not in self.known.names:
            return np.zeros(len(self.known), dtype=np.int64)
        return self.known.codes[:, self.known.names.index(name)]

    @cached_property
    def _with_due(self) -> Integers:
        model = self.model
        table = np.tile(np.arange(len(model.actions)), (len(self.known), 1))
        for survey, every in falling_due(model.case).items():
            joined = np.array([model.with_survey(code, survey) for code in range(table.shape[1])])
            is_due = self.waited(survey) == every - 1
            table[is_due] = joined[table[is_due]]
        return table

    @cached_property
    def _repair_alone(self) -> Integers:
        return np.array([self.model.code(repair=one.repair) for one in self.model.actions])
