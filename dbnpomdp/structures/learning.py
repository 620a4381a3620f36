"""From a component's case to its chain: learn its tables, and tie them to the common factor."""

from collections.abc import Mapping

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.planning.pipeline import learn_tables
from dbnpomdp.settings import digest
from dbnpomdp.structures.chain import Chain, build_chain, fresh_start
from dbnpomdp.structures.factor import CommonFactor


def chain_key(case: CaseData) -> str:
    """Cases with the same key have the same chain: they differ in costs and limits alone."""
    actions = [*case.inspections.values(), *case.repairs.values()]
    without_costs = [{**action.to_dict(), "cost": 0} for action in actions]
    return digest([case.physics_key(), without_costs, case.failure.noticed])


def learn_chain(
    case: CaseData, correlated: Mapping[str, float], factor: CommonFactor, threads: int
) -> Chain:
    tables = learn_tables(case, threads)
    shares = tables.initial.ravel()
    first = np.repeat(shares[:, None], len(factor), axis=1)
    if correlated and case.deterioration.physics:
        raise InputError(f'{case.source}: structure.correlation: It needs model = "tables".')
    if correlated:
        first = factor.ranked(shares, correlated["initial_size"])
    names = [None, *(name for name, repair in case.repairs.items() if repair.renews)]
    renewals = {name: fresh_start(tables.restarts.get(name or "", shares)) for name in names}
    return build_chain(case, tables, first, renewals)
