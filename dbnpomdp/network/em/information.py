"""How sure the parameters are, from the observed information (Louis, 1982).

That is the information that complete records would hold, less the covariance of the counts given
the records. An entry's variance is then some multiple of a binomial one, its ``inflation``, so that
its records are worth that many times fewer complete ones.
"""

from dataclasses import dataclass

import numpy as np

from dbnpomdp.network.em.likelihood import Likelihood
from dbnpomdp.network.em.search import Point, mode_near
from dbnpomdp.network.estimates import MAX_PARAMETERS, NO_RECORDS
from dbnpomdp.network.parent_table import Floats, Integers

_STEP, _GAIN = 1e-6, 1e-5


@dataclass(frozen=True)
class Information:
    """For each parameter: its ``inflation``, and the share of its variance that the prior sets.

    ``loadings`` times independent normal scores gives scores with the right correlations, and
    ``scores`` says which of those is each parameter's, or -1.
    """

    inflation: Floats
    prior_share: Floats
    scores: Integers
    loadings: Floats


def information(likelihood: Likelihood, point: Point, most: int) -> Information | None:
    """It takes a pass over the records for each parameter, and is None if they are too many."""
    parameters = likelihood.parameters
    active = parameters.free & (parameters.totals(point.counts) > NO_RECORDS)
    places = np.flatnonzero(active)
    if len(places) > MAX_PARAMETERS:
        return None
    # On the boundary, the curvature says little of the interval. An even prior steps inside.
    even = active / parameters.totals(np.ones(parameters.size))
    likelihood = likelihood.changed(prior=np.maximum(parameters.prior, even))
    parameters = likelihood.parameters
    point = mode_near(
        likelihood, parameters.normalised(point.counts + even, point.vector), _GAIN, most
    )
    chances, rows = point.vector[places], parameters.rows[places]
    complete = parameters.totals(point.counts + parameters.prior)[places] * chances
    # In these units of the logarithms, the complete information is the identity.
    missing = _covariance(likelihood, point, places) / np.sqrt(np.outer(complete, complete))
    across = np.sqrt(np.outer(chances, chances)) * (rows[:, None] == rows)
    within = np.eye(len(places)) - across  # the changes that keep each row's total
    values, vectors = np.linalg.eigh(np.eye(len(places)) - within @ missing @ within)
    # Along a ridge there is no information, but a probability still cannot vary by more than 1.
    bound = within * (chances**2 / complete) @ within
    values, vectors = np.linalg.eigh(vectors * values.clip(1e-12) @ vectors.T + bound)
    root = within @ vectors / np.sqrt(values.clip(1e-12))
    variances = np.maximum((root**2).sum(axis=1), 1e-300)
    inflation, prior_share = np.ones(parameters.size), np.zeros(parameters.size)
    inflation[places] = np.maximum(variances / np.maximum(1 - chances, 1e-15), 1)
    prior_share[places] = (root @ root.T) ** 2 @ (parameters.prior[places] / complete) / variances
    scores = np.where(active, np.cumsum(active) - 1, -1)
    return Information(inflation, prior_share, scores, root / np.sqrt(variances)[:, None])


def _covariance(likelihood: Likelihood, point: Point, places: Integers) -> Floats:
    """That of the counts is their derivative by the logarithms of the parameters."""
    slopes = np.empty((len(places), len(places)))
    for row, place in zip(slopes, places, strict=True):
        vector = point.vector.copy()
        vector[place] *= 1 + _STEP
        row[:] = (likelihood.expect(vector)[1] - point.counts)[places] / _STEP
    # A large count would lose a small one's effect in rounding, so take it the other way round.
    counts = point.counts[places]
    return np.where(counts[:, None] >= counts, slopes, slopes.T)
