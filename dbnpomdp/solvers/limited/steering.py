"""What the search of the graph does next: find a cheaper plan, or raise the lower bound.

Both functions are generators that make one slice of work at a time, so that the caller can watch
the clock. They count work and not seconds, so that a run can be repeated.
"""

import math
from collections.abc import Generator, Iterator

from dbnpomdp.solvers.limited.graph import SLICE, BeliefGraph

# Limits make a plan dearer than the guide says, by a factor that is not known. Too high a factor
# finds a rough plan at once, and too low a one searches everything. So it starts high, and falls
# each time that the search has settled, as in anytime weighted A*.
_FIRST_INFLATION, _FALL, _LAST_INFLATION = 4.0, 0.95, 0.8
# The search has settled once no leaf offers this share of the cost.
_SETTLED = 1e-4
_FINER = 0.3  # each pass of polishing takes leaves that offer this much less
_FIRST_BUDGET = 50 * SLICE
# Shares of the gap that is asked for: what rare branches may add to the promise, and by how much
# the guide's plan may miss its own promise before the limits are taken to bind.
_LEFT_TO_RARE_BRANCHES, _BINDING = 0.03, 0.25
_ROUNDING = 1e-12
_SHARE_FOR_PLANS = 0.3  # of the work, for as long as they may improve


def follow_the_guide(
    graph: BeliefGraph, promise: float, gap: float, most_work: float
) -> Generator[None, None, bool]:
    """Work out the guide's own plan, where it is allowed. Returns whether the limits bind."""
    search = graph.search
    search.steer(1, loyal=True)
    while search.work < most_work:
        is_done = search.improve(SLICE, 0)
        yield
        _, estimate, upper, _ = graph.values
        if estimate > promise + (_BINDING * gap + _ROUNDING) * abs(promise):
            return True
        if is_done or upper - estimate <= _LEFT_TO_RARE_BRANCHES * gap * abs(promise):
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
            is_settled = is_proved and not is_improving and search.improve(SLICE, 0)
            if is_settled and graph.values == bounds:
                return
        yield


def _improve(graph: BeliefGraph, gap: float) -> Iterator[None]:
    """Look for better plans and polish the best one, in turn, with ever larger budgets."""
    inflation = settled = _FIRST_INFLATION
    budget = _FIRST_BUDGET
    while inflation >= _LAST_INFLATION:
        end: float = graph.search.work + budget
        while inflation >= _LAST_INFLATION:
            graph.search.steer(inflation, loyal=False)
            if not (yield from _settle(graph, _SETTLED, end)):
                break
            settled, inflation = inflation, _FALL * inflation
        graph.search.steer(settled, loyal=False)
        share, end = _SETTLED, graph.search.work + budget
        if inflation < _LAST_INFLATION:
            end = math.inf
        while share > _ROUNDING and not _is_polished(graph, gap):
            if not (yield from _settle(graph, share, end)):
                break
            share *= _FINER
        budget *= 2


def _settle(graph: BeliefGraph, share: float, end: float) -> Generator[None, None, bool]:
    """Search until no leaf offers ``share`` of the cost. False if the work ends first."""
    while graph.search.work < end:
        is_settled = graph.search.improve(SLICE, share * abs(graph.values.estimate))
        yield
        if is_settled:
            return True
    return False


def _is_polished(graph: BeliefGraph, gap: float) -> bool:
    _, estimate, upper, _ = graph.values
    return upper - estimate <= _LEFT_TO_RARE_BRANCHES * gap * abs(estimate)
