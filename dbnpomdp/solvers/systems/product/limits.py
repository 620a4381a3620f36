"""The limits on a product of beliefs. Under a common factor, they depend on all components."""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from itertools import compress, product

import numpy as np

from dbnpomdp.pomdp.system import FAILED, FAILING, Flags, Indices, SystemModel
from dbnpomdp.pomdp.system.beliefs import given_survival
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.certainties import is_closed
from dbnpomdp.solvers.systems.product.ledger import BARRED, PAST_LIMIT
from dbnpomdp.solvers.systems.product.step import Axis, Bars, Step, over_z

# From each component's ``[point, z]``, the mean of their product: for all combinations, or some.
Mean = Callable[[Sequence[Floats]], Floats]

_ROUNDING = 1e-10


def bars_at_nodes(step: Step, axes: Sequence[Axis]) -> Bars | None:
    """``None`` for a system with no limit."""
    model, mean = step.model, partial(over_z, step.model)
    if not (model.limits.exist or model.has_system_limit):
        return None
    own = [_past_own_limit(step, axes, place) for place in range(len(axes))]

    @cache
    def of_repairs(*repairs: int) -> tuple[Indices, Floats]:
        is_past = _is_past(model, axes, repairs, mean)
        barred = sum(one[repair] for one, repair in zip(own, repairs, strict=True))
        ranks = BARRED * barred + PAST_LIMIT * is_past
        return np.asarray(ranks, np.int32), model.limit_penalty[step.number] * is_past

    return lambda joint: of_repairs(*model.actions.repair_of[joint].tolist())


def past_limit(model: SystemModel, axes: Sequence[Axis], places: np.ndarray) -> Flags:
    """``[belief, action, action, ...]``, for the points at ``places[belief, component]``."""

    def mean(tables: Sequence[Floats]) -> Floats:
        rows = (table[own] for table, own in zip(tables, places.T, strict=True))
        return np.asarray(reduce(np.multiply, rows) @ model.factor.weights)

    repair_of, shape = model.actions.repair_of, [len(model.actions.of_repair)] * len(axes)
    table = np.zeros((len(places), *shape), dtype=bool)
    for repairs in np.ndindex(*shape):
        table[:, *repairs] = _is_past(model, axes, repairs, mean)
    return table[np.ix_(np.arange(len(table)), *[repair_of] * len(axes))]


def _is_past(model: SystemModel, axes: Sequence[Axis], repairs: Sequence[int], mean: Mean) -> Flags:
    """Whether the sum with its margin is past the limit. It is multilinear, as ``StepCosts``."""
    limit, masses = model.demands.limit, [axis.points.masses for axis in axes]
    if limit is None or not model.has_system_limit:
        return np.zeros((), dtype=bool)
    actions = model.actions.of_repair[list(repairs)]

    def all_counted(places: Sequence[int], quantities: tuple[int, ...]) -> Floats:
        tables = list(masses)
        for place in places:
            tables[place] = axes[place].outcomes.amounts[:, actions[place], quantities].sum(axis=1)
        return mean(tables)

    weights = enumerate(limit.weights[model.kinds])
    total = sum(weight * all_counted([place], limit.counted) for place, weight in weights)
    for group, weight in zip(model.groups, limit.group_weights, strict=True):
        for is_in in product((0, 1), repeat=len(group.members)) if weight else ():
            if difference := np.diff(group.by_count, sum(is_in))[0]:
                own = [*compress(group.members, is_in)]
                total += weight * difference * all_counted(own, group.counted)
    return np.asarray(limit.margin * total > limit.limit * (1 + _ROUNDING) * mean(masses))


def _past_own_limit(step: Step, axes: Sequence[Axis], place: int) -> Flags:
    """``[repair, node, node, ...]``. Where no repair keeps it, those that come nearest do."""
    model, masses = step.model, [axis.points.masses for axis in axes]
    if (limit := model.limit_of[place]) == 1:
        return np.zeros(len(model.actions.of_repair), dtype=bool)
    allowed = model.chain(place).admissible[axes[place].points.blocks]
    allowed &= ~is_closed(model, model.kinds[place])[step.number]
    totals, hazards = over_z(model, masses), []
    for repair, action in enumerate(model.actions.of_repair):
        amounts = axes[place].outcomes.amounts[:, action]
        failing, failed = (
            over_z(model, [*masses[:place], amounts[:, quantity], *masses[place + 1 :]]) / totals
            for quantity in (FAILING, FAILED)
        )
        hazards.append(given_survival(failing, failed))
        is_barred = ~allowed[:, model.actions.repair_of == repair].any(axis=1)
        np.moveaxis(hazards[-1], place, 0)[is_barred] = np.inf
    return np.asarray(np.array(hazards) > np.maximum(np.min(hazards, axis=0), limit))
