"""What each action does to a component in one step, as arrays over the network's states."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from dbnpomdp.cases.actions import Repair
from dbnpomdp.cases.data import CaseData
from dbnpomdp.learning.classes import ClassTables
from dbnpomdp.learning.tables import NetworkTables, given_rate, scaled
from dbnpomdp.planning.component.findings import Findings
from dbnpomdp.pomdp.tables import Floats, Integers


class Reach(NamedTuple):
    """A renewal that mends only some of each class.

    The share ``stays[age, class]`` goes to the class ``left[age, class]``. The rest is at a level
    of the persistent keys, by ``levels[class, level]``, and goes on by ``mended[level, class]``.
    """

    stays: Floats
    left: Integers
    levels: sparse.csr_array
    mended: sparse.csr_array

    def moves(self) -> list[sparse.csr_array]:
        """``[from, to]`` for each age."""
        mended, rows = self.levels @ self.mended, np.arange(self.stays.shape[1])
        return [
            sparse.diags_array(1 - share) @ mended
            + sparse.csr_array((share, (rows, to)), mended.shape)
            for share, to in zip(self.stays, self.left, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Effect:
    """One step under one repair, or under none.

    ``next_age[age]`` is the age after it, and ``risk[age, K, damage]`` the probability that the
    component fails in it. At most one of these says what becomes of the state:

    - ``fresh[K, damage]`` is the state after it, whatever came before.
    - K stays, and the damage follows ``moves[age, K, from, to]``, which has one age or one K if it
      is the same for all. With ``next_rate[K, damage, K]``, K changes, and those are by the next K.
    - The damage follows ``sparse_moves[age]``, or the moves of a ``reach``.
    """

    next_age: Integers
    risk: Floats
    fresh: Floats | None = None
    moves: Floats | None = None
    next_rate: Floats | None = None
    sparse_moves: list[sparse.csr_array] | None = None
    reach: Reach | None = None


def effects_by_result(case: CaseData, tables: NetworkTables, name: str | None) -> list[Effect]:
    """One for each of the year's ``Findings.results``, or one for all if they play no part."""
    blind = effect_of(case, tables, name)
    if name not in case.reaches or not isinstance(tables, ClassTables):
        return [blind]
    stays = out_of_reach_when_read(case, tables, name)
    read = _on_classes(tables, name, case.repairs[name], case.failure.noticed, stays)
    return [read if name in result.within_reach else blind for result in Findings(case).results]


def out_of_reach_when_read(case: CaseData, tables: NetworkTables, name: str) -> Floats:
    """``[age, damage]``: the probability of too large a size, given a reading that allows a repair.

    A class has sizes on both sides of the reach, and such a reading points to its smaller ones. Of
    several techniques, the one that says least counts.
    """
    reach, shares = case.reaches[name], []
    above = tables.share_above(reach)
    for key, technique in case.inspections.items():
        outcomes = range(len(technique.outcomes))
        if tops := [
            technique.top_of_range(n) for n in outcomes if name in case.within_reach(key, n)
        ]:
            assert technique.noise is not None
            allowed = special.ndtr((tops[-1] - tables.midpoints) / technique.noise) + 1e-200
            shares.append(tables.by_damage(allowed * above) / tables.by_damage(allowed))
    return np.max(shares, axis=0).clip(0, 1)


def effect_of(case: CaseData, tables: NetworkTables, name: str | None) -> Effect:
    """Where a failure is noticed, the states are those of a component that did not fail."""
    repair, noticed = case.repairs.get(name or ""), case.failure.noticed
    if name in case.reaches:
        if not isinstance(tables, ClassTables):
            return _on_bins(tables, name, case.repairs[name], noticed)
        stays = tables.out_of_reach(case.reaches[name])
        return _on_classes(tables, name, case.repairs[name], noticed, stays)
    at_once = before_growth(tables, name, repair)
    effect = at_once if case.fills_year(name) else _then_a_year(tables, at_once, noticed)
    if repair is None and (first := _first_growth(tables, noticed)) is not None:
        same = sparse.eye_array(tables.initial.size, format="csr")
        return replace(effect, sparse_moves=[first, *[same] * (tables.ages - 1)])
    return effect


