"""Correlated keys, against plain Monte Carlo that shares no code with the package."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from dbnpomdp import load
from dbnpomdp.errors import InputError
from dbnpomdp.evaluation.variations import with_initial_size
from dbnpomdp.maintenance import SN, Case, Crack, GammaProcess, Paris, Simulator, Wastage
from dbnpomdp.physics.distributions import Distribution
from dbnpomdp.planning.component.simulation.paths import PathSampler
from dbnpomdp.wording.assumptions import list_assumptions
from tests.structures.small import QUICK


def normal(mean, std, kind="normal"):
    return {"distribution": kind, "mean": mean, "std": std}


def lognormal_at(scores, mean, std):
    spread = np.log1p((std / mean) ** 2) ** 0.5
    return mean * np.exp(spread * scores - spread**2 / 2)


def pair(correlation, count=400_000):
    covariance = [[1, correlation], [correlation, 1]]
    return np.random.default_rng(1).multivariate_normal([0, 0], covariance, count).T


CRACK = {"initial_size": 9, "ln_c": normal(-26, 1.2), "m": normal(3, 0.2), "stress_range": 50}
CRACK |= {"cycles_per_year": 2000, "critical_size": 50, "correlation": {"ln_c": {"m": -0.99}}}
PLATE = {"rate": normal(0.2, 0.1, "lognormal"), "coating_life": normal(4, 2, "lognormal")}
WELD = {"curve": {"standard": "dnv-2016", "detail": "D", "environment": "air"}, "critical_size": 25}
WELD |= {"fatigue_life": 20, "cycles_per_year": 5e6, "weibull_shape": 0.8}


def crack_lives(ln_c, m, start=9.0):
    power, rate = 1 - m / 2, np.exp(ln_c) * (50 * np.pi**0.5) ** m * 2000
    return (50**power - start**power) / (power * rate)


def plate_lives(scores):
    return lognormal_at(scores[1], 4, 2) + 3 / lognormal_at(scores[0], 0.2, 0.1)


def wastage(count, years, rng, rate, coating_life):
    return rate[:, None] * np.maximum(np.arange(years + 1) - coating_life[:, None], 0)


def of_paris():
    scores = pair(-0.99)
    return Paris(**CRACK), 40, crack_lives(-26 + 1.2 * scores[0], 3 + 0.2 * scores[1]) <= 40


def of_crack():
    law = {"a": np.exp(-26), "m": 3, "log_std": 0.3 / np.log(10)}
    keys = {key: CRACK[key] for key in ("stress_range", "cycles_per_year", "critical_size")}
    keys |= {"correlation": {"growth": {"initial_size": 0.7}}, "persistent": ["growth"]}
    scores = pair(0.7)
    lives = crack_lives(-26 + 0.3 * scores[0], 3, lognormal_at(scores[1], 9, 3))
    return Crack(growth=law, initial_size=normal(9, 3, "lognormal"), **keys), 18, lives <= 18


def of_gamma():
    keys = {"scale": normal(0.2, 0.08, "lognormal"), "initial_size": normal(1, 0.5, "lognormal")}
    physics = GammaProcess(
        shape=1, critical_size=6, correlation={"scale": {"initial_size": 0.8}}, **keys
    )
    scores = pair(0.8)
    steps = np.random.default_rng(2).gamma(10, size=scores.shape[1])
    return (
        physics,
        10,
        lognormal_at(scores[1], 1, 0.5) + lognormal_at(scores[0], 0.2, 0.08) * steps >= 6,
    )


def of_wastage():
    physics = Wastage(**PLATE, critical_size=3, correlation={"rate": {"coating_life": -0.8}})
    return physics, 9, plate_lives(pair(-0.8)) <= 9


def of_simulator():
    keys = {"critical_size": 3, "correlation": {"Coating-life": {"RATE": "-0,8"}}}
    return Simulator(function=wastage, uncertain=PLATE, **keys), 9, plate_lives(pair(-0.8)) <= 9


@pytest.mark.parametrize("made", [of_paris, of_crack, of_gamma, of_wastage, of_simulator])
def test_importance_sampling_gives_the_risk_of_plain_monte_carlo(made):
    physics, years, fails = made()

    def risk(one):
        sample = one.sampler(years, favour_failure=True)(40_000, np.random.default_rng(0))
        return sample.weights @ one.has_failed(sample.sizes[-1]) / len(sample.weights)

    assert 0.005 < fails.mean() < 0.2
    assert risk(physics) == pytest.approx(fails.mean(), rel=0.06)
    assert risk(physics.model_copy(update={"correlation": None})) != pytest.approx(
        fails.mean(), rel=0.25
    )


def test_the_crack_of_an_sn_curve_is_fitted_with_the_correlation():
    keys = {"correlation": {"initial_size": {"load_factor": 0.6}}}
    weld, plain = SN(**WELD, **keys), SN(**WELD)
    sample = weld.sampler(20, favour_failure=True)(60_000, np.random.default_rng(0))
    risk = sample.weights @ weld.has_failed(sample.sizes[-1]) / 60_000
    assert risk == pytest.approx(weld.calibration(20).crack[-1], rel=0.04)
    fitted = [one.calibration(20).figures["ln_c_std"] for one in (weld, plain)]
    assert fitted[0] < 0.9 * fitted[1]
    # The load is persistent, so the crack that the SN model hands out must keep its own score too.
    drawn = weld.crack.drawn(np.array([[2.0], [0.0], [0.0]]))
    assert drawn["load_factor"] == pytest.approx(lognormal_at(0, 1, 0.22))


def case_of(physics, horizon, **keys):
    return Case(
        horizon=horizon,
        discount=1,
        conventions="paper",
        deterioration=physics,
        network={"samples": 30_000, "classes": 40},
        failure={"cost": 1000},
        inspections={"look": {"cost": 1e4, "pod": {"curve": "exponential", "mean": 1.0}}},
        repairs={"renew": {"cost": 1e6}},
    ).replace(keys)


@pytest.mark.parametrize("kept", ["rate", "coating_life"])
def test_a_renewed_key_is_drawn_given_the_persistent_one(kept):
    keys = {"correlation": {"rate": {"coating_life": -0.8}}, "persistent": [kept]}
    case = case_of(Wastage(**PLATE, critical_size=3, **keys), 12)
    sampler, rng = PathSampler(case), np.random.default_rng(0)
    first = sampler.first(60_000, rng)
    # Shuffled within its fold, or a life would take the same point of the sequence twice.
    first = first.take(np.lexsort((rng.random(len(first.folds)), first.folds)))
    second = sampler.successors(first.folds, first.kept, None, rng)
    both = np.prod([one.paths.weights * (one.paths.sound_ages <= 12) for one in (first, second)], 0)
    own, *others = np.random.default_rng(1).standard_normal((3, 400_000))
    order = slice(None, None, 1 if kept == "rate" else -1)
    fails = [plate_lives([own, -0.8 * own + 0.6 * one][order]) <= 12 for one in others]
    assert both.mean() == pytest.approx(np.mean(fails[0] & fails[1]), rel=0.04)


def test_a_repair_leaves_a_size_that_owes_nothing_to_the_other_keys():
    pairs = {"initial_size": {"m": 0.1}, "ln_c": {"m": -0.99}}
    physics = Paris(**CRACK | {"initial_size": normal(9, 1), "correlation": pairs})
    size, scores = Distribution(**normal(2, 0.3)), np.random.default_rng(0).normal(size=(3, 50_000))
    for other, wanted in ((physics.restarted(size), 0), (physics.starting_from(size), 0.1)):
        drawn = other.drawn(scores)
        assert np.corrcoef(drawn["initial_size"], drawn["m"])[0, 1] == pytest.approx(
            wanted, abs=0.02
        )
    without_size = physics.restarted(2.0).drawn(scores[1:])
    assert np.allclose(without_size["m"], physics.drawn(scores)["m"])


def test_a_plan_and_its_check_hold_the_risk_and_are_stored(tmp_path):
    physics, years, fails = of_paris()
    plan = case_of(physics, years).plan()
    assert [plan.value, plan.check.physics_cost] == pytest.approx(
        [1000 * fails.mean()] * 2, rel=0.03
    )
    plan.save(tmp_path / "crack.plan")
    assert load(tmp_path / "crack.plan").case.deterioration == physics


def test_keys_that_are_alike_between_components_stay_correlated_within_each():
    structure = {"components": 4, "failure": {"cost": 2000, "tolerated": 1}}
    structure["correlation"] = {"rate": 0.7, "coating_life": 0.7}
    case = case_of(of_wastage()[0], 10, **{"failure.cost": 0, "structure": structure})
    between = 0.7 + 0.3 * np.eye(4)
    covariance = np.kron([[1, -0.8], [-0.8, 1]], between)
    scores = np.random.default_rng(0).multivariate_normal(np.zeros(8), covariance, 400_000)
    exact = 2000 * np.mean((plate_lives(scores.T.reshape(2, 4, -1)) <= 10).sum(axis=0) > 1)
    plan = case.plan(**QUICK)
    assert [plan.value, plan.check.physics_cost] == pytest.approx([exact] * 2, rel=0.04)


def test_a_structure_cannot_correlate_one_of_two_correlated_keys():
    structure = {"components": 4, "correlation": {"ln_c": 0.6}}
    with pytest.raises(InputError, match=r'structure.correlation: .*"deterioration.m" = 0.6'):
        case_of(Paris(**CRACK), 10, structure=structure)


def test_a_pair_is_added_changed_and_removed_by_its_dotted_key():
    case, key = case_of(Paris(**CRACK), 10), "deterioration.correlation.ln_c.m"
    plain = case.replace({key: None})
    assert plain.deterioration.correlation is None
    assert plain.replace({key: "-0.99"}) == case
    assert case.replace({key: -0.5}).deterioration.correlated_pairs == (("ln_c", "m", -0.5),)


def test_the_assumptions_say_what_is_correlated():
    case = case_of(Paris(**CRACK, persistent=["m"]), 10)
    said = {label: text for _, label, text in list_assumptions(case)}
    assert "-0.99" in said["Correlation of ln_c and m"]
    assert "correlated" in said["Kept through a repair"]


def test_a_doubled_flaw_keeps_its_correlation():
    keys = {"initial_size": normal(9, 1), "correlation": {"initial_size": {"m": 0.5}}}
    case = case_of(Paris(**CRACK | keys), 10)
    assert with_initial_size(case, 2).deterioration.correlation == keys["correlation"]


def test_a_key_that_others_follow_is_not_reweighted_to_share_a_chain():
    keys = CRACK | {"m": 3, "stress_range": normal(50, 5), "initial_size": normal(9, 1)}

    def scaling(correlation):
        return Paris(**keys | {"correlation": correlation}).scaling

    assert scaling({"ln_c": {"stress_range": 0.5}}) is None
    assert scaling({"initial_size": {"stress_range": 0.5}}).family != scaling(None).family


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"correlation": -0.99}, r"correlation: .*ln_c = \{ m"),
        ({"correlation": {"ln_c": -0.99}}, r"correlation.ln_c: .*ln_c = \{ m"),
        ({"correlation": {"ln_c": {"m": -99}}}, "correlation.ln_c.m: .*-1 to 1"),
        ({"correlation": {"ln_c": {"m": -1}}}, "correlation.ln_c.m: .*-0.99999"),
        ({"correlation": {"m": {"m": 0.5}}}, "correlation.m.m: .*Remove"),
        ({"correlation": {"ln_c": {"m": -0.9}, "m": {"ln_c": 0.9}}}, "m.ln_c: .*Remove one"),
        ({"correlation": {"lnc": {"m": -0.9}}}, "correlation: .*mean 'ln_c'"),
        ({"m": 3}, "correlation: 'm' is not drawn"),
        ({"correlation": {"m": {"ln_c": -0.9, "initial_size": 0.9}}}, "correlation: .*every pair"),
        (
            {"correlation": {"m": {"initial_size": 0.5}}, "persistent": ["initial_size"]},
            "persistent: .*Remove it",
        ),
    ],
)
def test_what_cannot_hold_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Paris(**CRACK | {"initial_size": normal(9, 1)} | changes)


def test_the_fitted_scatter_of_an_sn_curve_is_not_correlated():
    with pytest.raises(InputError, match=r'correlation: .*model = "crack"'):
        SN(**WELD, correlation={"growth": {"load_factor": 0.5}})


def test_a_whole_matrix_is_its_pairs():
    whole = {"ln_c": {"ln_c": 1, "m": -0.99}, "m": {"ln_c": -0.99, "m": 1}}
    assert Paris(**CRACK | {"correlation": whole}) == Paris(**CRACK)


def test_each_exponent_grows_through_a_table_of_geometry_factors():
    table = {"sizes": [1, 10, 30, 50], "values": [1.5, 1.0, 1.1, 1.5]}
    keys = {"geometry_factor": table, "initial_size": normal(6, 3, "lognormal")}
    physics = Paris(**CRACK | keys | {"m": normal(3, 0.5), "ln_c": normal(-26, 3)})
    scores = special.ndtri(stats.qmc.Halton(3, seed=0).random(40)).T
    sizes, drawn = physics.paths(scores, 60, None).sizes, physics.drawn(scores)
    sample = physics.compact_paths(scores, 60, None)
    ages = np.minimum(sample.sound_ages - 1, 60) // 2
    assert np.array_equal(sample.sound_ages, (sizes < 50).sum(axis=0))
    assert np.array_equal(
        physics.size_at(sample.columns, np.arange(40), ages), sizes[ages, range(40)]
    )
    depths = np.geomspace(drawn["initial_size"], 50, 2000)
    intensity = np.interp(depths, *table.values()) * 50 * np.sqrt(np.pi * depths)
    rates = np.exp(drawn["ln_c"]) * intensity ** drawn["m"] * 2000
    times = integrate.cumulative_trapezoid(1 / rates, depths, axis=0, initial=0)
    assert physics.lives(scores) == pytest.approx(times[-1], rel=1e-3)
    exact = [np.interp(age, times[:, n], depths[:, n]) for n, age in enumerate(ages)]
    assert sizes[ages, range(40)] == pytest.approx(exact, rel=0.015)
