"""What a policy for separate components is sure to keep, whatever is observed.

The flat solver keeps every constraint after every history, or refuses. The shield of a system acts
one step at a time, so it can promise that only where some action is always at hand.
"""

from dataclasses import replace

import numpy as np

from dbnpomdp.pomdp.factored import Factoring
from dbnpomdp.pomdp.system import SystemModel
from dbnpomdp.solvers.systems.bounds.nodes import reachable
from dbnpomdp.solvers.systems.certainties import is_closed, may_pass_budget


def doubt(factoring: Factoring) -> str | None:
    """Why a component might break a constraint, miss a survey or be left no action; the cure."""
    system = factoring.system
    for place in np.unique(system.kinds, return_index=True)[1].tolist():
        kind, one = int(system.kinds[place]), factoring.components[place]
        if (step := _step_with_no_action(system, kind)) is not None:
            return (
                f"In step {step}, constraints and closed campaigns may leave {one.name!r} no "
                "action, and a policy for so many components could not be sure to avoid that. "
                "Open the campaign, or allow an action that does not need it."
            )
        if survey := _doubtful_survey(system, kind):
            return (
                f"A policy for so many components could not be sure to make the survey {survey!r} "
                f"of {one.name!r} in time. Open its campaign in more steps, and give the component "
                "an action that makes all its surveys and is never ruled out."
            )
        if one.limit and not _keeps_own_limit(system, kind):
            has_more = system.demands.surveys or system.campaigns.closed is not None
            more = " It must make any surveys too, and need no campaign that is ever closed."
            return (
                f"No action keeps the constraint {one.limit.name!r} in every hidden state, so a "
                "policy for so many components could not be sure to keep it. Give the component "
                "such an action, as a replacement that always works, or raise the limit."
            ) + more * bool(has_more)
    return None


def keeps_budget(system: SystemModel) -> bool:
    """Only forced work takes a step past its budget, so it is kept if none can be forced."""
    _, surveys, budget = system.demands
    return budget is None or not (surveys or may_pass_budget(system))


def may_give_way(system: SystemModel) -> bool:
    """Whether some findings might take a policy past the limit on a sum, or past the budget."""
    return not (system.keeps_system_limit and keeps_budget(system))


def _step_with_no_action(system: SystemModel, kind: int) -> int | None:
    """The first in which it can be in a block where no admissible action is open."""
    chain = system.chains[system.chain_of[kind]]
    is_open, of_step = np.unique(~is_closed(system, kind), axis=0, return_inverse=True)
    if (can_act := is_open @ chain.admissible.T).all():
        return None
    blocks = reachable(chain, np.array([chain.first_block]), system.horizon)
    steps = np.nonzero(blocks & ~can_act[of_step.ravel()])[0]
    return int(steps[0]) if len(steps) else None


def _doubtful_survey(system: SystemModel, kind: int) -> str | None:
    """In each step one action must make all that are open, and none may be closed for too long."""
    if (surveys := system.demands.surveys) is None:
        return None
    own, is_open = np.flatnonzero(surveys.every[kind]), ~is_closed(system, kind)
    makes, is_sure = surveys.makes[:, own], system.allowed[system.chain_of[kind]].all(axis=0)
    can_be_made = is_open @ makes
    is_served = (is_open & is_sure & ~(can_be_made @ ~makes.T)).any(axis=1)
    steps = np.arange(system.horizon if surveys.last is None else surveys.last + 1)
    for survey, can in zip(own.tolist(), can_be_made[steps].T, strict=True):
        waits = steps - np.maximum.accumulate(np.where(can, steps, -1))
        if waits.max() >= surveys.every[kind, survey] or not is_served[steps][can].all():
            return surveys.names[survey]
    return None


def _keeps_own_limit(system: SystemModel, kind: int) -> bool:
    is_usable = ~np.logical_or.reduce(is_closed(system, kind))
    if surveys := system.demands.surveys:
        is_usable &= surveys.makes[:, surveys.every[kind] > 0].all(axis=1)
    chain = system.chains[system.chain_of[kind]]
    chain = replace(chain, admissible=chain.admissible & is_usable)
    return replace(system, chains=(chain,)).can_keep(0, system.limits.by_kind[kind])
