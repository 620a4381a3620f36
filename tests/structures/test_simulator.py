"""A user's own function, correlated across a structure."""

import numpy as np
import pytest
from scipy import stats

from dbnpomdp import load
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Case, Simulator, Wastage
from tests.structures.small import QUICK

RATE = {"distribution": "lognormal", "mean": 0.2, "std": 0.12}
LIFE = {"distribution": "uniform", "low": 0, "high": 3}


def wastage(count, years, rng, rate, coating_life=None):
    coating_life = rng.uniform(0, 3, count) if coating_life is None else coating_life
    return rate[:, None] * np.maximum(np.arange(years + 1) - coating_life[:, None], 0)


def structure_of(physics, correlation=None, **network):
    return Case(
        horizon=8,
        discount=0.95,
        deterioration=physics,
        network={"samples": 20_000, **(network or {"classes": 30})},
        failure={"cost": 20},
        inspections={"look": {"cost": 0.1, "pod": {"curve": "exponential", "mean": 1.0}}},
        repairs={"renew": {"cost": 5}},
        structure={
            "components": 4,
            "failure": {"cost": 2000, "tolerated": 1},
            "correlation": correlation or {},
        },
    )


def test_the_built_in_physics_written_as_a_simulator_has_the_same_risk(tmp_path, brief_bound):
    keys = {"critical_size": 3, "persistent": ["rate"]}
    built_in = Wastage(rate=RATE, coating_life=LIFE, **keys)
    named = Simulator(function=wastage, uncertain={"coating_life": LIFE, "rate": RATE}, **keys)
    partly = Simulator(function=wastage, uncertain={"rate": RATE}, **keys)
    # The probability of two failures in four, which is mostly due to the correlation.
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    spread, life = np.log1p(0.6**2) ** 0.5, np.linspace(0, 3, 301)[:, None]
    needed = np.log(3 / (8 - life) / 0.2) / spread + spread / 2
    failed = stats.norm.sf((needed - 0.7**0.5 * z) / 0.3**0.5).mean(axis=0)
    exact = stats.binom.sf(1, 4, failed) @ weights / weights.sum()
    assert exact > 4 * stats.binom.sf(1, 4, failed @ weights / weights.sum())
    left_alone = {"repairs.renew.cost": 1e6, "failure.cost": 0, "discount": 1}
    left_alone["conventions"], costs = "paper", []
    for physics in (built_in, named, partly):
        plan = structure_of(physics, {"rate": 0.7}).replace(left_alone).plan(**QUICK)
        costs.append([plan.value, plan.check.physics_cost])
    assert np.array(costs) == pytest.approx(2000 * exact, rel=0.02)
    plan.save(tmp_path / "own.plan")
    assert load(tmp_path / "own.plan").case.deterioration.persistent_keys == ("rate",)


def test_paths_that_favour_failure_are_weighted_back():
    def shocked(count, years, rng, Load):
        return np.outer(Load + rng.standard_normal(count) * 3, np.arange(years + 1)).clip(0)

    load = {"distribution": "normal", "mean": 0, "std": 1}
    physics = Simulator(function=shocked, uncertain={"Load": load}, critical_size=10)
    sample = physics.sampler(1, favour_failure=True)(40_000, np.random.default_rng(0))
    is_failed, exact = physics.has_failed(sample.sizes[-1]), stats.norm.sf(10**0.5)
    assert is_failed.mean() > 10 * exact
    assert sample.weights @ is_failed / 40_000 == pytest.approx(exact, rel=0.15)
    assert sample.weights.mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("function", "uncertain", "cure"),
    [
        (lambda count, years, rng: 0, None, r"correlation.*uncertain=\{'rate'"),
        (wastage, {"rate": 0.2}, "correlation.*a constant"),
        (lambda n, years, rng, rate: rng.random((n, years + 1)), {"rate": RATE}, "independent"),
        (lambda count, years, rng: 0, {"rate": RATE}, r"function\(count, years, rng, rate\)"),
        (wastage, None, "in uncertain"),
        (wastage, {"rate": RATE, "Rate": RATE}, "Rename"),
        (wastage, {"the rate": RATE}, "cannot name an argument"),
    ],
)
def test_a_simulator_that_cannot_be_correlated_is_told_how(function, uncertain, cure):
    with pytest.raises(InputError, match=cure):
        physics = Simulator(function=function, uncertain=uncertain, critical_size=3)
        structure_of(physics, {"deterioration.rate": 0.5})


def test_a_named_quantity_is_a_key_of_the_case():
    physics = Simulator(function=wastage, uncertain={"rate": RATE}, critical_size=3)
    case = structure_of(physics, {"deterioration.uncertain.rate": 0.5})
    slower = case.replace({"deterioration.uncertain.rate.mean": 0.1})
    assert slower.structure.correlated == {"rate": 0.5}
    assert slower.sample_paths(2000).mean() < 0.6 * case.sample_paths(2000).mean()


def test_a_rate_network_refuses_a_correlation_that_it_cannot_hold():
    physics = Wastage(rate=RATE, coating_life=LIFE, critical_size=3, persistent=["coating_life"])
    case = structure_of(physics, {"rate": 0.5}, kind="rate", damage_states=4)
    with pytest.raises(InputError, match=r"cannot correlate rate.*classes"):
        case.plan(check=False, time_limit=None, max_iterations=1, threads=1)
