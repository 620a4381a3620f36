"""What each action does to a component in one step, as arrays over the network's states."""

from dataclasses import dataclass

import numpy as np

from dbnpomdp.cases.actions import Repair
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.pomdp.tables import Floats, Integers


@dataclass(frozen=True, eq=False)
class Effect:
    """One step under one repair, or under none.

    ``next_age[age]`` is the age after it, and ``risk[age, K, damage]`` the probability that the
    component fails in it. Either ``fresh[K, damage]`` is the state after it, whatever came before,
    or K stays and the damage follows ``moves[age or K, from, to]``. With neither, nothing moves.
    """

    next_age: Integers
    risk: Floats
    fresh: Floats | None = None
    moves: Floats | None = None


def effect_of(
    tables: NetworkTables, name: str | None, repair: Repair | None, noticed: bool
) -> Effect:
    """Where a failure is ``noticed``, the states are those of a component that did not fail."""
    ages = np.arange(tables.ages)
    start = ages
    if repair is not None:
        start = np.zeros_like(ages) if repair.renews else np.maximum(ages - (repair.years or 0), 0)
    fresh = tables.restarts.get(name or "", tables.initial) if repair and repair.renews else None
    matrix = None
    if repair is not None and repair.matrix is not None:
        matrix = repair.matrix / repair.matrix.sum(axis=1, keepdims=True)
    shape = (tables.ages, *tables.initial.shape)
    if repair is not None and not repair.instant:
        return Effect(start, np.zeros(shape), fresh, None if matrix is None else matrix[None])

    end = np.minimum(start + 1, tables.ages - 1)
    risk = _hazard(tables, noticed)[start]
    moves = tables.growth_from(start)
    if fresh is not None:
        risk = np.full(shape, (fresh * risk[0]).sum())
        fresh = fresh if moves is None else np.einsum("kd,kde->ke", fresh, moves[: len(fresh)])
        return Effect(end, risk, _sound(fresh, tables.failed[end[0]], None) if noticed else fresh)
    if moves is not None and matrix is not None:
        risk, moves = risk @ matrix.T, matrix @ moves
    if moves is not None and noticed:
        moves = _sound(moves, tables.failed[0], axis=-1)
    return Effect(end, risk, moves=moves)


def _hazard(tables: NetworkTables, noticed: bool) -> Floats:
    """``[age, K, damage]``: the rise in the probability of failure over a year of no action."""
    shape = (tables.ages, *tables.initial.shape)
    if tables.growth is None:
        after = np.concatenate([tables.failed[1:], tables.failed[-1:]]).reshape(shape)
    else:
        after = tables.growth[:, :, -1].reshape(shape)
    # A component that is failed when new shows it in its first year, if failure shows at all.
    return after if noticed else np.maximum(after - tables.failed[:, None, :], 0)


def _sound(table: Floats, failed: Floats, axis: int | None) -> Floats:
    """The distributions given no failure. Where failure is certain, they are left as they are."""
    sound = table * (1 - failed)
    totals = sound.sum(axis=axis, keepdims=True)
    return np.divide(sound, totals, out=table.copy(), where=totals > 0)
