"""The damped fixed-point iteration between the mean field and the best responses to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from dbnpomdp.pomdp.system import (
    FAILED,
    FAILING,
    NONE,
    ModelEnvironment,
    ShieldSettings,
    Singles,
    SystemModel,
)
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.evaluation import Evaluator, Stream
from dbnpomdp.solvers.systems.grid.building import GridBuilder, grid_sizes
from dbnpomdp.solvers.systems.grid.tables import Grid, singles
from dbnpomdp.solvers.systems.grid.visited import visited_beliefs
from dbnpomdp.solvers.systems.mean_field.best_response import (
    ActionValues,
    Subproblem,
    best_response,
    expected_downtime,
)
from dbnpomdp.solvers.systems.mean_field.field import MeanField, Statistics
from dbnpomdp.solvers.systems.mean_field.policy import STEPS_COVERED, Exploring, MeanFieldPolicy
from dbnpomdp.solvers.systems.mean_field.sharing import Sharing, sharing_of
from dbnpomdp.solvers.systems.mean_field.statistics import Collector
from dbnpomdp.solvers.systems.mean_field.surveys import Clocks, Liabilities

# A level tells a component's hazard to within about a factor of two, so its limit is this soft.
_SMOOTHING = 0.6
# The usual guard band of the due inspections. A system of 200 components costs 2% more without it.
_GUARD_BAND = 0.12
# A least gain of 1 is this share of a component's dearest repair.
_LEAST_GAIN = 0.1
# A survey of an unimportant component seems dearer to the shield by this share of its campaign.
# Precautions then seem dearer too, which the caution makes up for.
_SURCHARGE, _CAUTION = 0.1, 1.35
# Values at the demands' prices are good to about this share of a repair's price. Where they are
# that near, a repair that a finding allows is made now, and not after one more inspection.
_TIE = 0.1
# Refined grids serve the policies near the present one too.
_EXPLORATION_FOR_GRIDS = 0.1
# The work goes as the square of the levels, so there are fewer downtime bins beside factor bins.
_DOWNTIME_BINS, _BESIDE_FACTOR_BINS = 24, 4
# A mean field's largest table has at most so many numbers. A search holds about twenty copies.
_MOST_TRANSITIONS = 4e6


class Parameters(NamedTuple):
    """Corrections for what the approximation leaves out, which ``tuning`` sets. 0 is none.

    Most are logarithms of factors on what a component is told. A ``trend`` goes from minus its
    value in the first step to plus its value in the last.
    """

    first_price: float = 0.0  # on the prices, from this in the first step
    last_price: float = 0.0  # to this in the last
    price_slope: float = 0.0  # makes them steeper in the others' downtime
    price_damping: float = 0.0  # lowers them with its own downtime, which the others make up for
    inspection: float = 0.0
    inspection_trend: float = 0.0
    repair: float = 0.0
    setup: float = 0.0
    threshold: float = 0.0  # on what a campaign must gain
    threshold_trend: float = 0.0
    information_bonus: float = 0.0  # pays an inspection for what it tells of the others
    factor_tilt: float = 0.0  # weighs severe values of z more
    limit_margin: float = 0.0  # lowers the limit that the best response sees
    least_gain: float = 0.0  # is taken off every gain, as small ones may be errors of the grid
    lookahead: int = 0  # of the due inspections
    guard_band: float = 0.0  # likewise
    early_campaign: int = NONE  # a step whose campaign need gain nothing, as it tells of z
    limit_price: float = 0.0  # on the multipliers of the limit on a sum
    limit_trend: float = 0.0
    limit_tilt: float = 0.0  # raises those of severe bins
    caution: float = 0.0  # on the penalty that the shield's precautions weigh
    is_plain: bool = False  # the shield covers one step at a time, and sees no surcharge
    money_price: float = 0.0
    credit: float = 0.0  # on what an early survey saves
    liability: float = 0.0  # on the compulsory repair of a failure
    by_campaign: tuple[float, ...] = ()  # on each kind's threshold


@dataclass(frozen=True, eq=False)
class Iterate:
    """All that a policy is made from. ``grids`` are by chain, and ``downtime`` by kind."""

    grids: tuple[Grid, ...]
    field: MeanField
    parameters: Parameters
    downtime: Mapping[int, Singles | None]


@dataclass(frozen=True, eq=False)
class MeanFieldIteration:
    evaluator: Evaluator
    grids: tuple[Grid, ...]
    classes: ComponentClasses

    @property
    def model(self) -> SystemModel:
        return self.evaluator.model

    @property
    def serial(self) -> Self:
        """The same, for work that is in one of the threads already."""
        return replace(self, evaluator=self.evaluator.serial)

    @cached_property
    def clocks(self) -> Clocks:
        return Clocks.of(self.model)

    @cached_property
    def _liabilities(self) -> Liabilities:
        return Liabilities.of(self.evaluator.start)

    @cached_property
    def _sharing(self) -> Sharing | None:
        return sharing_of(self.model, self.evaluator.start.step)

    def initial(self) -> Iterate:
        model, (inspection, repair) = self.model, self.model.work_costs
        # A due inspection calls only the campaign that the repair would, which it may spare.
        is_due = model.limits.exist and model.campaigns.by_year and inspection.max() < repair.max()
        parameters = Parameters(lookahead=int(is_due), by_campaign=(0.0,) * len(model.campaigns))
        return Iterate(self.grids, MeanField.initial(model, self.classes), parameters, {})

    def step(
        self,
        iterate: Iterate,
        episodes: int,
        stream: Stream,
        step_size: float,
        setup_step_size: float,
        exploration: float = 0.0,
    ) -> Iterate:
        """Respond to the mean field, simulate, and move the field towards what was met."""
        evaluator, (policy, iterate) = self.evaluator, self.respond(iterate, step_size)

        def run(environment: ModelEnvironment) -> Statistics:
            blank = Statistics.blank(iterate.field)
            collector = Collector(iterate.field, blank, self.classes, environment)
            exploring = Exploring(policy, exploration, np.random.default_rng(environment.seed))
            evaluator.run(exploring, environment, collector)
            return collector.statistics

        # The mean field must know the rarest z too.
        batches = 2 if evaluator.threads else 1
        environments = replace(evaluator, tilt=1.0).environments(episodes, stream, batches)
        seen = reduce(Statistics.plus, evaluator.map(run, environments))
        field = iterate.field.updated(
            seen, self.classes, self.model.discount, step_size, setup_step_size
        )
        return replace(iterate, field=field)

    def respond(self, iterate: Iterate, step_size: float = 0.0) -> tuple[MeanFieldPolicy, Iterate]:
        """The policy of best responses, and the iterate with its downtime moved towards theirs."""
        model, field, parameters = self.model, iterate.field, iterate.parameters
        first, (_, surveys, budget) = self.evaluator.start.step, model.demands
        shared = [self._shared(iterate, number) for number in range(len(self.classes.sizes))]

        def respond(kind: int) -> ActionValues:
            grid, number = iterate.grids[model.chain_of[kind]], self.classes.of_kind[kind]
            problem = self.subproblem(iterate, kind, shared[number])
            values, downtime = best_response(grid, problem)[0], iterate.downtime.get(kind)
            if number in self.classes.of_group and (step_size or downtime is None):
                group = model.groups[(self.classes.of_group == number).argmax()]
                own = expected_downtime(grid, problem, values.gains, group.counted)
                size = np.float32(step_size)
                downtime = own if downtime is None else downtime + size * (own - downtime)
            if budget and field.multipliers.money.any():
                # Money that is left is lost, so this year's is for the shield's knapsack to price.
                now = self._money(iterate)[:-1, None] * budget.work[:, kind, :, 0]
                cells = np.diff(grid.layout.step_starts)
                values.gains[:] += singles(now - now[:, :1]).repeat(cells, axis=0)[..., None]
            if model.has_system_limit:  # values at its prices would add noise, not take it out
                values = replace(values, continuation=None)
            if model.demands.exist:
                self._break_ties(grid, kind, values.gains)
            if parameters.least_gain > 0:
                repair = model.work_costs[1][:, kind].max()
                values.gains[:, 1:] -= np.float32(_LEAST_GAIN * parameters.least_gain * repair)
            return replace(values, downtime=downtime)

        sharing = self._sharing
        kinds = sharing.leaders.tolist() if sharing else range(model.kind_count)
        values = tuple(self.evaluator.map(respond, kinds))
        credits = surveys and self.clocks.credits(field.multipliers.called, first)
        covered, surcharge, caution = 1, 0.0, np.exp(parameters.caution)
        if model.has_system_limit and not parameters.is_plain:
            covered, surcharge, caution = STEPS_COVERED, _SURCHARGE, _CAUTION * caution
        policy = MeanFieldPolicy(
            model,
            tuple(grid.layout for grid in iterate.grids),
            values,
            singles(field.factor_bins),
            field.downtime_bins,
            singles(field.downtime_scale[:, self.classes.of_group]),
            self._thresholds(iterate)[..., None].repeat(len(field.factor_bins), axis=2),
            int(parameters.lookahead),
            _GUARD_BAND * float(np.exp(parameters.guard_band)),
            first,
            credits=None if credits is None else singles(credits * np.exp(parameters.credit)),
            shield_settings=ShieldSettings(lookahead=covered, caution=float(caution)),
            surcharge=surcharge,
            values_of=sharing and sharing.of,
            sizes=sharing and singles(sharing.sizes),
        )
        downtime = {kind: one.downtime for kind, one in zip(kinds, values, strict=True)}
        return policy, replace(iterate, downtime=downtime)

    def _break_ties(self, grid: Grid, kind: int, gains: Singles) -> None:
        """Where a repair gains and only this step's finding allows it, other work gains less."""
        model, repair_of = self.model, self.model.actions.repair_of
        expires = model.expires[model.chain_of[kind]].any(axis=0)
        for action in (one for one in model.actions.of_repair if expires[one]):
            is_allowed = grid.transitions.admissible[grid.layout.cell_nodes, action, None] > 0
            tie = _TIE * model.work_costs[1][self.evaluator.start.step, kind, action]
            by_level = singles(tie * (is_allowed & (gains[:, action] > tie)))
            gains[:, np.flatnonzero(repair_of == 0)[1:]] -= by_level[:, None]

    def cost(self, iterate: Iterate, episodes: int, stream: Stream) -> float:
        return self.evaluator.cost(self.respond(iterate)[0], episodes, stream)

    def with_downtime_bins(self, iterate: Iterate) -> Iterate:
        """With as many as fit. Many unlike groups get few, or keep their one."""
        most = _DOWNTIME_BINS if len(self.model.factor) == 1 else _BESIDE_FACTOR_BINS
        bins = min(most, int((_MOST_TRANSITIONS / iterate.field.transition.size) ** 0.5))
        if bins < 2:
            return iterate
        return replace(iterate, field=iterate.field.with_downtime_bins(bins, self.classes))

    def with_initial_grids(self, iterate: Iterate) -> Iterate:
        if iterate.grids is self.grids:
            return iterate
        return replace(iterate, grids=self.grids, downtime={})

    def with_refined_grids(self, iterate: Iterate, episodes: int, stream: Stream) -> Iterate:
        """With nodes where its own policy goes."""
        model, policy = self.model, self.respond(iterate)[0]
        exploring = Exploring(policy, _EXPLORATION_FOR_GRIDS, np.random.default_rng(stream))
        steps = model.horizon - self.evaluator.start.step
        sizes = [grid_sizes(one, model.kind_count, steps, True) for one in model.chains]
        visited = visited_beliefs(
            self.evaluator, exploring, 2 * max(sizes)[0], episodes, stream, by_age=True
        )
        builders = dict(zip(model.chain_of.tolist(), GridBuilder.for_each_kind(model), strict=True))

        def grid_of(chain: int) -> Grid:
            own = [visited[kind] for kind in np.flatnonzero(model.chain_of == chain)]
            layers = {n: [c for one in own for c in one[n]] for n in range(2 * steps)}
            return builders[chain].for_start(self.evaluator.start, model.kind_count, layers)

        new = dict(zip(builders, self.evaluator.map(grid_of, builders), strict=True))
        grids = tuple(new.get(chain, grid) for chain, grid in enumerate(iterate.grids))
        return replace(iterate, grids=grids, downtime={})

    def subproblem(
        self, iterate: Iterate, kind: int, shared: dict[str, Any] | None = None
    ) -> Subproblem:
        model, parameters, number = self.model, iterate.parameters, self.classes.of_kind[kind]
        costs, (inspection, repair) = model.own_prices[:, kind].copy(), model.work_costs
        factors = np.expm1(parameters.inspection + parameters.inspection_trend * self._ramp(-1, 1))
        costs[..., 0] += inspection[:, kind] * factors[:, None]
        costs[..., 0] += repair[:, kind] * np.expm1(parameters.repair)
        starts = iterate.grids[model.chain_of[kind]].layout.step_starts
        weights, downtime = np.ones(starts[-1]), iterate.downtime.get(kind)
        if downtime is not None and parameters.price_damping:
            usual = np.exp(iterate.field.log_downtime[:, number, 0]).repeat(np.diff(starts))
            weights = (1 + downtime[:, 0] / usual) ** -parameters.price_damping
        shared = shared or self._shared(iterate, number)
        limit, needs, priced = (
            model.limits.by_kind[kind],
            model.campaigns_of[kind],
            shared["priced"],
        )
        if model.demands.exist:
            self._add_demands(iterate, kind, costs, priced := priced.copy())
        return Subproblem(
            **shared | {"priced": priced},
            campaigns_of=needs,
            pays_for=needs >> len(model.campaigns) & np.bitwise_or.reduce(needs),
            costs=singles(costs),
            price_weights=singles(weights),
            limit=min(limit * np.exp(-parameters.limit_margin), 0.99) if limit < 1 else 1.0,
        )

    def _add_demands(self, iterate: Iterate, kind: int, costs: Floats, priced: Singles) -> None:
        model, (limit, _, budget) = self.model, self.model.demands
        if limit:
            priced[-1, list(limit.counted)] = limit.weights[kind]
        if budget:
            money, work = self._money(iterate), budget.work[:, kind]
            costs[..., 0] += money[:-1, None] * work[..., 0]
            costs[..., 0] += model.discount * money[1:, None] * work[..., 1]
        owed = self._liabilities.prices(kind, model.discount, np.exp(iterate.parameters.liability))
        costs[..., [1 + FAILED, 1 + FAILING]] += owed[:, None]

    def _money(self, iterate: Iterate) -> Floats:
        return np.asarray(iterate.field.multipliers.money * np.exp(iterate.parameters.money_price))

    def _thresholds(self, iterate: Iterate) -> Floats:
        """``[step, call]``. The parameters bear on the calls of the inspections."""
        model, parameters = self.model, iterate.parameters
        thresholds, kinds = model.campaigns.costs.copy(), len(model.campaigns)
        if (budget := model.demands.budget) and model.campaigns.by_year:
            later = model.discount * self._money(iterate)[1:, None]
            thresholds[:, kinds:] += later * budget.calls[:, kinds:]
        factors = np.exp(parameters.threshold + parameters.threshold_trend * self._ramp(-1, 1))
        factors *= np.arange(model.horizon) != parameters.early_campaign
        thresholds[:, -kinds:] *= factors[:, None] * np.exp(parameters.by_campaign or 0)
        return thresholds

    def _shared(self, iterate: Iterate, number: int) -> dict[str, Any]:
        """The fields of a subproblem that are the same for all the kinds of one class."""
        field, parameters, points = iterate.field, iterate.parameters, self.model.factor.points
        scale = np.exp(self._ramp(parameters.first_price, parameters.last_price))
        prices = field.prices[:, number] * scale[:, None, None, None]
        if field.downtime_bins > 1:
            slope = np.exp(parameters.price_slope * np.linspace(-1, 1, field.downtime_bins))
            prices = prices * np.tile(slope, len(field.factor_bins))[:, None]
        tilt, setups = np.exp(parameters.factor_tilt * points)[:, None], field.setups[:, number]
        if self.model.demands.limit:  # as one more count
            logs = parameters.limit_price + parameters.limit_trend * self._ramp(-1, 1)[:, None]
            own = field.multipliers.limit * np.exp(logs + parameters.limit_tilt * field.factor_bins)
            own = own.repeat(field.downtime_bins, axis=1)[:, None, :, None]
            prices = np.concatenate([prices, own.repeat(len(points), axis=1)], axis=-1)
        priced = np.zeros((prices.shape[-1], self.model.kernel.quantities))
        for row, (sign, quantities) in zip(priced, self.model.counts, strict=False):
            row[list(quantities)] = sign
        closed = self.model.campaigns.closed
        return {
            "prices": singles(prices.swapaxes(2, 3)),
            "priced": singles(priced),
            "occupancy": singles((field.occupancy[:, number] + 1e-6) * tilt),
            "level_transition": singles(field.transition[:, number]),
            "setup_probabilities": singles(setups[..., 0]),
            "setup_costs": singles(setups[..., 1] * np.exp(parameters.setup)),
            "closed": np.zeros(len(scale), np.int32) if closed is None else closed.astype(np.int32),
            "cost_to_go": singles(field.cost_to_go),
            "discount": self.model.discount,
            "smoothing": _SMOOTHING,
            "information_bonus": max(parameters.information_bonus, 0) if len(points) > 1 else 0,
        }

    def _ramp(self, first: float, last: float) -> Floats:
        """By step: a straight line from the start's step to the last."""
        past = self.evaluator.start.step
        return np.r_[np.full(past, first), np.linspace(first, last, self.model.horizon - past)]
