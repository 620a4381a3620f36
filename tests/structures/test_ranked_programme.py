"""What the owner of a stock of rated components gets."""

import csv
import json
import re
from base64 import b64decode
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import advise, fit_ratings, load_case
from dbnpomdp.plots.style import offscreen
from tests.plots import legibility
from tests.plots.test_authority import sheets_of
from tests.small_cases import (
    CONDITIONS,
    PATCHED,
    REPORTS,
    SLOW_YEAR,
    YEAR,
    small_stock,
    tiny_ratings,
)
from tests.words import check_words

ROWS, BUDGET, HORIZON = 40, 130, 6
BRIEF = {"time_limit": None, "max_iterations": 2, "threads": 1, "check": False}
AFTER = {"patch": np.array(PATCHED), "rebuild": np.eye(4)[[0] * 4]}
PRICES = {"patch": 12, "rebuild": 55, "visual": 0.4}


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def planned(folder, changes=None, rows=ROWS):
    own = {"structure.budget": BUDGET, "inspections.visual.at_least_every": 3}
    return small_stock(folder, rows, own | (changes or {})).plan(**BRIEF)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return planned(tmp_path_factory.mktemp("stock"))


@pytest.fixture(scope="module")
def decks(plan):
    """Each one's area, first belief and yearly matrix, from the register itself."""
    rows = rows_of(Path(plan.case.structure.components))
    areas = np.array([float(row["quantity"]) for row in rows])
    first = np.array([[float(row[f"condition.initial.{c}"]) for c in CONDITIONS] for row in rows])
    years = [YEAR if row["deterioration.group"] == "steel" else SLOW_YEAR for row in rows]
    return areas, first, np.array(years)


def ratings(year, outcomes):
    return [{"id": i, "year": year, "action": "visual", "outcome": o} for i, o in outcomes.items()]


def test_the_list_is_the_plans_own_work_in_order_and_within_the_budget(plan, decks):
    programme, actions = plan.summary()["programme"], plan.decide(plan.start())
    made = [one for one in programme["repairs"] if not one["waits"]]
    waiting = programme["repairs"][len(made) :]
    repairs = {name: one.split("+")[0] for name, one in actions.items() if one != "visual"}
    assert {one["id"]: one["repair"] for one in made} == repairs
    assert made and waiting and all(one["waits"] for one in waiting)
    for some in (made, waiting):
        merits = [one["gain"] / one["cost"] for one in some]
        assert merits == sorted(merits, reverse=True) and merits[-1] > 0
    for one in programme["repairs"]:
        area = decks[0][plan.ids.index(one["id"])]
        assert one["cost"] == pytest.approx(area * PRICES[one["repair"]])
    assert programme["spending"] == pytest.approx(sum(one["cost"] for one in made))
    assert 0 <= BUDGET - programme["spending"] < min(one["cost"] for one in waiting)


def test_the_forecast_agrees_with_a_plain_simulation(plan, decks):
    (areas, first, years), rng, lives = decks, np.random.default_rng(0), 30
    shares, spending = np.zeros((lives, HORIZON + 1, 4)), np.zeros((lives, HORIZON + 1))
    first_repairs = np.full((lives, ROWS), HORIZON)

    def draw(rows):
        return (rng.random((len(rows), 1)) > np.cumsum(rows, axis=1)[:, :-1]).sum(axis=1)

    for life in range(lives):
        state, true = plan.start(), draw(first)
        for year in range(HORIZON):
            shares[life, year] = np.bincount(true, areas, 4) / areas.sum()
            actions, seen = plan.decide(state), []
            for name, action in actions.items():
                one = plan.ids.index(name)
                for part in action.split("+"):
                    spending[life, year + (part == "visual")] += areas[one] * PRICES[part]
                    if part == "visual":
                        seen.append(one)
                    else:
                        true[one] = draw(AFTER[part][[true[one]]])[0]
                        first_repairs[life, one] = min(first_repairs[life, one], year)
            true = draw(years[range(ROWS), true])
            rated = draw(np.array(REPORTS)[true])
            state = plan.update(state, actions, {plan.ids[i]: CONDITIONS[rated[i]] for i in seen})
        shares[life, -1] = np.bincount(true, areas, 4) / areas.sum()

    programme = plan.summary()["programme"]
    forecast = programme["forecast"]
    stated = np.transpose(list(forecast["shares"].values())), forecast["spending"]
    for own, sample in zip(stated, (shares, spending), strict=True):
        # A few lives miss the rare ones that run out of work, and so understate the scatter.
        error = np.maximum(sample.std(0), 0.03 * sample.mean(0)) / lives**0.5
        assert (abs(own - sample.mean(0)) <= 4 * error + 1e-6).all()
    assert spending.max() <= BUDGET and forecast["share_over_budget"] == 0
    named = {plan.ids.index(i): one["next_repair"] for i, one in programme["components"].items()}
    inside = [
        (one["earliest"] <= first_repairs[:, i])
        & (first_repairs[:, i] <= (one["latest"] or HORIZON))
        for i, one in named.items()
        if one and one["year"]
    ]
    assert len(inside) > 3 and np.mean(inside) > 0.75