def _then_a_year(tables: NetworkTables, at_once: Effect, noticed: bool) -> Effect:
    start, fresh, matrix = at_once.next_age, at_once.fresh, at_once.moves
    end = np.minimum(start + 1, tables.ages - 1)
    risk = _hazard(tables, noticed)[start]
    moves = tables.growth_from(start if start.any() else start[:1])
    if fresh is not None:
        risk = np.full(risk.shape, (fresh * risk[0]).sum())
        fresh = fresh if moves is None else np.einsum("kd,kde->ke", fresh, moves[0])
        return Effect(end, risk, _sound(fresh, tables.failed[end[0]], None) if noticed else fresh)
    if matrix is not None:
        risk, moves = (
            (matrix @ risk[..., None])[..., 0],
            matrix if moves is None else matrix @ moves,
        )
    if moves is not None and noticed:
        moves = _sound(moves, tables.failed[end[0]], axis=-1)
    return Effect(end, risk, moves=moves)


def renewal(tables: NetworkTables, name: str | None = None) -> Effect:
    """A component of age 0 takes over: a new one, or what the repair ``name`` leaves."""
    ages, risk = np.zeros(tables.ages, np.int64), np.zeros((tables.ages, *tables.initial.shape))
    succession = tables.repair_transition(name)
    if succession is None:
        return Effect(ages, risk, fresh=tables.start(name))
    return Effect(ages, risk, moves=succession[None])


def before_growth(tables: NetworkTables, name: str | None, repair: Repair | None) -> Effect:
    """What a repair does before any growth."""
    if repair is not None and repair.renews:
        return renewal(tables, name)
    ages = np.maximum(np.arange(tables.ages) - ((repair and repair.years) or 0), 0)
    risk = np.zeros((tables.ages, *tables.initial.shape))
    if repair is None or repair.matrix is None:
        return Effect(ages, risk)
    stays = tables.out_of_reach(repair.up_to)[0] if repair.up_to else np.zeros(len(repair.matrix))
    moves = (1 - stays[:, None]) * scaled(repair.matrix) + np.diag(stays)
    return Effect(ages, risk, moves=moves[None, None])


def _on_bins(tables: NetworkTables, name: str, repair: Repair, noticed: bool) -> Effect:
    """A renewal with a reach. Larger damage grows as if nothing were done."""
    assert repair.up_to is not None
    mended, left = (
        renewal(tables, name),
        _then_a_year(tables, before_growth(tables, None, None), noticed),
    )
    mended = _then_a_year(tables, mended, noticed) if repair.instant else mended
    stays, moves, next_rate = tables.out_of_reach(repair.up_to)[0], mended.moves, None
    if mended.fresh is not None:
        moves, rates = given_rate(mended.fresh)[None, :, None], mended.fresh.sum(axis=1)
        if len(rates) > 1:  # whether K is new must then follow from the bin
            stays = stays.round()
            next_rate = np.where(stays[:, None], np.eye(len(rates))[:, None], rates)
    assert moves is not None and left.moves is not None
    risk = (1 - stays) * mended.risk + stays * left.risk
    moves = ((1 - stays) * (1 - mended.risk * noticed))[..., None] * moves
    moves += (stays * (1 - left.risk * noticed)).clip(1e-300 * stays)[..., None] * left.moves
    return Effect(mended.next_age, risk, moves=scaled(moves), next_rate=next_rate)


def _on_classes(
    tables: ClassTables, name: str, repair: Repair, noticed: bool, stays: Floats
) -> Effect:
    """The same, by way of the classes of ``learning.residuals``. ``stays[age, class]`` is left."""
    assert repair.up_to is not None
    levels, mended, residuals = tables.after_repair(name, repair.up_to)
    ages = np.arange(tables.ages)
    hazard = _hazard(tables, noticed)[:, 0]
    risk = stays * hazard
    if repair.instant:
        risk += (1 - stays) * (levels @ (mended @ hazard[0]))
        mended = mended @ _first_growth(tables, noticed)
    else:
        residuals = residuals[np.minimum(ages + 1, ages[-1])]
    if noticed:
        stays = np.where(risk < 1, stays * (1 - hazard) / np.maximum(1 - risk, 1e-300), 0).clip(
            0, 1
        )
    reach = Reach(stays, residuals, levels, mended)
    return Effect(np.full_like(ages, repair.instant), risk[:, None], reach=reach)


