"""The policy that joins the best responses: a campaign is held if their gains together pay for it.

Each component looks up the gain of each action, at its belief and its level. A member's action
changes the level of the others in its group, so members respond to each other in turn (iterated
best response), which staggers their work. The shield then adds what the
demands force, and cuts what the budget cannot pay, both by those gains. A decision takes
O(components * log(components)).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.system import (
    NONE,
    Beliefs,
    Codes,
    Decision,
    Indices,
    ShieldSettings,
    SimulatedStep,
    Singles,
    SystemModel,
    SystemPolicy,
    _kernels,
    barred_actions,
    enforced,
)
from dbnpomdp.pomdp.system.beliefs import CHAIN, KIND
from dbnpomdp.pomdp.system.pool import within
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.due_inspections import BARRED, DueInspections
from dbnpomdp.solvers.systems.grid.tables import NEIGHBOURS, Layout, singles, watched_actions
from dbnpomdp.solvers.systems.mean_field.best_response import ActionValues
from dbnpomdp.solvers.systems.mean_field.surveys import Clocks

# Work for a limit on a sum may be made to last so many steps. It spares jackets a campaign or two.
STEPS_COVERED = 4
_MOST_SWEEPS = 4


class Lookup(NamedTuple):
    """For each row of the beliefs: its interpolation, the values there, and its own mean of z."""

    cells: Indices
    weights: Singles
    gains: Singles
    downtime: Singles
    own_means: Singles


class _Context(NamedTuple):
    """What the kernel needs besides the lookup. The first five are by episode."""

    mean: Floats
    variance: Floats
    thresholds: Floats
    noise: Singles
    credits: Singles
    makes: NDArray[np.uint8]
    factor_bins: Singles
    kinds: Indices
    campaigns_of: Indices
    inspecting: int
    group: Indices
    downtime_scale: Singles
    downtime_bins: int


class _Details(NamedTuple):
    """The gains were weighed against the ``thresholds[episode, call]``.

    The other components' left ``unpaid[call, episode, component]`` of that, if the policy explores.
    Under demands, the ``gains[episode, component, action]`` gave the actions that were ``wanted``
    before the shield changed them.
    """

    lookup: Lookup
    levels: Codes
    thresholds: Floats
    unpaid: Floats | None
    gains: Singles
    wanted: Codes | None = None


@dataclass(frozen=True, eq=False, repr=False)
class MeanFieldPolicy(SystemPolicy):
    """For each kind, its ``values`` on the nodes of its chain's one of ``layouts``.

    Kinds may share them. Each then has its ``sizes`` times those at the place ``values_of[kind]``.

    The bins and ``downtime_scale[step, group]`` are those of the mean field. A call must gain
    ``thresholds[step, call, factor bin]``. A survey gains ``credits[step, kind, survey, waited,
    factor bin]`` more, as it puts off the next. With a ``lookahead``, the ``due_inspections`` are
    compulsory. The shield is given the ``shield_settings``. For the limit it surveys the important
    components first, as it sees the others at the ``surcharge`` of ``Clocks.surcharges``.

    With no horizon, steps count from the ``origin``, and the middle third of the tables repeats:
    neither the start nor the end has much bearing on it.
    """

    model: SystemModel
    layouts: tuple[Layout, ...]
    values: tuple[ActionValues, ...]
    factor_bins: Singles
    downtime_bins: int
    downtime_scale: Singles
    thresholds: Floats
    lookahead: int = 0
    guard_band: float = 0.0
    first_step: int = 0
    origin: int = 0
    credits: Singles | None = None
    shield_settings: ShieldSettings = ShieldSettings()  # noqa: RUF009  # a tuple
    surcharge: float = 0.0
    values_of: Integers | None = None
    sizes: Singles | None = None

    def decide(self, beliefs: Beliefs, noise: Singles | None = None) -> Decision:
        """Any ``noise[episode, action]`` is added to every component's gains."""
        self.check_step(beliefs.step)
        model, shape, context = self.model, beliefs.row_of.shape, self._context(beliefs, noise)
        barred, lookup = self._barred(beliefs), self.look_up(beliefs)
        kept = len(beliefs) if model.demands.exist else 1
        details = _Details(
            lookup,
            levels=np.zeros(shape, dtype=np.int16),
            thresholds=context.thresholds,
            unpaid=None if noise is None else np.empty((model.campaigns.count, *shape)),
            gains=np.zeros((kept, len(model), len(model.actions)), dtype=np.float32),
        )
        decision = Decision(
            np.zeros(shape, np.int16), np.zeros(shape, np.float32), np.zeros(shape, bool), details
        )
        respond = partial(_kernels.IteratedBestResponse, beliefs.row_of, lookup)
        if (surveys := model.demands.surveys) and self.credits is not None:
            # A first pass gives the gains without the credits.
            respond(context, barred, replace(decision, actions=decision.actions.copy())).run(1)
            decision.gains[:] = 0
            bins = np.abs(context.mean[:, None] - self.factor_bins).argmin(axis=1)
            credits = np.moveaxis(self.credits[self._step(beliefs)], -1, 0)[bins]
            credits = self._clocks.shared_out(credits, beliefs.waited, details.gains)
            context = context._replace(credits=credits, makes=surveys.makes.astype(np.uint8))
        respond(context, barred, decision).run(_MOST_SWEEPS)
        if barred is not None:
            np.logical_and(barred[..., 0], decision.actions, out=decision.forced)
        if not model.demands.exist:
            return decision
        return self._enforced(beliefs, decision, barred, context)

    def _context(self, beliefs: Beliefs, noise: Singles | None) -> _Context:
        model, step, (mean, variance) = self.model, self._step(beliefs), beliefs.factor_moments()
        campaigns = model.campaigns
        thresholds = [np.interp(mean, self.factor_bins, one) for one in self.thresholds[step]]
        credits = np.zeros((*beliefs.row_of.shape, 0), dtype=np.float32)
        makes = np.zeros((len(model.actions), 0), dtype=np.uint8)
        if noise is None:
            noise = np.zeros((len(beliefs), len(model.actions)), dtype=np.float32)
        inspecting = 2**campaigns.count - 2 ** (campaigns.count - len(campaigns))
        return _Context(
            mean, variance, np.column_stack(thresholds) * ~campaigns.unpacked(beliefs.held), noise,
            credits, makes, self.factor_bins, model.kinds, model.campaigns_of,
            inspecting, model.group_of, self.downtime_scale[step], self.downtime_bins,
        )  # fmt: skip

    def _enforced(
        self, beliefs: Beliefs, own: Decision, flags: np.ndarray | None, context: _Context
    ) -> Decision:
        gains, barred = own.details.gains, None if flags is None else flags & BARRED > 0
        ranked, makes = gains, context.makes
        if self.surcharge and makes.size:
            # A survey that is chosen, or that puts off the next for all, is not for the limit.
            is_extra = (makes[own.actions] == 0) & (context.credits <= 0)
            extra = self.surcharge * self._clocks.surcharges(self._step(beliefs))
            ranked = gains - (is_extra * singles(extra)) @ makes.T.astype(np.float32)
        kept = enforced(beliefs, own.actions.copy(), ranked, self.shield_settings, barred)
        acting = np.nonzero(kept.actions)
        own.gains[acting] = gains[(*acting, kept.actions[acting])]
        details = own.details._replace(wanted=own.actions)
        return Decision(kept.actions, own.gains, own.forced | kept.forced, details, kept.reasons)

    def control_variate(self, now: SimulatedStep, decision: Decision, strata: Indices) -> Floats:
        forecast, (lookup, levels), out = now.forecast, decision.details[:2], np.zeros(len(strata))
        watched = self._watched[now.beliefs.rows.labels[forecast.rows, CHAIN], forecast.actions]
        watched[forecast.is_informative == 0] = NONE
        if watched.max() > NONE:
            self._tables.control_variate(
                self.model.kinds, now.beliefs.row_of, lookup.cells, lookup.weights, levels,
                lookup.gains.shape[2], watched, forecast.pair_of, forecast.likelihood, strata,
                now.events.findings, self._sizes, out,
            )  # fmt: skip
        return out

    def on(self, model: SystemModel) -> "MeanFieldPolicy":
        return replace(self, model=model)

    def rounded(self) -> "MeanFieldPolicy":
        """With its values in bfloat16, as they are stored. That is finer than the grid is."""
        values = (
            replace(v, gains=_bfloat16(v.gains), downtime=_bfloat16(v.downtime))
            for v in self.values
        )
        return replace(self, values=tuple(values))

    def fits(self) -> bool:
        """Whether stored arrays agree with each other and the model: the kernels trust them."""
        model, steps = self.model, len(self.thresholds)
        is_timed = 3 <= steps <= model.horizon if model.is_endless else steps == model.horizon
        if not is_timed or not isinstance(self.origin, int) or self.origin < 0:
            return False
        if len(self.layouts) != len(model.chains) or not all(x.fits(steps) for x in self.layouts):
            return False
        if self._sizes.shape != model.chain_of.shape or not (
            self.values_of is None or within(self.values_of, 0, len(self.values))
        ):
            return False
        for values, chain in zip(self._by_kind, model.chain_of, strict=True):
            shape = (self.layouts[chain].step_starts[-1], len(model.actions))
            if values.gains.shape != (*shape, len(self.factor_bins) * self.downtime_bins):
                return False
            if values.downtime is not None and values.downtime.shape != shape:
                return False
        is_whole = (
            isinstance(self.lookahead, int) and self.lookahead >= 0 and self.downtime_bins > 0
        )
        surveys, bins = model.demands.surveys, len(self.factor_bins)
        settings = self.shield_settings
        earliest = 0 if model.is_endless else self.first_step - self.origin
        return (
            is_whole
            and settings == ShieldSettings(lookahead=settings.lookahead, caution=settings.caution)
            and isinstance(settings.lookahead, int)
            and 0 < settings.lookahead <= STEPS_COVERED
            and 0 <= self.surcharge <= 1
            and max(one.first for one in self.layouts) <= earliest
            and self.thresholds.shape[1:] == (model.campaigns.count, bins)
            and self.downtime_scale.shape == (steps, len(model.groups), 2)
            and (
                self.credits is None
                or surveys is None
                or self.credits[:, :, :, :1].shape == (steps, *surveys.every.shape, 1, bins)
            )
        )

    @cached_property
    def _tables(self) -> _kernels.Tables:
        return _kernels.Tables([self.layouts[c] for c in self.model.chain_of], self._by_kind)

    @property
    def _by_kind(self) -> Sequence[ActionValues]:
        return self.values if self.values_of is None else [self.values[n] for n in self.values_of]

    @cached_property
    def _sizes(self) -> Singles:
        return np.asarray(
            np.ones(self.model.kind_count) if self.sizes is None else self.sizes, "f4"
        )

    @cached_property
    def _watched(self) -> Indices:
        return np.array([watched_actions(one, self.model.actions) for one in self.model.chains])

    @cached_property
    def _clocks(self) -> Clocks:
        return Clocks.of(self.model)

    @cached_property
    def _due(self) -> DueInspections:
        return DueInspections(self.model)

    def _elapsed(self, beliefs: Beliefs) -> int:
        return max(beliefs.step - self.origin, 0)

    def _step(self, beliefs: Beliefs) -> int:
        """That of the tables."""
        elapsed, third = self._elapsed(beliefs), len(self.thresholds) // 3
        is_past = self.model.is_endless and elapsed >= third
        return third + elapsed % third if is_past else elapsed

    def _barred(self, beliefs: Beliefs) -> NDArray[np.uint8] | None:
        """``[episode, component, action]``: what the shield or a due inspection bars."""
        if (barred := barred_actions(beliefs)) is None:
            return None
        # Where one step more reaches the horizon, it spares the last campaign of all.
        is_near_end = self.lookahead > 1 and beliefs.step + self.lookahead + 2 == self.model.horizon
        return self._due.flags(beliefs, barred, self.lookahead + is_near_end, self.guard_band)

    def look_up(self, beliefs: Beliefs) -> Lookup:
        count, (actions, levels) = beliefs.count, self.values[0].gains.shape[1:]
        lookup = Lookup(
            np.empty((count, NEIGHBOURS), dtype=np.int32),
            np.empty((count, NEIGHBOURS), dtype=np.float32),
            np.zeros((count, actions, levels), dtype=np.float32),
            np.zeros((count, actions), dtype=np.float32),
            np.empty(count, dtype=np.float32),
        )
        rows = _kernels.Rows(self.model.kernel, beliefs.rows)
        self._tables.look_up(
            rows, self._step(beliefs), self._elapsed(beliefs), self.model.factor.points, *lookup
        )
        if self.sizes is not None:
            lookup.gains[:] *= self.sizes[beliefs.rows.labels[:count, KIND], None, None]
        return lookup


@dataclass(frozen=True, eq=False)
class Exploring(SystemPolicy):
    """In each episode and step, inspections seem cheaper or dearer by about this ``share``.

    A mean field knows nothing of a level that no episode visited. Without exploration, like
    components all act in one step, as none can tell what the others' work would change.
    """

    policy: MeanFieldPolicy
    share: float
    rng: np.random.Generator

    def decide(self, beliefs: Beliefs) -> Decision:
        costs = beliefs.model.work_costs[0][beliefs.step].mean(axis=0)
        noise = np.outer(self.rng.standard_normal(len(beliefs)), self.share * costs)
        return self.policy.decide(beliefs, noise.astype(np.float32))


def _bfloat16(table: Singles | None) -> Any:
    if table is None:
        return None
    return ((table.view(np.uint32) + np.uint32(0x8000)) & np.uint32(0xFFFF0000)).view(np.float32)
