"""Regression control variates from the findings (Glasserman, 2004, section 4.1).

With a common factor, a few chance detections make every component look worse and bring work for
many steps. That is most of the variance of an episode's cost. An *innovation*, a finding less its
probability, has a mean of 0 under any policy and in any environment, and so has any weighted sum.
"""

from collections.abc import Sequence

import numpy as np

from dbnpomdp.pomdp.system import _kernels
from dbnpomdp.pomdp.system.simulation import Environment, SimulatedStep
from dbnpomdp.pomdp.tables import Floats

# A hazard rises by about e to this power with each unit of the common factor.
_STEEPNESS = 1.5
# The ridge counts as so many episodes, or rare findings, that showed no effect.
_RIDGE = 2.0
_TERMS = 4


class ObservationControlVariates:
    """Four weighted ``sums[term, episode]`` of the innovations, and their expected ``variances``.

    The first three weigh a finding by its log-likelihood ratio for a severe z, times the
    discounted time that is left, its square, or the step's discount. The last counts detections.
    ``outcome_variance[episode]`` sums the Bernoulli variance of a detection over the inspections.
    """

    def __init__(self, environment: Environment, first_step: int = 0) -> None:
        self.environment, self.first_step = environment, first_step
        self.outcome_variance = np.zeros(len(environment.weights))
        self.sums, self.variances = np.zeros((2, _TERMS, len(environment.weights)))

    def add(self, now: SimulatedStep) -> None:
        beliefs, model, episodes = now.beliefs, now.beliefs.model, len(now.beliefs)
        if len(model.factor) == 1:
            return
        places, innovations = self.environment.innovations(now)
        tilted = beliefs.weights * np.exp(_STEEPNESS * model.factor.points)
        surprise, spread, found, outcome_variance = sums = np.zeros((4, episodes))
        _kernels.sum_innovations(
            places // len(model), now.forecast.pair_of.take(places), innovations,
            now.forecast.likelihood, beliefs.weights, tilted / tilted.sum(axis=1, keepdims=True),
            sums,
        )  # fmt: skip
        discounts = model.discount ** (np.arange(beliefs.step, model.horizon) - self.first_step)
        left = discounts.sum()
        scales = np.array([[left], [left**2], [discounts[0]], [discounts[0]]])
        self.sums += scales * [surprise, surprise, surprise, found]
        self.variances += scales**2 * [spread, spread, spread, outcome_variance]
        self.outcome_variance += outcome_variance


def fitted_control_variate(batches: Sequence[ObservationControlVariates], costs: Floats) -> Floats:
    """The part of each episode's cost that its innovations explain, for all batches in turn.

    It is a leave-one-out ridge regression. No episode has a part in its own coefficients, so the
    result still has a mean of exactly 0.
    """
    sums = np.concatenate([batch.sums for batch in batches], axis=1)
    if not sums.any():
        return np.zeros(len(costs))
    weights = np.concatenate([batch.environment.weights for batch in batches])
    factor = np.concatenate([batch.environment.factor for batch in batches])
    # Powers of the true z are covariates: they explain much, but their mean is not 0.
    design = np.vstack([sums, factor ** np.arange(3)[:, None]]).T * weights[:, None]
    # The ridge goes by expected variances, as a sample may lack a rare finding altogether.
    variances = np.concatenate([batch.variances for batch in batches], axis=1) * weights**2
    outcome_variance = np.concatenate([batch.outcome_variance for batch in batches])
    counts = np.clip(outcome_variance.sum() - outcome_variance, 1e-12, len(costs))
    typical = (variances.sum(axis=1, keepdims=True) - variances) / counts
    ridge = np.pad(_RIDGE * typical.T, ((0, 0), (0, 3))) + np.square(weights).mean() * 1e-9
    target = costs * weights
    normal = design.T @ design - design[:, :, None] * design[:, None]
    normal += ridge[:, :, None] * np.eye(design.shape[1])
    fits = np.linalg.solve(normal, (target @ design - target[:, None] * design)[..., None])
    return np.einsum("lt,tl->l", fits[:, :_TERMS, 0], sums)
