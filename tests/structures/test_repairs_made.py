"""A structure's plan that starts in a year whose repairs are in the log."""

import numpy as np
import pytest

import dbnpomdp
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import advise
from dbnpomdp.planning.check import Goal
from dbnpomdp.pomdp.system import ModelEnvironment, run_batch
from dbnpomdp.records.replay import years_of
from dbnpomdp.service.programme import Programme
from tests.planning.test_practice import PRACTICE
from tests.small_cases import quick_fatigue
from tests.structures.small import QUICK, tiny_structure
from tests.structures.test_books import jacket

# For each repair: the reading that led to it, and the number of components.
LOGS = {"replace": (10.5, 5), "grind": (1.5, 4)}


def log_of(repair):
    return [
        {"id": "1", "year": 2, "action": "look", "outcome": LOGS[repair][0]},
        {"id": "1", "year": 2, "action": repair},
    ]


@pytest.fixture(scope="module", params=LOGS)
def plan(request):
    case, year = jacket(components=LOGS[request.param][1]), 2 if request.param == "grind" else None
    return case.plan(check=False, log=log_of(request.param), year=year, **QUICK)


def repair_of(plan):
    return plan.model.log[-1].action


def before_the_repair(plan):
    *_, now = years_of(plan.model.new_state(), plan.model.log, plan.first_year)
    return now.after


def test_the_repair_is_in_the_log_and_in_no_work(plan):
    repair, start = repair_of(plan), plan.start()
    assert (plan.first_year, plan.model.log[-1].fact[:2]) == (2, (2, "repair"))
    assert ["eye" in action for action in plan.decide(start).values()] == [True] * len(plan.ids)
    assert repair not in plan.decide(start)["1"] and not plan.failed_at_start
    assert (2, 0) not in {(job.entry.year, job.entry.component) for job in Programme(plan).jobs}
    assert not plan.estimate.actions[2, 0] @ plan.model.system.actions.repair_of
    assert plan.by_year.spent == pytest.approx(0.2 + 300 + {"replace": 25, "grind": 3 + 1}[repair])
    assert plan.by_year.expected_spending[0] == pytest.approx(plan.by_year.spending[0])
    assert start.collapse() == pytest.approx(
        before_the_repair(plan).collapse_probability({"1": repair})
    )


def test_the_cost_is_that_with_the_repair_forced_less_its_price(plan):
    made, free = plan.start().beliefs, before_the_repair(plan).beliefs
    first = plan.policy(made)

    def forced(beliefs):
        return first.repeat(len(beliefs), 0) if beliefs.step == 2 else plan.policy(beliefs)

    sunk, paid = (run_batch(one, forced, ModelEnvironment(one, 40, 1)) for one in (made, free))
    # The divers were there for the reading. A grind has a campaign of its own.
    price = plan.case.discount * {"replace": 25, "grind": 3 + 1}[repair_of(plan)]
    np.testing.assert_allclose(sunk.costs, paid.costs - price)
    assert 0 < plan.lower <= plan.value + plan.value_ci95


def test_update_applies_the_repair_untold(plan):
    repair, work, found = repair_of(plan), {"1": "eye+look"}, {"1": {"eye": "dry", "look": 3.0}}
    told = plan.update(before_the_repair(plan), {"1": f"{repair}+eye+look"}, found)
    np.testing.assert_allclose(plan.update(plan.start(), work, found).hazards(), told.hazards())
    with pytest.raises(InputError, match="one repair"):
        plan.update(plan.start(), {"1": next(name for name in LOGS if name != repair)})


def test_advice_and_a_stored_plan_agree_with_the_plan(plan, tmp_path):
    plan.save(tmp_path / "a.plan")
    stored, work = dbnpomdp.load(tmp_path / "a.plan"), plan.decide(plan.start())
    assert stored.decide(stored.start()) == work
    for log in (log_of(repair_of(plan)), []):
        advice = advise(stored, log)
        assert {line.id: line.action for line in advice.work} == work
        assert advice.departure is None
        assert advice.collapse_probability == pytest.approx(plan.collapse_at_start.probability)


@pytest.mark.parametrize("instant", [False, True])
def test_the_check_starts_with_the_repair_made(instant):
    repair = {"cost": 500, "instant": instant}
    changes = PRACTICE | {"network.classes": 30, "repairs.clamp": repair}
    case = quick_fatigue(changes | {"structure": {"components": 2, "campaign_cost": 1}})
    log = [{"id": one, "year": 15, "action": "clamp"} for one in "12"]
    plan = case.replace({"horizon": 23}).plan(check=False, log=log, **QUICK)
    # It is as a new structure, but a year later if the repair takes that.
    new = case.replace({"horizon": 7 + instant}).plan(check=False, **QUICK)
    goal, wait = Goal(None, 0.5, np.inf, lives=2000), 1 if instant else case.discount
    own, other = (one.simulate(None, goal, seed=0) for one in (plan, new))
    assert own.physics_cost == pytest.approx(wait * other.physics_cost, abs=own.ci95 + other.ci95)
    assert own.ci95 < 10


def test_on_the_papers_conventions_the_repairs_campaign_is_sunk_too():
    case = tiny_structure(2, {"horizon": 3, "failure.cost": 1e-3}, campaign_cost=50, failure=None)
    log = [{"id": "1", "year": 1, "action": "replace"}]
    plan = case.plan(check=False, log=log, **QUICK)
    assert plan.first_year == 1 and plan.value < 0.01
    assert not plan.update(plan.start(), {}).beliefs.held.any()
