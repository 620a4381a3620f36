"""Shielding (Alshiekh and others, 2018): any policy's actions are made to keep the model's rules.

What binds one component bars some of its actions: see ``barring``. A limit on a sum and a budget
bind all at once. Work is added until the sum of this step, and that of the next if nothing new is
found, are within the limit. Work that nothing forces is put off until the budget is kept. All is
checked on the exact beliefs, so it holds however rough the policy is.
"""

from enum import IntFlag
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.system import _kernels
from dbnpomdp.pomdp.system.accounts import Codes
from dbnpomdp.pomdp.system.barring import barred_actions, is_likely_failed, surveys_due
from dbnpomdp.pomdp.system.beliefs import Beliefs
from dbnpomdp.pomdp.system.foresight import foresight
from dbnpomdp.pomdp.system.model import SystemModel
from dbnpomdp.pomdp.system.pool import Flags, Indices, Singles
from dbnpomdp.pomdp.tables import Floats

# Where nothing keeps the limit, work is done if it lowers the sum by this share of the limit for
# as much money as the ``limit_penalty``. A repair must lower it by the whole limit for that money.
_MATERIAL = 0.2


class Reason(IntFlag):
    """Why a component gets its work. With none of these, the policy chose it."""

    CHOSEN = 0
    SURVEY = 1
    OWN_LIMIT = 2
    FAILURE = 4
    SYSTEM_LIMIT = 8
    CANNOT_WAIT = 64  # a repair that cannot wait, in a year that is past its budget anyway
    FORCED = SURVEY | OWN_LIMIT | FAILURE | SYSTEM_LIMIT | CANNOT_WAIT
    AHEAD = 16  # for the policy's ``ShieldSettings``
    PUT_OFF = 32  # it gets less than the policy chose, for want of money


class ShieldSettings(NamedTuple):
    """Work that a policy asks for beyond the demands, as far as the budget goes.

    Once the next step's sum would pass this ``share`` of the limit, work is added to keep it below
    for up to ``lookahead`` steps. Until then, it is only added to campaigns that are called anyway.
    The campaigns and the steps covered are those that cost least for each step (Silver and Meal,
    1973). Or, if a step of cover is ``worth`` an amount, they are those that gain most. Only with
    ``trust`` does it count on what finding nothing would tell of the common factor.

    A ``lookahead`` of 0 is for a policy that has weighed the next step itself, on exact beliefs.
    Nothing is then added for that step, and a repair that the limit needs is left to its choice.

    With ``caution``, work is also added where its price is less than the fall in the expected
    penalty, times that factor, for passing the limit after this step's findings.
    """

    share: float = 1.0
    lookahead: int = 1
    worth: float | None = None
    trust: bool = True
    caution: float = 0.0


class Enforced(NamedTuple):
    """By ``[episode, component]``: the ``actions``, and the bits of their ``Reason``."""

    actions: Codes
    reasons: NDArray[np.uint8]

    @property
    def forced(self) -> Flags:
        return self.reasons & np.uint8(Reason.FORCED) > 0


class Work(NamedTuple):
    """For the kernel. ``set_ups[call]`` and both ``prices[kind, action]`` are this step's."""

    kinds: Indices
    held: Indices
    needs: Indices
    set_ups: Floats
    prices: Floats
    repair_prices: Floats
    includes: Flags
    may_become: Flags
    barred: Flags | None
    gains: Singles | None


class Money(NamedTuple):
    """For the kernel: what is left in ``rooms[episode, year]``, for this year and the next.

    ``prices`` and ``set_ups`` are the budget's, and ``calls_of[year]`` has bits. For a policy with
    no gains, the ``priorities[episode, component]`` rank the work. ``expires`` is the model's, and
    a component ``is_counted`` in the limited sum.
    """

    rooms: Floats
    prices: Floats
    set_ups: Floats
    calls_of: Indices
    priorities: Floats | None
    expires: Flags
    is_counted: Flags


_NO_MORE = ShieldSettings()


def enforced(
    beliefs: Beliefs,
    actions: Codes,
    gains: Singles | None = None,
    settings: ShieldSettings = _NO_MORE,
    barred: Flags | None = None,
) -> Enforced:
    """The actions, changed in place so that they keep all the model's rules, and the reasons.

    ``gains[episode, component, action]`` is what each action saves, beyond its own cost and before
    any campaign's. With them the shield loses the least gain, and fills any campaign that it calls
    with the work that gains. Without them it spends the least.
    ``barred`` is that of ``barred_actions``, if it is at hand. It may bar more.
    """
    barred = barred_actions(beliefs) if barred is None else barred
    reasons = _enforce(beliefs, actions, gains, settings, barred)
    if barred is not None:
        model, is_repaired = beliefs.model, beliefs.model.actions.repair_of[actions] > 0
        own = np.zeros(actions.shape, dtype=np.uint8)
        if surveys := model.demands.surveys:
            own[(surveys_due(beliefs) & surveys.makes[actions]).any(axis=2)] = Reason.SURVEY
        if is_repaired.any():
            own[is_repaired & is_likely_failed(beliefs)] |= np.uint8(Reason.FAILURE)
            if model.limits.exist:
                is_past = beliefs.hazard_with_margin() > model.limit_of
                own[is_repaired & is_past] |= np.uint8(Reason.OWN_LIMIT)
        own[(own == 0) & (barred[..., 0] != 0)] = Reason.OWN_LIMIT
        reasons |= own
    return Enforced(actions, reasons)


