"""The order in which the planner tries things. It is an anytime search: its clock stops it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import SystemModel, SystemPolicy, most_likely_trajectory
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.clock import Clock
from dbnpomdp.solvers.systems.component import ComponentPolicy
from dbnpomdp.solvers.systems.evaluation import SEARCHING, SELECTING, Evaluator, Incumbent
from dbnpomdp.solvers.systems.grid.tables import Grid
from dbnpomdp.solvers.systems.mean_field.calendars import (
    as_schedule,
    best_calendars,
    surveys_calendar,
)
from dbnpomdp.solvers.systems.mean_field.iteration import Iterate, MeanFieldIteration, Parameters
from dbnpomdp.solvers.systems.mean_field.schedules import (
    Schedule,
    expecting,
    neighbours,
    periodic_schedules,
)
from dbnpomdp.solvers.systems.mean_field.tuning import CoordinateSearch
from dbnpomdp.solvers.systems.product.nearest import FEWEST_NODES, most_nodes, nearest_layers
from dbnpomdp.solvers.systems.product.policy import JointPolicy
from dbnpomdp.solvers.systems.reduction import with_representatives
from dbnpomdp.solvers.systems.rules.fallback import RulePolicy
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule
from dbnpomdp.solvers.systems.thinning import with_fewer_components


class Damping(NamedTuple):
    """Of one fixed-point iteration: its step size, and its noise as a share of inspection costs."""

    step_size: float
    exploration: float = 0.0


def _annealed(count: int, first: Damping, last: Damping) -> tuple[Damping, ...]:
    ranges = (np.geomspace(*ends, count).tolist() for ends in zip(first, last, strict=True))
    return tuple(map(Damping, *ranges))


# Steps are long at first, and then so short that the noise of the simulations averages out.
_FIRST: tuple[Damping, ...] = (Damping(0.5),) * 5
_WITH_DOWNTIME_BINS = (Damping(0.3),) * 6, (Damping(0.2),) * 3 + (Damping(0.1),) * 3
_FOR_A_SCHEDULE = (0.5, 0.4, 0.3, 0.2)
# Before the grids are refined, and after. With no campaigns to time the work, a group's prices
# converge slowly: 100 components gain 7% by the long form.
_REFINING = (
    _annealed(4, Damping(0.15, 0.3), Damping(0.1, 0.2)),
    _annealed(5, Damping(0.1, 0.15), Damping(0.05, 0.05)),
)
_LONG_REFINING = (
    _annealed(40, Damping(0.3, 0.5), Damping(0.06, 0.12)),
    _annealed(24, Damping(0.08, 0.12), Damping(0.03, 0.02)),
)
_FEW_KINDS, _SCHEDULES_AT_ONCE = 4, 4
# The first campaign is moved earlier by about this part of the wait for it at a time.
_EARLIER_BY = 5
# Where limits decide the work, it pays to leave them to the due inspections, and to ignore small
# gains. With 200 components that saves a sixth, and small steps of the parameters do not get there.
# The margin is so far below 0 that the best responses no longer see a limit.
_BY_DUE_INSPECTIONS = Parameters(limit_margin=-9.0, least_gain=1.0)
_LOOKAHEADS = (2, 3, 4, 6, 9, 13)
# A policy that expects no schedule yet holds too many campaigns.
_SHARE_OF_CAMPAIGNS_KEPT = 0.7
# Each cycle has this many times the episodes of the one before, up to a limit.
_MORE_EPISODES, _MOST_TIMES = 1.3, 6
# An iteration takes about a tenth of a second on so many components in all its episodes.
_COMPONENTS, _FEWEST_EPISODES, _MOST_EPISODES = 20_000, 100, 4_000
_TIMES_FOR_SELECTING = 3
# A brief search starts with this share of the episodes, and at first tunes so many parameters.
# Under a limit on a sum, so few episodes can judge only the two that bear on the limit.
_BRIEF_SHARE, _BRIEF_PARAMETERS, _UNDER_A_LIMIT = 0.6, 4, 2
# A sampled cost must be this share lower to outweigh a policy whose gap is proved.
_CLEAR_GAIN = 0.01
_FIRST_JOINT_NODES, _MORE_JOINT_NODES = 28, 1.35
# Under demands the cost jumps between near beliefs, so the first grid has so many combinations.
_FIRST_COMBINATIONS = 10_000


def episodes_per_iteration(model: SystemModel) -> int:
    return min(max(_COMPONENTS // len(model), _FEWEST_EPISODES), _MOST_EPISODES)


class PolicySearch:
    """If the ``full`` model has many kinds or components, it searches on a ``reduced`` one.

    If it ``is_brief``, its first cycle leaves some schedules and parameters, and the refined
    grids, to the second.
    """

    def __init__(
        self, evaluator: Evaluator, grids: tuple[Grid, ...], is_brief: bool = False
    ) -> None:
        classes = ComponentClasses.of(evaluator.model)
        sample = with_fewer_components(evaluator.start)
        share, own = len(sample.model) / len(evaluator.model), ComponentClasses.of(sample.model)
        reduced = replace(evaluator, start=with_representatives(sample, own))
        self.full = MeanFieldIteration(evaluator, grids, classes)
        self.reduced = MeanFieldIteration(reduced, grids, own.for_kinds(reduced.model))
        self.model, self.start, self.clock = reduced.model, reduced.start, evaluator.clock
        self.is_reduced, self.is_cut_short = reduced.model is not evaluator.model, True
        self.episodes = round(_BRIEF_SHARE**is_brief * episodes_per_iteration(self.model))
        self.best, self.is_brief = self.reduced.initial(), is_brief
        self.has_prices = bool(self.model.groups) or self.model.demands.exist
        self.has_calendars_only = len(self.model.campaigns) > 1 or bool(self.model.demands.surveys)
        if self.has_calendars_only:
            schedule = as_schedule(surveys_calendar(self.reduced))
            self.best = replace(self.best, field=expecting(schedule, self.best.field, self.model))
        build = partial(self._for_all_kinds, self.best)
        self.incumbent = Incumbent(
            reduced, _TIMES_FOR_SELECTING * self.episodes, build, share=share
        )
        self._schedule_costs: dict[Schedule, float] = {}
        self._postponed: list[Schedule] = []

    @property
    def share_of_kinds_left_out(self) -> float:
        return 1 - self.model.kind_count / self.full.model.kind_count

    def run(self) -> None:
        """Joint backward induction where the product of grids fits, and else the mean field.

        For the first, one mean-field step places the first nodes. Only a limit or Ctrl-C ends it.
        """
        if most_nodes(self.start) >= FEWEST_NODES:
            self._consider(self._iterated(self.best, _FIRST[:1], self.episodes))
            self._improve_jointly()
        else:
            self._first_policies()
            self._improve_mean_field()

    def solve_single(self, end: float, iterations: int | None, threads: int) -> tuple[float, str]:
        """The point-based solver decides, and a joint policy gives the gains of its actions.

        Returns the solver's lower bound, and why it stopped.
        """
        evaluator, nodes = self.full.evaluator, most_nodes(self.start) // 4
        self.clock.report(0)
        first = self.incumbent.build(evaluator)
        layers = nearest_layers(evaluator, first, nodes, self.episodes, (SEARCHING, 0))
        seconds = None if end == math.inf else max((end - self.clock.seconds) / 2, 0.01)
        options = {"time_limit": seconds, "max_iterations": iterations, "threads": threads}
        single = ComponentPolicy.solved(self.model, **options)
        best: SystemPolicy = JointPolicy(evaluator.model, layers, single)
        if self.model.corrective:  # which only a best response foresees
            own, other = (evaluator.cost(p, self.episodes, (SELECTING, 0)) for p in (best, first))
            best = first if other < (1 - _CLEAR_GAIN) * own else best
        self.incumbent.build = lambda _: best
        return single.solution.lower, single.solution.stopped

    def consider_rule(self, rule: HeuristicRule, clock: Clock) -> None:
        """After the search, on a ``clock`` that no longer runs out."""
        self.incumbent.evaluator = replace(self.incumbent.evaluator, clock=clock)
        if self.incumbent.best is None:
            self.reduced = replace(self.reduced, evaluator=self.incumbent.evaluator)
            self._consider(self.best)
        self.incumbent.consider(RulePolicy(rule, self.start.step))

    def _improve_jointly(self) -> None:
        """Each policy has more nodes, placed where the best one so far goes."""
        evaluator, most = self.full.evaluator, most_nodes(self.start)
        first = _FIRST_COMBINATIONS ** (1 / len(self.model)) * self.model.demands.exist
        first = max(min(first, most / 2), _FIRST_JOINT_NODES)
        for number in count():
            assert self.incumbent.best is not None
            nodes = round(min(first * _MORE_JOINT_NODES ** min(number, 20), most))
            layers = nearest_layers(
                evaluator, self.incumbent.best, nodes, self.episodes, (SEARCHING, number)
            )
            # The mean field's first policy may be cheap by letting work be forced past the budget.
            if self.model.demands.budget and not number:
                self.incumbent.cost = math.inf
            self.incumbent.consider(JointPolicy(evaluator.model, layers, None, self.start.step))
            self.is_cut_short = False
            self.clock.tick()

    def _first_policies(self) -> None:
        iterate, rounds = self.best, 1 if self.is_brief else None
        for some in (_FIRST[:2], _FIRST[2:])[:rounds]:
            iterate = self._iterated(iterate, some if self.has_prices else some[:1], self.episodes)
            self._consider(iterate)
        if self.model.groups:
            iterate = self.reduced.with_downtime_bins(iterate)
            for some in _WITH_DOWNTIME_BINS[:rounds]:
                iterate = self._iterated(iterate, some, self.episodes)
                self._consider(iterate)
        # A brief search has too few episodes to tell the two apart.
        if self.model.has_system_limit and not self.is_brief:
            plain = self.best.parameters._replace(is_plain=True)
            self._consider(replace(self.best, parameters=plain))

    def _improve_mean_field(self) -> None:
        """Cycles of three steps: choose a schedule, refine the grids, and tune the parameters."""
        tuner, iterate = CoordinateSearch(self.reduced), self.best
        if self.model.limits.exist:  # the parameters then gain more than schedules, and sooner
            self._try_due_inspections(iterate)
            if not self.is_brief:
                self._consider(tuner.sweep(self.best, self.episodes, most=4))
            iterate = self.best
        for cycle in count():
            if cycle == self.is_brief and len(self.model.factor) > 1:
                iterate = self._with_an_early_campaign(iterate)
            episodes = round(self.episodes * min(_MORE_EPISODES ** min(cycle, 20), _MOST_TIMES))
            if not self.model.campaigns.is_free:
                iterate = self.reduced.with_initial_grids(iterate)
                iterate = self._best_schedule(iterate, self._next_schedules(iterate), episodes)
            is_brief, most = self.is_brief and not cycle, None
            iterate = self._refined(iterate, episodes, is_brief)
            if is_brief:
                most = _UNDER_A_LIMIT if self.model.has_system_limit else _BRIEF_PARAMETERS
            untuned, iterate = self.incumbent.latest_cost, tuner.sweep(iterate, episodes, most)
            self._consider(iterate)
            self.is_cut_short = False
            # Parameters that help are kept even behind the best, as gains often take two cycles.
            if self.incumbent.latest_cost > untuned:
                iterate = self.best

    def _try_due_inspections(self, iterate: Iterate) -> None:
        """With a longer lookahead for as long as that helps, and then with small gains too."""

        def consider(parameters: Parameters, **changes: Any) -> bool:
            return self._consider(replace(iterate, parameters=parameters._replace(**changes)))

        for lookahead in _LOOKAHEADS:
            is_best = consider(_BY_DUE_INSPECTIONS, lookahead=lookahead)
            if not is_best or self.start.step + lookahead >= self.model.horizon:
                break
        lookahead = self.best.parameters.lookahead or _LOOKAHEADS[0]
        consider(_BY_DUE_INSPECTIONS, lookahead=lookahead, least_gain=0.0)
        consider(self.best.parameters, lookahead=1)
        self.clock.tick()

    def _with_an_early_campaign(self, iterate: Iterate) -> Iterate:
        """With an earlier first campaign, for as long as that helps.

        What it tells of z serves all components, so no best response counts that among its gains.
        """
        if self.model.campaigns.is_free:
            return iterate
        actions = most_likely_trajectory(self.reduced.respond(self.best)[0], self.start).actions
        inspects = self.model.actions.inspection_of[actions].any(axis=1)
        first, best = int(np.append(inspects, True).argmax()), self.best
        stride = max((first - self.start.step) // _EARLIER_BY, 1)
        for step in range(first - stride, self.start.step - 1, -stride):
            tried = replace(best, parameters=best.parameters._replace(early_campaign=step))
            if not self._consider(tried):
                break
            iterate = self.best
        return iterate

    def _refined(self, iterate: Iterate, episodes: int, is_brief: bool) -> Iterate:
        model, (before, after) = self.model, _REFINING
        is_cheap = model.kind_count * len(model.factor) <= _FEW_KINDS
        if model.groups and is_cheap and model.campaigns.is_free:
            episodes, (before, after) = (episodes + self.episodes) // 2, _LONG_REFINING
        iterate = self._iterated(self.reduced.with_initial_grids(iterate), before, episodes)
        self._consider(iterate)
        if is_brief:
            return iterate
        if not self.is_reduced:
            iterate = self.reduced.with_refined_grids(
                iterate, episodes, (SEARCHING, self.clock.ticks)
            )
        iterate = self._iterated(iterate, after, episodes)
        self._consider(iterate)
        return iterate

    def _iterated(self, iterate: Iterate, dampings: Iterable[Damping], episodes: int) -> Iterate:
        for size, exploration in dampings:
            stream = SEARCHING, self.clock.ticks
            iterate = self.reduced.step(iterate, episodes, stream, size, size, exploration)
            self.clock.tick()
        return iterate

    def _consider(self, iterate: Iterate) -> bool:
        policy, iterate = self.reduced.respond(iterate)
        if is_best := self.incumbent.consider(policy, partial(self._for_all_kinds, iterate)):
            self.best = iterate
        return is_best

    def _for_all_kinds(self, iterate: Iterate, evaluator: Evaluator) -> SystemPolicy:
        iterate = replace(iterate, downtime={}) if self.is_reduced else iterate
        return replace(self.full, evaluator=evaluator).respond(iterate)[0].rounded()

    def _next_schedules(self, iterate: Iterate) -> list[Schedule]:
        """At first calendars and periodic ones, and then the untried neighbours of the best."""
        steps, costs = range(self.start.step, self.model.horizon), self._schedule_costs
        if not costs and self.has_calendars_only:
            if self.is_brief and self.is_cut_short:  # it began with the surveys' own
                return []
            plain = as_schedule(surveys_calendar(self.reduced))
            return [*dict.fromkeys([*best_calendars(self.reduced, iterate), plain])]
        if not costs:
            usual = most_likely_trajectory(self.reduced.respond(iterate)[0], self.start).actions
            campaigns = self.model.actions.inspection_of[usual].any(axis=1).sum()
            share = 1 if self.is_brief else _SHARE_OF_CAMPAIGNS_KEPT
            periodic = periodic_schedules(steps, share * campaigns)
            if self.is_brief:
                self._postponed = periodic[_SCHEDULES_AT_ONCE:]
                return periodic[:_SCHEDULES_AT_ONCE]
            return best_calendars(self.reduced, iterate) + periodic
        if self._postponed:
            schedules, self._postponed = [min(costs, key=costs.__getitem__), *self._postponed], []
            self._schedule_costs = dict.fromkeys(costs, np.inf)
            return schedules
        for schedule in sorted(costs, key=costs.__getitem__):
            if untried := [
                one for one in dict.fromkeys(neighbours(schedule, steps)) if one not in costs
            ]:
                # Costs on other episodes cannot be compared, so the best is tried again.
                self._schedule_costs = dict.fromkeys(costs, np.inf)
                return [schedule, *untried[: 2 * _SCHEDULES_AT_ONCE - 1]]
        return []

    def _best_schedule(self, iterate: Iterate, schedules: list[Schedule], episodes: int) -> Iterate:
        serial, first = self.reduced.serial, self.clock.ticks
        # It is the prices that take iterations to converge.
        sizes = _FOR_A_SCHEDULE[:: 1 + self.is_brief] if self.has_prices else _FOR_A_SCHEDULE[:1]

        def attempt(schedule: Schedule) -> tuple[float, Iterate]:
            own = replace(iterate, field=expecting(schedule, iterate.field, self.model))
            for number, size in enumerate(sizes):
                own = serial.step(own, episodes // 2, (SEARCHING, first + number), size, size / 2)
            return serial.cost(own, episodes, (SEARCHING, first + len(_FOR_A_SCHEDULE))), own

        lowest, best = np.inf, iterate
        for begin in range(0, len(schedules), _SCHEDULES_AT_ONCE):
            some = schedules[begin : begin + _SCHEDULES_AT_ONCE]
            attempts = self.reduced.evaluator.map(attempt, some)
            for schedule, (cost, own) in zip(some, attempts, strict=True):
                self._schedule_costs[schedule] = cost
                if cost < lowest:
                    lowest, best = cost, own
            if min(self._schedule_costs[schedule] for schedule in some) == lowest:
                self._consider(best)
            self.clock.tick()
        return best
