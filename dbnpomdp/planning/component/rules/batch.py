"""Many rules of one model, deciding for many beliefs at once.

Each rule remembers a history in a small state machine: a state for each count of detections in
a row, one to follow up what a survey has found, and one for each repair that is due. The states of
all rules are numbered together, so a memory also tells whose it is. A rule's first state is a copy
of the one that today's log leads to.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dbnpomdp.cases.actions import LIKELY_FAILED
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.pomdp import Label
from dbnpomdp.pomdp._kernels import means
from dbnpomdp.pomdp.shield import Shield
from dbnpomdp.pomdp.tables import Floats, Integers

if TYPE_CHECKING:
    from dbnpomdp.planning.component.rules.rule import Rule

_NEVER = np.inf
_FREE = -1
_NO_STREAK = 1
_GAUGE_COUNT = 4
# What a year can show a rule: nothing, a finding of another survey, or one of its own outcomes.
_NOTHING, _SURVEY_FINDING, _OWN = range(3)


class _State(NamedTuple):
    """The action that is due, if any, and the next state after each thing that a year can show."""

    due: int
    after: list[int]


class _Gauges:
    """Those of each block, from when it is first met. All the rules of a model share them."""

    def __init__(self, model: CaseModel) -> None:
        self._is_known = np.zeros(len(model.pomdp.known), dtype=bool)
        self._table = np.zeros((len(self._is_known), _GAUGE_COUNT, len(model.pomdp.hidden)))
        self.shown = _shown(model)

    def read(self, model: CaseModel, blocks: Integers, beliefs: Floats) -> Floats:
        for block in np.unique(blocks[~self._is_known[blocks]]).tolist():
            self._table[block], self._is_known[block] = gauges(model, block).T, True
        index = blocks[:, None] * _GAUGE_COUNT + np.arange(_GAUGE_COUNT)
        return means(beliefs, self._table.reshape(-1, beliefs.shape[1]), index)


def _shown(model: CaseModel) -> Integers:
    """``[technique, action, observation]``: what it is to a rule. Technique 0 is none."""
    case, observations = model.case, model.pomdp.observations
    table = np.full((1 + len(case.inspections), len(model.actions), len(observations)), _NOTHING)
    for code, action in enumerate(model.actions):
        names = case.outcomes_of(action.inspection)
        places = [observations.index(name) for name in names]
        parts = case.parted(action.inspection, np.arange(len(names)))
        if not case.surveys.keys().isdisjoint(parts):
            is_found = np.any([own for n, own in parts.items() if n in case.surveys], axis=0)
            table[:, code, places] = np.where(is_found, _SURVEY_FINDING, _NOTHING)
        for name, own in parts.items():
            table[1 + list(case.inspections).index(name), code, places] = _OWN + own
    return table


_GAUGES: WeakKeyDictionary[CaseModel, _Gauges] = WeakKeyDictionary()


class RuleBatch:
    """The ``BatchRule`` of some rules. Rule i starts from the memory ``starts[i]``."""

    def __init__(self, model: CaseModel, rules: Sequence[Rule]) -> None:
        self._model = model
        self._gauges = _GAUGES.get(model) or _GAUGES.setdefault(model, _Gauges(model))
        self._actions = {
            (action.inspection, action.repair): i
            for i, action in enumerate(model.case.actions.values())
        }
        techniques = [None, *model.case.inspections]
        self._shown = self._gauges.shown
        self._technique = np.array([techniques.index(rule.inspection) for rule in rules])
        self._width = _OWN + max(model.case.all_inspections.values(), default=0)
        machines = [self._machine(rule) for rule in rules]
        sizes = [len(machine) for machine in machines]
        self.starts = np.cumsum([0, *sizes[:-1]])
        self._owner = np.repeat(np.arange(len(rules)), sizes)
        self._due = np.array([state.due for machine in machines for state in machine])
        self._after = np.array([state.after for machine in machines for state in machine])
        self._after += self.starts[self._owner, None]

        self._inspect = np.array([self._actions[rule.inspection, None] for rule in rules])
        self._repair = np.array([self._actions[None, rule.repair] for rule in rules])
        self._for_the_worst = np.array([self._actions[None, _for_the_worst(r)] for r in rules])
        self._every = np.array([rule.every or 1 for rule in rules])
        self._first = np.array([rule.first or rule.every or _NEVER for rule in rules])
        self._until = np.array([rule.until or _NEVER for rule in rules])
        self._phase = np.array([(rule.first or 0) % (rule.every or 1) for rule in rules])
        limits = [
            (r.annual_probability, r.failure_probability, r.expected_size or r.expected_condition)
            for r in rules
        ]
        self._limits = np.array([[limit or _NEVER for limit in three] for three in limits])
        self._at_limit = np.array([self._actions[None, rule.at_limit] for rule in rules])
        self._is_limited = np.array([rule.at_limit is not None for rule in rules])
        self._shield = Shield.of(model.pomdp) if self._is_limited.any() else None
        mends = model.case.is_practice or model.is_corrective
        self._corrective = model.case.corrective_repairs if mends else []

    def choose(self, step: int, blocks: Integers, beliefs: Floats, memory: Integers) -> Integers:
        rule, year = self._owner[memory], step + 1
        readings = self._gauges.read(self._model, blocks, beliefs)
        is_limited, thresholds = self._is_limited[rule], self._limits[rule]
        if self._shield is not None:  # a safety limit is on the probability given survival
            thresholds[is_limited, 0] *= np.maximum(readings[is_limited, 3], np.finfo(float).tiny)
        risky, failed, large = (readings[:, :3] > thresholds).T
        on_time = (year >= self._first[rule]) & (year % self._every[rule] == self._phase[rule])
        inspects = (risky | on_time) & (year <= self._until[rule])
        scheduled = np.where(inspects, self._inspect[rule], self._actions[None, None])
        actions = np.where(failed | large, self._repair[rule], scheduled)
        actions = np.where(self._due[memory] == _FREE, actions, self._due[memory])
        for instead in (self._for_the_worst[rule], scheduled):
            actions = np.where(self._model.admissible[blocks, actions], actions, instead)
        surveying = self._model.surveying
        if self._shield is not None:
            allowed, rows = self._shield.best_actions(blocks, beliefs), np.arange(len(actions))
            actions, repair = (surveying.added(blocks, a) for a in (actions, self._at_limit[rule]))
            instead = np.where(allowed[rows, repair], repair, allowed.argmax(axis=1))
            actions = np.where(is_limited & ~allowed[rows, actions], instead, actions)
        if self._corrective:
            corrective = self._actions[None, self._corrective[0]]
            actions = np.where(readings[:, 1] > LIKELY_FAILED, corrective, actions)
        return surveying.taken(step, blocks, actions)

    def remember(self, memory: Integers, actions: Integers, observations: Integers) -> Integers:
        shown = self._shown[self._technique[self._owner[memory]], actions, observations]
        return self._after[memory, shown]

    def memory_after(self, history: Iterable[tuple[Label, Label | None]]) -> int:
        """The first rule's memory of one history. A year without an outcome ends a streak."""
        pomdp, memory = self._model.pomdp, 0
        for action, seen in history:
            shown = _NOTHING
            if seen is not None:
                place = pomdp.actions.index(action), pomdp.observations.index(seen)
                shown = self._shown[self._technique[0]][place]
            memory = self._after[memory, shown]
        return memory

    def _machine(self, rule: Rule) -> list[_State]:
        responses, inspect = rule.repairs_by_outcome, self._actions[rule.inspection, None]
        repairs, outcomes = (
            list(dict.fromkeys(responses.values())),
            rule.model.case.outcomes_of(rule.inspection),
        )
        forget, states = [_NO_STREAK] * self._width, []
        if rule.follows_up:
            forget[_SURVEY_FINDING] = _NO_STREAK + rule.detections + len(repairs)
        for streak in range(rule.detections):
            after = forget.copy()
            for outcome, repair in responses.items():
                further = repairs.index(repair) if streak + 1 == rule.detections else 0
                after[_OWN + outcomes.index(outcome)] = _NO_STREAK + streak + 1 + further
            states.append(_State(inspect if streak else _FREE, after))
        # A survey in the year of a repair sees what the repair has left.
        states += [_State(self._actions[None, repair], states[0].after) for repair in repairs]
        states += [_State(inspect, states[0].after)] * rule.follows_up
        today = states[0]
        for shown in self._shown_lately(rule):
            today = states[today.after[shown] - _NO_STREAK]
        return [today, *states]

    def _shown_lately(self, rule: Rule) -> list[int]:
        """What the years that lead up to today have shown the rule, as far as it counts them."""
        model, case, shown = self._model, self._model.case, []
        renewed = max((entry.year for entry in model.log if entry.kind != "inspection"), default=-1)
        for year in range(model.first_year, max(renewed, model.first_year - rule.detections), -1):
            worst: dict[str, int] = {}
            for entry in (e for e in model.log if (e.year, e.kind) == (year, "inspection")):
                technique = case.inspections[entry.action]
                outcome = technique.outcomes.index(technique.outcome_of(entry.outcome))
                worst[entry.action] = max(outcome, worst.get(entry.action, 0))
            if rule.inspection not in worst:
                shown += [_SURVEY_FINDING] * any(map(worst.get, case.surveys))
                break
            shown.append(_OWN + worst[rule.inspection])
        return shown[::-1]