def test_with_no_repairs_the_shares_follow_the_matrices(plan, decks):
    areas, beliefs, years = decks
    shares = plan.summary()["programme"]["forecast"]["shares_with_no_repairs"]
    for stated in zip(*shares.values(), strict=True):
        assert stated == pytest.approx(np.average(beliefs, axis=0, weights=areas), abs=1e-6)
        beliefs = np.einsum("cs,cst->ct", beliefs, years)


def test_the_likely_next_repairs_fit_each_years_budget(plan):
    programme, named = plan.summary()["programme"], Counter()
    for one in filter(None, (own["next_repair"] for own in programme["components"].values())):
        named[one["year"]] += one["cost"]
    inspections = programme["forecast"]["costs"]["visual"]
    assert len(named) > 2 and named[0] == pytest.approx(programme["spending"])
    assert all(cost + inspections[year] <= BUDGET + 1e-9 for year, cost in named.items())


def test_bad_ratings_reach_the_list_and_what_is_left_bad_is_named(plan):
    rows = ratings(1, dict.fromkeys(plan.ids, "bad"))
    advice, before = advise(plan, rows), advise(plan, [], year=1).summary()["programme"]
    programme, text = advice.summary()["programme"], " ".join(advice.describe().split())
    assert sum(r["cost"] for r in programme["repairs"]) > sum(r["cost"] for r in before["repairs"])
    assert [line.id for line in advice.work[:2]] == [one["id"] for one in programme["repairs"][:2]]
    assert advice.put_off == [one["id"] for one in programme["repairs"] if one["waits"]]
    assert programme["components"]["B1"]["last_rating"] == {"rating": "bad", "year": 1}
    assert programme["spending"] <= BUDGET and programme["forecast"]["years"][0] == 1
    assert "The money ends here" in text and "Probably bad or last rated so" in text
    assert len(advice.describe().splitlines()) < 60


def test_the_work_list_goes_back_as_a_log_and_what_waits_counts_for_nothing(plan, tmp_path):
    advice, path = advise(plan, []), tmp_path / "work.csv"
    advice.save(path)
    advice.save(path)  # It is known for a blank list.
    check_words(path.read_text())
    rows = [row for row in rows_of(path) if row["action"] != "visual"]
    assert [row["rank"] for row in rows] == [str(n + 1) for n in range(len(rows))]
    assert [row["id"] for row in rows if row["action"] == "none"] == advice.put_off
    after = advise(plan, rows).summary()["programme"]
    assert not [one for one in after["repairs"] if not one["waits"]]
    assert after["spending"] == pytest.approx(advice.summary()["programme"]["spending"])


def test_the_workbook_has_every_row(plan, tmp_path):
    book, programme = sheets_of(plan, tmp_path / "a.xlsx"), plan.summary()["programme"]
    check_words(json.dumps(book, default=str))
    assert [row["Component"] for row in book["Programme"]] == [
        r["id"] for r in programme["repairs"]
    ]
    assert tuple(row["Component"] for row in book["Components"]) == plan.ids
    assert [row["Spending"] for row in book["Forecast"]] == pytest.approx(
        programme["forecast"]["spending"]
    )
    assert plan.describe().splitlines()[2] + "." in [row["Note"] for row in book["Notes"]]
    less, same, more = (row["Expected cost"] for row in book["Budgets"])
    assert less > same == pytest.approx(plan.value) and same > more


