"""The search for a fixed calendar of campaigns, against the flat solver and every calendar."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.pomdp import Belief, Term
from dbnpomdp.pomdp.system import Beliefs, Campaigns, most_likely_trajectory, written_out
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.grid.visited import initial_grids
from dbnpomdp.solvers.systems.mean_field.calendars import CalendarCosts, best_calendars
from dbnpomdp.solvers.systems.mean_field.iteration import MeanFieldIteration
from tests.solvers.systems.general import machines
from tests.solvers.systems.small import small_system


@pytest.mark.parametrize("first", [0, 2])
def test_the_calendar_is_the_best_of_all_and_costs_what_the_solver_says(first):
    steps, belief = first + 7, np.array([0.3, 0.6, 0.1])
    model = machines(20, discount=0.95, horizon=steps)
    model = replace(model, campaigns=Campaigns(np.full(steps, 15.0)))
    start = Beliefs.of(model, first, np.ones(1), [0] * 20, [belief[:, None]] * 20)
    evaluator = Evaluator(start)
    grids = tuple(initial_grids(evaluator))
    iteration = MeanFieldIteration(evaluator, grids, ComponentClasses.of(model))
    best = np.isin(np.arange(steps), best_calendars(iteration, iteration.initial())[0].steps)[None]
    cost = CalendarCosts(iteration, iteration.initial())
    every = (np.array([(False,) * first + one]) for one in product((False, True), repeat=7))
    assert 0 < best.sum() < 7 and cost(best) == min(map(cost, every))
    alone = written_out(model, 0).pomdp
    setup = Term.from_array(np.outer(np.arange(5) > 0, np.ones(3)), by_step=15.0 * ~best[0])
    alone = alone.with_terms({**alone.terms, "set-up": setup}).with_start(Belief(belief, 0, first))
    campaigns = 15 * 0.95 ** np.arange(7) @ best[0, first:]
    assert cost(best) == pytest.approx(campaigns + 20 * dp.solve(alone, gap=1e-4).upper, rel=0.01)


def test_an_early_campaign_is_held_though_its_gains_do_not_pay_for_it():
    model = small_system(6, failure=80, campaign=500, correlation=0.5)
    evaluator = Evaluator(start := Beliefs.at_start(model))
    grids = tuple(initial_grids(evaluator))
    iteration = MeanFieldIteration(evaluator, grids, ComponentClasses.of(model))
    usual = iteration.initial()
    early = replace(usual, parameters=usual.parameters._replace(early_campaign=1))
    runs = (most_likely_trajectory(iteration.respond(one)[0], start) for one in (usual, early))
    assert [np.flatnonzero(one.actions.any(axis=1)).tolist() for one in runs] == [[], [1]]
