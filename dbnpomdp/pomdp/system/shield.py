"""Shielding (Alshiekh and others, 2018): an action that breaks a rule is never offered.

A repair must be admissible, what has likely failed must be repaired, and a limit must be kept. All
are checked on the exact beliefs, so they hold however rough the policy is.
"""

from functools import reduce

import numpy as np

from dbnpomdp.pomdp.system.beliefs import (
    BLOCK,
    CHAIN,
    Beliefs,
    Codes,
    forecast_rows,
)
from dbnpomdp.pomdp.system.pool import Flags
from dbnpomdp.pomdp.tables import Floats


def permitted_repairs(beliefs: Beliefs) -> Flags | None:
    """``[episode, component, repair]``, whatever the limits; ``None`` if all always are."""
    model, corrective = beliefs.model, beliefs.model.corrective
    if corrective is None and model.admissible.all():
        return None
    permitted = beliefs.by_block(model.admissible)
    if corrective is not None:
        is_failed = beliefs.failure_probability() > corrective.probability
        episode, component = np.nonzero(is_failed & (corrective.usual[model.kinds] > 0))
        permitted[episode, component] &= corrective.mends[model.kinds[component]]
        permitted[episode, component, corrective.usual[model.kinds[component]]] = True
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
    barred = None if permitted is None else np.take(~permitted, model.actions.repair_of, axis=-1)
    if model.bars_inspections:
        return ~beliefs.by_block(model.allowed) | (False if barred is None else barred)
    return barred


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


def shielded(beliefs: Beliefs, actions: Codes, keeps_limits: bool = True) -> Codes:
    """The actions, changed in place: the cheapest that is allowed replaces any that is barred."""
    if (barred := barred_actions(beliefs, keeps_limits)) is not None:
        model = beliefs.model
        where = np.nonzero(np.take_along_axis(barred, actions[..., None], -1)[..., 0])
        costs = sum(cost[beliefs.step, model.kinds[where[1]]] for cost in model.work_costs)
        actions[where] = np.where(barred[where], np.inf, costs).argmin(axis=1)
    return actions
