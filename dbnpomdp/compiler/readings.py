"""What each block and action give for each hidden state: emissions, and expected amounts."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from dbnpomdp.compiler.blocks import Layout
from dbnpomdp.compiler.sharing import Context, Pool, contexts
from dbnpomdp.network import joint
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.joint import Joint
from dbnpomdp.network.nodes import Node
from dbnpomdp.network.parent_table import Floats, Integers, ParentTable
from dbnpomdp.pomdp import Shared, Term


class Emissions:
    """P(observations | new block, action, new hidden state). Sized first, then built."""

    def __init__(self, layout: Layout, codes: Integers) -> None:
        names = layout.process.names("observation")
        self._layout, self._targets = layout, layout.process.cards(names, 1)
        self._cpds = [layout.process.later[name] for name in names]
        joint.check_joint_states(self._targets, "observations")
        tables = [cpd.table for cpd in self._cpds]
        self._contexts, self._context_of = contexts(tables, *layout.pairs(codes, 1))
        count = math.prod(self._targets.values())
        what = f"The {count:,} observations of {layout.hidden_count:,} hidden states"
        joint.check_entries(len(self._contexts) * layout.hidden_count * count, what)

    def build(self) -> Shared:
        return _shared(self._layout, self._table, self._contexts, self._context_of)

    def _table(self, context: Context) -> Floats:
        seen = Joint([cpd.given(context) for cpd in self._cpds], self._layout.hidden_cards(1))
        return seen.distributions(self._targets).toarray()[seen.groups]


class HiddenTerm:
    """The expectation of one cost or reward over the step. Sized first, then built."""

    def __init__(self, layout: Layout, codes: Integers, name: str, sign: int) -> None:
        self._layout, self._sign, self._amount = layout, sign, layout.process.amounts[name]
        values, count = layout.pairs(codes, 0)
        for cpd in layout.free:
            if cpd.is_certain and all(parent in values for parent in cpd.parents):
                values[cpd.node] = joint.expand([cpd], values, count).values[cpd.node]
        uncertain = [cpd for cpd in layout.process.later.values() if cpd.node not in values]
        self._cpds = _ancestors(self._amount, uncertain, {})
        tables = [self._amount, *(cpd.table for cpd in self._cpds)]
        self._contexts, self._context_of = contexts(tables, values, count)
        what = f"The expectation of {name!r} in {layout.hidden_count:,} hidden states"
        joint.check_entries(len(self._contexts) * layout.hidden_count, what)
        dense = layout.hidden_count * math.prod(cpd.card for cpd in self._cpds)
        joint.check_total(self._contexts, lambda context: self._joint(context)[0].work, dense, what)

    def build(self) -> Term:
        shared = _shared(self._layout, self._mean, self._contexts, self._context_of)
        return Term(shared.index, shared.pool)

    def _mean(self, context: Context) -> Floats:
        step, amount, sources = self._joint(context)
        # Adding zero turns the -0.0 of a negated cost into 0.0.
        means = ParentTable.over(sources, self._sign * step.mean(amount) + 0.0)
        return means.spread(self._layout.hidden_cards(0)).ravel()

    def _joint(self, context: Context) -> tuple[Joint, ParentTable, dict[Node, int]]:
        amount = self._amount.given(context)
        cpds = _ancestors(amount, self._cpds, context)
        used = set(amount.parents).union(*(cpd.parents for cpd in cpds))
        sources = {n: card for n, card in self._layout.hidden_cards(0).items() if n in used}
        return Joint(cpds, sources, [amount]), amount, sources


class KnownTerm:
    """A cost or reward that nothing hidden bears on: one number for each block and action."""

    def __init__(self, layout: Layout, codes: Integers, name: str, sign: int) -> None:
        self._layout, amount = layout, layout.process.amounts[name]
        values, count = layout.pairs(codes, 0)
        after = joint.expand(joint.in_order(_ancestors(amount, layout.free, {})), values, count)
        means = np.bincount(after.source, after.probability * amount.at(after.values, len(after)))
        self._means, self._index = np.unique(sign * means + 0.0, return_inverse=True)
        what = f"The amounts of {name!r} in {layout.hidden_count:,} hidden states"
        joint.check_entries(len(self._means) * layout.hidden_count, what)

    def build(self) -> Term:
        pool = np.repeat(self._means[:, None], self._layout.hidden_count, axis=1)
        return Term(self._index.reshape(-1, len(self._layout.actions)), pool)


def sized_term(layout: Layout, codes: Integers, name: str, sign: int) -> HiddenTerm | KnownTerm:
    is_known = layout.settled.issuperset(layout.process.amounts[name].parents)
    return (KnownTerm if is_known else HiddenTerm)(layout, codes, name, sign)


def _ancestors(
    table: ParentTable, cpds: Iterable[Conditional], context: Mapping[Node, int]
) -> list[Conditional]:
    """The CPDs of slice 1 that ``table`` depends on in ``context``."""
    unused = {cpd.node: cpd for cpd in cpds}
    found, pending = [], list(table.parents)
    while pending:
        if (cpd := unused.pop(pending.pop(), None)) is not None:
            found.append(cpd.given(context))
            pending += found[-1].parents
    return found


def _shared(
    layout: Layout, build: Callable[[Context], Floats], distinct: list[Context], groups: Integers
) -> Shared:
    pool: Pool[Floats] = Pool()
    positions = np.array([pool.add(array, array) for array in map(build, distinct)], dtype=np.int64)
    return Shared(positions[groups].reshape(-1, len(layout.actions)), np.stack(pool.items))
