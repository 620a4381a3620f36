"""What the shield makes certain of any policy, after every history. Lower bounds use nothing else.

That is less than it demands: it passes a limit that nothing keeps, and a budget for forced work.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from dbnpomdp.pomdp.system import FAILED, Beliefs, Flags, Indices, SystemModel, shielded
from dbnpomdp.pomdp.system.barring import barred_actions, due_waits
from dbnpomdp.pomdp.system.beliefs import BLOCK
from dbnpomdp.pomdp.system.pool import ZERO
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
    if budget:  # they may have passed it
        spent = spent - np.maximum(start.spending(actions)[:, 0] - budget.amounts[start.step], 0)
    free, safest = replace(start, made=None, spent=spent), shielded(start, actions.copy())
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