def test_no_output_speaks_of_sizes_or_of_failure(plan, tmp_path):
    advice = advise(plan, ratings(1, {"B1": "poor", "B2": "good"}))
    for output in (
        plan.describe(),
        plan.summary(),
        repr(plan),
        advice.describe(),
        advice.summary(),
    ):
        check_words(output)
    dp.plots.write_report(plan, tmp_path / "a.html", time_limit=0.3)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    pictures = [b64decode(one).decode() for one in re.findall(r"base64,([^\"]+)", page)]
    text = re.sub(r"<(style|script)\b.*?</\1>", "", page + "".join(pictures), flags=re.DOTALL)
    check_words([re.sub(r"<[^>]*>", " ", text), re.findall(r'alt="([^"]*)', page)])
    assert len(pictures) >= 5 and all(f">{name}<" in page for name in plan.ids)


@pytest.mark.parametrize("name", ["campaigns", "conditions", "programme", "structure"])
def test_the_other_figures_speak_of_conditions(plan, name):
    with offscreen():
        ax = getattr(dp.plots, f"plot_{name}")(plan)
    check_words(legibility.words(ax))
    assert not legibility.faults(ax)


def test_a_figure_of_risk_names_the_one_to_use(plan):
    for draw in (dp.plots.plot_structure_risk, dp.plots.plot_risk_shares):
        with pytest.raises(InputError, match="plot_conditions"):
            draw(plan)


@pytest.mark.filterwarnings("ignore:.*more than any year's budget")
@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"structure.budget": 1}, "No year's budget can pay for patch"),
        ({"structure.budget": None}, "By gain for the money"),
    ],
)
def test_a_starved_and_a_free_stock(tmp_path, changes, told):
    plan = planned(tmp_path, changes | {"horizon": 3}, rows=8)
    texts = plan.describe(), advise(plan, ratings(1, {"B1": "bad"})).describe()
    book = json.dumps(sheets_of(plan, tmp_path / "a.xlsx"), default=str)
    check_words([*texts, plan.summary(), book])
    assert told in " ".join(texts[0].split())
    assert ("budget" in texts[0]) == (plan.case.structure.budget is not None)


def test_many_failures_share_one_alarm_and_stand_first(tmp_path):
    plan = planned(tmp_path, {"failure": {"cost": 150}, "horizon": 2}, rows=12)
    advice = advise(plan, ratings(1, dict.fromkeys(plan.ids, "bad")))
    count, repairs = len(advice.likely_failed), advice.summary()["programme"]["repairs"]
    assert count > 6 and advice.describe().count("likely to have failed") == 1
    assert {one["id"] for one in repairs[:count] if one["forced"]} == set(advice.likely_failed)
    assert "The budget is passed" in advice.describe()
    check_words([plan.describe(), advice.describe(), advice.summary()], can_fail=True)


def test_the_logs_spending_is_in_every_figure_of_this_year(plan):
    rows = [{"id": name, "year": 1, "action": "rebuild"} for name in plan.ids[:4]]
    advice = advise(plan, rows)
    programme, text = advice.summary()["programme"], " ".join(advice.describe().split())
    assert programme["forecast"]["spending"][0] == pytest.approx(programme["spending"])
    passed, furthest = re.findall(r"(?:is passed|over it in year 1,) by ([\d.]+\d)", text)
    assert passed == furthest and float(passed) == round(programme["spending"] - BUDGET, 1)


def test_missing_inspections_are_told_once_and_with_their_cost(plan, decks):
    advice = advise(plan, [], year=4)
    assert sum("was due in" in note for note in advice.notes) == 1
    assert advice.cost_of_missing_inspections == pytest.approx(PRICES["visual"] * decks[0].sum())
    assert any("leave too little of the budget" in note for note in advice.notes)


