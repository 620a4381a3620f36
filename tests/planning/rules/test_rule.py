import pytest

from dbnpomdp import evaluate, simulate
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Rule

BY_OUTCOME = {"minor": "grind", "major": "replace", "extensive": "replace"}


class OneByOne:
    """Hides the batch form of a rule, as a user's own rule has none."""

    def __init__(self, rule):
        self.action = rule.action


def rules_and_plain_forms(plain):
    """The keywords of each kind of rule, and the same rule as a plain function."""

    def risky(age, belief):
        return plain.annual_probability_ahead(belief, age) > 2e-3

    def nothing(year, age, belief, ranks):
        return None

    def interval(year, age, belief, ranks):
        return "replace" if ranks[-1:] == (1,) else "nde" if year in (2, 5, 8) else None

    def two_detections(year, age, belief, ranks):
        if ranks[-2:] == (1, 1):
            return "replace"
        return "nde" if ranks[-1:] == (1,) or risky(age, belief) else None

    def by_outcome(year, age, belief, ranks):
        if ranks and ranks[-1] >= 2:
            return "grind" if ranks[-1] == 2 else "replace"
        return "graded" if year % 4 == 0 else None

    def failure_probability(year, age, belief, ranks):
        return "replace" if belief[-1] > 0.05 else "graded" if year in (5, 8, 11) else None

    def expected_size(year, age, belief, ranks):
        if belief @ plain.sizes > 4:
            return "replace"
        return "nde" if risky(age, belief) and year <= 9 else None

    nde, graded = {"inspection": "nde", "repair": "replace"}, {"inspection": "graded"}
    return [
        ({}, nothing),
        ({**nde, "every": 3, "first": 2, "until": 10}, interval),
        ({**nde, "annual_probability": 2e-3, "detections": 2}, two_detections),
        ({**graded, "every": 4, "on_outcome": BY_OUTCOME}, by_outcome),
        (
            {**nde, **graded, "every": 3, "first": 5, "failure_probability": 0.05},
            failure_probability,
        ),
        ({**nde, "annual_probability": 2e-3, "until": 9, "expected_size": 4}, expected_size),
    ]


@pytest.mark.parametrize("kind", range(6))
def test_each_kind_of_rule_costs_what_plain_recursion_gives(detailed, plain, kind):
    keywords, decide = rules_and_plain_forms(plain)[kind]
    rule, expected = Rule(detailed, **keywords), plain.cost(decide)

    exact, sampled = evaluate(detailed.pomdp, rule), simulate(detailed.pomdp, rule)

    assert exact.exact
    assert exact.mean == pytest.approx(expected, rel=1e-9)
    assert (exact.split["repair"] > 0) == bool(keywords)
    assert evaluate(detailed.pomdp, OneByOne(rule)).mean == pytest.approx(expected, rel=1e-9)
    assert sampled.mean == pytest.approx(expected, abs=2 * sampled.ci95 + 1e-9)


def test_the_single_branch_matches_the_classic_sums(simple, plain):
    interval = Rule(simple, "nde", every=4, until=10, repair="replace")
    threshold = Rule(simple, "nde", annual_probability=3e-3, until=10, repair="replace")

    def risky(year, age, belief):
        return year <= 10 and plain.annual_probability_ahead(belief, age) > 3e-3

    expected = plain.single_branch(lambda year, age, belief: year in (4, 8))
    assert interval.single_branch_cost() == pytest.approx(expected)
    assert threshold.single_branch_cost() == pytest.approx(plain.single_branch(risky))


def test_a_rule_without_one_branch_says_so(simple):
    rule = Rule(simple, "nde", every=4, repair="replace", detections=2)
    with pytest.raises(InputError, match="evaluate"):
        rule.single_branch_cost()


def test_a_rule_confirms_a_detection_before_it_repairs(simple):
    rule = Rule(simple, "nde", every=2, repair="replace", detections=2)
    belief, actions = simple.pomdp.initial_belief(), []
    for outcome in (None, "detection", "no-detection", "detection", "detection", None, None):
        actions.append(rule.action(belief))
        belief = simple.update(belief, actions[-1], outcome)
    assert actions == ["do-nothing", "nde", "nde", "nde", "nde", "replace", "do-nothing"]


def test_a_rule_of_an_endless_model_runs_for_a_finite_life(simple):
    endless = simple.case.replace({"horizon": "infinite"}).model()
    keywords = {"inspection": "nde", "annual_probability": 2e-3, "until": 11, "repair": "replace"}
    life = evaluate(endless.pomdp, Rule(endless, **keywords), horizon=simple.case.horizon)
    assert life.mean == pytest.approx(evaluate(simple.pomdp, Rule(simple, **keywords)).mean)


def test_a_rule_is_refused_on_another_model(simple, detailed):
    with pytest.raises(InputError, match="another model"):
        evaluate(detailed.pomdp, Rule(simple))


def test_a_rule_says_what_it_does(detailed):
    assert Rule(detailed, "graded", every=4, on_outcome=BY_OUTCOME).describe() == (
        "Inspect (graded) every 4 years from year 4. "
        "Repair (grind) after 'minor', and (replace) after 'major' or worse."
    )


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"inspection": "ndt", "every": 3}, "Did you mean 'nde'"),
        ({"inspection": "nde"}, "either every or annual_probability"),
        ({"inspection": "nde", "every": 3, "annual_probability": 0.1}, "either every"),
        ({"inspection": "nde", "every": 2.5}, "whole number"),
        ({"inspection": "nde", "every": 0}, "whole number"),
        ({"inspection": "nde", "annual_probability": float("nan")}, "above 0"),
        ({"inspection": "nde", "annual_probability": 0.1, "first": 2}, "Give every"),
        ({"inspection": "nde", "every": 3, "repair": "weld"}, "no repair 'weld'"),
        ({"inspection": "nde", "every": 3, "on_outcome": {"major": "grind"}}, "no outcome 'major'"),
        ({"inspection": "nde", "every": 3, "detections": 2}, "goes with a repair"),
        ({"every": 3}, "needs an inspection"),
        ({"repair": "replace"}, "Nothing calls for"),
        ({"expected_size": 4}, "Say which"),
        ({"repair": "replace", "failure_probability": 2}, "below 1"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(detailed, keywords, words):
    with pytest.raises(InputError, match=words):
        Rule(detailed, **keywords)
