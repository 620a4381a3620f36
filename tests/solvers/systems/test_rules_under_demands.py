"""Rules that share out a limit, on systems with kinds of campaign, surveys and a budget."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp import system as s
from dbnpomdp.solvers.systems import HeuristicRule, RulePolicy, RuleRun, evaluate_rule, tune_rules
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.rules import baselines, tuning
from dbnpomdp.solvers.systems.rules.fallback import fallback_rule
from dbnpomdp.solvers.systems.rules.figures import Figures
from dbnpomdp.solvers.systems.rules.running import RecordedRun
from tests.solvers.systems.demanding import (
    BOTH,
    LOOK,
    MAKES,
    PLAIN,
    REPLACE,
    SURVEY,
    Plainly,
    demanding_system,
)


def chosen(rule, beliefs):
    return RuleRun(rule, beliefs.model).chosen(beliefs, Figures(beliefs, rule))[0]


def course(rule, model, findings=()):
    """The actions ``[step, component]``, if the first component has findings in these steps."""
    beliefs, run, taken = s.Beliefs.at_start(model), RuleRun(rule, model), []
    for step in range(model.horizon):
        taken.append(actions := run(beliefs))
        found = np.zeros_like(actions)
        found[0, 0] = step in findings
        run.observe(actions, found)
        beliefs.advance(beliefs.forecast(actions), found)
    return np.concatenate(taken)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.5, 4), st.sampled_from([0, 0.5]), st.integers(1, 4))
def test_each_is_inspected_before_it_passes_its_share(seed, allowance, power, ahead):
    model = demanding_system(seed, 8, **PLAIN)
    beliefs, limit = s.Beliefs.at_start(model), model.demands.limit
    plainly, parts = Plainly(beliefs), limit.weights**power
    shares = allowance * limit.limit / limit.margin * parts / parts.sum()
    this, following, last = (
        limit.weights * [plainly.ahead(i, 0, n)[1] @ plainly.weights for i in range(8)]
        for n in (0, 1, ahead)
    )
    needs = model.campaigns.needs[:, LOOK]
    rule = HeuristicRule("look", allowance=allowance, power=power, ahead=ahead)
    is_called = np.isin(needs, needs[following > shares])
    assert np.array_equal(chosen(rule, beliefs), LOOK * (is_called & (last > shares)))
    timed = replace(rule, every=2, first=1)
    assert np.array_equal(chosen(timed, beliefs), LOOK * (last > shares))
    technique = np.where(last - this > shares, LOOK, SURVEY)
    assert np.array_equal(
        chosen(replace(timed, lesser="survey"), beliefs), technique * (last > shares)
    )
    share = plainly.share([0] * 8, 1)
    assert np.array_equal(chosen(replace(rule, near=0.99 * share), beliefs), LOOK * (last > shares))
    assert not chosen(replace(rule, near=1.01 * share), beliefs).any()


def test_a_surcharge_ranks_by_importance():
    model = demanding_system(0, 6, **PLAIN)
    weights = np.eye(6)[model.demands.limit.weights.argmin()]
    limit = replace(model.demands.limit, weights=weights)
    beliefs = s.Beliefs.at_start(replace(model, demands=s.Demands(limit)))
    rule = HeuristicRule("look", every=1, worst=1)
    assert not chosen(rule, beliefs) @ weights
    assert chosen(replace(rule, surcharge=1e6), beliefs) @ weights == LOOK


def test_surveys_are_brought_forward_to_share_a_campaign():
    model = demanding_system(0, 2, **PLAIN | {"survey": True, "limit": False})
    model.demands.surveys.every[:, 0] = 3, 4
    assert np.argwhere(course(HeuristicRule(), model)).tolist() == [[2, 0], [3, 1], [5, 0]]
    assert np.argwhere(course(HeuristicRule(early=1), model)).tolist() == [[2, 0], [2, 1], [5, 0]]


def test_a_closed_campaign_is_made_up_for_and_a_finding_by_a_survey_counts():
    model = demanding_system(0, 2, **PLAIN | {"survey": True, "limit": False})
    model.demands.surveys.every[:] = 3
    needs = np.int32([MAKES @ [8, 16, 4]] * 2)
    closed = np.int32([0, 16, 0, 4, 0, 0, 0])
    model = replace(model, campaigns=replace(model.campaigns, needs=needs, closed=closed))
    actions = course(HeuristicRule("look", every=9, first=2, repair="replace"), model, [2])
    assert actions[:5, 0].tolist() == [0, 0, BOTH, 0, REPLACE]
    assert course(HeuristicRule(repair="replace"), model, [5])[6].tolist() == [REPLACE, 0]


def test_joined_findings_are_graded_by_the_worst_of_their_parts():
    pairs = (None, None), ("a", None), ("b", None), ("a+b", None)
    grades = s.Actions({"a": 2, "b": 3, "a+b": 6}, {}, pairs).grades
    assert grades[1:].tolist() == [[0, 1] + [0] * 5, [0, 1, 2] + [0] * 4, [0, 1, 2, 1, 1, 2, 0]]


@pytest.mark.parametrize(
    ("terms", "cure"),
    [
        ({"allowance": 2}, "inspection"),
        ({"inspection": "look", "allowance": 2, "worst": 2}, "worst"),
        ({"inspection": "look", "near": 0.9}, "allowance"),
        ({"inspection": "look", "allowance": 2, "near": 0.9, "every": 3}, "timing"),
        ({"inspection": "look", "allowance": 2, "lesser": "surve"}, "survey"),
        ({"inspection": "look", "allowance": 2}, "no limit"),
    ],
)
def test_terms_that_mean_nothing_are_refused(terms, cure):
    start = s.Beliefs.at_start(demanding_system(0, limit=False))
    with pytest.raises(InputError, match=cure):
        evaluate_rule(start, HeuristicRule(**terms), 4, 0)


def test_a_rule_takes_another_s_costs_only_if_they_are_its_own():
    start = s.Beliefs.at_start(demanding_system(7, 6, survey=True, finding=True, must=False))
    environment = s.ModelEnvironment(start, 10, 0)
    rule = HeuristicRule("look", repair="replace", allowance=2, ahead=2)
    costs = s.run_batch(start, run := RecordedRun(rule, start.model), environment).costs
    changes = {"allowance": 2.000001}, {"allowance": 5}, {"allowance": None}, {"ahead": 4}
    alike = []
    for change in (*changes, {"early": 2}, {"lesser": "survey"}, {"near": 0.3}):
        other = replace(rule, **change)
        own = s.run_batch(start, RuleRun(other, start.model), environment).costs
        alike.append(run.is_also_that_of(other))
        assert not alike[-1] or np.array_equal(own, costs)
    assert alike[:2] == [True, False]


def test_the_families_are_tuned_and_those_that_pass_the_limit_too_often_are_marked(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    model = demanding_system(2, 4, 5, finding=True, survey=True, budget=True, closed=False)
    start = s.Beliefs.at_start(model)
    found = {one.family: one for one in tune_rules(start, 30, True, 0, lambda _: None)}
    assert {baselines.SURVEYS_ALONE, tuning.SHARED, baselines.ALONE} < {*found}
    for one in found.values():
        most = 0.05 + 2 * (0.05 / one.estimate.episodes) ** 0.5
        assert one.keeps_limits == (one.estimate.compliance.past_limit[1:].sum() <= most)
    assert not found[baselines.SURVEYS_ALONE].keeps_limits
    assert found[tuning.SHARED].rule.otherwise_above  # or a brief search repairs all that is found
    paid = {name: one.estimate.value + one.estimate.penalty for name, one in found.items()}
    assert paid[tuning.SHARED] < paid[baselines.SURVEYS_ALONE]


def test_the_fallback_keeps_the_demands_and_gives_its_reasons(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    start = s.Beliefs.at_start(model := demanding_system(3, **PLAIN | {"survey": True}))
    policy = RulePolicy(fallback_rule(Evaluator(start)))
    reasons = 0
    for now in s.rollout(start, policy, s.ModelEnvironment(start, 6, 0)):
        assert not now.is_past_limit.any()
        assert (now.beliefs.waited < model.demands.surveys.every + (now.beliefs.step == 6)).all()
        reasons |= np.bitwise_or.reduce(policy.decide(now.beliefs).reasons, axis=None)
    assert reasons & s.Reason.SURVEY