def test_the_worst_rating_is_named_though_it_may_be_a_misreading(plan, decks):
    soundest = int(np.argmin(decks[1][:, 2:].sum(axis=1)))
    rows = ratings(1, {plan.ids[soundest]: "good"}) + ratings(2, {plan.ids[soundest]: "bad"})
    ranked = advise(plan, rows).ranked
    assert ranked.conditions[soundest, -1] < 0.5
    assert soundest in [*ranked.worst_left, *(one.component for one in ranked.funded)]
    rows.append({"id": plan.ids[soundest], "year": 2, "action": "patch"})
    assert soundest not in advise(plan, rows).ranked.worst_left


def test_nothing_is_named_for_a_year_without_its_campaign(tmp_path):
    changes = {
        "structure.campaigns": {"closure": {"cost": 3, "years": [1, 4]}},
        "structure.campaign_cost": 2,
        "repairs.rebuild.campaign": "closure",
        "repairs.patch.campaign": "closure",
    }
    plan = planned(tmp_path, changes, rows=16)
    named = plan.ranked.projection.next_repairs.values()
    assert {one.year for one in named} == {1, 4}
    rows = [*ratings(1, {"B1": "bad"}), *ratings(2, {"B1": "bad"})]
    assert "as a campaign cannot be had" in " ".join(advise(plan, rows).describe().split())
    assert "of it for campaigns" in " ".join(advise(plan, [], year=1).describe().split())
    for row in sheets_of(plan, tmp_path / "a.xlsx")["Forecast"]:
        parts = [row[key] for key in row if key.startswith(("Cost", "Campaigns"))]
        assert sum(parts) == pytest.approx(row["Spending"])


RATED = [0, -1, 0, -1, 0, -1, 0, -1]


@pytest.fixture(scope="module")
def alike(tmp_path_factory):
    """Decks that differ only in their area, and in the year of their last rating."""
    own = {"structure.budget": 25, "horizon": 3, "condition.initial": [0.1, 0.5, 0.4, 0]}
    lines = [f"B{n},steel,{1 + n / 7},fair,{year}" for n, year in enumerate(RATED)]
    heading = "id,deterioration.group,quantity,condition.last_rating,condition.last_rated"
    (path := tmp_path_factory.mktemp("alike") / "a.csv").write_text("\n".join([heading, *lines]))
    return planned(path.parent, own | {"structure.components": str(path)})


@pytest.mark.filterwarnings("ignore:.*more than any year's budget")
def test_a_rating_that_the_register_holds_counts_once_but_is_paid_for(alike):
    advice = advise(alike, ratings(0, {"B0": "fair", "B1": "fair", "B2": "poor"}))
    is_same = np.isclose(advice.state.conditions(), alike.start().conditions()).all(axis=1)
    assert np.flatnonzero(~is_same).tolist() == [1, 2]
    assert advice.spent == pytest.approx(PRICES["visual"] * (3 + 3 / 7))


@pytest.mark.filterwarnings("ignore:.*more than any year's budget")
def test_of_repairs_that_gain_alike_the_longest_known_stands_first(alike):
    ranked = alike.ranked
    tied = [one._replace(gain=one.cost * (1 + 1e-7 * one.component)) for one in ranked.waiting]
    years = [RATED[one.component] for one in sorted(tied, key=ranked._order)]
    assert years == sorted(years) and len(set(years)) == 2


def test_the_bundled_stock_has_the_fit_of_its_records():
    case = load_case("stock")
    fit = fit_ratings(case.folder / "stock/records.csv", group="Material", starts=1)
    for group, own in fit.tables["deterioration"]["groups"].items():
        bundled = case.deterioration.groups[group].matrix
        assert np.array(own["matrix"]) == pytest.approx(np.array(bundled), abs=2e-3)


def test_one_that_was_mended_since_its_bad_rating_is_not_said_to_be_left_as_it_is(tmp_path):
    (tmp_path / "two.csv").write_text(
        "id,condition.initial,condition.last_rating\nA,good,bad\nB,good,good\n"
    )
    changes = {"horizon": 2, "structure": {"components": str(tmp_path / "two.csv")}}
    text = " ".join(
        tiny_ratings(changes).plan(time_limit=None, max_iterations=1).describe().split()
    )
    assert "this year: A, as the condition is likely better than rated" in text
