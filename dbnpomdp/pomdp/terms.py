"""One cost or reward of a model, which may change with the step."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dbnpomdp.arguments import checked_count, checked_flag, checked_instance
from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.checks import finite_array, is_position
from dbnpomdp.pomdp.tables import Floats, Integers, Shared


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """One cost or reward: an expected amount for each step, block, action and hidden state.

    It is ``factors[step] * pool[index[step, block, action]]``. A term that has no ``factors``,
    and whose ``index`` has no step axis, is the same in every step. Any other needs a model
    with a horizon that its ``steps`` cover. Make one with ``Term.from_array``.

    Attributes
    ----------
    index : ndarray of int, shape ([steps,] blocks, actions)
        The row of ``pool`` that serves each block and action.
    pool : ndarray, shape (rows, hidden states)
        The different amounts, each stored once.
    factors : ndarray of shape (steps,), or None
        What the amounts of each step are multiplied by, before the discount.
    then_zero : bool
        Whether the amount is known to be zero after its ``steps``, as that of a cost named
        ``(name, t)`` is. The model may then be given a longer horizon.

    Examples
    --------
    >>> failure = Term.from_array([[0, 100], [0, 0]], by_step=[1, 1, 3])
    >>> failure.at(block=0, action=0, step=2)
    array([  0., 300.])
    """

    index: Integers
    pool: Floats
    factors: Floats | None = None
    then_zero: bool = False

    def __repr__(self) -> str:
        return f"<Term for {'every step' if self.steps is None else f'{self.steps} steps'}>"

    @classmethod
    def from_array(
        cls, values: ArrayLike, *, by_step: ArrayLike | None = None, step_axis: bool = False
    ) -> "Term":
        """A term from an array laid out as ``pomdp.tensors().cost``.

        Parameters
        ----------
        values : array_like
            The amounts, with the axes (action, known, hidden), or (action, hidden) for a model
            with one block.
        by_step : array_like of shape (steps,), optional
            A factor for each step.
        step_axis : bool, default False
            Whether ``values`` has one more axis in front, for the step.

        Returns
        -------
        Term

        Examples
        --------
        >>> Term.from_array([[[1, 2]], [[5, 0]]], step_axis=True).at(block=0, action=0, step=1)
        array([5., 0.])
        """
        step_axis = checked_flag("step_axis", step_axis)
        array = finite_array(values, "The table of a term")
        if array.ndim - step_axis not in (2, 3) or array.size == 0:
            raise InputError(
                f"The table of a term has shape {array.shape}. Give it the axes (action, known, "
                "hidden) or (action, hidden), with the step before them if step_axis=True."
            )
        if array.ndim - step_axis == 2:
            array = array[..., None, :]
        shared = Shared.of(array.swapaxes(-3, -2), axes=1)
        term = cls(shared.index, shared.pool)
        return term if by_step is None else term.times(by_step)

    @property
    def steps(self) -> int | None:
        """How many steps it covers, or None if it is the same in every step."""
        if self.factors is not None:
            return len(self.factors)
        return len(self.index) if self.index.ndim == 3 else None

    def at(self, block: int, action: int, step: int = 0) -> Floats:
        """The undiscounted amount for each hidden state.

        Parameters
        ----------
        block, action : int
            Positions in ``pomdp.known`` and ``pomdp.actions``.
        step : int, default 0

        Returns
        -------
        ndarray of shape (hidden states,)
        """
        index = self.index_in(checked_count("step", step))
        if not (is_position(block, index.shape[0]) and is_position(action, index.shape[1])):
            raise InputError(
                f"There is no block {block!r} with action {action!r}. Give positions, below "
                f"{index.shape[0]} and {index.shape[1]}, as pomdp.actions.index(name) does."
            )
        amounts = self.pool[index[block, action]]
        return amounts if self.factors is None else self.factors[step] * amounts

    def times(self, by_step: ArrayLike) -> "Term":
        """The same tables, shared, times a factor for each step.

        Parameters
        ----------
        by_step : array_like of shape (steps,)
            If the term changes with the step already, the result covers the steps that both do.

        Returns
        -------
        Term

        Examples
        --------
        >>> Term.from_array([[1, 2]]).times(1.5 ** np.arange(30)).at(block=0, action=0, step=1)
        array([1.5, 3. ])
        """
        factors = finite_array(by_step, "by_step")
        if factors.ndim != 1 or not len(factors):
            raise InputError(f"by_step has shape {factors.shape}. Give one factor for each step.")
        term = self.lengthened(len(factors))
        steps = min(len(factors), term.steps or len(factors))
        factors = factors[:steps] * (1.0 if term.factors is None else term.factors[:steps])
        index = term.index[:steps] if term.index.ndim == 3 else term.index
        return Term(index, term.pool, factors, term.then_zero and steps == term.steps)

    def index_in(self, step: int) -> Integers:
        """The row of ``pool`` for each block and action, in one step."""
        if self.steps is not None and not is_position(step, self.steps):
            raise InputError(f"The amounts cover steps 0 to {self.steps - 1}, not step {step!r}.")
        return self.index[step] if self.index.ndim == 3 else self.index

    def factor(self, step: int) -> float:
        """What the rows of ``pool`` are multiplied by in one step."""
        return 1.0 if self.factors is None else float(self.factors[step])

    def rows(self, block: int) -> frozenset[int]:
        """The rows of ``pool`` that a block uses, with any action and in any step."""
        return frozenset(self.index[..., block, :].ravel().tolist())

    def extremes(self) -> tuple[float, float]:
        """Two numbers between which every amount lies."""
        factors = np.ones(1) if self.factors is None else self.factors
        corners = np.outer([factors.min(), factors.max()], [self.pool.min(), self.pool.max()])
        return float(corners.min()), float(corners.max())

    def lengthened(self, steps: int) -> "Term":
        """With zeros added up to ``steps``, if it is ``then_zero``. Otherwise as it is."""
        if not self.then_zero or self.steps is None or steps <= self.steps:
            return self
        added = steps - self.steps
        factors = np.pad(np.ones(self.steps) if self.factors is None else self.factors, (0, added))
        if self.index.ndim == 2:
            return replace(self, factors=factors)
        index = np.pad(self.index, ((0, added), (0, 0), (0, 0)), mode="edge")
        return replace(self, index=index, factors=factors)


def checked_term(name: Any, term: Any, blocks: int, actions: int, hidden: int) -> Term:
    """``term``, if it fits a model of these sizes: the solver's kernels trust it."""
    checked_instance("The name of a term", name, str, "a name that is text")
    checked_instance(f"The term {name!r}", term, Term, "one from Term.from_array")
    index, pool, factors = term.index, term.pool, term.factors
    is_whole = (
        _is_array(index, "iu", (2, 3))
        and _is_array(pool, "f", (2,))
        and 0 <= index.min() <= index.max() < len(pool)
        and (factors is None or _is_array(factors, "f", (1,)))
        and (index.ndim == 2 or len(index) == term.steps)
    )
    if not is_whole:
        raise InputError(f"The arrays of the term {name!r} disagree. Make it with Term.from_array.")
    found = (index.shape[-1], index.shape[-2], pool.shape[1])
    if found != (actions, blocks, hidden):
        raise InputError(
            f"The term {name!r} has shape {found}, and this model needs "
            f"{(actions, blocks, hidden)}: (action, known, hidden)."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(term.extremes()).all():
            raise InputError(f"The term {name!r} has an amount that is not finite. Make it finite.")
    return term


def _is_array(array: Any, kinds: str, axes: tuple[int, ...]) -> bool:
    is_array = isinstance(array, np.ndarray) and array.size > 0
    return is_array and array.dtype.kind in kinds and array.ndim in axes
