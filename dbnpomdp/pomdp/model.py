"""A POMDP whose state is split into a part that the planner knows and a hidden part."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dbnpomdp.errors import ImpossibleObservationError, InputError
from dbnpomdp.pomdp.arrays import Names, model_fields
from dbnpomdp.pomdp.belief import Belief
from dbnpomdp.pomdp.clock import fields_with_clock
from dbnpomdp.pomdp.data import ModelData, Objective
from dbnpomdp.pomdp.space import Choice, Label
from dbnpomdp.pomdp.tables import Floats, Shared
from dbnpomdp.pomdp.tensors import Tensors, block_tensors, flat_tensors
from dbnpomdp.pomdp.terms import Term, checked_term

MAX_HORIZON = 100_000


class Outcome(NamedTuple):
    """One thing that can follow an action."""

    probability: float
    observation: Label
    belief: Belief


@dataclass(frozen=True, eq=False, repr=False)
class POMDP(ModelData):
    """A partially observable Markov decision process, in blocks.

    A block is one value of the ``known`` variables; each has the same ``hidden`` states. In a step
    the planner acts, collects the sum of ``terms``, the state moves along ``branches``, and the
    planner sees the new block and an observation.

    ``initial`` is ``[block, hidden]``. ``emissions.at(new block, action)`` is ``[new hidden,
    observation]``. Each of ``terms`` gives ``.at(block, action)``, an expected amount for each
    hidden state: a cost or a reward, as ``objective`` says. Step t counts ``discount ** t``.

    The constructor trusts its tables: the compiler, the readers and ``from_arrays`` check them.
    """

    def __post_init__(self) -> None:
        check_timing(self.discount, self.horizon)
        terms = {name: _covering(name, term, self.horizon) for name, term in self.terms.items()}
        object.__setattr__(self, "terms", terms)

    def __repr__(self) -> str:
        horizon = "infinite horizon" if self.horizon is None else f"horizon {self.horizon}"
        return (
            f"<POMDP: {len(self.known)} x {len(self.hidden)} states (known x hidden), "
            f"{len(self.actions)} actions, {len(self.observations)} observations, "
            f"{self.objective}, discount {self.discount:g}, {horizon}>"
        )

    @classmethod
    def from_arrays(
        cls,
        transition: Any,
        emission: ArrayLike,
        *,
        reward: ArrayLike | None = None,
        cost: ArrayLike | None = None,
        discount: float,
        horizon: int | None = None,
        initial: ArrayLike | None = None,
        states: Names = None,
        actions: Names = None,
        observations: Names = None,
        known: Names = None,
    ) -> "POMDP":
        """A model from arrays laid out as ``tensors`` gives them, flat or in blocks.

        Flat, they are ``transition[action, state, next state]`` (dense, sparse, or a matrix for
        each action), ``emission[action, next state, observation]``, either ``reward`` or ``cost``
        ``[action, state]``, and ``initial[state]``, which is uniform unless given. In blocks,
        ``states`` names the hidden part and ``known`` the rest.
        """
        if (reward is None) == (cost is None):
            raise InputError("Give either reward= or cost=, with the axes (action, state).")
        objective: Objective = "reward" if cost is None else "cost"
        names = {"states": states, "actions": actions, "observations": observations, "known": known}
        amounts = reward if cost is None else cost
        fields = model_fields(transition, emission, amounts, initial, names, objective)
        return cls(**fields, objective=objective, discount=discount, horizon=horizon)

    def tensors(self, flat: bool = False) -> Tensors:
        """The transition, emission, reward and initial arrays, with named axes.

        ``flat`` gives one axis for the whole state, with the steps of a horizon folded into it.
        """
        return flat_tensors(self) if flat else block_tensors(self)

    def with_horizon(self, horizon: int | None) -> "POMDP":
        """The same model over another number of steps; ``None`` is for ever."""
        changing = [term for term in self.terms.values() if term.steps is not None]
        if horizon is None and changing and all(term.then_zero for term in changing):
            return replace(self, horizon=None, **fields_with_clock(self))
        return replace(self, horizon=horizon)

    def with_terms(self, terms: Mapping[str, Term]) -> "POMDP":
        """The same model with other costs or rewards. All its other tables are shared."""
        if not isinstance(terms, Mapping):
            raise InputError("Give the terms by name, as in with_terms({'price': term}).")
        sizes = len(self.known), len(self.actions), len(self.hidden)
        return replace(self, terms={n: checked_term(n, t, *sizes) for n, t in terms.items()})

    def immediate(self, block: int, action: int, step: int = 0) -> Floats:
        """The expected cost or reward of one step, for each hidden state."""
        amounts = (term.at(block, action, step) for term in self.terms.values())
        return sum(amounts, np.zeros(len(self.hidden)))

    def initial_beliefs(self) -> list[tuple[float, Belief]]:
        """Each belief that the planner may start from, with its probability."""
        masses = self.initial.sum(axis=1)
        return [
            (
                float(masses[block]),
                Belief(self.initial[[block]].toarray()[0] / masses[block], block),
            )
            for block in np.flatnonzero(masses).tolist()
        ]

    def initial_belief(self, known: Choice | None = None) -> Belief:
        """The first belief. ``known`` gives the observed variables whose start is uncertain."""
        beliefs = {belief.block: belief for _, belief in self.initial_beliefs()}
        return beliefs[self._seen_block(list(beliefs), known)]

    def outcomes(self, belief: Belief, action: Choice) -> list[Outcome]:
        """Everything that can follow ``action``, with its probability and the belief after it."""
        position = self.actions.index(action)
        found = []
        for block, joint in self._predict(belief, position).items():
            masses = joint.sum(axis=0)
            for seen in np.flatnonzero(masses).tolist():
                after = self._after(belief, position, block, seen, joint[:, seen])
                found.append(Outcome(float(masses[seen]), self.observations[seen], after))
        return found

    def update(
        self,
        belief: Belief,
        action: Choice,
        observation: Choice | None = None,
        known: Choice | None = None,
    ) -> Belief:
        """The belief after ``action`` and ``observation``, each given by name or by position.

        Observed variables that move at random go in ``known``, or in an ``observation`` of the
        form ``{variable: state}``.
        """
        position = self.actions.index(action)
        seen, known = self._split_observation(observation, known)
        joints = self._predict(belief, position)
        block = self._seen_block(list(joints), known)
        if not joints[block][:, seen].any():
            shown = np.flatnonzero(joints[block].any(axis=0)).tolist()
            possible = [self.observations[o] for o in shown]
            raise ImpossibleObservationError(
                f"{self.observations[seen]!r} cannot be observed after {self.actions[position]!r} "
                f"in step {belief.step}. The model allows only {possible}."
            )
        return self._after(belief, position, block, seen, joints[block][:, seen])

    def _predict(self, belief: Belief, action: int) -> dict[int, Floats]:
        """P(new hidden, observation) within each block that can follow."""
        if self.horizon is not None and belief.step >= self.horizon:
            raise InputError(f"The horizon of {self.horizon} steps is over: no step can follow.")
        joints = {}
        for block, weight, matrix in self.branches.row(belief.block * len(self.actions) + action):
            predicted = weight * matrix.forward(belief.probabilities)
            if predicted.any():
                joints[block] = predicted[:, None] * self.emissions.at(block, action)
        return joints

    def _after(self, belief: Belief, action: int, block: int, seen: int, mass: Floats) -> Belief:
        trail = (self.actions[action], self.observations[seen], belief.trail)
        return Belief(mass / mass.sum(), block, belief.step + 1, trail)

    def _split_observation(
        self, observation: Choice | None, known: Choice | None
    ) -> tuple[int, Choice | None]:
        if isinstance(observation, Mapping) and known is None:
            signals = {k: v for k, v in observation.items() if k not in self.known.names}
            known = {k: v for k, v in observation.items() if k in self.known.names}
            return self.observations.index(signals), known
        if not self.observations.variables and known is None and observation != ():
            return 0, observation
        if observation is None and len(self.observations) == 1:
            return 0, known
        return self.observations.index(observation), known

    def _seen_block(self, possible: list[int], known: Choice | None) -> int:
        """The one block among ``possible`` that agrees with what was seen."""
        codes = self.known.codes[possible]
        if known is not None and not isinstance(known, Mapping):
            uncertain = np.flatnonzero(np.ptp(codes, axis=0))
            if len(uncertain) != 1 or isinstance(known, tuple):
                known = self.known.assignment(self.known.index(known))
            else:
                known = {self.known.names[uncertain[0]]: known}
        agrees = np.ones(len(possible), dtype=bool)
        for name, state in (known or {}).items():
            if name not in self.known.names:
                raise InputError(f"{name!r} is not among the known variables {self.known.names}.")
            column = self.known.names.index(name)
            agrees &= codes[:, column] == self.known.variables[column].index(state)
        if not agrees.any():
            raise ImpossibleObservationError(f"The model gives no probability to {known} here.")
        if agrees.sum() > 1:
            variable = self.known.variables[np.flatnonzero(np.ptp(codes[agrees], axis=0))[0]]
            raise InputError(
                f"{variable.name!r} is observed, and can have several states here. Say which, "
                f"as in known={{{variable.name!r}: {variable.states[0]!r}}}."
            )
        return possible[int(agrees.argmax())]


def _covering(name: str, term: Term | Shared, horizon: int | None) -> Term:
    """The term, with an amount for every step of the horizon."""
    if isinstance(term, Shared):
        return Term(term.index, term.pool)
    term = term.lengthened(horizon or 0)
    if term.steps is not None and (horizon is None or horizon > term.steps):
        raise InputError(
            f"{name!r} is given for {term.steps} steps, so the model cannot run for "
            f"{'ever' if horizon is None else horizon}. Use a horizon of at most {term.steps}"
            f"{'' if horizon is None else ', or give it for more steps'}."
        )
    return term


def check_timing(discount: float, horizon: int | None) -> None:
    """Refuse a discount and a horizon that give no finite total."""
    if not isinstance(discount, int | float | np.number) or not 0 < discount <= 1:
        raise InputError(
            f"The discount is {discount!r}. It is a factor for each step, above 0 and at most 1: "
            "for an interest rate of 5%, use 0.95."
        )
    if horizon is None:
        if discount == 1:
            raise InputError("A discount of 1 needs a horizon. Give one, or a discount below 1.")
    elif not isinstance(horizon, int | np.integer) or not 1 <= horizon <= MAX_HORIZON:
        raise InputError(
            f"The horizon is {horizon!r}. Give a whole number of steps from 1 to {MAX_HORIZON:,}, "
            "or none for an infinite horizon."
        )
