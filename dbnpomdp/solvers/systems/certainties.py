"""What the shield makes certain of any policy, after every history. Lower bounds use nothing else.

That is less than it demands: it passes a limit that nothing keeps, and a budget for forced work.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from dbnpomdp.pomdp.system import FAILED, Beliefs, Flags, Indices, SystemModel, shielded
from dbnpomdp.pomdp.system.barring import barred_actions, due_waits, is_likely_failed
from dbnpomdp.pomdp.system.beliefs import BLOCK
from dbnpomdp.pomdp.system.pool import NONE, ZERO
from dbnpomdp.pomdp.system.simulation import ROUNDING
from dbnpomdp.pomdp.tables import Floats


def is_closed(model: SystemModel, kind: int) -> Flags:
    """``[step, action]``."""
    closed = model.campaigns.closed
    closed = np.zeros(model.horizon, np.int32) if closed is None else closed
    return closed[:, None] & model.campaigns_of[kind] > 0


def has_room_for_surveys(model: SystemModel, kind: int, with_any_repair: bool = False) -> bool:
    """Whether any of its surveys can be made together, with any repair that may be forced.

    If not, a survey may have to give way.
    """
    surveys = model.demands.surveys
    if surveys is None or not surveys.every[kind].any():
        return True
    admissible, calls = model.chains[model.chain_of[kind]].admissible, model.campaigns_of[kind]
    repair_of, own = model.actions.repair_of, np.flatnonzero(surveys.every[kind])
    needed = [(repair_of[0], calls[0], np.ones(len(admissible), bool))]
    if with_any_repair or model.corrective or model.limits.by_kind[kind] < 1:
        usual = repair_of == (model.corrective.usual[kind] if model.corrective else 0)
        admissible = admissible | usual & (repair_of > 0)
        needed += zip(repair_of, calls, admissible.T, strict=True)
    for chosen in product((False, True), repeat=len(own)):
        some = own[np.array(chosen)]
        makes = surveys.makes[:, some].all(axis=1)
        more = np.bitwise_or.reduce(_survey_calls(model, kind)[some])
        for repair, called, blocks in needed:
            fits = makes & (repair_of == repair) & (calls & ~(called | more) == 0)
            if not admissible[blocks][:, fits].any(axis=1).all():
                return False
    return True


def certain_waits(model: SystemModel, kind: int, step: int) -> Floats:
    """For each survey, the least wait at which it is surely made in this step, or infinity."""
    assert model.demands.surveys is not None
    is_open = ~is_closed(model, kind)[step] @ model.demands.surveys.makes
    return np.where(is_open, due_waits(model, step)[kind], np.inf)


def _survey_calls(model: SystemModel, kind: int) -> Indices:
    """For each survey, those that every way of making it needs."""
    assert model.demands.surveys is not None
    calls = np.where(model.demands.surveys.makes, model.campaigns_of[kind, :, None], -1)
    return np.asarray(np.bitwise_and.reduce(calls), np.int32)


def likely_failures(start: Beliefs, members: Flags) -> tuple[Flags, Flags]:
    """For each block of these like components: whether a repair is compulsory, and may be.

    Both follow from the states that the findings which lead there leave possible. A block that is
    sure leads on only by a repair, which may make others sure: a greatest fixed point.
    """
    model, corrective = start.model, start.model.corrective
    kind, chain = model.kinds[members.argmax()], model.chain(int(members.argmax()))
    if corrective is None or not corrective.usual[kind]:
        return np.zeros(chain.blocks, bool), np.zeros(chain.blocks, bool)
    pool, failed, repair_of = chain.pool, chain.quantities[:, 0, FAILED], model.actions.repair_of
    vectors = np.concatenate([pool.vectors, pool.vectors_by_z.max(axis=2)])
    lowest = np.concatenate([pool.vectors, pool.vectors_by_z.min(axis=2)])
    seen = chain.likelihood.astype(np.int64)
    if chain.noticed:  # a new part follows that finding, in any state
        seen[..., -1] = seen[..., -1] != ZERO
    pairs, places = np.unique(seen * len(vectors) + failed[chain.next_block], return_inverse=True)
    possible, after = vectors[pairs // len(vectors)] > 0, pairs % len(vectors)
    may_stay = np.take((possible & (lowest[after] <= corrective.probability)).any(axis=1), places)
    may_go = np.take((possible & (vectors[after] > corrective.probability)).any(axis=1), places)
    is_usual = repair_of == corrective.usual[kind]
    allowed, mends = chain.admissible | is_usual, corrective.mends[kind, repair_of] | is_usual
    rows = start.row_of[0, members]
    blocks = start.rows.labels[rows, BLOCK]
    is_failed = start.rows.summary[rows, FAILED] @ start.weights[0] > corrective.probability
    maybe = np.zeros(chain.blocks, bool)
    maybe[chain.next_block[may_go & allowed[..., None]]] = maybe[blocks[is_failed]] = True
    can_mend = not is_closed(model, kind)[:, is_usual].any()
    sure = np.full(chain.blocks, can_mend)
    sure[blocks[~is_failed]] = False
    while True:
        ways = may_stay & (allowed & (mends | ~sure[:, None]))[..., None]
        if not sure[chain.next_block[ways]].any():
            return sure & maybe, maybe
        sure[chain.next_block[ways]] = False


def is_sum_kept(model: SystemModel) -> bool:
    """Whether there is one, which the shield keeps after any findings."""
    if not model.has_system_limit or model.keeps_system_limit:
        return model.has_system_limit
    # A survey whose campaign is closed is not due, and so does not stand in a repair's way.
    without = replace(model, demands=model.demands._replace(surveys=None))
    kinds = range(model.kind_count)
    return without.keeps_system_limit and all(has_room_for_surveys(model, k, True) for k in kinds)


def with_repairs_to_choose(start: Beliefs) -> Beliefs | None:
    """The start before its repairs were ``made``; ``None`` if the shield would not allow them."""
    model, (limit, _, budget) = start.model, start.model.demands
    actions, spent = start.with_made(np.zeros(start.row_of.shape, np.int16)), start.spent
    safest = shielded(start, actions.copy())
    if budget:  # they may have passed it, with the work that is forced
        needed = start.spending(start.with_made(safest))[:, 0]
        spent = spent - np.maximum(needed - budget.amounts[start.step], 0)
    free = replace(start, made=None, spent=spent)
    if (barred := barred_actions(free)) is not None:
        is_barred = np.take_along_axis(barred, safest[..., None], -1)[..., 0]
        if is_barred[actions > 0].any():
            return None
    if limit and is_sum_kept(model):
        total = start.limited_sum(start.forecast(safest))[0]
        return free if total * limit.margin <= limit.limit * (1 + ROUNDING) else None
    return free


def can_idle(model: SystemModel) -> bool:
    """Whether doing nothing is always admissible, and needs no campaign."""
    is_admissible = all(chain.admissible[:, 0].all() for chain in model.chains)
    return is_admissible and not model.campaigns_of[:, 0].any()


def may_pass_budget(model: SystemModel) -> bool:
    """Whether any work may be forced, other than surveys and the repair of likely failures."""
    assert model.demands.budget is not None
    is_free = can_idle(model) and not model.demands.budget.work[:, :, 0].any()
    return model.limits.exist or model.has_system_limit or not is_free


def most_for_surveys(model: SystemModel) -> Floats | None:
    """``[step, year]``: what its surveys spend of this year's money and the next's, if all are due.

    The shield cuts a year that is past its budget down to that, and to compulsory repairs. It is
    ``None`` where that is not sure, as chosen work may take the money before a survey falls due.
    """
    (_, surveys, budget), includes = model.demands, model.actions.includes
    assert budget is not None
    if surveys is None:
        return np.zeros((model.horizon, 2))
    is_alike = (surveys.makes[:, None] == surveys.makes).all(axis=2)
    is_least = (includes & is_alike).sum(axis=1) == 1
    may_be_due = is_least & ((surveys.every > 0) @ surveys.makes.T)
    counts = np.bincount(model.kinds, minlength=model.kind_count)
    most = np.array([counts @ (one * may_be_due[..., None]).max(axis=1) for one in budget.work])
    is_mixed = most[:, 0].any() and budget.work[..., 1].any()
    needs_repair = (may_be_due & (model.actions.repair_of > 0)).any()
    return None if is_mixed or needs_repair or model.bars_inspections else most


def may_be_compulsory(model: SystemModel) -> Flags:
    """``[kind, action]``: whether its repair may be that of a likely failure."""
    repair_of = model.actions.repair_of
    if model.corrective is None:
        return np.zeros((model.kind_count, len(repair_of)), dtype=bool)
    _, mends, usual = model.corrective
    return np.asarray(mends[:, repair_of] | (repair_of == usual[:, None]))


def compulsory_now(start: Beliefs) -> Flags:
    """``[component]``: it has likely failed, and can be mended in the start's step."""
    if (barred := barred_actions(start)) is None:
        return np.zeros(len(start.model), dtype=bool)
    must_mend = (barred[0] | may_be_compulsory(start.model)[start.model.kinds]).all(axis=1)
    return np.asarray(is_likely_failed(start)[0] & must_mend)


def is_too_dear(model: SystemModel) -> Flags:
    """``[step, kind, action]``: repairs that the shield never allows, as they pass the budget."""
    budget, shape = model.demands.budget, (model.horizon, model.kind_count, len(model.actions))
    if budget is None or may_pass_budget(model) or most_for_surveys(model) is None:
        return np.zeros(shape, dtype=bool)
    plain = model.actions.joined[0, model.actions.inspection_of]
    now = budget.work[..., 0]
    is_past = now > budget.amounts[: model.horizon, None, None] * (1 + ROUNDING)
    can_drop = (plain != NONE) & (now > now[..., plain]) & (not model.bars_inspections)
    return np.asarray(is_past & can_drop & ~may_be_compulsory(model))


def surveys_may_pass_budget(model: SystemModel) -> bool:
    """Whether any year could not pay for them, were all due in it."""
    if not (budget := model.demands.budget) or (most := most_for_surveys(model)) is None:
        return False
    amounts = budget.amounts * (1 + ROUNDING)
    return bool((most > np.column_stack([amounts[:-1], amounts[1:]])).any())
