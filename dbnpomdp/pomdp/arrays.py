"""Building a model from a user's arrays, and checking them on the way in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.space import Label, Space, Variable
from dbnpomdp.pomdp.tables import Branches, Floats, Shared, Transition
from dbnpomdp.pomdp.terms import Term
from dbnpomdp.probabilities import Rows, checked_distributions

Names = Space | Sequence[Label] | None


def model_fields(
    transition: Any, emission: Any, amounts: Any, initial: Any, names: dict[str, Names], term: str
) -> dict[str, Any]:
    """The spaces and tables of a ``POMDP``, from arrays in either layout of ``Tensors``."""
    moves = _sparse(transition)
    if moves.ndim not in (3, 5) or moves.shape[1:] != moves.shape[1 + moves.ndim // 2 :] * 2:
        raise InputError(
            f"The transition has shape {moves.shape}. Give it the axes (action, state, next "
            "state), or (action, known, hidden, next known, next hidden)."
        )
    state_shape = moves.shape[1 + moves.ndim // 2 :]
    actions, (blocks, width) = moves.shape[0], (1, *state_shape)[-2:]
    emission = _dense(emission, "emission", (actions, *state_shape, None))
    amounts = _dense(amounts, term, (actions, *state_shape))
    if initial is None:
        initial = np.full(state_shape, 1 / (blocks * width))
    initial = _dense(initial, "initial belief", state_shape).reshape(1, -1)

    spaces = {
        "known": _space("known", names["known"], blocks)
        if blocks > 1 or names["known"]
        else Space(),
        "hidden": _space("state", names["states"], width),
        "actions": _space("action", names["actions"], actions),
        "observations": _space("observation", names["observations"], emission.shape[-1]),
    }
    rows = sparse.csr_array(moves.reshape((actions * blocks * width, blocks * width)))
    rows = _distributions(rows, "transition", spaces)
    emission = _distributions(emission.reshape(rows.shape[0], -1), "emission", spaces)
    initial = checked_distributions(initial, lambda _: "The initial probabilities")
    return {
        **spaces,
        "initial": sparse.csr_array(initial.reshape(blocks, width)),
        "branches": _branches(rows, actions, blocks, width),
        "emissions": Shared.of(emission.reshape(actions, blocks, width, -1).swapaxes(0, 1), 2),
        "terms": {term: Term.from_array(amounts)},
    }


def _sparse(transition: Any) -> sparse.coo_array:
    """From one array, dense or sparse, or from a matrix for each action."""
    try:
        if sparse.issparse(transition):
            moves = sparse.coo_array(transition, dtype=np.float64, copy=True)
        elif isinstance(transition, Sequence) and any(map(sparse.issparse, transition)):
            stacked = sparse.vstack([sparse.coo_array(m, dtype=np.float64) for m in transition])
            shape = (len(transition), *np.shape(transition[0]))
            if any(np.shape(matrix) != shape[1:] for matrix in transition):
                raise ValueError("its matrices differ in shape")
            moves = sparse.coo_array(stacked).reshape(shape)
        else:
            moves = sparse.coo_array(np.asarray(transition, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"The transition is not an array of numbers ({error}).") from error
    if 0 in moves.shape:
        raise InputError(f"The transition has shape {moves.shape}. Give a state and an action.")
    return moves


def _dense(values: Any, name: str, shape: tuple[int | None, ...]) -> Floats:
    try:
        array = np.array(values.toarray() if sparse.issparse(values) else values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} is not an array of numbers ({error}).") from error
    fits = all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=False))
    if not fits or array.ndim != len(shape) or array.size == 0:
        wanted = ", ".join("observations" if size is None else str(size) for size in shape)
        order = "" if name == "initial belief" else " The action comes first."
        raise InputError(f"The {name} has shape {array.shape}, and needs ({wanted}).{order}")
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"The {name} is {array[place]} at {place}. Give a finite number.")
    return array


def _space(name: str, labels: Names, count: int) -> Space:
    if not isinstance(labels, Space):
        states = tuple(range(count)) if labels is None else tuple(labels)
        if len(set(states)) < len(states):
            raise InputError(f"Two values of {name!r} have the same name. Rename one of them.")
        labels = Space((Variable(name, states),))
    if len(labels) != count:
        raise InputError(f"{name!r} has {len(labels)} names and {count} values. Name each once.")
    return labels


def _distributions(rows: Rows, name: str, spaces: dict[str, Space]) -> Rows:
    """Check and rescale ``rows``, of which there is one for each action and state."""
    actions, known, hidden = (spaces[key] for key in ("actions", "known", "hidden"))

    def subject(row: int) -> str:
        a, b, h = map(int, np.unravel_index(row, (len(actions), len(known), len(hidden))))
        state = (known[b], hidden[h]) if known.variables else hidden[h]
        return f"The {name} probabilities for action {actions[a]!r} and state {state!r}"

    return checked_distributions(rows, subject, "Make them total 1 along the last axis.")


def _branches(rows: sparse.csr_array, actions: int, blocks: int, width: int) -> Branches:
    rows.sum_duplicates()
    rows.eliminate_zeros()
    numbers: dict[tuple[bytes, ...], int] = {}
    matrices: list[Transition] = []
    lists = []
    for block, action in np.ndindex(blocks, actions):
        first = (action * blocks + block) * width
        band, found = rows[first : first + width], []
        for after in np.unique(band.indices // width).tolist():
            matrix = band[:, after * width : (after + 1) * width]
            content = (matrix.indptr.tobytes(), matrix.indices.tobytes(), matrix.data.tobytes())
            if content not in numbers:
                numbers[content] = len(matrices)
                matrices.append(Transition(matrix))
            found.append((after, 1.0, numbers[content]))
        lists.append(found)
    return Branches.from_lists(lists, matrices)
