"""The part of the shield that is by component: the actions that are never offered.

An action must be admissible and its campaigns open. What has likely failed must be repaired, a
limit on the hazard kept, and a survey held in time. What is known to have failed is not inspected
again. Each of these yields to those before it.
"""

from functools import reduce

import numpy as np

from dbnpomdp.pomdp.system.beliefs import BLOCK, CHAIN, Beliefs, forecast_rows
from dbnpomdp.pomdp.system.model import SystemModel
from dbnpomdp.pomdp.system.pool import Flags
from dbnpomdp.pomdp.tables import Floats

_KNOWN = 0.99  # a probability of having failed that leaves nothing to find out


def is_likely_failed(beliefs: Beliefs) -> Flags:
    """``[episode, component]``: where the model demands a corrective repair."""
    if (corrective := beliefs.model.corrective) is None:
        return np.zeros(beliefs.row_of.shape, dtype=bool)
    is_failed = beliefs.failure_probability() > corrective.probability
    return is_failed & (corrective.usual[beliefs.model.kinds] > 0)


def permitted_repairs(beliefs: Beliefs) -> Flags | None:
    """``[episode, component, repair]``, whatever the limits; ``None`` if all always are."""
    model, corrective, closed = beliefs.model, beliefs.model.corrective, _closed(beliefs)
    if corrective is None and closed is None and model.admissible.all():
        return None
    permitted = beliefs.by_block(model.admissible)
    is_open = np.ones(permitted.shape[1:], dtype=bool)
    if closed is not None:
        is_open = ~closed[:, model.actions.of_repair]
        permitted &= is_open
    if corrective is not None:
        episode, component = np.nonzero(is_likely_failed(beliefs))
        kinds = model.kinds[component]
        mending = permitted[episode, component] & corrective.mends[kinds]
        mending[np.arange(len(kinds)), corrective.usual[kinds]] = True
        mending &= is_open[component]
        can = mending.any(axis=1)
        permitted[episode[can], component[can]] = mending[can]
    return permitted


def barred_actions(beliefs: Beliefs, keeps_limits: bool = True) -> Flags | None:
    """``[episode, component, action]``; ``None`` for a system that never bars any.

    Where no permitted action keeps the limit, only those that come nearest to it are left.
    """
    model, permitted = beliefs.model, permitted_repairs(beliefs)
    if keeps_limits and model.limits.exist:
        hazards = hazards_by_repair(beliefs)
        if permitted is not None:
            hazards[~permitted] = np.inf
        allowed = np.broadcast_to(model.limit_of, beliefs.row_of.shape)
        if permitted is not None or not model.is_riskless.any(axis=1).all():
            allowed = np.maximum(allowed, reduce(np.minimum, np.moveaxis(hazards, -1, 0)))
        permitted = hazards <= allowed[..., None]
    if beliefs.made is not None:
        is_made = beliefs.made[:, None] == np.arange(len(model.actions.of_repair))
        permitted = beliefs.by_block(model.admissible) if permitted is None else permitted
        permitted = np.where(beliefs.made[:, None] > 0, is_made, permitted)
    if permitted is not None:
        barred = np.take(~permitted, model.actions.repair_of, axis=-1)
    elif model.bars_inspections or model.demands.surveys:
        barred = np.zeros((*beliefs.row_of.shape, len(model.actions)), dtype=bool)
    else:
        return None
    if model.bars_inspections:
        is_free = True if beliefs.made is None else beliefs.made[:, None] == 0
        barred |= ~beliefs.by_block(model.allowed) & is_free
    if (closed := _closed(beliefs)) is not None:
        barred |= closed
    if surveys := model.demands.surveys:
        for is_due, makes in zip(surveys_due(beliefs).T, surveys.makes.T, strict=True):
            where = np.nonzero(is_due.T)
            own = barred[where] | ~makes
            barred[where] = np.where(own.all(axis=1, keepdims=True), barred[where], own)
    if model.corrective is not None and (closed is not None or not model.corrective.usual.all()):
        _bar_looks_at_failures(beliefs, barred)
    return barred


