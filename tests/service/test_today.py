"""Plans from today, against the full decision tree of a small case."""

import csv
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dbnpomdp as dp
from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.maintenance import Rule, advise, compare, plan_portfolio, value_of_information
from tests.service import small

PAST = [(1, "nde", "no-detection"), (3, "nde", "detection")]


def log_of(rows):
    return [dict(zip(("year", "action", "outcome"), row, strict=True)) for row in rows]


def best(rows, year, **costs):
    return min(small.option_costs(small.believe(rows, year), year, **costs).values())


@pytest.fixture(scope="module")
def today(case):
    return case.plan(log=log_of(PAST), **small.EXACT)


STEPS = st.sampled_from([None, ("nde", "no-detection"), ("nde", "detection"), ("replace", "")])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(steps=st.lists(STEPS, min_size=1, max_size=5))
def test_the_plan_is_the_best_from_any_past(case, plan, steps):
    rows, year = [(year, *step) for year, step in enumerate(steps) if step], len(steps)
    made = case.plan(log=log_of(rows), year=year, **small.EXACT)
    assert made.first_year == made.pomdp.initial_belief().step == year
    assert made.value == pytest.approx(best(rows, year)) == sum(made.cost_split().values())
    advice = advise(plan, log_of(rows), year=year, **small.EXACT)
    assert advice.options[0].cost == pytest.approx(made.value)


def test_a_stored_plan_keeps_its_past(today, tmp_path):
    today.save(tmp_path / "today.plan")
    again = dp.load(tmp_path / "today.plan")
    assert again.summary() == today.summary()
    assert json.dumps(advise(again, []).summary()) == json.dumps(advise(today, []).summary())
    assert "from year 3 to 7, in money of year 3" in again.describe()


def test_a_plan_that_format_version_4_stored_opens_whole():
    stored = dp.load(Path(__file__).with_name("today-version-4.plan"))
    assert (stored.first_year, stored.value) == (3, pytest.approx(best(PAST, 3)))
    advice = advise(stored, log_of([(4, "nde", "detection")]), **small.EXACT)
    assert advice.options[0].cost == pytest.approx(best([*PAST, (4, "nde", "detection")], 4))


@pytest.mark.parametrize("earlier", [PAST, []], ids=["whole log", "only what is new"])
@pytest.mark.parametrize("since", [[(4, "nde", "no-detection")], [(3, "replace", "")], []])
def test_advice_counts_each_finding_once(today, earlier, since):
    advice = advise(today, log_of(earlier + since), year=4, **small.EXACT)
    assert advice.options[0].cost == pytest.approx(best(PAST + since, 4))
    assert [record.year for record in advice.history] == [0, 1, 2, 3, 4]


def test_the_log_of_the_plan_follows_it_and_a_further_old_row_does_not(today):
    assert advise(today, log_of(PAST)).departure is None
    more = [*PAST, (2, "nde", "detection")]
    advice = advise(today, log_of(more), **small.EXACT)
    assert "without the row for nde in year 2" in advice.departure
    assert advice.options[0].cost == pytest.approx(best(more, 3))


@pytest.mark.parametrize("rows", [PAST[:1], [PAST[0], (3, "nde", "no-detection")], PAST[1:]])
def test_a_log_that_lacks_part_of_the_past_is_refused(today, rows):
    with pytest.raises(InputError, match=r"row 1: .*lacks nde.*whole log, or only the rows after"):
        advise(today, log_of(rows))


def test_no_advice_is_given_for_a_year_before_the_plan(today):
    with pytest.raises(InputError, match="Give a year from 3 on"):
        advise(today, log_of(PAST), year=2)


def test_a_year_whose_repair_is_logged_is_over(case):
    rows = [*PAST, (3, "replace", "")]
    assert case.plan(log=log_of(rows), **small.EXACT).value == pytest.approx(best(rows, 4))
    with pytest.warns(DbnPomdpWarning, match="row 3: .* starts in year 4"):
        assert case.model(log=log_of(rows), year=3).first_year == 4


