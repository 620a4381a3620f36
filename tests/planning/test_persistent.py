"""Keys that outlast a repair, against a simulation that shares no code with the package."""

import numpy as np
import pytest
from scipy import special

import dbnpomdp
from dbnpomdp.errors import InputError
from dbnpomdp.learning.spec import LATENT_EDGES
from dbnpomdp.maintenance import Case, Rule, advise, load_case, validate
from dbnpomdp.planning.component.compiling import learn_tables
from dbnpomdp.pomdp import evaluate
from tests.small_cases import quick_fatigue, solved

pytestmark = pytest.mark.usefixtures("brief_branches")

HEAVY = {"deterioration.cycles_per_year": 3e6}
KEPT = {"deterioration.persistent": ["stress_range"], "deterioration.stress_range.std": 18}


def monopile():
    return Case(
        horizon=20,
        discount=0.95,
        conventions="paper",
        deterioration={
            "model": "paris",
            "initial_size": {"distribution": "exponential", "mean": 1},
            "ln_c": {"distribution": "normal", "mean": -27.164536, "std": 0.237346},
            "stress_range": {"distribution": "normal", "mean": 8.386, "std": 2.0965},
            "geometry_factor": {"distribution": "lognormal", "mean": 1, "std": 0.1},
            "m": 3,
            "cycles_per_year": 5049216,
            "critical_size": 60,
            "persistent": ["stress_range", "geometry_factor"],
        },
        failure={"cost": 10_000},
        inspections={"acfm": {"cost": 4, "pod": {"curve": "offshore-poor"}}},
        repairs={"weld": {"cost": 30}},
    )


def simulate_monopile(plan, count, rng):
    """The cost of each of many lives on which the load is kept, times its weight.

    A life follows every outcome, each with its probability, until that is small.
    """
    scores = rng.standard_normal((2, count)) + np.outer([1.6, 0.7], rng.random(count) < 0.5)
    mass = 2 / (1 + np.exp([1.6, 0.7] @ scores - (1.6**2 + 0.7**2) / 2))
    spread = np.sqrt(np.log(1.01))
    load = np.maximum(8.386 + 2.0965 * scores[0], 0) * np.exp(spread * scores[1] - spread**2 / 2)
    costs, pod = np.zeros(count), plan.case.inspections["acfm"].pod[0]

    def new_welds(lives):
        """d^(-1/2), and how much it falls in a year."""
        c = np.exp(rng.normal(-27.164536, 0.237346, len(lives)))
        fall = c * load[lives] ** 3 * np.pi**1.5 * 5049216 / 2
        return rng.exponential(1, len(lives)) ** -0.5, fall

    def follow(belief, lives, weights, root, fall):
        if belief.step == 20 or not len(lives):
            return
        action, worth = plan.policy.action(belief), 0.95 ** (belief.step + 1)
        if action == "weld":
            costs[lives] += worth * 30 * weights
            follow(plan.model.update(belief, action), lives, weights, *new_welds(lives))
            return
        was_sound, root = root > 60**-0.5, root - fall
        costs[lives] += worth * 10_000 * weights * (was_sound & (root <= 60**-0.5))
        if action == "do-nothing":
            follow(plan.model.update(belief, action), lives, weights, root, fall)
            return
        costs[lives] += worth * 0.95 * 4 * weights
        found = pod(np.where(root > 60**-0.5, np.maximum(root, 0.1) ** -2, 63))
        least = np.where(root - 20 * fall < 60**-0.5, 0.02, 0.5) * mass[lives]
        for outcome, chance in (("no-detection", 1 - found), ("detection", found)):
            some = weights * chance > least * rng.random(len(lives))
            after = plan.model.update(belief, action, outcome)
            kept = np.maximum(weights * chance, least)
            follow(after, lives[some], kept[some], root[some], fall[some])

    everyone = np.arange(count)
    follow(plan.pomdp.initial_belief(), everyone, mass, *new_welds(everyone))
    return costs


def test_the_expected_cost_holds_where_the_load_is_kept():
    plan = solved(monopile(), gap=0.005, max_iterations=None)
    costs = simulate_monopile(plan, 300_000, np.random.default_rng(0))
    error = costs.std() / np.sqrt(len(costs))
    assert error < 0.005 * plan.value
    assert costs.mean() == pytest.approx(plan.value, rel=0.01)
    assert max(plan.value, costs.mean() - 2 * error) <= 44.4
    check = validate(plan, half_width=0.2, time_limit=None)
    assert check.physics_cost == pytest.approx(costs.mean(), abs=3 * np.hypot(error, 0.1))


WELD = {"cost": 20, "effect": "imperfect", "size": {"distribution": "exponential", "mean": 2}}
CORROSION = {
    "deterioration": {
        "model": "gamma",
        "shape": 2,
        "scale": {"distribution": "lognormal", "mean": 0.8, "std": 0.7},
        "critical_size": 20,
        "persistent": ["scale"],
    },
    "network.damage_states": 30,
}