def shielded(
    beliefs: Beliefs,
    actions: Codes,
    keeps_limits: bool = True,
    settings: ShieldSettings = _NO_MORE,
    ranks: Floats | None = None,
) -> Codes:
    """The actions of ``enforced``, which are quicker to find than their reasons.

    A budget pays for the work of the highest ``ranks[episode, component]`` first, whatever its
    price. Without them, the risk for the money counts.
    """
    _enforce(beliefs, actions, None, settings, barred_actions(beliefs, keeps_limits), ranks)
    return actions


def _enforce(
    beliefs: Beliefs,
    actions: Codes,
    gains: Singles | None,
    settings: ShieldSettings,
    barred: Flags | None,
    ranks: Floats | None = None,
) -> NDArray[np.uint8]:
    model, reasons = beliefs.model, np.zeros(actions.shape, dtype=np.uint8)
    step = min(beliefs.step, model.horizon - 1)  # with no horizon, all steps are alike
    if barred is not None:
        _replace_barred(model, step, actions, barred, gains)
    if not (model.has_system_limit or model.demands.budget):
        return reasons
    work = _kernels.Work(
        Work(
            model.kinds, beliefs.held, model.campaigns_of, model.campaigns.costs[step],
            _prices(model, step), np.ascontiguousarray(model.work_costs[1][step]),
            model.actions.includes, model.may_become,
            None if barred is None else np.ascontiguousarray(barred),
            None if gains is None else np.ascontiguousarray(gains, dtype=np.float32),
        )
    )  # fmt: skip
    limit = _limit_keeper(beliefs, step, work, settings) if model.has_system_limit else None
    money = _money(beliefs, step, gains is None and ranks is None)
    if money and ranks is not None:
        money = money._replace(priorities=ranks * money.prices[model.kinds, actions, 0])
    budget = money and _kernels.BudgetKeeper(work, limit, money)
    _kernels.keep_demands(work, limit, budget, beliefs.row_of, beliefs.weights, actions, reasons)
    return reasons


def _prices(model: SystemModel, step: int) -> Floats:
    return np.ascontiguousarray(model.work_costs[0][step] + model.work_costs[1][step])


def _replace_barred(
    model: SystemModel, step: int, actions: Codes, barred: Flags, gains: Singles | None
) -> None:
    """By the best that is allowed. Under a survey, that keeps the chosen work if any does."""
    where = np.nonzero(np.take_along_axis(barred, actions[..., None], -1)[..., 0])
    if not len(where[0]):
        return
    is_barred = barred[where] != 0
    if model.demands.surveys or model.campaigns.closed is not None:
        includes = model.actions.includes
        kept = (includes[actions[where]].astype(np.float32) @ includes.T) * ~is_barred
        is_barred |= kept < kept.max(axis=1, keepdims=True)
    costs = _prices(model, step)[model.kinds[where[1]]] if gains is None else -gains[where]
    actions[where] = np.where(is_barred, np.inf, np.minimum(costs, 1e30)).argmin(axis=1)


def _limit_keeper(
    beliefs: Beliefs, step: int, work: _kernels.Work, settings: ShieldSettings
) -> _kernels.LimitKeeper:
    model, penalty = beliefs.model, beliefs.model.limit_penalty[step]
    left = settings.lookahead + 1 if model.is_endless else model.horizon - 1 - step
    left *= settings.lookahead > 0
    far, open_later = min(1, left), 0
    if (closed := model.campaigns.closed) is not None:
        # Inspections that can be had now and not in the steps to come must last until they can.
        while far < left and closed[step + far] & model.inspection_calls & ~closed[step]:
            far += 1
        open_later = ~int(closed[step + far - 1]) if far > 1 else 0
    lookahead = min(settings.lookahead, left)
    return _kernels.LimitKeeper(
        work,
        *foresight(beliefs, max(far, lookahead)),
        (min(1, left), far, open_later, not settings.lookahead),
        settings._replace(lookahead=lookahead),
        (penalty, penalty / _MATERIAL),
    )


def _money(beliefs: Beliefs, step: int, needs_priorities: bool) -> Money | None:
    model, priorities = beliefs.model, None
    if (budget := model.demands.budget) is None:
        return None
    rooms = budget.amounts[step : step + 2] * (1 + 1e-12) - np.outer(beliefs.spent, [1, 0])
    if needs_priorities:
        limit = model.demands.limit
        stakes = model.importance if limit else model.failure_costs[step, model.kinds]
        priorities = beliefs.annual_failure_probability() * np.maximum(stakes, 0)
    own = (1 << len(model.campaigns)) - 1
    work, calls = (np.ascontiguousarray(one[step], float) for one in (budget.work, budget.calls))
    calls_of = np.array([own, ~own], np.int32)
    return Money(rooms, work, calls, calls_of, priorities, model.expires, model.importance > 0)
