"""A stock whose forced work may pass its budget: the bound, and the plan beside worst first."""

from dataclasses import replace

import numpy as np
import pytest

from dbnpomdp.pomdp import system as s
from dbnpomdp.solvers.systems import HeuristicRule, RuleRun, solve_system
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.priced import search
from tests.small_cases import small_stock
from tests.solvers.systems.shielded_optimum import drawn_ratings, shielded_optimum, start_of
from tests.solvers.systems.stocks import stock
from tests.solvers.systems.test_stock import SMALL, little_work, searched  # noqa: F401


def proved(start):
    (found := search.PriceSearch(Evaluator(start))).prove(np.inf)
    return found.lower


@pytest.mark.parametrize("seed", range(10))
def test_no_policy_that_the_shield_lets_through_costs_less_than_the_bound(seed, tmp_path):
    start = drawn_ratings(seed, tmp_path, *[(2, 2), (1, 4)][seed % 2])
    assert proved(start) <= shielded_optimum(start)[0] * (1 + 1e-9)


def test_kinds_that_share_a_column_keep_their_residual_values(monkeypatch):
    monkeypatch.setattr(search, "_MOST_WORK", 1)
    own = stock(0, 2, None, steps=2, states=2, groups=1, traffic=1.5)
    [chain] = own.start.model.chains
    vectors = chain.pool.vectors.copy()
    vectors[np.unique(chain.quantities[..., 2])] -= 1
    chains = (replace(chain, pool=replace(chain.pool, vectors=vectors)),)
    model = replace(own.start.model, chains=chains)
    start = s.Beliefs.of(model, 0, np.ones(1), [0, 0], own.first[..., None])
    assert proved(start) <= shielded_optimum(start)[0] < 0


def test_a_repair_that_was_made_may_leave_no_money_for_a_compulsory_one(tmp_path):
    changes = {"horizon": 2, "failure": {"cost": 500}, "structure.budget": 60}
    model = start_of(small_stock(tmp_path, 2, changes)).model
    firsts = np.eye(4)[[2, 3], :, None]
    start = s.Beliefs.of(model, 0, np.ones(1), [model.chain(0).first_block] * 2, firsts)
    start = replace(start, made=np.int32([1, 0]))
    best = shielded_optimum(start)[0]
    assert 0.9 * best < proved(start) <= best * (1 + 1e-9)


def test_surveys_that_no_year_could_pay_for_together_leave_the_bound_near():
    found = searched(stock(2, 60, 2.0, look=4.0, every=3, **SMALL).start)
    assert found.lower < found.evaluator.cost(found.policy, 20, (0, 0)) < 1.1 * found.lower


def test_where_failures_take_the_money_the_plan_beats_worst_first_in_every_other_year(tmp_path):
    """That rule finds the failures of two years at once, and prevents others in between."""
    changes = {"horizon": 8, "failure": {"cost": 60}, "structure.budget": 150}
    found = searched(start_of(small_stock(tmp_path, 40, changes)))
    rule = HeuristicRule("visual", 2, repair="patch", worst_first="condition", from_level=1.5)
    evaluator, lives = found.evaluator, s.ModelEnvironment(found.evaluator.start, 200, 1)
    plan, worst_first = (
        s.mean_cost([evaluator.run(one, lives)])
        for one in (found.policy, RuleRun(rule, evaluator.model))
    )
    assert found.policy.interval > 1
    assert found.lower < plan < worst_first


def test_the_bound_knows_that_a_poor_repair_has_spent_the_money(tmp_path):
    model = start_of(small_stock(tmp_path, 2, {"horizon": 2, "structure.budget": 30})).model
    firsts = np.eye(4)[[0, 2], :, None]
    start = s.Beliefs.of(model, 0, np.ones(1), [model.chain(0).first_block] * 2, firsts)
    after = replace(start, made=np.int32([1, 0]))
    assert proved(start) < proved(after) <= shielded_optimum(after)[0] * (1 + 1e-9)


def test_the_bound_of_one_component_bars_a_repair_that_no_year_can_pay_for(tmp_path):
    changes = {"horizon": 4, "condition.yearly_cost": [0, 5, 40, 200], "structure.budget": 40}
    start = start_of(small_stock(tmp_path, 1, changes | {"inspections.visual.at_least_every": 2}))
    best = shielded_optimum(start)[0]
    lower = solve_system(
        start.model, start=start, time_limit=None, max_iterations=1, threads=1
    ).lower
    assert 0.99 * best < lower <= best * (1 + 1e-9)
