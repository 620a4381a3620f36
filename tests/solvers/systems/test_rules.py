"""Heuristic rules: what they do, and what they cost on the flat POMDP."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnpomdp.pomdp.system import Beliefs, ModelEnvironment, run_batch
from dbnpomdp.solvers import deadline
from dbnpomdp.solvers.systems import (
    HeuristicRule,
    RulePolicy,
    RuleRun,
    clock,
    evaluate_rule,
    tune_rules,
)
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.rules import baselines, racing, tuning
from dbnpomdp.solvers.systems.rules.costing import FIRST_ROUND, Costing
from dbnpomdp.solvers.systems.rules.racing import Race
from dbnpomdp.solvers.systems.rules.running import RecordedRun
from tests.solvers.systems.small import INSPECT, exact_cost, flat_pomdp, small_system


def actions_of(rule, detections):
    """Each step's actions, if the first component has a detection in these steps."""
    model = small_system(4, horizon=7, group=900, correlation=0.6)
    beliefs, run, taken = Beliefs.at_start(model), RuleRun(rule, model), []
    for step in range(model.horizon):
        actions = run(beliefs)
        findings = np.zeros_like(actions)
        findings[0, 0] = step in detections and actions[0, 0] == INSPECT
        run.observe(actions, findings)
        beliefs.advance(beliefs.forecast(actions), findings)
        taken.append("".join(".LR"[code] for code in actions[0]))
    return " ".join(taken)


@pytest.mark.parametrize(
    ("terms", "detections", "expected"),
    [
        ({}, [1], ".... LLLL R... LLLL .... LLLL ...."),
        ({"first": 1, "until": 3}, [], "LLLL .... LLLL .... .... .... ...."),
        ({"detections": 2}, [1, 2], ".... LLLL L... RLLL .... LLLL ...."),
        ({"detections": 2}, [1, 3], ".... LLLL L... LLLL L... LLLL ...."),
        ({"wait": True}, [1], ".... LLLL .... RLLL .... LLLL ...."),
        ({"wait": True, "detections": 2}, [1, 3], ".... LLLL .... LLLL .... RLLL ...."),
        ({"above": 1e9}, [], ".... .... .... .... .... .... ...."),
        ({"repair_above": 1e9}, [1], ".... LLLL .... LLLL .... LLLL ...."),
    ],
)
def test_a_rule_does_as_it_says(terms, detections, expected):
    rule = HeuristicRule("look", every=2, repair="replace", **terms)
    assert actions_of(rule, detections) == expected


def test_the_worst_are_those_that_have_not_been_cleared():
    first, second = actions_of(HeuristicRule("look", every=1, worst=2), []).split()[:2]
    assert (first.count("L"), second) == (2, first.translate(str.maketrans(".L", "L.")))


def test_a_rule_costs_what_it_does_over_every_history():
    model = small_system(3, horizon=4, group=400, correlation=0.6)
    start, pomdp = Beliefs.at_start(model), flat_pomdp(model)
    rule = HeuristicRule("look", every=2, repair="replace")
    found = evaluate_rule(start, rule, 4000, 0)
    cost = exact_cost(pomdp, pomdp.initial_belief(), RulePolicy(rule), start)
    assert abs(found.value - cost) < 2 * found.ci95 < 0.05 * cost


TERMS = {
    "every": [2, 3, 9],
    "until": [None, 4, 9],
    "worst": [None, 2, 4],
    "above": [None, 0.0, 3.0],
    "detections": [1, 2],
    "wait": [False, True],
    "ahead": [1, 3],
    "repair_above": [None, 5.0, 1e9],
}
CHANGES = st.sampled_from([{name: value} for name, values in TERMS.items() for value in values])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(CHANGES, max_size=3), CHANGES, st.sampled_from([{}, {"limit": 0.05}]))
def test_a_run_stands_for_another_rule_only_if_that_would_cost_the_same(terms, change, limit):
    start = Beliefs.at_start(small_system(4, horizon=6, correlation=0.6, **limit))
    terms = {"every": 2} | {name: value for one in terms for name, value in one.items()}
    rule, environment = (
        HeuristicRule("look", repair="replace", **terms),
        ModelEnvironment(start, 8, 0),
    )
    own = run_batch(start, run := RecordedRun(rule, start.model), environment)
    other = run_batch(start, RuleRun(changed := replace(rule, **change), start.model), environment)
    assert run.is_also_that_of(rule) and run.is_also_that_of(replace(rule, above=rule.above or 0.0))
    assert not run.is_also_that_of(changed) or np.array_equal(own.costs, other.costs)


