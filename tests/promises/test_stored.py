"""What a release stored opens, whole. Each folder of ``stored`` is named for its commit.

``facts.json`` holds what that release itself read from each of its plans.
"""

import json
import shutil
from pathlib import Path

import pytest

import dbnpomdp as dp
from dbnpomdp.maintenance import plan_portfolio, validate
from tests.promises.files import BY_COUNT, advice_after, facts_of

RELEASES = sorted(Path(__file__).with_name("stored").iterdir())
PLANS = [
    pytest.param(folder / name, facts, id=f"{folder.name}/{name}")
    for folder in RELEASES
    for name, facts in json.loads((folder / "facts.json").read_text(encoding="utf-8")).items()
]


def leaves(value, path=()):
    """Each figure or name by its place, and the length of each list."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(item, (*path, key))
    elif isinstance(value, list | tuple):
        yield (*path, "length"), len(value)
        yield from leaves(dict(enumerate(value)), path)
    else:
        yield path, value


@pytest.mark.parametrize(("path", "facts"), PLANS)
def test_a_plan_says_what_it_said_and_can_be_stored_again(path, facts, tmp_path):
    dp.load(path).save(tmp_path / "again.plan")
    for plan in (dp.load(path), dp.load(tmp_path / "again.plan")):
        found = facts_of(plan)
        assert {key: found["summary"][key] for key in facts["summary"]} == facts["summary"]
        found["figures"] = found["summary"]
        if "log" in facts:
            found |= {"log": facts["log"], "advice": advice_after(plan, facts["log"])}
        then, now = dict(leaves(facts)), dict(leaves(found))
        assert {place: now.get(place, "gone") for place in then} == pytest.approx(then)


@pytest.mark.filterwarnings("ignore::dbnpomdp.DbnPomdpWarning")  # the networks are coarse
@pytest.mark.parametrize(("path", "facts"), PLANS)
def test_a_plans_tables_and_physics_still_serve(path, facts, brief_branches):
    plan = dp.load(path)
    if plan.case.structure is None and plan.first_year == 0:
        again = plan.case.plan(tables=plan.model.tables, check=False, **BY_COUNT)
        assert again.lower <= plan.upper * (1 + 1e-9)
        assert plan.lower <= again.upper * (1 + 1e-9)
    if plan.check is not None:
        found = validate(plan, half_width=1e6, time_limit=1e6, seed=1)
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


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_a_portfolios_plans_serve_no_other_conventions(folder, tmp_path):
    shutil.copytree(folder / "portfolio", tmp_path / "out")
    case = dp.load(folder / "detailed.plan").case.replace({"conventions": "practice"})
    run = plan_portfolio(case, folder / "register.csv", tmp_path / "out", gap=0.5, check=False)
    assert not run.assets[0].reused and dp.load(run.assets[0].plan).case.is_practice
