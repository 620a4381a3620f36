"""Each option of a case, against a full decision tree that shares no code with the package."""

import numpy as np
import pytest
from scipy import stats

from dbnpomdp.errors import ImpossibleObservationError, InputError
from dbnpomdp.maintenance import value_of_information
from tests.small_cases import EDGES, INITIAL, MIDPOINTS, TRANSITIONS, solved, tiny_case

SEEN = 1 - np.exp(-MIDPOINTS / 5)
MATRIX = np.array([[1, 0, 0, 0], [0.7, 0.3, 0, 0], [0.2, 0.6, 0.2, 0], [0, 0, 0.5, 0.5]])
RESTART = np.diff(stats.expon(scale=1.5).cdf(EDGES))


def detection(pod):
    return np.stack([1 - pod, pod], axis=1)


def replace(belief, age):
    return belief.sum() * INITIAL, 0


def brute_force(sees=None, repairs=None, instant=False, replacement=None, late=0.9, years=4):
    """``repairs`` holds (cost, function of the belief and age, whether it can be inspected)."""
    sees = [detection(SEEN)] if sees is None else sees
    repairs = [(25, replace, instant)] if repairs is None else repairs

    def best(belief, age, left):
        if left == 0 or belief.sum() == 0:
            return 0.0
        choices = [(None, table) for table in (None, *sees)]
        choices += [(r, table) for r in repairs for table in (None, *(sees if r[2] else ()))]
        return min(total(belief, age, left, *choice) for choice in choices)

    def total(belief, age, left, repair, table):
        cost = 0 if table is None else late**2 * 0.2 * belief.sum()
        if repair:
            cost += late * repair[0] * belief.sum()
            belief, age = repair[1](belief, age)
        if not repair or instant:
            grown = belief @ TRANSITIONS[age]
            cost += late * 100 * (grown[-1] - belief[-1] * (replacement is None))
            belief, age = grown, min(age + 1, 2)
            if replacement is not None:
                cost += late * replacement * grown[-1] + 0.9 * best(
                    grown[-1] * INITIAL, 0, left - 1
                )
                belief = grown * [1, 1, 1, 0]
        parts = [belief] if table is None else belief * table.T
        return cost + 0.9 * sum(best(part, age, left - 1) for part in parts)

    return best(INITIAL, 0, years)


def measured():
    """The ranges under 3, 3 to 7 and over 7, with noise 1, averaged over each bin."""
    sizes = [*(np.linspace(*EDGES[i : i + 2], 20001) for i in range(3)), np.array([10.5])]
    marks = np.array([-np.inf, 3, 7, np.inf])[:, None]
    return np.array([np.diff(stats.norm.cdf(marks - inside).mean(axis=1)) for inside in sizes])


MILD, WORSE = 1 - np.exp(-MIDPOINTS / 3), 1 - np.exp(-MIDPOINTS / 12)
CURVES = [{"curve": "exponential", "mean": mean} for mean in (3, 12)]
OPTIONS = {
    "plain": ({}, {}),
    "immediate": ({"cost_timing": "immediate"}, {"late": 1}),
    "false alarm": ({"inspections.look.false_alarm": 0.1}, {"sees": [detection(0.1 + 0.9 * SEEN)]}),
    "log-logistic": (
        {"inspections.look.pod": {"curve": "log-logistic", "x0": 4, "b": 3}},
        {"sees": [detection(stats.fisk(3, scale=4).cdf(MIDPOINTS))]},
    ),
    "lognormal": (
        {"inspections.look.pod": {"curve": "lognormal", "median": 4, "sigma": 0.5}},
        {"sees": [detection(stats.lognorm(0.5, scale=4).cdf(MIDPOINTS))]},
    ),
    "table": (
        {"inspections.look.pod": {"curve": "table", "sizes": [2, 6], "probabilities": [0.1, 0.9]}},
        {"sees": [detection(np.array([0.05, 0.5, 0.9, 0.9]))]},
    ),
    "graded": (
        {"inspections.look": {"cost": 0.2, "pod": CURVES, "outcomes": ["none", "low", "high"]}},
        {"sees": [np.stack([1 - MILD, MILD - WORSE, WORSE], axis=1)]},
    ),
    "measured": (
        {"inspections.look": {"cost": 0.2, "noise": 1, "thresholds": [3, 7]}},
        {"sees": [measured()]},
    ),
    "instant": ({"repairs.replace.instant": True}, {"instant": True}),
    "noticed": ({"failure.noticed": True}, {"replacement": 25}),
    "noticed and instant": (
        {"failure.noticed": True, "failure.replacement_cost": 7, "repairs.replace.instant": True},
        {"replacement": 7, "instant": True},
    ),
    "age reduction": (
        {"repairs.replace": {"cost": 20, "effect": "age-reduction", "years": 1}},
        {"repairs": [(20, lambda belief, age: (belief, max(age - 1, 0)), True)]},
    ),
    "matrix": (
        {"repairs.replace": {"cost": 20, "effect": "imperfect", "matrix": MATRIX}},
        {"repairs": [(20, lambda belief, age: (belief @ MATRIX, age), True)]},
    ),
    "instant matrix and years, noticed": (
        {
            "repairs.replace": {"cost": 9, "effect": "imperfect", "matrix": MATRIX, "years": 1},
            "repairs.replace.instant": True,
            "failure.noticed": True,
        },
        {
            "repairs": [(9, lambda belief, age: (belief @ MATRIX, max(age - 1, 0)), True)],
            "instant": True,
            "replacement": 0,
        },
    ),
    "new size": (
        {
            "repairs.replace.effect": "imperfect",
            "repairs.replace.size": {"distribution": "exponential", "mean": 1.5},
        },
        {"repairs": [(25, lambda belief, age: (belief.sum() * RESTART, 0), False)]},
    ),
}