def from_levels(case: CaseData, tables: ClassTables, name: str, effect: Effect) -> sparse.csr_array:
    """``[level, class]``: a renewal's ``effect``, from the level of the keys that persist.

    A ``name`` that is no repair's stands for the new part after a noticed failure.
    """
    if effect.reach is not None:
        return effect.reach.mended
    repair = case.repairs.get(name)
    halves = tables.repair_transition_factors(name if repair else None)
    assert halves is not None
    is_at_risk = repair is not None and case.failure.noticed and not case.fills_year(name)
    return sparse.csr_array(_sound(halves[1], tables.failed[1], -1) if is_at_risk else halves[1])


def failed_once_repaired(case: CaseData, tables: NetworkTables, name: str | None) -> Floats:
    """``[age, K, damage]``: the probability of being failed after the repair, before any growth."""
    effect = before_growth(tables, name, case.repairs.get(name or ""))
    failed = tables.failed[effect.next_age, None]
    if effect.fresh is not None:
        failed = (failed * effect.fresh).sum(axis=(1, 2), keepdims=True)
    elif effect.moves is not None:
        failed = np.einsum("kde,ae->akd", effect.moves[0], failed[:, 0])
    if name in case.reaches:
        # On classes, what is mended gets its new class only in its first year.
        mended = (1 - tables.out_of_reach(case.reaches[name])) * tables.has_bins
        failed = tables.failed[:, None] + mended[:, None] * failed
    return np.broadcast_to(failed, effect.risk.shape)


def condition_costs(case: CaseData, tables: NetworkTables) -> tuple[Floats, Floats]:
    """``[condition, action]``: the mean yearly cost of a step, and the final cost at its end."""
    assert tables.growth is not None
    yearly, final = case.condition_costs
    if case.failure.noticed:  # a new one has taken over by then
        final = np.where(tables.failed[0], tables.initial[0] @ final, final)
    leaves = {None: np.eye(len(final))} | {n: r.leaves(len(final)) for n, r in case.repairs.items()}
    repaired = np.array([leaves[action.repair] for action in case.actions.values()])
    return (repaired @ yearly).T, (repaired @ tables.growth[0] @ final).T


def _first_growth(tables: NetworkTables, noticed: bool) -> sparse.csr_array | None:
    if (moves := tables.first_growth) is None or not noticed:
        return moves
    return sparse.csr_array(_sound(moves.toarray(), tables.failed[1], axis=-1))


def survival(tables: NetworkTables, noticed: bool) -> Floats:
    """``[age, damage]``: 1 where the component counts as not having failed so far."""
    return np.ones_like(tables.failed) if noticed else 1 - tables.failed


def _hazard(tables: NetworkTables, noticed: bool) -> Floats:
    """``[age, K, damage]``: the rise in the probability of failure over a year of no action."""
    shape = (tables.ages, *tables.initial.shape)
    if tables.growth is None:
        after = np.concatenate([tables.failed[1:], tables.failed[-1:]]).reshape(shape)
        if tables.first_growth is not None:
            after[0] = tables.first_growth @ after[0, 0]
    else:
        after = (tables.growth[:, :, -1] * tables.failed[0, -1]).reshape(shape)
    # A component that is failed when new shows it in its first year, if failure shows at all.
    return after if noticed else np.maximum(after - tables.failed[:, None, :], 0)


def _sound(table: Floats, failed: Floats, axis: int | None) -> Floats:
    """The distributions given no failure. Where failure is certain, they are left as they are."""
    sound = table * (1 - failed)
    totals = sound.sum(axis=axis, keepdims=True)
    return np.divide(sound, totals, out=table.copy(), where=totals > 0)
