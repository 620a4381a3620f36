"""What is done next: find a cheaper plan, raise the graph's lower bound, or refine the abstraction.

The functions are generators that do one slice of work at a time, so that the caller can watch the
clock. They count work and not seconds, so that a run is reproducible.
"""

import math
from collections.abc import Callable, Generator, Iterator

from dbnpomdp.solvers.limited.abstraction import Rounds
from dbnpomdp.solvers.limited.graph import SLICE, BeliefGraph

# Constraints make a plan cost more than the relaxation does, by an unknown factor. Too high a
# factor finds a poor plan at once, and too low a one searches everything. So it starts high, and
# falls each time that the search converges, as in ARA* (Likhachev, Gordon and Thrun, 2003).
_FIRST_INFLATION, _INFLATION_DECAY, _LAST_INFLATION = 4.0, 0.95, 0.8
# The search has converged once no leaf's priority is this share of the cost.
_CONVERGED = 1e-4
_FINER = 0.3  # each pass of refinement lowers that share by this factor
_FIRST_BUDGET = 50 * SLICE
_FIRST_LOOK = 150 * SLICE  # before this work, a plan often stalls and then improves again
# Shares of the gap that is asked for: what unexpanded rare branches may add to the upper bound, and
# how far the estimate may exceed the relaxation's value before the constraints are taken to bind.
_LEFT_TO_RARE_BRANCHES, _BINDING = 0.03, 0.25
_ROUNDING = 1e-12
_SHARE_FOR_PLANS = 0.5  # of the work, for as long as they may improve
# After a round of the abstraction, the graph gets this share of the round's work.
_SHARE_FOR_THE_GRAPH = 0.3


def follow_relaxation(
    graph: BeliefGraph, relaxed_value: float, gap: float, most_work: float
) -> Generator[None, None, bool]:
    """Expand the relaxation's policy, where it is allowed. Returns whether constraints bind."""
    search = graph.search
    search.steer(1, loyal=True)
    while search.work < most_work:
        is_done = search.improve(SLICE, 0)
        yield
        _, estimate, upper, _ = graph.values
        if estimate > relaxed_value + (_BINDING * gap + _ROUNDING) * abs(relaxed_value):
            return True
        if is_done or upper - estimate <= _LEFT_TO_RARE_BRANCHES * gap * abs(relaxed_value):
            return False
    return True


def close_the_gap(graph: BeliefGraph, gap: float) -> Iterator[None]:
    """Ends only when there is nothing left to search."""
    search, plans, on_plans = graph.search, _improve(graph, gap), 0
    began, is_improving = search.work, True
    while True:
        before, made, bounds = search.work, search.expansions, graph.values
        if is_improving and on_plans <= _SHARE_FOR_PLANS * (before - began) + _FIRST_BUDGET:
            is_improving = next(plans, False) is None
            on_plans += search.work - before
        else:
            is_proved = search.prove(SLICE)
            if is_proved or search.expansions == made:
                search.sweep()
            has_converged = is_proved and not is_improving and search.improve(SLICE, 0)
            if has_converged and graph.values == bounds:
                return
        yield


def find_a_plan(graph: BeliefGraph, gap: float) -> Iterator[None]:
    """With no proof. Ends once doubling the work has saved less than the gap."""
    before, end = math.inf, _FIRST_LOOK
    for _ in _improve(graph, gap):
        yield
        if graph.search.work >= end:
            if before - (upper := graph.values.upper) < gap * abs(upper):
                return
            before, end = upper, 2 * end


def take_turns(
    graph: BeliefGraph, slices: Iterator[None], rounds: Rounds, seconds_left: Callable[[], float]
) -> Iterator[None]:
    """Rounds and ``slices`` of the graph's search, which gets all once no round has room."""
    while rounds.has_room(seconds_left()):
        before = rounds.work
        yield from rounds.one_more()
        end = graph.search.work + _SHARE_FOR_THE_GRAPH * (rounds.work - before)
        while graph.search.work <= end:
            if next(slices, False) is False:
                return
            yield
    yield from slices


def _improve(graph: BeliefGraph, gap: float) -> Iterator[None]:
    """Look for better plans and refine the best one, in turn, with a budget that doubles."""
    inflation = settled = _FIRST_INFLATION
    budget = _FIRST_BUDGET
    while inflation >= _LAST_INFLATION:
        end: float = graph.search.work + budget
        while inflation >= _LAST_INFLATION:
            graph.search.steer(inflation, loyal=False)
            if not (yield from _converge(graph, _CONVERGED, end)):
                break
            settled, inflation = inflation, _INFLATION_DECAY * inflation
        graph.search.steer(settled, loyal=False)
        share, end = _CONVERGED, graph.search.work + budget
        if inflation < _LAST_INFLATION:
            end = math.inf
        while share > _ROUNDING and not _is_refined(graph, gap):
            if not (yield from _converge(graph, share, end)):
                break
            share *= _FINER
        budget *= 2


def _converge(graph: BeliefGraph, share: float, end: float) -> Generator[None, None, bool]:
    """Search until no leaf's priority is ``share`` of the cost. False if the work ends first."""
    while graph.search.work < end:
        has_converged = graph.search.improve(SLICE, share * abs(graph.values.estimate))
        yield
        if has_converged:
            return True
    return False


def _is_refined(graph: BeliefGraph, gap: float) -> bool:
    _, estimate, upper, _ = graph.values
    return upper - estimate <= _LEFT_TO_RARE_BRANCHES * gap * abs(estimate)