def _for_the_worst(rule: Rule) -> str | None:
    """The repair for the worst outcome that calls for one, or else that of the thresholds."""
    if not (responses := rule.repairs_by_outcome):
        return rule.repair
    outcomes = rule.model.case.inspections[str(rule.inspection)].outcomes
    return responses[max(responses, key=outcomes.index)]


def gauges(model: CaseModel, block: int) -> Floats:
    """What thresholds are set on, as ``[hidden, gauge]``.

    The gauges are the probability of failing in the year after the coming one, if left alone; that
    of having failed; the size, or the condition's number; and the probability of being sound after
    the coming year, by which the first is divided to give the figure of a safety limit. It holds
    that figure's margin too.
    """
    pomdp = model.pomdp
    waiting = block * len(pomdp.actions) + pomdp.actions.index(model.case.action())
    ahead = sum(
        weight * matrix.backward(model.hazard(after))
        for after, weight, matrix in pomdp.branches.row(waiting)
    )
    sound = 1 - model.hazard(block) - model.failed(block) * (not model.case.failure.noticed)
    if model.limit is not None:
        renewals, age = model.at_risk(block)
        sound = sound / model.margins[renewals, min(age + 1, model.tables.ages - 1)]
    wear = 1 + model.damage(block) if model.case.conditions else model.mean_sizes(block)
    return np.column_stack([ahead, model.failed(block), wear, sound])
