"""The policy: components bid their gains, and a campaign is held if together they pay for it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures import _kernels
from dbnpomdp.structures.beliefs import Beliefs, Codes
from dbnpomdp.structures.chain import Indices
from dbnpomdp.structures.decision import Decision
from dbnpomdp.structures.grid import BLEND, Layout, Singles
from dbnpomdp.structures.last_look import Flags, falling_short, looks_due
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
    whims: Singles


class Workings(NamedTuple):
    """What a decision found for each row, and the ``levels[life, component]`` that it met."""

    found: Found
    levels: Codes


@dataclass(frozen=True, eq=False, repr=False)
class BiddingPolicy:
    """For each kind, its ``values`` on the nodes of its chain's one of ``layouts``.

    ``marks``, ``rungs`` and ``ladder[step, group]`` are those of the outlook that the values
    answer. A campaign must gain ``thresholds[step, mark]``. With any ``reach``, components get
    the last looks that are due.
    """

    model: StructureModel
    layouts: tuple[Layout, ...]
    values: tuple[Values, ...]
    marks: Singles
    rungs: int
    ladder: Singles
    thresholds: Floats
    reach: int = 0
    caution: float = 0.0

    def __call__(self, beliefs: Beliefs) -> Codes:
        return self.decide(beliefs).actions

    @cached_property
    def tables(self) -> _kernels.Tables:
        return _kernels.Tables([self.layouts[c] for c in self.model.chain_of], self.values)

    def decide(self, beliefs: Beliefs, whims: Singles | None = None) -> Decision:
        """Any ``whims[life, action]`` are added to every component's gains."""
        if whims is None:
            whims = np.zeros((len(beliefs), len(self.model.actions)), dtype=np.float32)
        shape, (mean, variance) = beliefs.row_of.shape, beliefs.factor_moments()
        setting = _Setting(
            mean=mean,
            variance=variance,
            threshold=np.interp(mean, self.marks, self.thresholds[beliefs.step]),
            marks=self.marks,
            group=self.model.group_of,
            ladder=self.ladder[beliefs.step],
            rungs=self.rungs,
            whims=whims,
        )
        barred, found = self._barred(beliefs), self._look_up(beliefs)
        decision = Decision(
            actions=np.zeros(shape, dtype=np.int16),
            gains=np.zeros(shape, dtype=np.float32),
            total=np.zeros(len(beliefs)),
            threshold=setting.threshold,
            forced=np.zeros(shape, dtype=bool),
            workings=Workings(found, np.zeros(shape, dtype=np.int16)),
        )
        _kernels.Auction(beliefs.row_of, found, setting, barred, decision).run(_SWEEPS)
        if barred is not None:
            np.logical_and(barred[..., 0], decision.actions, out=decision.forced)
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
        is_whole = isinstance(self.reach, int) and self.reach >= 0 and self.rungs > 0
        return is_whole and self.ladder.shape == (years, len(model.groups), 2)

    @cached_property
    def _falling_short(self) -> Flags:
        return falling_short(self.model)

    def _barred(self, beliefs: Beliefs) -> NDArray[np.uint8] | None:
        """``[life, component, action]``: 1 where it is barred, and 2 where it is in a campaign."""
        if (barred := barred_actions(beliefs)) is None:
            return None
        flags = barred.view(np.uint8)
        if self.reach:
            now, soon = looks_due(beliefs, self.reach, self.caution)
            life, component = np.nonzero(soon)
            kind = np.where(now[life, component], 1, 2).astype(np.uint8)
            flags[life, component] |= kind[:, None] * self._falling_short[component]
        return flags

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