def test_a_life_that_is_over_can_be_extended(case):
    short = case.replace({"horizon": 3})
    with pytest.raises(InputError, match="give a horizon above 3"):
        short.plan(log=log_of(PAST))
    longer = short.replace({"horizon": small.HORIZON})
    assert longer.plan(log=log_of(PAST), **small.EXACT).value == pytest.approx(best(PAST, 3))


def test_a_cost_by_year_keeps_its_years(case):
    rising = case.replace({"failure.cost": {"years": [0, 2, 3], "values": [1, 1, 900]}})
    made = rising.plan(log=log_of(PAST), **small.EXACT)
    assert made.value == pytest.approx(best(PAST, 3, failure_cost=900))


def test_rules_start_today_and_answer_its_finding(today):
    once, twice = (
        Rule(today.model, "nde", every=9, repair="replace", detections=count) for count in (1, 2)
    )
    start = today.pomdp.initial_belief()
    assert (once.action(start), twice.action(start)) == ("replace", "nde")
    assert twice.action(today.pomdp.update(start, "nde", "detection")) == "replace"
    assert twice.action(today.pomdp.update(start, "nde", "no-detection")) == "do-nothing"

    comparison, belief, idle = compare(today), small.believe(PAST, 3), 0.0
    for years in range(1, small.HORIZON - 3 + 1):
        idle += 400 * small.DISCOUNT**years * (belief @ small.GROWTH - belief)[-1]
        belief = belief @ small.GROWTH
    assert comparison.do_nothing.cost == pytest.approx(idle)
    assert comparison.plan.cost == pytest.approx(today.value)
    assert comparison.best_rule.cost >= today.value - 1e-9


def test_information_is_valued_from_today(case):
    made = case.plan(log=log_of(PAST[:1]), year=3, **small.EXACT)
    start = small.believe(PAST[:1], 3)
    blind = case.replace({"inspections.nde.cost": 1e6}).plan(
        log=log_of(PAST[:1]), year=3, **small.EXACT
    )
    looks, perfect = value_of_information(made, **small.EXACT)
    assert looks.estimate == pytest.approx(blind.value - made.value) != 0
    assert 0 < perfect.estimate < made.value
    assert made.pomdp.initial_belief().probabilities == pytest.approx(start)


class TestPortfolio:
    ROWS = ("id,year,action,outcome", "a,1,nde,no-detection", "A,3,nde,detection", "b,2,replace,")

    @pytest.fixture
    def run(self, case, table, tmp_path):
        register = table("id,failure.cost", "a,", "b,", "c,", "d,900", name="register.csv")

        def portfolio(*rows, **more):
            log = table(*rows, name="log.csv")
            return plan_portfolio(case, register, tmp_path / "out", log=log, **small.EXACT, **more)

        return portfolio

    def test_each_asset_starts_from_its_own_rows(self, run, tmp_path):
        made = run(*self.ROWS)
        replaced = best([(2, "replace", "")], 3)
        expected = [best(PAST, 3), replaced, best([], 0), best([], 0, failure_cost=900)]
        assert [asset.figures.value for asset in made.assets] == pytest.approx(expected)
        with (tmp_path / "out" / "summary.csv").open(encoding="utf-8-sig") as stream:
            assert [row["first_year"] for row in csv.DictReader(stream)] == ["3", "3", "0", "0"]
        assert "from year 0 to 3" in made.describe()
        assert dp.load(made.assets[0].plan).first_year == 3

    def test_a_year_is_that_of_every_asset(self, run):
        assert run(*self.ROWS, year=4).assets[2].figures.value == pytest.approx(best([], 4))

    def test_only_an_asset_with_news_is_planned_again(self, run):
        run(*self.ROWS)
        again = run(*self.ROWS, "c,2,nde,detection")
        assert [asset.reused for asset in again.assets] == [True, True, False, True]

    def test_an_unknown_id_names_its_row(self, run):
        with pytest.raises(InputError, match=r"log.csv, row 5: there is no component 'e'"):
            run(*self.ROWS, "e,2,nde,detection")

    def test_a_bad_row_costs_its_own_asset_alone(self, run):
        (failed,) = run(*self.ROWS, "c,2,nde,cracked").failed
        assert failed.id == "c"
        assert "log.csv, row 5" in failed.status
