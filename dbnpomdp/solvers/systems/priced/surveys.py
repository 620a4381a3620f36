"""Surveys that are brought forward, as they would not all fit in the budget of their own year."""

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, Codes, Flags, Singles
from dbnpomdp.pomdp.system.barring import due_waits
from dbnpomdp.pomdp.tables import Floats


def bring_forward(beliefs: Beliefs, actions: Codes, gains: Singles) -> Singles:
    """Change the ``actions``, until what falls due by each later step fits in the money up to it.

    The soonest due are first, and then those that lose least of their ``gains`` for their price.
    Gives what to add to the gains, for the shield to put off other work before these.
    """
    model, step, (_, surveys, budget) = beliefs.model, beliefs.step, beliefs.model.demands
    assert surveys is not None
    assert budget is not None
    last = model.horizon - 1 if surveys.last is None else surveys.last
    spending, is_needed = budget.work[step, model.kinds], np.zeros(gains.shape, dtype=bool)
    for survey, makes in enumerate(surveys.makes.T):
        alike = makes & (model.actions.repair_of == model.actions.repair_of[:, None])
        own = np.where(alike[actions], gains, -np.inf)
        prices = spending[:, makes].sum(axis=2).min(axis=1)
        losses = np.take_along_axis(gains, actions[..., None], axis=2)[..., 0] - own.max(axis=2)
        orders = np.argsort(losses / np.maximum(prices, 1e-30), axis=1, kind="stable")
        amounts = budget.amounts[step + int(spending[:, makes, 1].any()) :]
        is_made = np.zeros(actions.shape, dtype=bool)
        for ahead in range(min(surveys.every[:, survey].max(), last - step + 1)):
            due = due_waits(model, step + ahead)[model.kinds, survey]
            is_due = (beliefs.waited[..., survey] + ahead >= due) & ~is_made
            if not ahead:
                is_made = is_due
                continue
            # Whole surveys seldom fill a year exactly.
            later = amounts[1 : ahead + 1].sum() - (ahead - 1) * prices.max()
            for episode in np.flatnonzero(is_due @ prices > later).tolist():
                order = orders[episode][(is_due & np.isfinite(losses))[episode, orders[episode]]]
                excess, room = (
                    is_due[episode] @ prices - later,
                    amounts[0] - is_made[episode] @ prices,
                )
                is_made[episode, order] = _enough(prices[order], excess, room)
        np.copyto(actions, own.argmax(axis=2), "unsafe", is_made & np.isfinite(losses))
        is_needed |= is_made[..., None] & makes
    # Each is then worth more than any other work, and more for its money too.
    prices, finite = spending.sum(axis=2), np.where(np.isfinite(gains), np.abs(gains), 0)
    least = prices[prices > 0].min()
    return np.asarray(is_needed * 4 * finite.max() * prices.max() / least, np.float32)


def _enough(prices: Floats, needed: float, room: float) -> Flags:
    """The first that fit in the ``room``, up to the amount that is ``needed``."""
    is_taken = np.zeros(len(prices), dtype=bool)
    for place, price in enumerate(prices.tolist()):
        if needed > 0 and price <= room:
            is_taken[place], needed, room = True, needed - price, room - price
    return is_taken
