"""The branches between blocks, with their shared matrices."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from dbnpomdp.compiler.blocks import Layout
from dbnpomdp.compiler.sharing import Context, Pool, contexts
from dbnpomdp.network import joint
from dbnpomdp.network.joint import Joint, Move
from dbnpomdp.network.table import Integers
from dbnpomdp.pomdp import Branches, Transition


class Transitions:
    """Sized when it is made, and written out by ``build``."""

    def __init__(self, layout: Layout, codes: Integers) -> None:
        self._layout, self._codes = layout, codes
        self._cpds = [layout.process.later[name] for name in (*layout.telling, *layout.hidden)]
        self._free = joint.expand(layout.free, *layout.pairs(codes, 0))
        tables = [cpd.table for cpd in self._cpds]
        self._contexts, self._context_of = contexts(tables, self._free.values, len(self._free))
        what = f"The transitions between {layout.hidden_count:,} hidden states"
        joint.check_entries(len(self._contexts) * layout.hidden_count, what)
        joint.check_total(self._contexts, lambda context: self._joint(context).size, what)

    def build(self) -> Branches:
        layout, free = self._layout, self._free
        telling = layout.process.cards(layout.telling, 1)
        pool: Pool[Transition] = Pool()
        starts, signs, matrices = [0], [], []
        for context in self._contexts:
            move = self._joint(context).move(telling | layout.hidden_cards(1))
            for sign, part in _parts(move, layout.hidden_count):
                csr = (part.moves.indptr, part.moves.indices, part.moves.data)
                matrices.append(pool.add(part, *csr, part.leaving, part.arriving))
                signs.append(sign)
            starts.append(len(signs))
        owner, entry = joint.ragged(np.array(starts), self._context_of)
        values = {cpd.node: free.values[cpd.node][owner] for cpd in layout.free}
        if telling:
            told = np.unravel_index(np.array(signs)[entry], tuple(telling.values()))
            values |= dict(zip(telling, told, strict=True))
        pairs = len(self._codes) * len(layout.actions)
        return Branches(
            start=np.searchsorted(free.source[owner], np.arange(pairs + 1)),
            block=np.searchsorted(self._codes, layout.block_codes(values, 1, len(owner))),
            weight=free.probability[owner],
            matrix=np.array(matrices, dtype=np.int64)[entry],
            matrices=tuple(pool.items),
        )

    def _joint(self, context: Context) -> Joint:
        return Joint([cpd.given(context) for cpd in self._cpds], self._layout.hidden_cards(0))


def _parts(move: Move, count: int) -> Iterator[tuple[int, Transition]]:
    """One matrix for each possible value of the telling states, which lead the move's columns."""
    entries, fresh = move.rows.tocoo(), move.fresh
    signs = entries.col // count
    order = np.argsort(signs, kind="stable")
    signs = signs[order]
    for sign in np.union1d(signs, fresh.indices // count).tolist():
        mine = order[slice(*np.searchsorted(signs, [sign, sign + 1]))]
        places = (entries.row[mine].astype(np.int32), (entries.col[mine] % count).astype(np.int32))
        moves = sparse.csr_array((entries.data[mine], places), shape=(count, count))
        here = fresh.indices // count == sign
        if not here.any():
            yield sign, Transition(moves)
            continue
        arriving = np.bincount(fresh.indices[here] % count, fresh.data[here], minlength=count)
        share = 1.0 if here.all() else arriving.sum()
        yield sign, Transition(moves, move.resets * share, arriving / arriving.sum())
