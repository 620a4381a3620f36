"""A policy for ratings in another world, whose discrete model is the whole truth."""

import math

import numpy as np

from dbnpomdp.planning.check import Validation, World, ratio_estimate
from dbnpomdp.planning.component.compiling import compile_case, learn_tables
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.walk import walk
from dbnpomdp.pomdp import DecisionRule
from dbnpomdp.pomdp import frontier as batch
from dbnpomdp.pomdp.simulation import steps_to_fade

# The trees are resampled apart, and their spread gives the error.
_TREES, _HISTORIES, _QUICK_HISTORIES = 8, 200, 12
_LAST_WEIGHT = 2e-4
_LEAST_SURVIVAL = 1e-9


def check_in_model(
    model: CaseModel, policy: DecisionRule, world: World, seed: int, is_quick: bool
) -> Validation:
    """With no expected cost beside it yet."""
    truth, first = world(model.case), model.first_year
    other = compile_case(truth, learn_tables(truth)).started_in(first, model.log)
    pomdp, most = other.pomdp, _QUICK_HISTORIES if is_quick else _HISTORIES
    last = pomdp.horizon or first + steps_to_fade(pomdp.discount, _LAST_WEIGHT)
    costs, histories = np.zeros((len(pomdp.terms), _TREES)), 0
    failures, highest = np.zeros((2, last))
    for _, true, weights, actions, _ in walk(model.pomdp, policy, last, most, seed, pomdp, _TREES):
        if (step := true.step) == last:
            break
        amounts = batch.amounts(pomdp, true, actions).T * weights * pomdp.discount ** (step - first)
        costs += [np.bincount(true.trees, one, _TREES) for one in amounts]
        histories = max(histories, len(true))
        if model.case.can_fail:
            failing, sound = other.annual_figure.expectations(true.beliefs, true.blocks, actions)
            failures[step] = weights @ failing / _TREES
            highest[step] = (failing / np.maximum(sound, _LEAST_SURVIVAL)).max()
    cost, ci95 = ratio_estimate(costs.sum(axis=0), np.ones(_TREES))
    return Validation(
        model_cost=math.nan,
        physics_cost=float(cost),
        ci95=float(ci95),
        split=dict(zip(pomdp.terms, costs.mean(axis=1).tolist(), strict=True)),
        annual_failure_probability=failures,
        episodes=histories,
        first_year=first,
        highest_annual_failure_probability=float(highest.max()),
        highest_year=int(highest.argmax()) + 1,
    )
