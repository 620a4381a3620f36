"""The luck of what findings say of the common factor, which is most of the noise in a life's cost.

A few chance detections make every component look worse, and bring work for years. The sum of such
surprises has a mean of exactly 0, under any policy and on any truth, so it is a control variate.
"""

from collections.abc import Sequence

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.lives import Truth, Year

# A hazard rises by about e to this power with each unit of the common factor.
_STEEPNESS = 1.5
# Keeps a fit from going wild: so many lives, or rare findings, are taken to have shown no effect.
_RIDGE = 2.0
_TERMS = 3


class News:
    """For the lives of one truth, ``sums[term, life]`` of their surprises.

    The terms are the news times the life that is left, the news times the square of that, and the
    detections themselves. ``variances[term, life]`` are those that the sums had to be expected to
    have, and ``doubts[life]`` counts the findings that could have gone either way.
    """

    def __init__(self, truth: Truth) -> None:
        self.truth, self.doubts = truth, np.zeros(len(truth.weights))
        self.sums, self.variances = np.zeros((2, _TERMS, len(truth.weights)))

    def add(self, year: Year) -> None:
        beliefs, model = year.beliefs, year.beliefs.model
        if len(model.factor) == 1:
            return
        places, surprises = self.truth.surprises(year)
        life = places // len(model)
        chances = year.forecast.chances[year.forecast.moves.reshape(-1)[places]]
        at_risk = beliefs.weights * np.exp(_STEEPNESS * model.factor.points)
        usual, severe = (
            np.einsum("nfz,nz->nf", chances, (weights / weights.sum(axis=1, keepdims=True))[life])
            for weights in (beliefs.weights, at_risk)
        )
        news = np.log((severe + 1e-9) / (usual + 1e-9))
        worths = model.case.discount ** np.arange(beliefs.step, model.horizon)
        detections = worths[0] * (np.arange(news.shape[1]) > 0)
        # A sure finding is no surprise, and so gets odds of 0: it adds no variance either way.
        odds, lives = (surprises > 0) - surprises, len(self.doubts)
        self.doubts += np.bincount(life, odds[:, 0] * (1 - odds[:, 0]), lives)
        for term, values in enumerate([news * worths.sum(), news * worths.sum() ** 2, detections]):
            self.sums[term] += np.bincount(life, (surprises * values).sum(axis=1), lives)
            away = values - (odds * values).sum(axis=1, keepdims=True)
            self.variances[term] += np.bincount(life, (odds * away**2).sum(axis=1), lives)


def luck_of(batches: Sequence[News], costs: Floats) -> Floats:
    """The part of each life's cost that its news explains, for the lives of all batches in turn.

    Each life gets the regression on all the others. So its luck still has a mean of exactly 0.
    """
    sums = np.concatenate([batch.sums for batch in batches], axis=1)
    if not sums.any():
        return np.zeros(len(costs))
    weights = np.concatenate([batch.truth.weights for batch in batches])
    severity = np.concatenate([batch.truth.severity for batch in batches])
    # The true common factor explains much of the cost too, but is no luck.
    design = np.vstack([sums, severity ** np.arange(3)[:, None]]).T * weights[:, None]
    # The ridge goes by expected variances, as a sample may lack a rare finding altogether.
    variances = np.concatenate([batch.variances for batch in batches], axis=1) * weights**2
    doubts = np.concatenate([batch.doubts for batch in batches])
    counts = np.clip(doubts.sum() - doubts, 1e-12, len(costs))
    typical = (variances.sum(axis=1, keepdims=True) - variances) / counts
    ridge = np.pad(_RIDGE * typical.T, ((0, 0), (0, 3))) + np.square(weights).mean() * 1e-9
    target = costs * weights
    normal = design.T @ design - design[:, :, None] * design[:, None]
    normal += ridge[:, :, None] * np.eye(design.shape[1])
    fits = np.linalg.solve(normal, (target @ design - target[:, None] * design)[..., None])
    return np.einsum("lt,tl->l", fits[:, :_TERMS, 0], sums)
