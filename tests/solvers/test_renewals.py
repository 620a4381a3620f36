"""Lower bounds that renewals take from other steps, against the whole tree."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.small_cases import quick_fatigue
from tests.solvers.oracles import (
    ageing,
    assert_holds,
    assert_policy_meets_its_bound,
    engine_for,
    layout_of,
    optimum,
    solve_for,
    wear,
)


def with_cheap_renewals(pomdp, income=0.0, divisor=4):
    """Lives then end often. An ``income`` in every step can make a longer life cost less."""
    work = pomdp.terms["work"]
    cheaper = replace(work, pool=work.pool / divisor - income)
    return pomdp.with_terms({**pomdp.terms, "work": cheaper})


@pytest.mark.parametrize("income", [0, 1, 30])
@pytest.mark.parametrize("levels", [1, 2])
@settings(max_examples=2)
@given(st.integers(0, 10**6), st.sampled_from([0.8, 1.0]))
def test_bounds_from_later_stages_hold_and_close(income, levels, seed, discount):
    pomdp = with_cheap_renewals(ageing(seed, 8, levels=levels, discount=discount), income)
    assert layout_of(pomdp).is_renewed.any()
    best, earlier = optimum(pomdp), None
    for iterations in (3, 12, 1000):
        solution = solve_for(pomdp, iterations, gap=1e-9, threads=1 + seed % 2)
        assert_holds(solution, best)
        assert_policy_meets_its_bound(pomdp, solution)
        assert_holds(solve_for(pomdp, 2, warm_start=earlier), best)
        earlier = solution
    assert solution.stopped == "gap"


@pytest.mark.parametrize("income", [0, 1])
@pytest.mark.parametrize(("discount", "levels"), [(0.7, 1), (1.0, 1), (0.7, 2)])
def test_shifted_bounds_hold_and_close(income, discount, levels):
    """No bound ever falls, so one that was too high would still show when the gap has closed."""
    shifted = 0
    for seed in range(4):
        pomdp = with_cheap_renewals(ageing(seed, 8, levels=levels, discount=discount), income)
        best = optimum(pomdp)
        for iterations in (8, 14, 22):
            solution = solve_for(pomdp, iterations, gap=1e-9, threads=1 + seed % 2)
            assert_holds(solution, best)
            assert_policy_meets_its_bound(pomdp, solution)
            shifted += solution._record.points.shifted.any()
            closed = solve_for(pomdp, 200, gap=1e-9, warm_start=solution)
            assert_holds(closed, best)
            assert closed.stopped == "gap"
    assert shifted


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([0.9, 1.0]), st.sampled_from([0, 1]))
def test_bounds_hold_and_close_where_early_renewals_pay(seed, discount, income):
    """The relaxation that reveals the state after them is then loose, and must be undone."""
    pomdp = with_cheap_renewals(ageing(seed, 8, levels=2, discount=discount), income, divisor=60)
    best = optimum(pomdp)
    for iterations in (0, 5, 12, 25, 1000):
        solution = solve_for(pomdp, iterations, gap=1e-9, threads=1 + seed % 2)
        assert_holds(solution, best)
    assert solution.stopped == "gap"


def test_the_state_is_revealed_less_only_where_early_renewals_pay():
    def early_share(divisor, method="auto"):
        pomdp = with_cheap_renewals(ageing(1, 20, levels=2, discount=0.95), divisor=divisor)
        engine = engine_for(pomdp)
        engine.run(method, 1e-3, np.inf, 60, 2**30, lambda *_: None)
        return engine.early_share

    assert early_share(1) > early_share(60)
    assert early_share(1, "sarsop") == 0


def test_ages_count_from_a_renewal_whatever_the_start():
    pomdp = ageing(0, 20, levels=2, ages=12)
    later = pomdp.initial_belief()
    for _ in range(3):
        later = pomdp.update(later, pomdp.actions[0], pomdp.observations[0])
    layout = layout_of(pomdp.with_start(later))
    assert (layout.ages == layout.graph.blocks).all()


def test_a_shifted_stage_that_its_original_is_sure_to_reach_is_searched():
    pomdp = with_cheap_renewals(ageing(1411, 30, levels=1, classes=4, discount=1))
    assert solve_for(pomdp, 1000, gap=1e-6, seed=1411).stopped == "gap"


def test_frequent_renewals_get_lives_of_their_own():
    solution = solve_for(with_cheap_renewals(ageing(1, 100, classes=6, discount=1)), 90, gap=1e-3)
    assert not solution._record.points.shifted.any()
    assert solution.stopped == "gap"


def test_ages_that_are_reduced_alike_share_the_matrix_of_a_renewal():
    graph = layout_of(ageing(0, 12, levels=2, ages=12)).graph
    assert sum(matrix.spreads for matrix in graph.matrices) == 1


@pytest.mark.parametrize(("horizon", "kept"), [(16, []), (20, []), (20, ["stress_range"])])
def test_shifting_agrees_with_a_search_of_every_cycle(horizon, kept):
    """The classes of a crack never move, and their interpolations rely on penalties."""
    changes = {"horizon": horizon, "repairs.replace.cost": 5, "deterioration.persistent": kept}
    pomdp = quick_fatigue(changes | ({"discount": 0.85} if kept else {})).pomdp()
    by_step = {
        name: replace(term, index=np.stack([term.index] * horizon))
        for name, term in pomdp.terms.items()
    }
    plain = pomdp.with_terms(by_step)
    assert not layout_of(plain).is_renewed.any()
    reference = solve_for(plain, 150, gap=1e-4)
    rough = solve_for(pomdp, None, gap=0.02)
    assert rough._record.points.shifted.any()
    for solution in (rough, solve_for(pomdp, 150, gap=1e-4)):
        assert solution.lower <= reference.upper
        assert solution.upper >= reference.lower


def test_few_renewals_get_a_life_of_their_own():
    pomdp = ageing(1, 40, ages=40, discount=0.95)
    record = solve_for(pomdp, None, gap=0.1)._record
    steps, cells = record.points.rows[:, :2].T
    ages = record.graph.blocks[cells]
    births, cycles = np.unique((steps - ages)[ages == 0]), np.unique((steps - ages)[ages > 0])
    assert len(cycles) < 0.75 * len(births)


def test_costs_that_rise_with_the_step_share_no_bounds():
    pomdp = with_cheap_renewals(ageing(0, 8))
    pomdp = pomdp.with_terms({n: t.times(2.0 ** np.arange(8)) for n, t in pomdp.terms.items()})
    assert not layout_of(pomdp).is_renewed.any()
    assert_holds(solve_for(pomdp, 60), optimum(pomdp))


@pytest.mark.parametrize(
    "factors", [0.7 ** np.arange(8), np.arange(8) < 7], ids=["falling", "free"]
)
def test_costs_that_fall_with_the_step_share_true_bounds(factors):
    pomdp = with_cheap_renewals(ageing(0, 8))
    pomdp = pomdp.with_terms({n: t.times(1.0 * factors) for n, t in pomdp.terms.items()})
    assert layout_of(pomdp).is_renewed.any()
    best = optimum(pomdp)
    for iterations in (2, 8, 60):
        assert_holds(solve_for(pomdp, iterations), best)


def test_a_model_with_no_ages_shares_no_bounds():
    assert not layout_of(wear(20)).is_renewed.any()
