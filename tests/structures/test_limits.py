"""A structure claims no more of its safety limits than a lone component does."""

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.maintenance import StructureRule, advise, compare, load_case
from tests.small_cases import solved
from tests.structures.small import QUICK, tiny_structure

pytestmark = pytest.mark.usefixtures("brief_search")

LIMIT = {"safety": {"annual_failure_probability": 0.05}}


def welds(changes=None):
    """Their load outlasts a repair, which the network forgets by degrees."""
    keys = {
        "horizon": 20,
        "deterioration.fatigue_life": 30,
        "safety": {"annual_failure_probability": 1e-3},
        "structure": {"components": 4},
        "columns": {},
        "conventions": "paper",
        "inspections": {
            "magnetic-particle": {"cost": 0.5, "pod": {"curve": "exponential", "mean": 2}}
        },
        "repairs": {"reweld": {"cost": 15}},
    }
    return load_case("bridge").replace(keys | (changes or {}))


def test_a_limit_that_cannot_be_kept_is_refused_as_it_is_alone():
    case = tiny_structure(4, {**LIMIT, "repairs": {}})
    with pytest.raises(dp.InputError, match=r"safety.*lowest limit") as alone:
        solved(case.replace({"structure": None}))
    with pytest.raises(dp.InputError) as together:
        case.plan(**QUICK)
    assert str(together.value) == str(alone.value)


def test_the_margin_and_the_advice_are_those_of_the_weld_alone(tmp_path, monkeypatch):
    # A margin as wide as this one shows on few paths.
    monkeypatch.setattr("dbnpomdp.planning.component.simulation.branches.QUICK_WORK", 1.5e7)
    welds().plan(check=False, **QUICK).save(tmp_path / "plan")
    plan, alone = dp.load(tmp_path / "plan"), solved(welds({"structure": None}), max_iterations=15)
    assert plan.margin == pytest.approx(alone.margin, rel=0.05) and alone.margin > 1.3
    log = [
        {"id": "1", "year": year, "action": action, "outcome": outcome}
        for year in (4, 8)
        for action, outcome in [("magnetic-particle", "detection"), ("reweld", "")]
    ]
    for year in (10, 11, 12):
        own, work = advise(alone, log, year=year, max_iterations=2), advise(plan, log, year=year)
        assert ("1" in work.past_limit) == own.safety.is_past
        if own.safety.is_past:
            [line] = (line for line in work.work if line.id == "1")
            assert line.action == "reweld" and line.forced
            assert "Repaired with reweld in years 4 and 8" in line.reason
            if work.state.annual_failure_probabilities()["1"] < 1e-3:
                return  # only the margin calls for this repair
    pytest.fail("The margin never decided.")


def test_whatever_is_found_is_said_only_where_it_is_proved():
    sure = tiny_structure(4, LIMIT).plan(check=False, **QUICK)
    assert sure.summary()["limits_proved"] and "whatever is found" in sure.describe()
    unsure = tiny_structure(4, {**LIMIT, "repairs.replace.instant": True}).plan(
        check=False, **QUICK
    )
    assert unsure.summary()["limits_proved"] is False
    assert "whatever" not in unsure.describe()


@pytest.mark.filterwarnings("ignore:.*passes the limit")
def test_advice_says_when_nothing_keeps_the_limit():
    correlated = {"components": 6, "correlation": {"deterioration.initial_size": 0.9}}
    changes = {"safety": {"annual_failure_probability": 0.15}, "repairs": {}, "horizon": 2}
    plan = tiny_structure(changes=changes, **correlated).plan(check=False, **QUICK)
    log = [{"id": str(n), "year": 1, "action": "look", "outcome": "detection"} for n in range(1, 7)]
    work = advise(plan, log)
    assert work.summary()["beyond_repair"] == work.summary()["past_limit"] == list(plan.ids)
    assert "past its safety limit" in work.describe().split("\n\n")[1]
    assert "No work is due" not in work.describe()
    assert compare(plan, quick=True).rules


def test_a_reason_names_every_finding_of_the_year():
    second = {"cost": 0.1, "pod": {"curve": "exponential", "mean": 40}}
    plan = tiny_structure(4, {**LIMIT, "inspections.glance": second}).plan(check=False, **QUICK)
    rows = [(1, "replace", ""), (3, "look", "detection"), (3, "glance", "no-detection")]
    log = [{"id": "2", "year": y, "action": a, "outcome": o} for y, a, o in rows]
    for ordered in (log, log[::-1]):
        (reason,) = (line.reason for line in advise(plan, ordered).work if line.id == "2")
        assert '"detection" with look in year 3' in reason and "replace in year 1" in reason


def test_a_search_that_is_cut_short_says_so_and_is_no_worse_than_a_simple_rule(tmp_path):
    group = {"components": 60, "campaign_cost": 50, "failure": {"cost": 4000, "tolerated": 1}}
    case = welds({"safety": None, "horizon": 20, "structure": group, "network.samples": 20_000})
    case.plan(check=False, **QUICK | {"max_iterations": 1}).save(tmp_path / "plan")
    plan = dp.load(tmp_path / "plan")
    rules = [StructureRule("magnetic-particle", every=n, repair="reweld") for n in (2, 3, 5)]
    assert plan.value < 1.03 * min(plan.cost_of(rule, lives=300).mean for rule in rules)
    assert plan.summary()["cut_short"] and "cut short" in plan.describe()
    year = plan.campaign_years()[0]
    found = [{"id": "7", "year": year, "action": "magnetic-particle", "outcome": "detection"}]
    assert [line[:2] for line in advise(plan, found).work] == [("7", "reweld")]


def test_beliefs_that_would_not_fit_in_memory_are_refused_before_learning(monkeypatch):
    monkeypatch.delattr("dbnpomdp.planning.structure.learning.learn_tables")
    many = {"components": 20_000, "correlation": {"deterioration.load_factor": 0.95}}
    with pytest.raises(dp.LimitError, match=r"structure\.components.*in parts"):
        welds({"horizon": 100, "structure": many}).plan()


def test_renewals_are_counted_for_the_margins():
    plan = tiny_structure(2, LIMIT).plan(check=False, **QUICK)
    margins = np.ones((1, 4, 5)) * np.arange(1, 5)[:, None]
    object.__setattr__(plan.model.system.limits, "margins", margins)
    state = plan.update(plan.update(plan.start(), {"1": "replace"}), {"1": "replace"})
    assert state.beliefs.margins().tolist() == [[3, 1]]