def test_a_race_finds_the_cheapest_over_every_history():
    model = small_system(3, horizon=4, group=400, correlation=0.6)
    evaluator, pomdp = Evaluator(start := Beliefs.at_start(model)), flat_pomdp(model)
    rules = [HeuristicRule("look", every=n, repair="replace") for n in (4, 3, 2, 1)]
    exact = {r: exact_cost(pomdp, pomdp.initial_belief(), RulePolicy(r), start) for r in rules}
    for order in (rules, rules[::-1]):
        race = Race(evaluator, evaluator.environments(3000, (0, 0), 3))
        assert exact[race.best(order)] < 1.01 * min(exact.values()) < max(exact.values())


def test_a_second_race_is_spared_only_the_rules_that_surely_lost_the_first(monkeypatch):
    evaluator = Evaluator(Beliefs.at_start(small_system(3, horizon=4, failure=0, correlation=0.6)))
    cheap, middling, dear = (HeuristicRule("look", every=n, repair="replace") for n in (3, 2, 1))
    first, started = Race(evaluator, evaluator.environments(200, (0, 0), 2)), set()
    assert first.best([cheap, dear]) == cheap
    monkeypatch.setattr(
        racing, "RecordedRun", lambda rule, model: started.add(rule) or RecordedRun(rule, model)
    )
    second = Race(evaluator, evaluator.environments(200, (0, 1), 2), first)
    second.best([cheap, middling, dear])
    assert started == {cheap, middling}
    assert second.best([dear, cheap]) == cheap


def test_a_cost_by_its_difference_from_another_is_narrower_and_its_interval_holds():
    model = small_system(3, horizon=4, failure=[900, 900, 1], correlation=0.6)
    start, pomdp = Beliefs.at_start(model), flat_pomdp(model)
    anchor = HeuristicRule("look", every=1, repair="replace")
    rules = {"anchor": anchor, "near": replace(anchor, worst=2)}
    exact, errors = exact_cost(pomdp, pomdp.initial_belief(), RulePolicy(rules["near"]), start), []
    widths = []
    for seed in range(6):
        costing = Costing(Evaluator(start, seed), 600, {**rules})
        for rounds in (FIRST_ROUND, range(1, 2)):
            found = costing.beside("near", rounds, "anchor", range(1, 4))
            widths.append(found.ci95 / costing.estimate("near", rounds).ci95)
            assert found.by_step.sum() == pytest.approx(found.value)
            errors.append((found.value - exact) / (found.ci95 / 1.96))
    assert max(widths) <= 1 and np.mean(widths) < 0.9
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.7


@pytest.mark.parametrize("looks", [1, 100])
def test_rules_that_are_cut_short_are_still_costed_and_held_against_the_limit(monkeypatch, looks):
    start = Beliefs.at_start(small_system(3, horizon=4, correlation=0.6, limit=0.05))
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 300)
    monkeypatch.setattr(baselines, "checked_threads", lambda _: 1)
    now = count().__next__  # a second passes with each look at the time
    for module in (deadline, clock):
        monkeypatch.setattr(module, "monotonic", now)
    nothing, *others = tune_rules(
        start, 50, False, 0, lambda _: None, end := deadline.Deadline(looks)
    )
    assert end.has_cut_short and not nothing.keeps_limits
    best = next(one for one in others if one.rule.inspection)
    assert best.keeps_limits and best.estimate.highest_hazard.max() <= 0.05
    again = evaluate_rule(start, best.rule, 4000, 1)
    assert best.estimate.value == pytest.approx(
        again.value, abs=2 * best.estimate.ci95 + again.ci95
    )
