"""What is known of the system for sure, beside its components' blocks, and what that bars.

A *known state* is a row of numbers: the campaigns that are held, the year's money that is gone, and
each component's wait for each survey. It follows from the joint action, whatever is found.
"""

from functools import cached_property, reduce
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, Flags, Indices, SystemModel
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.certainties import (
    can_idle,
    certain_waits,
    has_room_for_surveys,
    may_pass_budget,
)

HELD, SPENT, WAITS = range(3)
# A joint action's *rank* adds up what it breaks, in the shield's order. Only the least rank counts.
# Below PAST_LIMIT, it says how far the budget is passed.
PAST_LIMIT, NOT_DUE, NO_SURVEY, BARRED, CLOSED = (1 << n for n in (8, 12, 16, 24, 29))
_ROUNDING = 1e-12
# A year past the budget counts as so many of the shield's penalties, as it can save a campaign.
_PENALTIES = 5
_MOST_BOXES, _MOST_PAIRS = 1_000, 300_000


class Box(NamedTuple):
    """Joint actions that need no more than the ``joint`` one, and are otherwise alike to it.

    They are a product of each component's ``actions[component, action]``, within one of the parts.
    """

    actions: Flags
    joint: Indices
    part: int


class Ledger:
    """One that ``is_certain`` has only the demands that the shield never gives up."""

    def __init__(self, model: SystemModel, is_certain: bool) -> None:
        self.model, self.is_certain = model, is_certain
        (_, surveys, budget), closed = model.demands, model.campaigns.closed
        has_room = np.array([has_room_for_surveys(model, k) for k in range(model.kind_count)])
        is_forced = budget is not None and (surveys or model.corrective or may_pass_budget(model))
        # The ranks that are never the least.
        self.hopeless = CLOSED * can_idle(model) + (BARRED - NO_SURVEY) * bool(has_room.all())
        self.hopeless += (PAST_LIMIT - 1) * (not is_forced)
        self.surveys = None if is_certain and not has_room.all() else surveys
        self.budget = None if is_certain and is_forced else budget
        self.closed = None if is_certain and not can_idle(model) else closed
        matters = model.campaigns.costs.any(axis=0) | (self.budget is not None)
        bits = 2 ** np.arange(model.campaigns.count) @ matters
        bits |= 0 if self.closed is None else np.bitwise_or.reduce(self.closed)
        self.needs = (model.campaigns_of[model.kinds] & bits).astype(np.int32)
        self._worth_holding = np.bitwise_or.reduce(self.needs, None) % 2 ** len(model.campaigns)

    @property
    def is_whole(self) -> bool:
        """Whether it has all of the model's demands."""
        (_, surveys, budget), closed = self.model.demands, self.model.campaigns.closed
        has_all = self.surveys is surveys and self.budget is budget and self.closed is closed
        return has_all and not self.model.has_system_limit

    @property
    def width(self) -> int:
        """The numbers in a known state."""
        return WAITS + (len(self.model) * len(self.surveys.names) if self.surveys else 0)

    @cached_property
    def classes(self) -> list[Indices]:
        """For each component and action. Those of a class differ in their campaigns alone."""
        model, classes = self.model, []
        for kind in model.kinds:
            is_limited = model.has_system_limit or model.limits.by_kind[kind] < 1
            traits = [model.actions.repair_of * (is_limited and not self.is_certain)]
            if self.surveys:
                traits += [*(self.surveys.makes & (self.surveys.every[kind] > 0)).T]
            if self.budget:
                traits += [*np.concatenate(self.budget.work[:, kind].swapaxes(1, 2))]
            classes.append(numbered(np.column_stack(traits).astype(float)))
        return classes

    @cached_property
    def parts(self) -> list[list[np.ndarray]]:
        """The products of each component's classes, as lists of actions."""
        each = ([np.flatnonzero(own == n) for n in range(own.max() + 1)] for own in self.classes)
        return [*map(list, product(*each))]

    @cached_property
    def boxes(self) -> list[Box]:
        """In each part, one for each set of campaigns that can be called."""
        boxes, actions = [], np.arange(len(self.model.actions))
        for number, part in enumerate(self.parts):
            joints, is_in = joint_actions(part), np.array([np.isin(actions, own) for own in part])
            for called, first in zip(*np.unique(self.calls(joints), True), strict=True):
                boxes.append(Box(is_in & (self.needs & ~called == 0), joints[first], number))
        return boxes

    @cached_property
    def joints(self) -> Indices:
        """``[box, component]``."""
        return np.array([box.joint for box in self.boxes])

    def state_of(self, beliefs: Beliefs) -> Floats:
        """``[episode, number]``."""
        step = 0 if self.model.is_endless else beliefs.step
        return self._known(step, beliefs.held, beliefs.spent, beliefs.waited)

    def reachable(self, start: Beliefs, steps: int) -> list[Floats] | None:
        """The known states of so many steps after the start, or ``None`` if they are too many.

        With no horizon, all steps have the same.
        """
        if prod(int(own.max()) + 1 for own in self.classes) > _MOST_BOXES:
            return None
        known, found, is_endless = self.state_of(start), list[Floats](), self.model.is_endless
        while len(found) < steps:
            if len(known) * len(self.boxes) > _MOST_PAIRS:
                return None
            step = 0 if is_endless else start.step + len(found)
            is_taken = self.ranks(step, known, self.joints) & self.hopeless == 0
            after = self.after(step, known[:, None], self.joints)[is_taken]
            after = np.vstack([known, after]) if is_endless else after
            known, before = after[distinct_rows(after)[0]], len(known)
            found += [known] * (steps * (len(known) == before) if is_endless else 1)
        return found

    def calls(self, joints: np.ndarray) -> Indices:
        """What ``joints[..., component]`` need, as bits."""
        return np.asarray(np.bitwise_or.reduce(self.needs[np.arange(len(self.model)), joints], -1))

    def after(self, step: int, known: Floats, joints: np.ndarray) -> Floats:
        """The next known states. The first axes of ``known`` and ``joints`` are broadcast."""
        shape, waits = np.broadcast_shapes(known.shape[:-1], joints.shape[:-1]), None
        held = self.calls(joints) >> len(self.model.campaigns)
        spent = self._spending(step, np.zeros(1), joints)[1] if self.budget else 0.0
        if self.surveys:
            waits = (self._waits(known) + 1) * ~self.surveys.makes[joints]
        later = 0 if self.model.is_endless else step + 1
        return self._known(later, np.broadcast_to(held, shape), spent, waits)

    def prices(self, step: int, known: Floats, joints: np.ndarray) -> Floats:
        """``[known, joint]``: what the campaigns cost."""
        campaigns, held = self.model.campaigns, known[:, HELD, None].astype(np.int32)
        return np.asarray(campaigns.unpacked(self.calls(joints) & ~held) @ campaigns.costs[step])

    def ranks(self, step: int, known: Floats, joints: np.ndarray) -> Indices:
        """``[known, joint]``, for closed campaigns, surveys and the budget."""
        model, ranks = self.model, np.zeros((len(known), len(joints)), np.int32)
        if self.closed is not None:
            ranks += CLOSED * (self.calls(joints) & self.closed[step] > 0)
        if self.surveys:
            due = [certain_waits(model, kind, step) for kind in model.kinds]
            is_missed = (self._waits(known) >= due)[:, None] & ~self.surveys.makes[joints]
            ranks += NO_SURVEY * is_missed.sum(axis=(2, 3))
        if self.budget:
            excess = self._excess(step, known[:, None], joints)
            ranks += np.ceil((PAST_LIMIT - 2) * excess / (excess.max() or 1)).astype(np.int32)
        return ranks

    def penalties(self, step: int, known: Floats, joints: np.ndarray) -> Floats:
        """``[known, joint]``: a penalty for a budget that is passed by bad timing.

        Without it, a plan would let work pile up until it is forced, so as to have it past the
        budget. Work on one component that no year could pay for is not penalised.
        """
        if not self.budget:
            return np.zeros((len(known), len(joints)))
        alone = joints[:, None] * np.eye(len(self.model), dtype=joints.dtype)
        is_too_dear = self._excess(step, np.zeros(WAITS), alone).any(axis=1)
        is_passed = self._excess(step, known[:, None], joints) > 0
        return np.asarray(_PENALTIES * self.model.limit_penalty[step] * (is_passed & ~is_too_dear))

    def _waits(self, known: Floats) -> Floats:
        return known[..., WAITS:].reshape(*known.shape[:-1], len(self.model), -1)

    def _spending(self, step: int, held: Floats, joints: np.ndarray) -> tuple[Floats, Floats]:
        """Of this year's money, and of the next's."""
        campaigns, budget = self.model.campaigns, self.budget
        assert budget is not None
        work, own = budget.work[step][self.model.kinds, joints].sum(axis=-2), len(campaigns)
        calls = campaigns.unpacked(self.calls(joints) & ~held.astype(np.int32)) * budget.calls[step]
        return work[..., 0] + calls[..., :own].sum(-1), work[..., 1] + calls[..., own:].sum(-1)

    def _excess(self, step: int, known: Floats, joints: np.ndarray) -> Floats:
        assert self.budget is not None
        now, later = self._spending(step, known[..., HELD], joints)
        amounts = self.budget.amounts[step : step + 2] * (1 + 2 * _ROUNDING)
        left = np.maximum(amounts[0] - known[..., SPENT], 0)
        return np.asarray(np.maximum(now - left, 0) + np.maximum(later - amounts[1], 0))

    def _known(
        self, step: int, held: np.ndarray, spent: Floats | float, waits: np.ndarray | None
    ) -> Floats:
        """States that plainly bar the same actions, now and later, are made one."""
        model, held = self.model, held & self._worth_holding
        columns = [held[..., None], np.zeros((*held.shape, 1))]
        if self.budget and step < model.horizon:
            # The most that can be gone, and leave money for the same joint actions.
            helds, amount = np.arange(self._worth_holding + 1.0), self.budget.amounts[step]
            levels = np.unique(amount - self._spending(step, helds[:, None], self.joints)[0])
            if len(levels := levels[(levels >= -_ROUNDING * amount) & np.isfinite(levels)]):
                least = levels.searchsorted(spent - _ROUNDING * amount)
                columns[SPENT] += levels.take(least, mode="clip")[..., None]
        if self.surveys:
            assert waits is not None
            every, last = self.surveys.every[model.kinds], self.surveys.last
            never = 0 if last is None or model.is_endless else every - 2 - (last - step)
            waits = np.minimum(np.maximum(waits, np.maximum(never, 0)), np.maximum(every - 1, 0))
            waits = waits * (last is None or step <= last)
            columns.append(waits.reshape(*held.shape, -1))
        return np.concatenate(columns, axis=-1, dtype=float)


def joint_actions(actions: list[np.ndarray]) -> Indices:
    """``[joint, component]``: each component's ``actions`` in every combination, in C order."""
    grids = np.meshgrid(*actions, indexing="ij")
    return np.stack(grids, axis=-1).reshape(-1, len(actions)).astype(np.int32)


def places_of(known: Floats, among: Floats) -> np.ndarray:
    """Of ``known[..., number]``. A history that the plan would not make gets the nearest."""
    rows = known.reshape(-1, known.shape[-1])
    first, alike = distinct_rows(rows)
    scales = np.ptp(among, axis=0) + 1e-300
    columns = zip(rows[first].T, among.T, scales, strict=True)
    distances = reduce(np.add, (np.minimum(np.abs(a[:, None] - b), c) / c for a, b, c in columns))
    return np.asarray(distances.argmin(axis=1)[alike].reshape(known.shape[:-1]))


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each different row, and for each row its number among those."""
    rows = np.ascontiguousarray(table).view(f"V{table.itemsize * table.shape[1]}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]
