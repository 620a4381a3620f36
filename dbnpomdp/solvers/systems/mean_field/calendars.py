"""The best calendar of campaigns that is fixed in advance, by local search without simulation.

Given the calendar, the components are apart: work in its steps has no set-up cost, and other work
pays for a whole campaign. So a calendar is valued by one backward induction for each kind. That is
on small grids, without the common factor, and at the mean prices of a mean field.
"""

from dataclasses import replace
from functools import partial
from itertools import cycle, product

import numpy as np

from dbnpomdp.pomdp.system import Flags
from dbnpomdp.pomdp.system.beliefs import KIND
from dbnpomdp.solvers.systems.grid.building import GridBuilder
from dbnpomdp.solvers.systems.grid.tables import singles
from dbnpomdp.solvers.systems.mean_field.best_response import best_response
from dbnpomdp.solvers.systems.mean_field.iteration import Iterate, MeanFieldIteration
from dbnpomdp.solvers.systems.mean_field.schedules import Schedule, setup_costs
from dbnpomdp.solvers.systems.reduction import without_factor

# The search takes about so many steps of backward induction, which is a second or two.
_MOST_STEPS = 40_000
_PERIODS, _RUNS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30), (1, 2, 3)
# The grids are those of a system with at least so many kinds.
_AS_FOR_KINDS = 8


def best_calendars(iteration: MeanFieldIteration, iterate: Iterate) -> list[Schedule]:
    """The best that small changes make of plain calendars, and the best plain one.

    A plain one has the campaigns of the surveys, and one kind of campaign at even intervals.
    """
    cost, model = CalendarCosts(iteration, iterate), iteration.model
    first, steps = iteration.evaluator.start.step, np.arange(model.horizon)
    kinds, base = np.arange(len(model.campaigns)), surveys_calendar(iteration)
    periodic = [
        ((steps - first + 1) % period < run) & (steps >= first)
        for period, run in product(_PERIODS, _RUNS)
        if run < period + (run == 1) and period <= model.horizon - first
    ]
    plain = [base | (kinds == kind)[:, None] & one for kind in kinds for one in periodic]
    plain = sorted([base] * bool(model.demands.surveys) + plain, key=cost)
    runs = [slice(t, t + run) for run in _RUNS for t in range(first, model.horizon + 1 - run)]
    changes = [(kind, run) for run in runs for kind in kinds]
    most, found = _MOST_STEPS // (model.kind_count * (model.horizon - first)), []
    for best in plain:
        unchanged, flips = 0, cycle(changes)
        while unchanged < len(changes) and len(cost.known) < most:
            other, run = best.copy(), next(flips)
            other[run] = ~other[run]
            best, unchanged = (other, 0) if cost(other) < cost(best) else (best, unchanged + 1)
        found.append(best)
    return [*dict.fromkeys(map(as_schedule, (min(found, key=cost), plain[0])))]


def as_schedule(calendar: Flags) -> Schedule:
    return Schedule(tuple(tuple(np.flatnonzero(one).tolist()) for one in calendar), True)


def surveys_calendar(iteration: MeanFieldIteration) -> Flags:
    """The campaigns that the surveys need, if none is made early."""
    model, kinds = iteration.model, len(iteration.model.campaigns)
    calendar = np.zeros((kinds, model.horizon + 1), dtype=bool)
    if model.demands.surveys:
        due = iteration.clocks.falling_due(iteration.evaluator.start)
        steps, calls = np.nonzero(np.einsum("tks,ksc->tc", due, iteration.clocks.calls))
        calendar[calls % kinds, steps + calls // kinds] = True
    return calendar[:, :-1]


class CalendarCosts:
    """Gives the expected cost of a ``calendar[kind, step]`` of the campaigns that are held."""

    def __init__(self, iteration: MeanFieldIteration, iterate: Iterate) -> None:
        start, field = without_factor(iteration.evaluator.start), iterate.field
        self.model, self.start, self.clock = start.model, start, iteration.evaluator.clock
        model, grids = start.model, list(iterate.grids)
        builders = dict(zip(model.chain_of.tolist(), GridBuilder.for_each_kind(model), strict=True))
        evaluator, kinds = replace(iteration.evaluator, start=start), len(builders)
        build = partial(GridBuilder.for_start, start=start, kinds=max(kinds, _AS_FOR_KINDS))
        for number, grid in zip(builders, evaluator.map(build, builders.values()), strict=True):
            grids[number] = grid
        apart = replace(iteration, evaluator=evaluator, grids=tuple(grids))
        weights = iteration.evaluator.start.weights[0]
        prices = np.einsum("tczlp,tczl,z->tcp", field.prices, field.occupancy, weights)
        limit = field.multipliers.limit.repeat(field.downtime_bins, axis=1)
        limit = np.einsum("tl,tzl,z->t", limit, field.occupancy[:, 0], weights)[:, None]
        own = apart.initial()
        multipliers = own.field.multipliers._replace(limit=limit, money=field.multipliers.money)
        means = replace(own.field, prices=prices[:, :, None, None], multipliers=multipliers)
        own = replace(own, field=means)
        self.grids = [grids[number] for number in model.chain_of]
        self.problems = [apart.subproblem(own, kind) for kind in range(model.kind_count)]
        self.lookup, self.kinds = apart.respond(own)[0].look_up(start), start.rows.labels[:, KIND]
        self.counts = np.bincount(start.row_of[0], minlength=start.count)
        self.clocks = model.demands.surveys and apart.clocks
        self.known: dict[bytes, float] = {}

    def __call__(self, calendar: Flags) -> float:
        if (key := calendar.tobytes()) not in self.known:
            self.clock.check()
            self.known[key] = self._cost(calendar)
        return self.known[key]

    def _cost(self, calendar: Flags) -> float:
        model, lookup, first = self.model, self.lookup, self.start.step
        due = model.campaigns.cost * calendar.T
        due[first] *= ~model.campaigns.unpacked(self.start.held[0])[: len(calendar)]
        total = float(model.discount ** np.arange(model.horizon - first) @ due[first:].sum(axis=1))
        costs = setup_costs(model.campaigns, np.where(calendar, 0.0, 1.0))
        setups = singles(costs[:, None, :, None])
        sure = np.ones_like(setups)
        for kind, (grid, problem) in enumerate(zip(self.grids, self.problems, strict=True)):
            own = problem._replace(setup_costs=setups, setup_probabilities=sure)
            values = best_response(grid, own)[1][:, 0, 0]
            rows = np.flatnonzero(self.kinds[: len(self.counts)] == kind)
            total += self.counts[rows] @ (values[lookup.cells[rows]] * lookup.weights[rows]).sum(1)
        if self.clocks:
            by_wait = self.clocks.values(costs[:, None] == 0, first)[first, model.kinds, :, :, 0]
            waited = np.clip(self.start.waited[0], 0, by_wait.shape[2] - 1)
            total += np.take_along_axis(by_wait, waited[..., None], axis=2).sum()
        return total
