"""Shares of the campaigns under surveys, which the grids of ``multipliers`` do not know.

Any shares give a true bound. The surveyed components pay for the surveys' years at any shares.
Other work tempts only those at risk, which would have a campaign for next to nothing if all paid
alike. So the shares follow the risk.
"""

from dataclasses import replace

import numpy as np

from dbnpomdp.solvers.systems.bounds.relaxation import Component, FirstBeliefs, Relaxation

# A class shares a campaign if its surveys cost at least this part of what any other's do.
_NEARLY_MOST = 0.8
# A start stands out with so many times the least risk in its class, and this share of all risk.
_TIMES_THE_LEAST, _SHARE_OF_ALL = 2.0, 0.03
_STEEPER = 1.5


def shared_by_risk(relaxation: Relaxation) -> Relaxation:
    """It may have more classes than before."""
    relaxation = _with_outliers_apart(relaxation)
    kinds, shares = range(len(relaxation.counts)), relaxation.shares.copy()
    risks = np.array([relaxation.stakes(kind).sum() for kind in kinds]) / relaxation.counts
    whole = replace(relaxation, shares=np.ones(shares.shape))
    for campaign, is_own in enumerate(np.eye(relaxation.campaigns, dtype=bool)):
        costs = np.array([_for_surveys(whole.paying(kind, is_own), whole) for kind in kinds])
        weights = risks * (shares[:, 0, campaign] > 0) * (costs >= _NEARLY_MOST * costs.max())
        if total := relaxation.counts @ weights:
            shares[..., campaign] = weights[:, None] / total
    return replace(relaxation, shares=shares)


def steeper(relaxation: Relaxation) -> Relaxation:
    """With more on those who have most. That is better where only a few would call a campaign."""
    shares = relaxation.shares**_STEEPER
    totals = np.tensordot(relaxation.counts, shares, 1)
    return replace(relaxation, shares=shares / np.where(totals > 0, totals, 1))


def _with_outliers_apart(relaxation: Relaxation) -> Relaxation:
    """A component such as a weld with a known crack gets a class, and so shares, of its own."""
    stakes = [*map(relaxation.stakes, range(len(relaxation.counts)))]
    total, components, origins = np.concatenate(stakes).sum(), [], []
    for kind, (one, own) in enumerate(zip(relaxation.components, stakes, strict=True)):
        risks = own / one.starts.counts
        stands_out = (risks > _TIMES_THE_LEAST * risks.min()) & (own > _SHARE_OF_ALL * total)
        for part in np.flatnonzero(~stands_out), *np.flatnonzero(stands_out)[:, None]:
            components.append(replace(one, starts=FirstBeliefs._make(t[part] for t in one.starts)))
            origins.append(kind)
    return replace(relaxation, components=tuple(components), shares=relaxation.shares[origins])


def _for_surveys(own: Component, relaxation: Relaxation) -> float:
    """The least that its memory costs, in the mean."""
    costs = own.memory.cheapest(np.zeros(own.prices.shape[:2]), relaxation.discounts)
    return float(np.average(costs[0, own.starts.memories].min(axis=1), weights=own.starts.counts))