def _bar_looks_at_failures(beliefs: Beliefs, barred: Flags) -> None:
    """While its repair cannot be had, a known failure gets nothing but its surveys.

    Those may be made from half their interval on. Or it could not join the others' early survey,
    and would later call a campaign for itself alone.
    """
    model, actions = beliefs.model, beliefs.model.actions
    where = np.nonzero(beliefs.failure_probability() > _KNOWN)
    is_futile = np.tile((actions.repair_of == 0) & (actions.inspection_of > 0), (len(where[0]), 1))
    if surveys := model.demands.surveys:
        every = surveys.every[model.kinds[where[1]]]
        is_near = (every > 0) & (2 * (beliefs.waited[where] + 1) > every)
        is_near |= surveys_due(beliefs)[where]
        is_alike = (surveys.makes[:, None] == surveys.makes).all(axis=2)
        does_no_more = (actions.includes & is_alike).sum(axis=1) == 1
        is_futile &= ~does_no_more | (~is_near @ surveys.makes.T)
    own = barred[where] | is_futile
    barred[where] = np.where(own.all(axis=1, keepdims=True), barred[where], own)


def surveys_due(beliefs: Beliefs) -> Flags:
    """``[episode, component, survey]``: where no later step with its campaign open is in time."""
    if beliefs.model.demands.surveys is None:
        return np.zeros(beliefs.waited.shape, dtype=bool)
    return beliefs.waited >= due_waits(beliefs.model, beliefs.step)[beliefs.model.kinds]


def due_waits(model: SystemModel, step: int) -> np.ndarray:
    """``[kind, survey]``: the least wait at which it is due in this step."""
    surveys, never = model.demands.surveys, np.iinfo(np.int32).max
    assert surveys is not None
    if surveys.last is not None and step > surveys.last:
        return np.full(surveys.every.shape, never)
    later = np.full(surveys.every.shape, step + 1)
    if (closed := model.campaigns.closed) is not None:
        is_open = (model.campaigns_of & closed[step + 1 :, None, None] == 0) @ surveys.makes
        later += np.concatenate([is_open, np.ones((1, *later.shape), bool)]).argmax(axis=0)
    if surveys.last is not None:
        later = np.minimum(later, surveys.last + 1)
    return np.where(surveys.every > 0, surveys.every - (later - step), never)


def _closed(beliefs: Beliefs) -> Flags | None:
    """``[component, action]``: it needs a campaign that cannot be had in this step."""
    model = beliefs.model
    if (closed := model.campaigns.closed) is None:
        return None
    calls = closed[min(beliefs.step, model.horizon - 1)]
    if beliefs.made is not None:  # the campaign of such a repair was there after all
        made = model.campaigns_of[model.kinds, model.actions.of_repair[beliefs.made]]
        calls = calls & ~np.bitwise_or.reduce(made)
    return model.campaigns_of[model.kinds] & calls != 0


def hazards_by_repair(beliefs: Beliefs) -> Floats:
    """``[episode, component, repair]``, with any margins. Repair 0 is none.

    An inspection sees the end of its step, so only a repair lowers this step's hazard. One that is
    not admissible leaves it as it is.
    """
    model, actions, labels = (
        beliefs.model,
        beliefs.model.actions,
        beliefs.rows.labels[: beliefs.count],
    )
    hazards = np.zeros((*beliefs.row_of.shape, len(actions.repairs) + 1))
    hazards[..., 0] = beliefs.hazard_with_margin()
    admissible = model.admissible[labels[:, CHAIN], labels[:, BLOCK]]
    at_risk = admissible & ~model.is_riskless[labels[:, CHAIN]]
    for number, repair in enumerate(actions.repairs.values(), start=1):
        if len(rows := np.flatnonzero(at_risk[:, number]).astype(np.int32)):
            action = np.full(len(rows), actions.of_repair[number], dtype=np.int16)
            amounts = np.zeros((beliefs.count, model.kernel.quantities, len(model.factor)))
            amounts[rows] = forecast_rows(model.kernel, beliefs.rows, rows, action)[0]
            own = beliefs.hazards(amounts, beliefs.row_of)[1]
            hazards[..., number] = own * beliefs.margins(0, repair.renews)
        if not admissible[:, number].all():
            is_barred = ~admissible[:, number].take(beliefs.row_of)
            np.copyto(hazards[..., number], hazards[..., 0], where=is_barred)
    return hazards