@pytest.mark.parametrize("option", OPTIONS)
def test_option_matches_the_full_decision_tree(option):
    changes, arguments = OPTIONS[option]
    plan = solved(tiny_case(changes), gap=1e-8, max_iterations=500)
    expected = brute_force(**arguments)
    assert (plan.lower, plan.upper) == pytest.approx((expected, expected), rel=2e-5)
    assert sum(plan.cost_split().values()) == pytest.approx(expected, rel=2e-5)
    # Otherwise the option could be ignored unseen.
    assert option == "plain" or expected != pytest.approx(brute_force(), rel=1e-3)
    assert plan.cost_split()["inspection"] > 0
    assert plan.cost_split()["repair"] > 0


def test_infinite_horizon_is_the_limit_of_long_ones():
    case = tiny_case({"discount": 0.6})
    endless = solved(case.replace({"horizon": "Infinite"}), gap=1e-4, max_iterations=200)
    long = solved(case.replace({"horizon": 30}), gap=1e-4, max_iterations=200)
    assert endless.pomdp.horizon is None
    assert endless.value == pytest.approx(long.value, rel=3e-4)
    assert "with no end" in endless.describe()


def test_value_of_information():
    plan = solved(tiny_case(), gap=1e-8, max_iterations=500)
    technique, knowledge = value_of_information(plan, time_limit=None, gap=1e-8, threads=1)
    assert technique == pytest.approx(("look", *[brute_force(sees=[]) - brute_force()] * 3))

    def knowing(size, age, left):
        if left == 0:
            return 0.0
        row = TRANSITIONS[age, size]
        later = sum(p * knowing(to, min(age + 1, 2), left - 1) for to, p in enumerate(row))
        new = sum(p * knowing(to, 0, left - 1) for to, p in enumerate(INITIAL))
        return 0.9 * min(100 * row[-1] * (size < 3) + later, 25 + new)

    saving = brute_force() - sum(p * knowing(size, 0, 4) for size, p in enumerate(INITIAL))
    assert knowledge == pytest.approx(("perfect knowledge", saving, saving, saving))


def test_loose_bounds_give_an_interval_that_holds_the_true_saving():
    plan = solved(tiny_case(), max_iterations=0)
    technique, _ = value_of_information(plan, time_limit=None, max_iterations=0, threads=1)
    assert technique.lower <= brute_force(sees=[]) - brute_force() < technique.upper


def test_a_measured_size_is_used_as_it_is():
    model = tiny_case(OPTIONS["measured"][0]).model()
    belief = model.update(model.pomdp.initial_belief(), "do-nothing")
    inside = np.diff(stats.norm(6.5).cdf(EDGES[:-1])) / np.diff(EDGES[:-1])
    expected = INITIAL @ TRANSITIONS[0] * [*inside, stats.norm(6.5).pdf(10.5)]
    after = model.observe(belief, "look", 6.5)
    assert model.size_distribution(after) == pytest.approx(expected / expected.sum())
    assert model.failure_probability(model.observe(belief, "look", 1e6)) > 0.1


def test_an_outcome_in_the_step_equals_one_observed_after_it():
    model = tiny_case().model()
    start = model.pomdp.initial_belief()
    later = model.observe(model.update(start, "look"), "look", "detection")
    assert later.probabilities == pytest.approx(
        model.update(start, "look", "detection").probabilities
    )
    assert model.annual_failure_probability(start) == pytest.approx(0.3 * 0.05 + 0.1 * 0.3)
    assert model.annual_failure_probability(start, "replace") == 0
    assert model.expected_size(start) == pytest.approx(INITIAL @ MIDPOINTS)
    with pytest.raises(ImpossibleObservationError, match="cannot follow 'do-nothing'"):
        model.update(start, "do-nothing", "detection")
    with pytest.raises(InputError, match="Did you mean 'detection'"):
        model.observe(start, "look", "detecton")


def test_a_noticed_failure_starts_a_new_component():
    model = tiny_case({"failure.noticed": True}).model()
    start = model.pomdp.initial_belief()
    failed, sound = model.update(start, "look", "failure"), model.update(start, "do-nothing")
    assert (model.age(failed.block), model.age(sound.block)) == (0, 1)
    assert model.size_distribution(failed) == pytest.approx(INITIAL)
    assert model.failure_probability(sound) == 0
