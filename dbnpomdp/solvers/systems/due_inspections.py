"""Inspections that fall due because a hazard is about to pass its limit.

This is the reliability-threshold heuristic: an inspection that finds nothing lowers the hazard, and
spares the repair that the shield would force. A grid is too rough to time it, so beliefs are exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.system import FAILING, Actions, Beliefs, Chain, Flags, SystemModel

# The flags of a barred action, as the kernel reads them.
BARRED, BARRED_IN_A_CAMPAIGN = 1, 2


class Due(NamedTuple):
    """By ``[episode, component]``. What is due ``now`` calls a campaign; ``soon``, it joins one."""

    now: Flags
    soon: Flags


def due_inspections(
    beliefs: Beliefs, lookahead: int, share: float = 1.0, guard_band: float = 0.0
) -> Due:
    """Where the hazard would pass this ``share`` of its limit in one step, and in ``lookahead``.

    A campaign's own findings move z, and so every hazard, by about the variance of z times the root
    of their number. A hazard whose logarithm is within ``guard_band`` times that of its limit is
    due soon too, since those findings may push it past.
    """
    model = beliefs.model
    if not model.is_endless:
        lookahead = min(lookahead, model.horizon - 1 - beliefs.step)
    if lookahead < 1:
        return Due(*np.zeros((2, *beliefs.row_of.shape), dtype=bool))
    limits = np.where(model.limit_of < 1, model.limit_of, np.inf)
    steps = sorted({1, lookahead})
    hazards = zip(steps, beliefs.annual_ahead(*steps), strict=True)
    ratios = [hazard * (beliefs.margins(n) / limits) for n, hazard in hazards]
    now, soon = ratios[0] > share, ratios[-1] > share
    if guard_band:
        shift = beliefs.factor_moments()[1] * np.sqrt((now | soon).sum(axis=1))
        soon |= ratios[0] > share * np.exp(-guard_band * shift)[:, None]
    return Due(now, soon)


class DueInspections:
    """What a planned policy bars beyond the shield, as its grid would choose it in error.

    That is to leave out an inspection that is due, and to make one that can tell nothing.
    """

    def __init__(self, model: SystemModel) -> None:
        actions, used = model.actions, np.unique(model.chain_of).tolist()
        best = np.zeros(len(model.chains), dtype=int)
        best[used] = [_best_inspection(model, model.chains[number]) for number in used]
        own = best[model.chain_of[model.kinds], None]
        self.insufficient = (actions.repair_of == 0) & (actions.inspection_of != own) & (own > 0)
        self.is_futile = np.zeros((*model.admissible.shape[:2], len(actions)), dtype=bool)
        self.can_help = np.ones(model.admissible.shape[:2], dtype=bool)
        for number in used:
            chain, looking = model.chains[number], np.argmax(actions.inspection_of == best[number])
            self.is_futile[number, : chain.blocks] = futile = _futile(chain, actions)
            self.can_help[number, : chain.blocks] = ~futile[:, looking]
        if surveys := model.demands.surveys:  # one restarts its clock, whatever it finds
            self.is_futile &= ~surveys.makes.any(axis=1)
        self.least_lookahead = int(model.limits_need_findings)

    def flags(
        self, beliefs: Beliefs, barred: Flags, lookahead: int = 0, guard_band: float = 0.0
    ) -> NDArray[np.uint8]:
        """``[episode, component, action]``, from those that the shield has ``barred``."""
        if self.is_futile.any():
            barred = barred | beliefs.by_block(self.is_futile)
        flags = barred.view(np.uint8)
        if lookahead := max(lookahead, self.least_lookahead):
            now, soon = due_inspections(beliefs, lookahead, guard_band=guard_band)
            where = np.nonzero((now | soon) & beliefs.by_block(self.can_help))
            flag = np.where(now[where], BARRED, BARRED_IN_A_CAMPAIGN).astype(np.uint8)
            flags[where] |= flag[:, None] * self.insufficient[where[1]]
        return flags


def _best_inspection(model: SystemModel, chain: Chain) -> int:
    """The one that least often misses what fails next, in a new part that is left alone."""
    actions, pool = model.actions, chain.pool.averaged(model.factor.weights)
    looks = np.flatnonzero((actions.repair_of == 0) & chain.admissible.any(axis=0))[1:]
    if len(looks) < 2 or not model.limits.exist:
        return int(actions.inspection_of[looks[:1]].sum())
    vectors, missed = pool.vectors_at(0), np.zeros(len(looks))
    block, belief = chain.first_block, chain.initial @ model.factor.weights[:, None]
    for _ in range(model.horizon):
        moved = {n: pool.forward(n, belief) for n in set(chain.move[block, [0, *looks], 0])}
        failing = vectors[chain.quantities[chain.next_block[block, 0, 0], 0, FAILING]]
        for place, look in enumerate(looks):
            unseen = (
                moved[chain.move[block, look, 0]][:, 0] * vectors[chain.likelihood[block, look, 0]]
            )
            missed[place] += unseen @ failing
        block, belief = chain.next_block[block, 0, 0], moved[chain.move[block, 0, 0]]
    return int(actions.inspection_of[looks[missed.argmin()]])


def _futile(chain: Chain, actions: Actions) -> Flags:
    """``[block, action]``: its inspection is sure to find what it did, and allows no repair."""
    highest = np.append(chain.pool.vectors.max(axis=1), chain.pool.vectors_by_z.max(axis=(1, 2)))
    is_possible = highest[chain.likelihood[..., : chain.outcomes - chain.noticed]] > 1e-9
    sure = is_possible.argmax(axis=2)
    after = np.take_along_axis(chain.next_block, sure[..., None], 2)[..., 0]
    without = chain.next_block[:, actions.of_repair[actions.repair_of], 0]
    keeps = (chain.admissible[after] == chain.admissible[without]).all(axis=2)
    is_sure = (is_possible.sum(axis=2) == 1) & (sure > 0)
    return np.asarray(is_sure & keeps & (actions.inspection_of > 0))
