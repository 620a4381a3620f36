"""Kinds that share one best response, each times its own size."""

from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import SystemModel
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.columns import Columns, by_family, summaries

_FEW_KINDS = 64
# A campaign's cost, or a weight in a limited sum, is not in proportion to a kind's size. So kinds
# that share then lie within this factor of each other.
_BAND = 1.5


class Sharing(NamedTuple):
    """A kind has its ``sizes`` times the values of the kind ``leaders[of[kind]]``."""

    leaders: Integers
    of: Integers
    sizes: Floats


def sharing_of(model: SystemModel, first_step: int) -> Sharing | None:
    """``None`` for few kinds, and where rare failures or groups make small differences matter."""
    is_delicate = model.groups or any(one.is_of_failure for one in model.chains)
    if is_delicate or model.kind_count <= _FEW_KINDS:
        return None
    prices, of = summaries(model, first_step), np.zeros(model.kind_count, np.int64)
    classes, limit = by_family(model, prices), model.demands.limit
    amounts = [classes.sizes] * (not model.campaigns.is_free)
    amounts += [abs(limit.weights) / classes.sizes + 1e-300] if limit else []
    bands = np.floor(np.log(np.column_stack([np.ones(len(of)), *amounts])) / np.log(_BAND))
    for kinds in classes.members:
        most = max(_FEW_KINDS * len(kinds) // len(of), 1)
        of[kinds] = Columns.single(model, classes, kinds).clustered(prices, most, bands).of
    of = numbered(np.column_stack([classes.of, of])).astype(np.int64)
    leaders = np.unique(of, return_index=True)[1]
    return Sharing(leaders, of, classes.sizes / classes.sizes[leaders[of]])
