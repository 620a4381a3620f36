"""What a release stored opens, whole. Each folder of ``stored`` is named for its commit.

``facts.json`` holds what that release itself read from each of its plans.
"""

import json
import shutil
from pathlib import Path

import pytest

import dbnpomdp as dp
from dbnpomdp.maintenance import advise, plan_portfolio, validate

RELEASES = sorted(Path(__file__).with_name("stored").iterdir())
PLANS = [
    pytest.param(folder / name, facts, id=f"{folder.name}/{name}")
    for folder in RELEASES
    for name, facts in json.loads((folder / "facts.json").read_text(encoding="utf-8")).items()
]


@pytest.mark.parametrize(("path", "facts"), PLANS)
def test_a_plan_says_what_it_said_and_can_be_stored_again(path, facts, tmp_path):
    dp.load(path).save(tmp_path / "again.plan")
    for plan in (dp.load(path), dp.load(tmp_path / "again.plan")):
        summary, advice = plan.summary(), advise(plan, [], year=0)
        assert {key: summary[key] for key in facts["summary"]} == facts["summary"]
        assert plan.case.fingerprint() == facts["fingerprint"]
        risk = dp.evaluate(plan.pomdp, plan.policy, horizon=4).split["risk"]
        assert risk == pytest.approx(facts["risk"])
        assert advice.action == facts["first action"]
        assert advice.annual_failure_probability == pytest.approx(facts["annual"])


@pytest.mark.parametrize(("path", "facts"), PLANS)
def test_a_plans_tables_and_physics_still_serve(path, facts):
    plan = dp.load(path)
    again = plan.case.plan(tables=plan.model.tables, check=False, threads=1)
    assert again.lower <= plan.upper * (1 + 1e-9)
    assert plan.lower <= again.upper * (1 + 1e-9)
    if plan.check is not None:
        found = validate(plan, half_width=1e6, time_limit=2, seed=1)
        margin = 2 * (found.ci95 + plan.check.ci95)
        assert found.physics_cost == pytest.approx(plan.check.physics_cost, abs=margin)


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_a_model_and_its_solution(folder):
    plan, pomdp = dp.load(folder / "detailed.plan"), dp.load(folder / "detailed.model")
    solution = dp.load(folder / "detailed.solution")
    assert (solution.lower, solution.upper) == (plan.lower, plan.upper)
    assert solution.lower - 1e-9 <= dp.evaluate(pomdp, solution.policy).mean <= plan.upper + 1e-9


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_a_portfolios_plans_are_kept(folder, tmp_path):
    shutil.copytree(folder / "portfolio", tmp_path / "out")
    case = dp.load(folder / "detailed.plan").case
    (asset,) = plan_portfolio(case, folder / "register.csv", tmp_path / "out", gap=1e-3).assets
    assert asset.reused
