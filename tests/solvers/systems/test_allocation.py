"""However episodes are shared out among the values of z, the mean and its interval must hold."""

import numpy as np
import pytest

from dbnpomdp.pomdp.system import Batch, Beliefs, ModelEnvironment, ObservationControlVariates
from dbnpomdp.pomdp.system.estimate import best_tilt, stratified_mean
from tests.solvers.systems.small import small_system

START = Beliefs.at_start(small_system(correlation=0.6))


def test_the_rarest_values_of_z_share_two_episodes_without_bias():
    """All of this cost lies in the far tail, and nothing but z is random."""
    factor, found = START.model.factor, []
    for seed in range(600):
        some = ModelEnvironment(START, 50, seed, tilt=0.25)
        costs = (some.factor > 3.4) * np.exp(2 * some.factor)
        found.append(stratified_mean(costs, some.weights, some.cells))
    assert (some.factor > 3.4).sum() <= 2
    means, half_widths = np.transpose(found)
    exact = (factor.points > 3.4) * np.exp(2 * factor.points) @ factor.weights
    assert abs(means.mean() - exact) < 3 * means.std() / 600**0.5
    assert np.mean((half_widths / 1.96) ** 2) == pytest.approx(means.var(), rel=0.25)


@pytest.mark.parametrize(("growth", "tilt"), [(0, 0.25), (0.85, 0.6), (2, 1)])
def test_severe_z_get_more_episodes_the_more_their_costs_scatter(growth, tilt):
    some = ModelEnvironment(START, 2000, 0)
    costs = np.exp(growth * some.factor) * np.random.default_rng(0).normal(size=len(some.factor))
    batch = Batch(some, costs, 0 * costs, ObservationControlVariates(some), 0 * costs)
    assert best_tilt([batch]) == pytest.approx(tilt, abs=0.05)
