"""The stages of the abstraction (cext/limited/abstraction.pxi), and the links between them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.belief import Starts
from dbnpomdp.pomdp.shield import Shield
from dbnpomdp.pomdp.tables import Floats, Integers, Mask
from dbnpomdp.solvers.allowance import Allowance
from dbnpomdp.solvers.limited.mdp_bounds import Lookahead

# With no horizon, a history is followed from its last renewal until the discount falls to this.
_LAST_WEIGHT, _MAX_LAYERS = 3e-3, 300
# Histories are compared by the figures that they are heading for, with these discounts.
_SPANS, _SWEEPS = np.array([0.6, 0.8, 0.95]), 16
_BYTES_OF_A_STAGE = 2000


@dataclass(frozen=True, eq=False)
class Layout:
    """A *fresh* belief is a start, or follows a renewal. The starts come first, with ``chances``.

    ``numbers[layer, block]`` is a stage, or -1 if the block cannot be reached there.
    """

    links: dict[str, Integers]
    chances: Floats
    fresh_blocks: Integers
    fresh_beliefs: Floats
    numbers: Integers
    layer_start: Integers
    pomdp: POMDP

    @cached_property
    def exposures(self) -> Floats:
        """Made when first asked for, so that it is cheap to learn whether a layout fits."""
        return _exposures(self.pomdp, Shield.of(self.pomdp))


def lay_out(pomdp: POMDP, starts: Starts, allowance: Allowance) -> Layout:
    """Raises a ``LimitError`` if the abstraction's first round would not fit."""
    _take_tables(pomdp, allowance)
    fresh = [(belief.block, belief.probabilities) for _, belief in starts]
    links = _links(pomdp, fresh)
    blocks = np.array([block for block, _ in fresh], dtype=np.int64)
    is_reached = _reached(pomdp, links, blocks, len(starts), starts[0][1].step)
    _take_stages(pomdp, links, is_reached, len(fresh), allowance)
    return Layout(
        links=links,
        chances=np.array([chance for chance, _ in starts], dtype=float),
        fresh_blocks=blocks,
        fresh_beliefs=np.array([belief for _, belief in fresh]),
        numbers=np.where(is_reached, np.cumsum(is_reached).reshape(is_reached.shape) - 1, -1),
        layer_start=np.append(0, np.cumsum(is_reached.sum(axis=1))),
        pomdp=pomdp,
    )


def _take_tables(pomdp: POMDP, allowance: Allowance) -> None:
    branches, table = pomdp.branches, len(pomdp.known) * len(pomdp.hidden) * len(_SPANS)
    sizes = np.array([matrix.moves.nnz + len(pomdp.hidden) for matrix in branches.matrices])
    moves = np.unique(branches.matrix * len(pomdp.known) + branches.block) // len(pomdp.known)
    links = len(branches.block) * len(pomdp.observations)
    allowance.take(
        calls=_SWEEPS * (20 + 6 * len(sizes)),
        entries=_SWEEPS * (len(_SPANS) * sizes[moves].sum() + 3 * table * len(pomdp.actions)),
        kept=10 * table + 40 * links,
        passing=32 * table * len(pomdp.actions) + 80 * links,
    )


def _take_stages(
    pomdp: POMDP, links: dict[str, Integers], is_reached: Mask, fresh: int, allowance: Allowance
) -> None:
    hidden, branches = len(pomdp.hidden), pomdp.branches
    sizes = np.array([matrix.moves.nnz + 3 * hidden for matrix in branches.matrices])
    counts = np.diff(links["link_start"][:: len(pomdp.actions)])
    uses = is_reached.sum(axis=0).repeat(counts)
    allowance.take(
        entries=uses @ sizes[branches.matrix[links["link_branch"]]],
        kept=is_reached.sum() * (24 * hidden + _BYTES_OF_A_STAGE)
        + 200 * uses.sum()
        + fresh * (8 * hidden + 32 * len(is_reached))
        + 8 * is_reached.size,
    )