@pytest.mark.parametrize(
    "changes",
    [
        {"repairs.replace": WELD},
        {"repairs.replace": {**WELD, "size": 3, "instant": True}},
        {"failure.noticed": True},
        {"failure.noticed": True, "repairs.replace.instant": True},
        CORROSION,
        {**CORROSION, "failure.noticed": True, "repairs.replace.instant": True},
    ],
    ids=["new size", "instant", "noticed", "noticed and instant", "rate", "rate and noticed"],
)
def test_every_renewal_keeps_the_load(changes):
    case = quick_fatigue({**KEPT, "network.samples": 60_000}).replace(changes)
    kept, forgetful = (
        Rule(one.model(), "nde", every=3, repair="replace")
        for one in (case, case.replace({"deterioration.persistent": []}))
    )
    check = validate(kept.model, kept, half_width=1, time_limit=None)
    assert check.model_cost == pytest.approx(check.physics_cost, rel=0.02)
    assert evaluate(forgetful.model.pomdp, forgetful).mean < 0.96 * check.physics_cost


def test_a_finding_outlasts_the_repair_in_a_stored_plan(tmp_path):
    solved(quick_fatigue(KEPT), max_iterations=1).save(tmp_path / "kept.plan")
    model = dbnpomdp.load(tmp_path / "kept.plan").model

    def risk_after(outcome):
        belief = model.update(
            model.update(model.pomdp.initial_belief(), "do-nothing"), "nde", outcome
        )
        for action in ("replace", "do-nothing", "do-nothing", "do-nothing"):
            belief = model.update(belief, action)
        return model.annual_failure_probability(belief)

    assert risk_after("detection") > 1.3 * risk_after("no-detection")


def test_advice_after_a_repair_has_the_risk_of_paths_that_keep_their_load(tmp_path):
    case = quick_fatigue({**KEPT, "network.samples": 100_000})
    rows = "year,action,outcome\n2,nde,detection\n3,nde,detection\n3,replace,\n"
    (tmp_path / "log.csv").write_text(rows)
    advice = advise(solved(case, max_iterations=1), tmp_path / "log.csv", year=8, time_limit=0.1)

    physics, rng = case.deterioration, np.random.default_rng(0)
    first, second = rng.standard_normal((2, 3, 400_000))
    sizes = physics.as_inspected(physics.paths(first, 3, rng).sizes)
    found = np.prod(1 - np.exp(-sizes[2:] / 8), axis=0)
    forgetful = (physics.paths(second, 4, rng).sizes[4] >= 20).mean()
    second[2] = first[2]
    expected = np.average(physics.paths(second, 4, rng).sizes[4] >= 20, weights=found)
    assert expected > 2 * forgetful
    assert advice.failure_probability == pytest.approx(expected, rel=0.06)


def test_the_parametric_network_is_refused_with_cures_that_work():
    with pytest.raises(InputError, match=r'stress_range is persistent. Use "classes", or set'):
        quick_fatigue({**KEPT, "network.kind": "parametric"})
    quick_fatigue({**KEPT, "network.kind": "parametric", "deterioration.persistent": []})


@pytest.mark.parametrize("kind", ["classes", "rate", "parametric"])
def test_a_blend_is_normal_far_into_its_severe_tail_and_tells_the_risk(kind):
    case = load_case("fatigue").replace(
        {"network": {"kind": kind, "samples": 40_000}, "horizon": 10, **HEAVY}
    )
    tables = learn_tables(case, latent_loadings={"ln_c": -1.0, "stress_range": -1.0})
    assert tables.latent_joint.sum(axis=2) == pytest.approx(tables.initial)
    below = tables.latent_joint.sum(axis=(0, 1)).cumsum()[:-1]
    resolved = LATENT_EDGES >= -4.5
    assert below[resolved] == pytest.approx(special.ndtr(LATENT_EDGES[resolved]), rel=0.05)

    # The mean blend among the components that fail, beside that of plain paths.
    failing = np.broadcast_to(tables.failed[-1], tables.initial.shape)
    for age in reversed(range(10 * (tables.growth is not None))):
        steps = tables.growth_from(np.array([min(age, tables.ages - 1)]))[0]
        failing = np.einsum("kde,ke->kd", steps, failing)
    by_bin = np.einsum("kd,kdb->b", failing, tables.latent_joint)
    scores = np.random.default_rng(0).standard_normal((3, 200_000))
    fails = case.deterioration.paths(scores, 10, np.random.default_rng(0)).sizes[-1] >= 20
    expected = -scores[1:, fails].sum(axis=0).mean() / 2**0.5
    found = np.average(LATENT_EDGES - 1 / 16, weights=by_bin[:-1])
    assert found == pytest.approx(expected, abs=0.2)
