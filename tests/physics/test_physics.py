import numpy as np
import pytest
from scipy import integrate, special, stats

from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import GammaProcess, Paris, Simulator, load_case
from dbnpomdp.physics.detection import Curve
from dbnpomdp.physics.distributions import share_below, to_uncertain
from tests.small_cases import failure_probabilities

SCORES = np.linspace(-5, 5, 37)


def lognormal(mean, std):
    variance = np.log(1 + (std / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def failed_share(physics, years, count=100_000):
    sample = physics.sampler(years, favour_failure=True)(count, np.random.default_rng(1))
    return np.average(physics.has_failed(sample.sizes), axis=1, weights=sample.weights)


WEIBULL = stats.weibull_min(1.7, scale=3)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"distribution": "normal", "mean": -3, "std": 2}, stats.norm(-3, 2)),
        ({"distribution": "Lognormal", "mean": 3, "std": 2}, lognormal(3, 2)),
        ({"distribution": "exponential", "mean": 3}, stats.expon(scale=3)),
        ({"distribution": "weibull", "shape": 1.7, "scale": 3}, WEIBULL),
        ({"distribution": "weibull", "mean": WEIBULL.mean(), "std": WEIBULL.std()}, WEIBULL),
        ({"distribution": "gamma", "shape": 4, "scale": 0.5}, stats.gamma(4, scale=0.5)),
        ({"distribution": "gamma", "mean": 2, "std": 1}, stats.gamma(4, scale=0.5)),
        ({"distribution": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
        (stats.gumbel_r(70, 8), stats.gumbel_r(70, 8)),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
    ],
)
def test_distribution_has_scipys_quantiles(keys, expected):
    quantity, shares = to_uncertain(keys), special.ndtr(SCORES)
    assert quantity.at_scores(SCORES) == pytest.approx(expected.ppf(shares), rel=2e-4)
    assert share_below(quantity, expected.ppf(shares)) == pytest.approx(shares, rel=2e-3)


def test_curves_by_name_and_by_moments():
    sizes = np.array([0, 0.4, 1.16, 5])
    for name, x0, b in (("good", 0.40, 1.43), ("normal", 0.45, 0.9), ("poor", 1.16, 0.9)):
        expected = 1 - 1 / (1 + (sizes / x0) ** b)
        assert Curve(curve=f"offshore-{name}")(sizes) == pytest.approx(expected)
    by_moments = Curve(curve="lognormal", mean=2, std=1)
    assert by_moments(sizes) == pytest.approx(lognormal(2, 1).cdf(sizes))


@pytest.mark.parametrize("m", [1.5, 2, 2.01, 3.5])
@pytest.mark.parametrize("factor", [1.12, {"sizes": [1, 3, 10], "values": [1.5, 1.1, 1.3]}])
def test_paris_matches_the_integrated_law(m, factor):
    ln_c = np.log(0.05 / 1e6 / (70 * np.sqrt(np.pi)) ** m)
    physics = Paris(
        initial_size=0.8,
        ln_c=ln_c,
        stress_range=70,
        m=m,
        cycles_per_year=1e6,
        critical_size=5,
        geometry_factor=factor,
    )

    def slope(_, size):
        size = min(size[0], 6)
        y = factor if factor == 1.12 else np.interp(size, factor["sizes"], factor["values"])
        return 1e6 * np.exp(ln_c) * (y * 70 * np.sqrt(np.pi * size)) ** m

    expected = integrate.solve_ivp(slope, (0, 40), [0.8], t_eval=range(41), rtol=1e-9).y[0]
    sizes = physics.as_inspected(physics.sampler(40)(2, np.random.default_rng(0)).sizes[:, 0])
    assert expected[-1] > 5
    assert sizes == pytest.approx(np.where(expected < 5, expected, 5.25), rel=2e-4)


def test_the_papers_failure_probabilities():
    failed = failed_share(load_case("fatigue").deterioration, 30, count=400_000)
    assert failed[[10, 20, 30]] == pytest.approx([0.0040, 0.0266, 0.0634], rel=0.02)


@pytest.mark.parametrize("index", [1.0, 3.7, 5.5])
def test_weights_give_a_rare_failure_its_closed_form(index):
    """With m = 2 and a normal ln C, the crack fails by year 10 when ln C passes a known level."""
    level = np.log(np.log(20) / (10 * 1e6 * np.pi * 70**2))
    ln_c = {"distribution": "normal", "mean": level - 0.5 * index, "std": 0.5}
    physics = Paris(
        initial_size=1, ln_c=ln_c, stress_range=70, m=2, cycles_per_year=1e6, critical_size=20
    )
    assert failed_share(physics, 10)[-1] == pytest.approx(special.ndtr(-index), rel=0.03)


@pytest.mark.parametrize(("critical", "exponent"), [(5, 1), (5, 0.9), (11, 1)])
def test_gamma_network_matches_the_closed_form(critical, exponent):
    physics = GammaProcess(
        shape=1, scale=0.4, exponent=exponent, initial_size=0.5, critical_size=critical
    )
    changes = {"horizon": 10, "failure.noticed": False, "network.samples": 150_000}
    model = load_case("corrosion").replace({**changes, "deterioration": physics}).model()
    expected = stats.gamma(np.arange(7, 11) ** exponent, scale=0.4).sf(critical - 0.5)
    assert failure_probabilities(model, 10)[7:] == pytest.approx(expected, rel=0.05)
    assert failure_probabilities(model, 10)[-1] == pytest.approx(expected[-1], rel=0.02)


def test_a_simulators_rare_failures_are_kept_and_weighted():
    def steady(count, years, rng):
        return rng.exponential(size=(count, 1)) * np.arange(years + 1)

    physics = Simulator(function=steady, critical_size=12)
    sample = physics.sampler(2, favour_failure=True)(50_000, np.random.default_rng(0))
    assert physics.has_failed(sample.sizes[-1]).sum() > 2_000
    assert failed_share(physics, 2)[-1] == pytest.approx(np.exp(-6), rel=0.04)


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (np.ones((5, 3)), r"shape \(5, 4\)"),
        (np.full((5, 4), np.nan), "size of nan at age 0"),
        (-np.ones((5, 4)), "size of -1"),
    ],
)
def test_a_simulator_that_returns_nonsense(paths, message):
    physics = Simulator(function=lambda *_: paths, critical_size=2)
    with pytest.raises(InputError, match=message):
        physics.sampler(3)(5, np.random.default_rng(0))
