"""The policy: components bid their gains, and a campaign is held if together they pay for it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures import _kernels
from dbnpomdp.structures.beliefs import Beliefs, Codes
from dbnpomdp.structures.chain import Indices
from dbnpomdp.structures.decision import Decision
from dbnpomdp.structures.grid import BLEND, Layout, Singles
from dbnpomdp.structures.last_look import LastLook
from dbnpomdp.structures.lives import Year
from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.shield import barred_actions
from dbnpomdp.structures.values import Values

# Members of a group answer each other's choices so many times at most.
_SWEEPS = 4


class Found(NamedTuple):
    """For each row of the beliefs: its blend of cells, what they hold, and its own mean of z."""

    cells: Indices
    shares: Singles
    gains: Singles
    loads: Singles
    leanings: Singles


class _Setting(NamedTuple):
    mean: Floats
    variance: Floats
    threshold: Floats
    marks: Singles
    group: Indices
    ladder: Singles
    rungs: int


class Workings(NamedTuple):
    """What a decision found for each row, and the ``levels[life, component]`` that it met."""

    found: Found
    levels: Codes


@dataclass(frozen=True, eq=False, repr=False)
class BiddingPolicy:
    """For each kind, its ``values`` on the nodes of its chain's one of ``layouts``.

    ``marks``, ``rungs`` and ``ladder[step, group]`` are those of the outlook that the values
    answer. A campaign must gain ``thresholds[step, mark]``. With any ``caution``, a component
    gets its ``LastLook``.
    """

    model: StructureModel
    layouts: tuple[Layout, ...]
    values: tuple[Values, ...]
    marks: Singles
    rungs: int
    ladder: Singles
    thresholds: Floats
    caution: float = 0.0

    def __call__(self, beliefs: Beliefs) -> Codes:
        return self.decide(beliefs).actions

    @cached_property
    def tables(self) -> _kernels.Tables:
        return _kernels.Tables([self.layouts[c] for c in self.model.chain_of], self.values)

    def decide(self, beliefs: Beliefs) -> Decision:
        model, shape, points = self.model, beliefs.row_of.shape, self.model.factor.points
        mean = np.einsum("lz,z->l", beliefs.weights, points)
        setting = _Setting(
            mean=mean,
            variance=np.einsum("lz,z->l", beliefs.weights, points**2) - mean**2,
            threshold=np.interp(mean, self.marks, self.thresholds[beliefs.step]),
            marks=self.marks,
            group=model.group_of,
            ladder=self.ladder[beliefs.step],
            rungs=self.rungs,
        )
        barred, found = barred_actions(beliefs), self._look_up(beliefs)
        if barred is not None and self.caution > 0:
            barred |= self._last_look.barred(beliefs, self.caution)
        decision = Decision(
            actions=np.zeros(shape, dtype=np.int16),
            gains=np.zeros(shape, dtype=np.float32),
            total=np.zeros(len(beliefs)),
            threshold=setting.threshold,
            forced=np.zeros(shape, dtype=bool) if barred is None else barred[..., 0],
            workings=Workings(found, np.zeros(shape, dtype=np.int16)),
        )
        flags = None if barred is None else barred.view(np.uint8)
        _kernels.Auction(beliefs.row_of, found, setting, flags, decision).run(_SWEEPS)
        return decision

    def luck(self, year: Year, decision: Decision, factor: Indices) -> Floats:
        model, forecast, (found, levels) = self.model, year.forecast, decision.workings
        luck = np.zeros(len(factor))
        looks = np.where(model.repair_of == 0, model.look_of, 0)[forecast.actions]
        if looks.any():
            self.tables.luck(
                model.kinds, year.beliefs.row_of, found.cells, found.shares, levels,
                found.gains.shape[2], looks, forecast.moves, forecast.chances, factor,
                year.events.findings, luck,
            )  # fmt: skip
        return luck

    def rounded(self) -> "BiddingPolicy":
        """With numbers of two bytes, as they are stored. That is finer than the nodes are."""
        values = [replace(v, gains=_rounded(v.gains), loads=_rounded(v.loads)) for v in self.values]
        return replace(self, values=tuple(values))

    def fits(self) -> bool:
        """Whether stored arrays agree with each other and the model: the kernels trust them."""
        model, years = self.model, self.model.horizon
        sizes = [len(chain.first) for chain in model.chains]
        if not all(one.fits(years, size) for one, size in zip(self.layouts, sizes, strict=True)):
            return False
        for values, chain in zip(self.values, model.chain_of, strict=True):
            shape = (self.layouts[chain].step_starts[-1], len(model.actions))
            if values.gains.shape != (*shape, len(self.marks) * self.rungs):
                return False
            if values.loads is not None and values.loads.shape != shape:
                return False
        return self.rungs > 0 and self.ladder.shape == (years, len(model.groups), 2)

    @cached_property
    def _last_look(self) -> LastLook:
        return LastLook.of(self.model)

    def _look_up(self, beliefs: Beliefs) -> Found:
        count, (actions, levels) = beliefs.count, self.values[0].gains.shape[1:]
        found = Found(
            np.empty((count, BLEND), dtype=np.int32),
            np.empty((count, BLEND), dtype=np.float32),
            np.zeros((count, actions, levels), dtype=np.float32),
            np.zeros((count, actions), dtype=np.float32),
            np.empty(count, dtype=np.float32),
        )
        rows = _kernels.Rows(self.model.kernel, beliefs.rows)
        self.tables.look_up(rows, beliefs.step, self.model.factor.points, *found)
        return found


def _rounded(table: Singles | None) -> Any:
    if table is None:
        return None
    return ((table.view(np.uint32) + np.uint32(0x8000)) & np.uint32(0xFFFF0000)).view(np.float32)
