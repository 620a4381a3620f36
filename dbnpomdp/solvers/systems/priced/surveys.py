"""Surveys that are brought forward, as they would not all fit in the budget of their own year."""

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, Codes, Singles
from dbnpomdp.pomdp.system.barring import due_waits


def bring_forward(beliefs: Beliefs, actions: Codes, gains: Singles) -> None:
    """Change the ``actions``, until what falls due by each later step fits in the money up to it.

    The soonest due are first, and then those that lose least of their ``gains`` for their price.
    """
    model, step, (_, surveys, budget) = beliefs.model, beliefs.step, beliefs.model.demands
    assert surveys is not None
    assert budget is not None
    last = model.horizon - 1 if surveys.last is None else surveys.last
    for survey, makes in enumerate(surveys.makes.T):
        # The step's own money for the same work stays as it is.
        alike = makes & (model.actions.repair_of == model.actions.repair_of[:, None])
        own = np.where(alike[actions], gains, -np.inf)
        early, loss = own.argmax(axis=2), _at(gains, actions) - own.max(axis=2)
        spending = budget.work[step, model.kinds]
        prices = spending[:, makes].sum(axis=2).min(axis=1)
        year = int(spending[:, makes, 1].any())
        for ahead in range(1, min(surveys.every[:, survey].max(), last - step + 1)):
            due = due_waits(model, step + ahead)[model.kinds, survey]
            is_due = (beliefs.waited[..., survey] + ahead >= due) & ~makes[actions]
            excess = is_due @ prices - budget.amounts[step + 1 + year :][:ahead].sum()
            for episode in np.flatnonzero(excess > 0).tolist():
                some = np.flatnonzero(is_due[episode] & np.isfinite(loss[episode]) & (prices > 0))
                some = some[np.argsort(loss[episode, some] / prices[some], kind="stable")]
                some = some[: prices[some].cumsum().searchsorted(excess[episode]) + 1]
                actions[episode, some] = early[episode, some]


def _at(gains: Singles, actions: Codes) -> Singles:
    return np.take_along_axis(gains, actions[..., None], axis=2)[..., 0]
