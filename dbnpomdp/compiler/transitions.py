"""The branches between blocks, with their shared matrices."""

import math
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
        dense = layout.hidden_count * math.prod(cpd.card for cpd in self._cpds)
        joint.check_total(self._contexts, lambda context: self._joint(context).size, dense, what)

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
    fresh = move.fresh
    pieces = {0: move.rows} if move.rows.shape[1] == count else _by_sign(move.rows, count)
    for sign in sorted({*pieces, *(fresh.indices // count).tolist()}):
        moves = pieces[sign] if sign in pieces else sparse.csr_array((count, count))
        here = fresh.indices // count == sign
        if not here.any():
            yield sign, Transition(moves)
            continue
        arriving = np.bincount(fresh.indices[here] % count, fresh.data[here], minlength=count)
        share = 1.0 if here.all() else arriving.sum()
        yield sign, Transition(moves, move.resets * share, arriving / arriving.sum())


def _by_sign(rows: sparse.csr_array, count: int) -> dict[int, sparse.csr_array]:
    entries = rows.tocoo()
    signs, columns = divmod(entries.col, count)
    order = np.argsort(signs, kind="stable")
    found, starts = np.unique(signs[order], return_index=True)
    return {
        sign: sparse.csr_array((entries.data[k], (entries.row[k], columns[k])), (count, count))
        for sign, k in zip(found.tolist(), np.split(order, starts)[1:], strict=True)
    }
