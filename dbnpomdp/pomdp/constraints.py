"""A constraint: a limit on a conditional expectation, in every step and after every history."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dbnpomdp.arguments import checked_instance, checked_number
from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.checks import finite_array
from dbnpomdp.pomdp.tables import Floats, Integers, Shared
from dbnpomdp.pomdp.terms import Term, checked_term

# A figure that equals its limit but for rounding keeps it.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """A limit on the expectation of a table at the present belief, under the action taken.

    That expectation is the constraint's *figure*. The limit holds in every step, at every belief
    that the policy can meet, however unlikely. A constrained POMDP in the usual sense limits only
    an average over histories. Make one with ``Constraint.from_array``, or with ``add_constraint``
    on a diagram.

    Attributes
    ----------
    amount, given : Term
        The figure is the expectation of ``amount`` divided by that of ``given``.
    limit : float
        The highest figure that is allowed.
    is_demand : bool
        Whether it stands for a diagram's campaign, survey, budget or limit on a sum.

    Examples
    --------
    The probability of a leak, given that the pump, in its last state, has not been scrapped:

    >>> leak = Constraint.from_array([[0, 0.2, 0]], limit=0.05, given=[[1, 1, 0]])
    >>> leak.figures(np.array([[0.4, 0.1, 0.5]]), blocks=0, actions=0).round(3)
    array([0.04])
    """

    amount: Term
    given: Term
    limit: float
    is_demand: bool = False

    def __repr__(self) -> str:
        return f"<Constraint: at most {self.limit:g}>"

    @classmethod
    def from_array(
        cls, values: ArrayLike, limit: float, *, given: ArrayLike | None = None
    ) -> "Constraint":
        """A constraint from arrays laid out as ``pomdp.tensors().cost``.

        Parameters
        ----------
        values : array_like
            With the axes (action, known, hidden), or (action, hidden) for a model with one block.
        limit : float
            The highest expectation of ``values`` that is allowed.
        given : array_like, optional
            The probability of an event, such as survival, with the same axes. The expectation is
            then taken given that event. Where the event is impossible, the limit does not bind.

        Returns
        -------
        Constraint
        """
        table = finite_array(values, "The table of a constraint")
        event = np.ones_like(table) if given is None else finite_array(given, "given")
        if event.shape != table.shape:
            raise InputError(
                f"given has shape {event.shape}. Give it that of values, {table.shape}."
            )
        if ((event < 0) | (event > 1)).any():
            raise InputError("given is the probability of an event. Give numbers from 0 to 1.")
        limit = checked_number("limit", limit)
        return cls(Term.from_array(table * event), Term.from_array(event), limit)

    def figures(self, beliefs: Floats, blocks: Integers | int, actions: Integers | int) -> Floats:
        """The figure at each of several beliefs.

        Parameters
        ----------
        beliefs : ndarray of shape (beliefs, hidden states)
        blocks, actions : int, or ndarray with one for each belief
            Positions in ``pomdp.known`` and ``pomdp.actions``.

        Returns
        -------
        ndarray of shape (beliefs,)
            Minus infinity where the given event is impossible.
        """
        amount, given = self.expectations(beliefs, blocks, actions)
        return np.divide(amount, given, out=np.full(len(beliefs), -np.inf), where=given > 0)

    def expectations(
        self, beliefs: Floats, blocks: Integers | int, actions: Integers | int
    ) -> tuple[Floats, Floats]:
        """The numerator and the denominator of ``figures``."""
        amount, given = (term.pool[term.index[blocks, actions]] for term in self._terms)
        return (beliefs * amount).sum(axis=1), (beliefs * given).sum(axis=1)

    def excess(self) -> Shared:
        """A vector for each block and action. A belief keeps the limit if their product is <= 0."""
        pairs = np.stack([term.index.ravel() for term in self._terms], axis=1)
        rows, index = np.unique(pairs, axis=0, return_inverse=True)
        amount, allowed = self.amount.pool[rows[:, 0]], self.limit * self.given.pool[rows[:, 1]]
        pool = amount - allowed - _ROUNDING * (np.abs(amount) + np.abs(allowed))
        return Shared(index.reshape(self.amount.index.shape), pool)

    def tiled(self, times: int) -> "Constraint":
        """For a model that has all these blocks several times over."""
        amount, given = (Term(np.tile(t.index, (times, 1)), t.pool) for t in self._terms)
        return replace(self, amount=amount, given=given)

    @property
    def _terms(self) -> tuple[Term, Term]:
        return self.amount, self.given


def checked_constraint(name: Any, given: Any, blocks: int, actions: int, hidden: int) -> Constraint:
    """The constraint, if it fits a model of these sizes: the solver's kernels trust it."""
    checked_instance(
        f"The constraint {name!r}", given, Constraint, "one from Constraint.from_array"
    )
    for term in (given.amount, given.given):
        if checked_term(name, term, blocks, actions, hidden).steps is not None:
            raise InputError(f"The constraint {name!r} changes with the step. Give it one table.")
    if given.given.pool.min() < 0:
        raise InputError(f"The constraint {name!r} is given an event of negative probability.")
    checked_number(f"The limit of {name!r}", given.limit)
    return given
