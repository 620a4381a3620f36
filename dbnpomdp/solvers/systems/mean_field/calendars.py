"""The best calendar of campaigns that is fixed in advance, by local search without simulation.

Given the calendar, the components are apart: work in its steps has no set-up cost, and other work
pays for a whole campaign. So a calendar is valued by one backward induction for each kind. That is
on small grids, without the common factor, and at the mean prices of a mean field.
"""

from dataclasses import replace
from itertools import cycle, product

import numpy as np

from dbnpomdp.pomdp.system import Flags
from dbnpomdp.pomdp.system.beliefs import KIND
from dbnpomdp.solvers.systems.grid.building import GridBuilder, grid_sizes
from dbnpomdp.solvers.systems.grid.tables import singles
from dbnpomdp.solvers.systems.grid.visited import visited_at
from dbnpomdp.solvers.systems.mean_field.best_response import best_response
from dbnpomdp.solvers.systems.mean_field.iteration import Iterate, MeanFieldIteration
from dbnpomdp.solvers.systems.mean_field.schedules import Schedule
from dbnpomdp.solvers.systems.reduction import without_factor

# The search takes about so many steps of backward induction, which is a second or two.
_MOST_STEPS = 40_000
_PERIODS, _RUNS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30), (1, 2, 3)
# The grids are those of a system with at least so many kinds.
_AS_FOR_KINDS = 8


def best_calendars(iteration: MeanFieldIteration, iterate: Iterate) -> list[Schedule]:
    """The best that flips of a few steps make of periodic calendars, and the best periodic one."""
    cost, model = CalendarCosts(iteration, iterate), iteration.model
    first, steps = iteration.evaluator.start.step, np.arange(model.horizon)
    periodic = [
        (steps - first + 1) % period < run
        for period, run in product(_PERIODS, _RUNS)
        if run < period + (run == 1) and period <= model.horizon - first
    ]
    periodic = sorted((one & (steps >= first) for one in periodic), key=cost)
    runs = [slice(t, t + run) for run in _RUNS for t in range(first, model.horizon + 1 - run)]
    most, found = _MOST_STEPS // (model.kind_count * (model.horizon - first)), []
    for best in periodic:
        unchanged, flips = 0, cycle(runs)
        while unchanged < len(runs) and len(cost.known) < most:
            other, run = best.copy(), next(flips)
            other[run] = ~other[run]
            best, unchanged = (other, 0) if cost(other) < cost(best) else (best, unchanged + 1)
        found.append(best)
    calendars = (tuple(np.flatnonzero(one).tolist()) for one in (min(found, key=cost), periodic[0]))
    return [Schedule(one, is_calendar=True) for one in dict.fromkeys(calendars)]


class CalendarCosts:
    """Gives the expected cost of a calendar, which says for each step whether it has a campaign."""

    def __init__(self, iteration: MeanFieldIteration, iterate: Iterate) -> None:
        start, field = without_factor(iteration.evaluator.start), iterate.field
        self.model, self.first, self.clock = start.model, start.step, iteration.evaluator.clock
        model, grids = start.model, list(iterate.grids)
        builders = dict(zip(model.chain_of.tolist(), GridBuilder.for_each_kind(model), strict=True))
        for number, builder in builders.items():
            sizes = grid_sizes(builder.chain, max(len(builders), _AS_FOR_KINDS), model.horizon)
            grids[number] = builder.build(model.horizon, sizes, visited_at(start, builder))
        evaluator = replace(iteration.evaluator, start=start)
        apart = replace(iteration, evaluator=evaluator, grids=tuple(grids))
        weights = iteration.evaluator.start.weights[0]
        prices = np.einsum("tczlp,tczl,z->tcp", field.prices, field.occupancy, weights)
        own = apart.initial()
        own = replace(own, field=replace(own.field, prices=prices[:, :, None, None]))
        self.grids = [grids[number] for number in model.chain_of]
        self.problems = [apart.subproblem(own, kind) for kind in range(model.kind_count)]
        self.lookup, self.kinds = apart.respond(own)[0].look_up(start), start.rows.labels[:, KIND]
        self.counts = np.bincount(start.row_of[0], minlength=start.count)
        self.known: dict[bytes, float] = {}

    def __call__(self, calendar: Flags) -> float:
        if (key := calendar.tobytes()) not in self.known:
            self.clock.check()
            self.known[key] = self._cost(calendar)
        return self.known[key]

    def _cost(self, calendar: Flags) -> float:
        campaign, lookup, ahead = self.model.campaigns, self.lookup, slice(self.first, None)
        discounts = self.model.discount ** np.arange(len(calendar) - self.first)
        total = float(discounts @ (campaign.cost[:, 0] * calendar)[ahead])
        setups = singles(campaign.shared(np.where(calendar, 0.0, 1.0))[:, None, :, None])
        sure = np.ones_like(setups)
        for kind, (grid, problem) in enumerate(zip(self.grids, self.problems, strict=True)):
            own = problem._replace(setup_costs=setups, setup_probabilities=sure)
            values = best_response(grid, own, self.first)[1][:, 0, 0]
            rows = np.flatnonzero(self.kinds[: len(self.counts)] == kind)
            nodes = lookup.cells[rows] - grid.layout.step_starts[self.first]
            total += self.counts[rows] @ (values[nodes] * lookup.weights[rows]).sum(axis=1)
        return total
