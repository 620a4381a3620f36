"""Regression control variates for the lives of a simulation (Glasserman, 2004, section 4.1).

Each is a sum of innovations, a finding less its probability, and so has a mean of 0. Each fold gets
its coefficients from the other folds, which keeps that mean.
"""

from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.planning.structure.simulation.environment import ContinuousEnvironment
from dbnpomdp.planning.structure.simulation.paths import FOLDS
from dbnpomdp.pomdp.system import ObservationControlVariates, SimulatedStep
from dbnpomdp.pomdp.tables import Floats

# The ridge counts as so many rare findings that showed no effect.
_RIDGE = 2.0
# Powers of the common factor explain much, but their mean is not 0.
_COVARIATES = 3


class Moments(NamedTuple):
    """Sums over lives, by fold: of the weighted ``controls``, and of the ``products`` of the
    covariates, the controls and the cost. ``squares`` is the size of one finding in each control.
    """

    controls: Floats
    products: Floats
    squares: Floats

    def plus(self, other: Self) -> "Moments":
        squares = np.maximum(self.squares, other.squares)
        return Moments(self.controls + other.controls, self.products + other.products, squares)

    def explained(self) -> Floats:
        """By fold, the part of the weighted sum of the costs that is due to chance findings."""
        others = self.products.sum(axis=0) - self.products
        ridge = np.diag(np.r_[np.zeros(_COVARIATES), _RIDGE * self.squares] + 1e-9)
        fits = np.linalg.solve(others[:, :-1, :-1] + ridge, others[:, :-1, -1:])
        return np.einsum("fc,fc->f", fits[:, _COVARIATES:, 0], self.controls)


class Controls:
    """Those that tell of the common factor, and three for each outcome of each technique.

    The three weigh a finding by the step's discount, and by that times the share of the time that
    is left, or times the component's importance for a collapse.
    """

    def __init__(self, environment: ContinuousEnvironment) -> None:
        model, self.environment = environment.model, environment
        self.of_factor = ObservationControlVariates(environment, model.first_year)
        self.of_outcomes = {
            name: np.zeros((len(environment.weights), 3, len(one.outcomes) - 1))
            for name, one in model.case.inspections.items()
        }
        limit = model.system.demands.limit
        importance = limit.weights[model.system.kinds] if limit else np.zeros(len(model))
        self.importance = np.sqrt(importance / (importance.max() or 1))

    def add(self, now: SimulatedStep) -> None:
        model, step = self.environment.model, now.beliefs.step
        self.of_factor.add(now)
        discount = model.system.discount ** (step - model.first_year)
        left = (model.horizon - step - 1) / (model.horizon - model.first_year)
        for name, places, innovations in self.environment.surprises:
            lives, components = np.divmod(places, len(model))
            scales = np.column_stack(np.broadcast_arrays(1, left, self.importance[components]))
            terms = discount * scales[..., None] * innovations[:, None, 1:]
            np.add.at(self.of_outcomes[name], lives, terms)

    def moments(self, costs: Floats) -> Moments:
        environment, of_factor = self.environment, self.of_factor
        own = [one.reshape(len(costs), -1) for one in self.of_outcomes.values()]
        controls = np.column_stack([*of_factor.sums, *own])
        powers = environment.factor[:, None] ** np.arange(_COVARIATES)
        rows = np.column_stack([powers, controls, costs]) * environment.weights[:, None]
        by_fold = [rows[environment.folds == fold] for fold in range(FOLDS)]
        findings = np.clip(of_factor.outcome_variance.sum(), 1e-12, len(costs))
        squares = np.ones(controls.shape[1])
        squares[: len(of_factor.sums)] = of_factor.variances.sum(axis=1) / findings
        return Moments(
            np.array([one[:, _COVARIATES:-1].sum(axis=0) for one in by_fold]),
            np.array([one.T @ one for one in by_fold]),
            squares * np.square(environment.weights).mean(),
        )
