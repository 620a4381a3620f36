"""Every output for one component with ratings: its figures, and its words."""

import html
import re
from base64 import b64decode
from collections import defaultdict
from functools import cache

import numpy as np
import pytest

from dbnpomdp import plots
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Rule, advise, compare, plan_portfolio, sensitivity, validate
from dbnpomdp.plots.conditions import plot_conditions
from dbnpomdp.pomdp import evaluate
from tests.plots.legibility import faults, tagged, words
from tests.plots.reader import pick, rows_of
from tests.small_cases import CONDITIONS, PATCHED, REPORTS, SLOW_YEAR, YEAR, tiny_ratings
from tests.words import check_words

BAD_NEWS = [{"year": 2, "action": "visual", "outcome": "poor"}]
KINDS = {
    "plain": {"draws": {"deterioration.matrix": [YEAR, SLOW_YEAR]}},
    "can fail": {"failure": {"cost": 150}, "safety.annual_failure_probability": 0.1},
    "noticed": {"failure": {"cost": 150, "noticed": True, "replacement_cost": 60}},
    "surveys": {"inspections.visual.at_least_every": 2, "inspections.close": {"cost": 0.6}},
    "no end": {"horizon": "infinite", "discount": 0.7, "condition.final_cost": None},
    "blind": {"inspections.visual": None},
    "from today": {},
}


@cache
def plan_of(kind):
    past = {"log": BAD_NEWS} if kind == "from today" else {}
    return tiny_ratings(KINDS[kind]).plan(time_limit=None, max_iterations=40, threads=1, **past)


@pytest.mark.parametrize("kind", KINDS)
def test_texts_and_figures_speak_of_conditions(kind):
    plan, log = plan_of(kind), BAD_NEWS * (kind != "blind")
    advice = advise(plan, log, year=2, threads=1, max_iterations=5)
    outputs = [plan.case.assumptions()]
    for result in (plan, advice):
        outputs += [result.describe(), result.summary(), result._repr_html_(), repr(result)]
    check_words(outputs, plan.case.can_fail)


@pytest.mark.parametrize("kind", ["surveys", "blind"])
def test_the_chart_is_legible(kind):
    assert faults(plots.plot_decision_chart(plan_of(kind))) == []


def test_the_other_results_speak_of_conditions(tmp_path):
    plan = plan_of("plain")
    rules, varied = compare(plan, quick=True), sensitivity(plan, time_limit=None)
    (register := tmp_path / "decks.csv").write_text("id,condition.initial\nA,poor\n")
    portfolio = plan_portfolio(plan.case, register, tmp_path, max_iterations=5)
    table = (tmp_path / "summary.csv").read_text()
    assert "draws_high" in table and portfolio.assets[0].figures.draws_high > plan.value
    with pytest.raises(InputError, match="sensitivity") as refusal:
        validate(plan)
    outputs = [rules.describe(), rules.summary(), varied._repr_html_(), table, str(refusal.value)]
    advice = advise(plan, BAD_NEWS, threads=1, max_iterations=5)
    for ax in (plots.plot_realisation(plan, seed=1), plots.plot_history(advice)):
        outputs += words(ax)
    advice.save(tmp_path / "work.csv")
    outputs.append((tmp_path / "work.csv").read_text())
    check_words([*outputs, portfolio.describe().replace(str(tmp_path), "")])
    costs = {row.name: row.cost for row in varied.rows}
    assert costs.pop("Slower deterioration") < costs.pop("As planned") < min(costs.values())
    for draw in (plots.plot_paths, plots.plot_detection, plots.plot_failure_probability):
        with pytest.raises(InputError, match="plot_conditions"):
            draw(plan)


def what_is_read(page):
    """Without styles and code, but with the text in each figure."""
    figures = (b64decode(one).decode() for one in re.findall(r'base64,([^"]*)"', page))
    texts = [text for one in figures for text in re.findall(r"<text[^>]*>([^<]*)", one)]
    page = re.sub(r"<style>.*?</style>|<script>.*?</script>", "", page, flags=re.DOTALL)
    labels = re.findall(r'(?:alt|aria-label)="([^"]*)"', page)
    return html.unescape(" ".join([re.sub(r"<[^>]*>", " ", page), *labels, *texts]))