def _links(pomdp: POMDP, fresh: list[tuple[int, Floats]]) -> dict[str, Integers]:
    """Each outcome of each action. Adds the beliefs that follow a renewal to ``fresh``."""
    branches, actions = pomdp.branches, len(pomdp.actions)
    pairs = np.repeat(np.arange(len(branches.start) - 1), np.diff(branches.start))
    tables = pomdp.emissions.index[branches.block, pairs % actions]
    branch, observation = np.nonzero(pomdp.emissions.pool.max(axis=1)[tables])
    renews = np.array([not m.moves.nnz and m.arriving is not None for m in branches.matrices])
    renewing = np.flatnonzero(renews[branches.matrix[branch]])
    keys = np.array([branches.matrix[branch], branches.block[branch], tables[branch], observation])
    kinds, kind = np.unique(keys[:, renewing], axis=1, return_inverse=True)
    known: dict[tuple[int, bytes], int] = {}
    numbers = np.full(kinds.shape[1], -1)
    for position, (matrix, block, table, seen) in enumerate(kinds.T.tolist()):
        masses = branches.matrices[matrix].arriving * pomdp.emissions.pool[table, :, seen]
        if masses.any():
            belief = masses / masses.sum()
            numbers[position] = known.setdefault((block, belief.tobytes()), len(fresh))
            if numbers[position] == len(fresh):
                fresh.append((block, belief))
    leads_to = np.full(len(branch), -1)
    leads_to[renewing] = numbers[kind.ravel()]
    return {
        "link_start": np.searchsorted(pairs[branch], np.arange(len(branches.start))),
        "link_action": pairs[branch] % actions,
        "link_branch": np.ascontiguousarray(branch),
        "link_observation": np.ascontiguousarray(observation),
        "link_fresh": leads_to,
    }


def _reached(
    pomdp: POMDP, links: dict[str, Integers], fresh_blocks: Integers, starts: int, first_step: int
) -> Mask:
    """``[layer, block]``. With no horizon, a renewal leads back to the first layer."""
    counts = np.diff(links["link_start"][:: len(pomdp.actions)])
    sources = np.repeat(np.arange(len(pomdp.known)), counts)
    targets = pomdp.branches.block[links["link_branch"]]
    if pomdp.horizon is None:
        layers = min(math.ceil(math.log(_LAST_WEIGHT, pomdp.discount)), _MAX_LAYERS)
        sources, targets = sources[links["link_fresh"] < 0], targets[links["link_fresh"] < 0]
    else:
        layers, fresh_blocks = pomdp.horizon - first_step, fresh_blocks[:starts]
    is_reached = np.zeros((layers, len(pomdp.known)), dtype=bool)
    is_reached[0, fresh_blocks] = True
    for layer in range(1, layers):
        is_reached[layer, targets[is_reached[layer - 1, sources]]] = True
    return is_reached


def _exposures(pomdp: POMDP, shield: Shield) -> Floats:
    """``[block, span, hidden]``: how far a state may pass the limits in the steps to come.

    It is a discounted mean under the riskiest actions, in units of the most that a state keeps
    them by. It only decides which histories are merged.
    """
    slack = -shield.pool.min(axis=1, keepdims=True)
    passing = np.maximum(shield.pool, 0) / np.where(slack > 0, slack, np.inf)
    now = np.zeros((*shield.index.shape[1:], len(pomdp.hidden)))
    for index in shield.index:
        np.maximum(now, passing[index], out=now)
    ahead, exposures = Lookahead(pomdp), np.zeros((len(now), len(pomdp.hidden), len(_SPANS)))
    for _ in range(_SWEEPS):
        exposures = (now[..., None] + _SPANS * ahead(exposures)).max(axis=1)
    return np.ascontiguousarray(((1 - _SPANS) * exposures).swapaxes(1, 2))
