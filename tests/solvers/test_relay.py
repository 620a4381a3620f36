"""Which solver takes a diagram of components, and how two of them share one."""

from dataclasses import replace

import pytest

import dbnpomdp as dp
from dbnpomdp.solvers import relay
from tests.compiler.random_systems import plant, pump


@pytest.fixture
def slow_flat_solver(monkeypatch):
    """It runs out of time after its initial bounds and ``rounds[0]`` rounds, whatever the clock."""
    real, rounds = relay.solve_flat, [0]

    def solve(pomdp, **options):
        if options["max_iterations"] is not None or "start" not in options:
            return real(pomdp, **options)
        found = real(pomdp, **options | {"max_iterations": rounds[0], "time_limit": None})
        return replace(found, stopped="time") if found.stopped == "iterations" else found

    monkeypatch.setattr(relay, "solve_flat", solve)
    return rounds


def gaining(diagram):
    diagram.add_reward("rent", [], 1)
    return diagram


@pytest.mark.parametrize("draw", [lambda: plant(3), lambda: gaining(plant(3))])
def test_a_flat_model_keeps_its_policy_and_gets_a_closer_bound(draw, slow_flat_solver):
    model = dp.compile_pomdp(draw(), 0.9, 5)
    alone, best = (dp.solve(model, gap=1e-9, max_iterations=n, threads=1) for n in (0, 1000))
    found = dp.solve(model, gap=0.05, time_limit=600, threads=1)
    assert type(found.policy) is dp.Policy and not found.sampled
    assert found.lower - 1e-9 <= best.value <= found.upper + 1e-9
    assert found.upper - found.lower < alone.upper - alone.lower - 1e-3
    assert found.history[-1][1:] == (found.lower, found.upper)
    assert model.with_horizon(4).apart is None


def limited():
    one = pump()
    one.add_constraint("risk", [("pump", 1)], [0, 0, 1], limit=0.05)
    return dp.compile_pomdp(plant(2, one), 0.9, 3, flat=False)


def test_where_the_planner_would_be_needed_the_flat_solver_goes_first():
    found = dp.solve(limited(), time_limit=600, threads=1)
    assert (found.sampled, found.stopped) == (False, "gap")
    assert found.pomdp.shared == ("water",)


@pytest.mark.parametrize(("upper", "is_sampled"), [(1e3, True), (None, False)])
def test_the_planner_takes_over_only_with_a_cheaper_policy(upper, is_sampled, monkeypatch):
    model, planner = limited(), relay.solve_by_components
    best = dp.solve(model.flattened(), gap=1e-9, threads=1)
    flat = replace(best, lower=0.99 * best.lower, upper=upper or best.upper, stopped="time")
    untimed = {"time_limit": None, "max_iterations": 1}
    monkeypatch.setattr(relay, "solve_flat", lambda *_, **__: flat)
    monkeypatch.setattr(relay, "solve_by_components", lambda m, **o: planner(m, **o | untimed))
    found = dp.solve(model, gap=0, threads=1)
    assert found.sampled == is_sampled
    assert flat.lower <= found.lower <= best.upper + 1e-9


def test_the_planner_refuses_too_little_memory():
    with pytest.raises(dp.LimitError, match="memory_limit"):
        dp.solve(dp.compile_pomdp(plant(30), 0.9, 3), memory_limit=2**20)