def test_the_report_speaks_of_conditions_and_answers_as_advise_does(tmp_path, open_page):
    plan, path = plan_of("plain"), tmp_path / "deck.html"
    plots.write_report(plan, path, time_limit=None)
    check_words(text := what_is_read(path.read_text(encoding="utf-8")))
    assert "Across the fit" in text and "Faster deterioration" in text
    page = open_page(path)
    for question, outcome in enumerate((1, 2)):
        shown = pick(page, question, outcome)
    advice = advise(
        plan, [{k: v for k, v in row.items() if v} for row in rows_of(shown)], threads=1
    )
    assert advice.departure is None and advice.condition.action.repair
    said = " ".join(advice.describe().split())
    assert all(" ".join(" ".join(fact).split()) in said for fact in shown["facts"][:4])
    assert [label for label, _ in shown["levels"]] == CONDITIONS


def test_what_follows_each_rating_is_what_the_plan_decides():
    plan, expected = plan_of("plain"), defaultdict(float)
    conditions = np.zeros((7, 4))

    def follow(state, chance, rating):
        conditions[state.step] += chance * state.conditions()[0]
        if state.step == 6:
            return
        action = plan.case.actions[plan.decide(state).get("1", "do-nothing")]
        if rating:
            expected[rating, state.step, action.repair] += chance
        codes = plan.model.action_codes({"1": action.name})
        for name, share in zip(CONDITIONS, state.outcome_probabilities(codes)[0], strict=False):
            if seen := (share or None) and (name if action.inspection else None):
                follow(plan.update(state, {"1": action.name}, {"1": seen}), chance * share, seen)
        if not action.inspection:
            follow(plan.update(state, {"1": action.name}), chance, None)

    follow(plan.start(), 1.0, None)
    found = defaultdict(float)
    for rating, by_year in plan.by_rating.follow_ups.items():
        for year, chances in by_year.items():
            for follow_up, chance in chances.items():
                found[rating.outcome, year, dict(follow_up.repairs).get(0)] += chance
    assert found == pytest.approx(expected)
    assert plan.by_rating.conditions == pytest.approx(
        conditions, abs=1e-3
    )  # the last year is sampled
    assert [*tagged(plot_conditions(plan), "condition ")] == CONDITIONS[::-1]


def test_a_rating_that_needs_confirming_is_told_apart_by_the_one_before():
    plan = plan_of("plain")
    twice = {"on_outcome": dict.fromkeys(CONDITIONS[1:], "rebuild"), "detections": 2}
    ax = plots.plot_decision_chart(plan, Rule(plan.model, "visual", every=1, **twice))
    labels, marks = " ".join(words(ax)), tagged(ax, "mark ")
    assert "fair, after good" in labels and "fair, after fair or worse" in labels
    assert "1 2 visual 1" in marks and "2 2 rebuild 2" in marks


def test_an_owners_rule_costs_what_its_markov_chain_gives():
    plan, masses, cost = plan_of("plain"), np.eye(4)[0], 0.0
    yearly, final = plan.case.condition_costs
    for year in range(6):
        if year and year % 2 == 0:
            due = masses * np.array(REPORTS)[:, 2:].sum(axis=1)
            masses = masses - due + due @ PATCHED
            cost += 0.95 ** (year + 1) * (0.4 + 12 * due.sum())
        cost += 0.95 ** (year + 1) * masses @ yearly
        masses = masses @ YEAR
    patch = dict.fromkeys(CONDITIONS[2:], "patch")
    rule = Rule(plan.model, "visual", every=2, until=5, on_outcome=patch)
    assert "'poor' or worse" in rule.describe()
    cost += 0.95**7 * masses @ final
    assert evaluate(plan.pomdp, rule).mean == pytest.approx(cost)
    best = next(row for row in compare(plan, quick=True).rules if "from a rating" in row.name)
    assert plan.lower <= best.cost <= cost + 1e-9
    with pytest.raises(InputError, match=r"expected_size.*expected_condition"):
        Rule(plan.model, repair="patch", expected_size=2)
