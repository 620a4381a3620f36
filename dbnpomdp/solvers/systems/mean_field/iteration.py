"""The damped fixed-point iteration between the mean field and the best responses to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from dbnpomdp.pomdp.system import NONE, ModelEnvironment, Singles, SystemModel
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
from dbnpomdp.solvers.systems.mean_field.policy import Exploring, MeanFieldPolicy
from dbnpomdp.solvers.systems.mean_field.statistics import Collector

# A level tells a component's hazard to within about a factor of two, so its limit is this soft.
_SMOOTHING = 0.6
# The usual guard band of the due inspections. A system of 200 components costs 2% more without it.
_GUARD_BAND = 0.12
# A least gain of 1 is this share of a component's dearest repair.
_LEAST_GAIN = 0.1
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
    survey: int = NONE  # a step whose campaign need gain nothing, as it tells of z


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

    def initial(self) -> Iterate:
        model, (inspection, repair) = self.model, self.model.work_costs
        # A due inspection calls only the campaign that the repair would, which it may spare.
        is_due = model.limits.exist and model.campaigns.by_year and inspection.max() < repair.max()
        parameters = Parameters(lookahead=int(is_due))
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
            collector = Collector(Statistics.blank(iterate.field), self.classes, environment)
            exploring = Exploring(policy, exploration, np.random.default_rng(environment.seed))
            evaluator.run(exploring, environment, collector)
            return collector.statistics

        environments = evaluator.environments(episodes, stream, 2 if evaluator.threads else 1)
        seen = reduce(Statistics.plus, evaluator.map(run, environments))
        field = iterate.field.updated(
            seen, self.classes, self.model.discount, step_size, setup_step_size
        )
        return replace(iterate, field=field)

    def respond(self, iterate: Iterate, step_size: float = 0.0) -> tuple[MeanFieldPolicy, Iterate]:
        """The policy of best responses, and the iterate with its downtime moved towards theirs."""
        model, field, parameters = self.model, iterate.field, iterate.parameters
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
            if parameters.least_gain > 0:
                repair = model.work_costs[1][:, kind].max()
                values.gains[:, 1:] -= np.float32(_LEAST_GAIN * parameters.least_gain * repair)
            return replace(values, downtime=downtime)

        values = tuple(self.evaluator.map(respond, range(model.kind_count)))
        factors = np.exp(parameters.threshold + parameters.threshold_trend * self._ramp(-1, 1))
        factors *= np.arange(model.horizon) != parameters.survey
        policy = MeanFieldPolicy(
            model,
            tuple(grid.layout for grid in iterate.grids),
            values,
            singles(field.factor_bins),
            field.downtime_bins,
            singles(field.downtime_scale[:, self.classes.of_group]),
            np.outer(model.campaigns.costs[:, -1] * factors, np.ones(len(field.factor_bins))),
            int(parameters.lookahead),
            _GUARD_BAND * float(np.exp(parameters.guard_band)),
            self.evaluator.start.step,
        )
        return policy, replace(iterate, downtime=dict(enumerate(one.downtime for one in values)))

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
        sizes = [grid_sizes(one, model.kind_count, model.horizon, True) for one in model.chains]
        visited = visited_beliefs(
            self.evaluator, exploring, 2 * max(sizes)[0], episodes, stream, by_age=True
        )
        builders = dict(zip(model.chain_of.tolist(), GridBuilder.for_each_kind(model), strict=True))

        def grid_of(chain: int) -> Grid:
            own = [visited[kind] for kind in np.flatnonzero(model.chain_of == chain)]
            layers = {n: [c for one in own for c in one[n]] for n in range(2 * model.horizon)}
            return builders[chain].build(model.horizon, sizes[chain], layers)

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
        limit = model.limits.by_kind[kind]
        return Subproblem(
            **(shared or self._shared(iterate, number)),
            campaigns_of=model.campaigns_of[0],
            costs=singles(costs),
            price_weights=singles(weights),
            limit=min(limit * np.exp(-parameters.limit_margin), 0.99) if limit < 1 else 1.0,
        )

    def _shared(self, iterate: Iterate, number: int) -> dict[str, Any]:
        """The fields of a subproblem that are the same for all the kinds of one class."""
        field, parameters, points = iterate.field, iterate.parameters, self.model.factor.points
        scale = np.exp(self._ramp(parameters.first_price, parameters.last_price))
        prices = field.prices[:, number] * scale[:, None, None, None]
        if field.downtime_bins > 1:
            slope = np.exp(parameters.price_slope * np.linspace(-1, 1, field.downtime_bins))
            prices = prices * np.tile(slope, len(field.factor_bins))[:, None]
        tilt, setups = np.exp(parameters.factor_tilt * points)[:, None], field.setups[:, number]
        priced = np.zeros((len(self.model.counts), self.model.kernel.quantities))
        for row, (sign, quantities) in zip(priced, self.model.counts, strict=True):
            row[list(quantities)] = sign
        return {
            "prices": singles(prices.swapaxes(2, 3)),
            "priced": singles(priced),
            "occupancy": singles((field.occupancy[:, number] + 1e-6) * tilt),
            "level_transition": singles(field.transition[:, number]),
            "setup_probabilities": singles(setups[..., 0]),
            "setup_costs": singles(setups[..., 1] * np.exp(parameters.setup)),
            "cost_to_go": singles(field.cost_to_go),
            "discount": self.model.discount,
            "smoothing": _SMOOTHING,
            "information_bonus": max(parameters.information_bonus, 0) if len(points) > 1 else 0,
        }

    def _ramp(self, first: float, last: float) -> Floats:
        """By step: a straight line from the start's step to the last."""
        past = self.evaluator.start.step
        return np.r_[np.full(past, first), np.linspace(first, last, self.model.horizon - past)]
