"""Solving again under stricter limits, against every plan of small models."""

import math
from dataclasses import replace
from functools import partial

import pytest

import dbnpomdp as dp
from dbnpomdp.solvers.limited import solving
from dbnpomdp.solvers.stricter import solve_stricter
from tests.solvers.limited.brute_force import cost_of, from_the_start, least_cost, random_model
from tests.solvers.limited.test_solving import ROUNDING


@pytest.mark.parametrize("seed", range(9))
def test_the_policy_keeps_the_stricter_limit_and_the_bounds_hold(seed):
    loose, [(values, limit, given)] = random_model(seed, blocks=1 + (seed > 7))
    [(name, constraint)] = loose.constraints.items()
    strict = loose.with_constraints({name: replace(constraint, limit=0.8 * limit)})
    tables, sign = [(values, 0.8 * limit, given)], loose.cost_sign
    looser = dp.solve(loose, gap=0, time_limit=None)
    found = solve_stricter(strict, looser, {"gap": 0, "time_limit": 0})
    best = from_the_start(strict, partial(least_cost, strict, tables, end=strict.horizon))
    real = from_the_start(
        strict, partial(cost_of, strict, tables, found.policy, end=strict.horizon)
    )
    lower, upper = sorted([sign * found.lower, sign * found.upper])
    assert sign * looser.value - ROUNDING <= lower <= best + ROUNDING < math.inf
    assert best - ROUNDING <= real <= upper + ROUNDING
    assert real == pytest.approx(best, abs=0.01)


def test_no_time_at_all_gives_the_policy_that_the_same_work_does(monkeypatch):
    monkeypatch.setattr(solving, "_WORK_IF_STRICTER", 2 * solving._MIN_WORK)
    loose, [(_, limit, _)] = random_model(11, horizon=60)
    strict = loose.with_constraints({"a": replace(loose.constraints["a"], limit=0.9 * limit)})
    looser = dp.solve(loose, gap=0, time_limit=None, max_iterations=0)
    hurried = solve_stricter(strict, looser, {"gap": 0, "time_limit": 0})
    least, same = (
        solve_stricter(strict, looser, {"gap": 0, "time_limit": None, "max_iterations": count})
        for count in (0, 4)
    )
    assert hurried.stopped == "time" and hurried.value <= same.value < least.value
