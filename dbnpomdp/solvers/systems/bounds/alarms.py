"""What a component remembers of a likely failure, so that its repair's money is counted better.

A compulsory repair may pass the budget, so none of its money may count. A count that is linear in
the belief must then be negative for a sure failure, which would pay for other work. It may as well
be 0, in any block. So failures that are likely get blocks of their own.
"""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from dbnpomdp.pomdp.system import FAILED, Beliefs
from dbnpomdp.pomdp.system.barring import is_likely_failed
from dbnpomdp.pomdp.tables import Integers
from dbnpomdp.solvers.systems.bounds.memory import remembering
from dbnpomdp.solvers.systems.bounds.relaxation import Component
from dbnpomdp.solvers.systems.certainties import compulsory_now, may_be_compulsory


class Alarm(IntEnum):
    NONE = 0
    RAISED = 1  # the last finding spoke most for a failure, and nothing has mended it
    # Only the start's belief is known, so only there is it sure whether a repair is compulsory.
    BINDING = 2
    RULED_OUT = 3


def with_alarms(start: Beliefs, own: Component) -> tuple[Component, Integers]:
    """With its blocks once for each ``Alarm``, and that of each block. There is one z."""
    model, chain, count = start.model, own.chain, len(Alarm)
    mends, vectors = may_be_compulsory(model)[own.kinds[0]], chain.pool.vectors_at(0)
    is_failed = vectors[chain.quantities[:, 0, FAILED]].any(axis=0)
    seen = vectors[chain.likelihood]
    speaks = (seen * is_failed).max(axis=-1) > (seen * ~is_failed).max(axis=-1)
    stays = ~(mends | chain.is_informative.any(axis=0))[:, None]
    after = speaks.any(axis=0) | stays & (np.arange(count) == Alarm.RAISED)[:, None, None]
    alarms = np.arange(count).repeat(chain.blocks)
    longer = remembering(chain, after.astype(np.int64))
    admissible = longer.admissible & (mends | (alarms != Alarm.BINDING)[:, None])

    members, firsts = np.isin(model.kinds, own.kinds), np.zeros(len(own.starts.blocks), np.int64)
    known = [compulsory_now(start), is_likely_failed(start)[0]]
    firsts[own.start_of] = np.select(known, [Alarm.BINDING, Alarm.RAISED], Alarm.RULED_OUT)[members]
    return replace(
        own,
        chain=replace(longer, admissible=admissible),
        starts=own.starts._replace(blocks=own.starts.blocks + chain.blocks * firsts),
        limits=np.tile(own.limits, (count, 1)),
        by_block=np.tile(own.by_block, count),
    ), alarms
