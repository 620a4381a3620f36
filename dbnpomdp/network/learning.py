"""Learning a CPD by counting: maximum likelihood, with an optional Dirichlet prior."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pgmpy.factors.discrete import TabularCPD
from scipy import ndimage, sparse

from dbnpomdp.arguments import (
    checked_choice,
    checked_flag,
    checked_mapping,
    checked_number,
)
from dbnpomdp.errors import InputError, warn
from dbnpomdp.network import sequences
from dbnpomdp.network.checking import check_cpd
from dbnpomdp.network.joint import grid, joint_codes
from dbnpomdp.network.nodes import (
    Declared,
    Label,
    Node,
    as_node,
    as_nodes,
    describe,
    states_or_bins,
)
from dbnpomdp.network.parent_table import Floats, Integers, check_table_size
from dbnpomdp.network.sequences import Columns, Data, Family
from dbnpomdp.network.sparse_cpd import CPD, SparseCPD, as_sparse

States = Mapping[str, Iterable[Label] | int]
Unseen: TypeAlias = "Literal['stay', 'nearest', 'overall', 'uniform', 'error'] | CPD | None"

_FILLINGS = {
    "stay": "the variable keeps its state",
    "nearest": "it does as in the nearest combination that was seen",
    "overall": "its overall frequencies stand in",
    "uniform": "all its states are equally likely",
}


def learn_cpd(
    variable: Node,
    data: Data,
    evidence: Iterable[Node] | None = None,
    *,
    states: States | None = None,
    edges: Mapping[str, ArrayLike] | None = None,
    sequence: Hashable | None = None,
    time: Hashable | None = None,
    weights: Hashable | None = None,
    pooled: bool = True,
    pseudo_count: float = 0.0,
    unseen: Unseen = None,
    sparse: bool = False,
    missing_at_random: bool = False,
) -> CPD:
    """Learn P(variable | evidence) from how often each state occurs after its parents' states.

    Sequences may start late and end early. A record whose parents are missing, or lie across a gap
    in time, cannot be counted. Leaving it out can bias the table, so such data is refused.
    A diagram's ``fit`` learns from it.

    Parameters
    ----------
    variable : (str, int)
        The node. Slice 0 is learned from the start of each sequence, slice 1 from all steps, and
        a later slice from that slice alone.
    data : dict, DataFrame, or an iterable of them
        An iterable is read one chunk at a time. Each chunk is one of these:

        - ``{name: array[path, slice]}`` of state names or positions, where ``array[path]`` stands
          for a variable that never changes;
        - a DataFrame with a row for each sequence, and the columns ``(name, slice)``;
        - a DataFrame with a row for each slice, and the columns ``sequence`` and ``time``.
    evidence : list of (str, int), optional
        The parents, in the same slice or in the one before.
    states : dict, optional
        ``{name: state names, or their number}``. By default, the states found in the data.
    edges : dict, optional
        ``{name: the edges of its bins}``, for variables whose data are continuous values.
    sequence, time : str, optional
        The columns that say which sequence a row belongs to, and its year or other whole number.
    weights : str, optional
        The column that says how much each row counts.
    pooled : bool, default=True
        If false, slice 1 is learned from the first step alone.
    pseudo_count : float, default=0
        What is added to every count.
    unseen : {"stay", "nearest", "overall", "uniform", "error"} or a CPD, optional
        What holds for parent states that never occur: the variable stays in its state, does as in
        the nearest bins that were seen, has its overall frequencies, is uniform, is refused, or
        follows this CPD. By default it stays, or else has its overall frequencies, with a warning.
        Where a parent has edges, the default is "nearest", since damage that stays never fails.
    sparse : bool, default=False
        Whether to give a ``SparseCPD``.
    missing_at_random : bool, default=False
        States that whether a record can be counted does not depend on the state that it shows.
        Those that cannot are then left out.

    Returns
    -------
    TabularCPD or SparseCPD

    Examples
    --------
    >>> from dbnpomdp import learn_cpd
    >>> paths = {"pump": [["good", "good", "good", "worn"], ["good", "worn", "worn", "worn"]]}
    >>> learn_cpd(("pump", 1), paths, [("pump", 0)]).get_values()
    array([[0.5, 0. ],
           [0.5, 1. ]])
    """
    pseudo_count = checked_number("pseudo_count", pseudo_count, least=0)
    sparse = checked_flag("sparse", sparse)
    missing_at_random = checked_flag("missing_at_random", missing_at_random)
    family = family_of(variable, evidence, checked_flag("pooled", pooled))
    found = count(data, family, states, edges, Columns(sequence, time, weights), dense=not sparse)
    if found.lost and not missing_at_random:
        raise _incomplete(family, found.counted, found.lost)
    cpd = estimate(found.counts, family, found.variables, unseen, pseudo_count)
    return cpd if sparse else cpd.to_tabular()


class Counts(NamedTuple):
    """``counted`` records are in the counts, and ``lost`` ones are not, for lack of a parent."""

    counts: sparse.csr_array
    counted: int
    lost: int
    variables: Mapping[str, Declared]


def count(
    data: Data,
    family: Family,
    states: States | None,
    edges: Mapping[str, ArrayLike] | None,
    columns: Columns,
    dense: bool = False,
) -> Counts:
    """``dense`` says that the CPD will be written out, so that one too large is refused first."""
    states = checked_mapping("states", states, "{name: its states}")
    edges = checked_mapping("edges", edges, "{name: the edges of its bins}")
    variables = _variables(family, data, states, edges)
    sizes = list(_cards(family.nodes, variables).values())
    check_table_size(sizes[1:], f"The index of the CPD of {family.nodes[0]}")
    if dense:
        check_table_size(sizes, f"The dense CPD of {family.nodes[0]}", "Give sparse=True.")
    return _count(data, family, variables, columns)


def family_of(variable: Node, evidence: Iterable[Node] | None, pooled: bool) -> Family:
    node, *parents = as_nodes([as_node(variable), *as_nodes(evidence)])
    if strays := [parent for parent in parents if node[1] - parent[1] not in (0, 1)]:
        raise InputError(
            f"{strays[0]} cannot be a parent of {node}. A parent is in the same slice or in the "
            "one before."
        )
    return Family((node, *parents), pooled and node[1] == 1)


def _variables(
    family: Family, data: Data, states: States, edges: Mapping[str, ArrayLike]
) -> dict[str, Declared]:
    variables: dict[str, Declared] = {}
    for name in dict.fromkeys(name for name, _ in family.nodes):
        is_given = name in states or name in edges
        if not is_given and not sequences.is_chunk(data):
            next(sequences.chunks(data), None)
            raise InputError(f"Data in chunks needs states={{{name!r}: ...}} to be given first.")
        listed = states.get(name) if is_given else sequences.states_in(data, name)  # type: ignore[arg-type]
        labels, bins = states_or_bins(name, listed, edges.get(name))
        variables[name] = Declared(name, "state", labels, edges=bins)
    return variables


def _cards(nodes: Iterable[Node], variables: Mapping[str, Declared]) -> dict[Node, int]:
    return {node: len(variables[node[0]]) for node in nodes}


def _count(
    data: Data, family: Family, variables: Mapping[str, Declared], columns: Columns
) -> Counts:
    node, cards = family.nodes[0], _cards(family.nodes[1:], variables)
    counts = sparse.csr_array((math.prod(cards.values()), len(variables[node[0]])))
    counted = lost = 0
    for chunk in sequences.chunks(data):
        raw, weights, first, across_gap = sequences.cases(chunk, family, columns)
        values = {
            other: sequences.positions(column, variables[other[0]])
            for other, column in zip(family.nodes, raw, strict=True)
        }
        codes = joint_codes(values, cards | {node: counts.shape[1]}, len(raw[0]))
        whole = np.logical_and.reduce([found != sequences.MISSING for found in values.values()])
        whole &= ~across_gap
        counted += int(np.count_nonzero(whole))
        lost += int(np.count_nonzero((values[node] != sequences.MISSING) & ~(whole | first)))
        counts += tally(codes[whole], None if weights is None else weights[whole], counts.shape)
    counts.eliminate_zeros()
    return Counts(counts, counted, lost, variables)


def _incomplete(family: Family, counted: int, lost: int) -> InputError:
    """Complete-case counts are right only if being left out does not depend on the outcome."""
    if family.looks_back:
        cause = "follow a gap in time or a missing value"
        example = "a failure is recorded at once and a sound state only now and then"
    else:
        cause = f"lack one of {list(family.nodes[1:])}"
        example = "the true state is looked into only after an alarm"
    return InputError(
        f"{lost:,} of {counted + lost:,} records of {family.nodes[0][0]!r} "
        f"({100 * lost / (counted + lost):.3g}%) {cause}, so they cannot be counted. Leaving them "
        f"out can bias the table, as when {example}. A diagram's fit uses them all, by EM. Or, if "
        "what is missing has nothing to do with the states, give missing_at_random=True."
    )


def tally(codes: Integers, weights: Floats | None, shape: tuple[int, int]) -> sparse.csr_array:
    if math.prod(shape) <= 4 * len(codes):
        return sparse.csr_array(np.bincount(codes, weights, math.prod(shape)).reshape(shape))
    amounts = np.ones(len(codes)) if weights is None else weights
    return sparse.csr_array((amounts, divmod(codes, shape[1])), shape=shape)


def estimate(
    counts: sparse.csr_array,
    family: Family,
    variables: Mapping[str, Declared],
    unseen: Unseen,
    pseudo_count: float = 0.0,
) -> SparseCPD:
    """The CPD of some counts, which have a row for each combination of the parents."""
    node, cards = family.nodes[0], _cards(family.nodes[1:], variables)
    if counts.nnz == 0:
        raise InputError(
            f"The data never holds {' with '.join(map(str, family.nodes))}, so there is nothing "
            "to learn from. Check its slices, times and missing values."
        )
    if pseudo_count:
        check_table_size(counts.shape, f"With a pseudo count, the CPD of {node}")
        counts = sparse.csr_array(counts.toarray() + pseudo_count)
    empty = np.flatnonzero(np.diff(counts.indptr) == 0)
    filling = _filling(counts, empty, family, variables, unseen)
    rows = np.arange(counts.shape[0])
    rows[empty] = counts.shape[0] + np.arange(len(empty))
    table = sparse.vstack([counts, filling], format="csr")[rows]
    table.data /= np.repeat(table.sum(axis=1), np.diff(table.indptr))
    names = {other: variables[other[0]].states for other in family.nodes}
    return SparseCPD(node, counts.shape[1], table.T, cards, cards.values(), names)


def _filling(
    counts: sparse.csr_array,
    empty: Integers,
    family: Family,
    variables: Mapping[str, Declared],
    unseen: Unseen,
) -> sparse.csr_array:
    """A row, not yet normalised, for each combination of the parents in ``empty``."""
    node, cards = family.nodes[0], _cards(family.nodes[1:], variables)
    before = (node[0], node[1] - 1)
    values = {parent: states[empty] for parent, states in grid(cards).items()}
    if isinstance(unseen, SparseCPD | TabularCPD):
        fallback = as_sparse(unseen)
        if fallback.variable != node or not set(fallback.variables) <= set(family.nodes):
            raise InputError(f"The CPD to fall back on must be of {node}, with no other parents.")
        checked = check_cpd(variables, fallback)
        return checked.distributions[checked.table.at(values, len(empty)).copy()]
    checked_choice("unseen", unseen, [*_FILLINGS, "error", None])
    if unseen == "stay" and before not in cards:
        unseen = None  # So that one choice can serve all the nodes of a diagram.
    default = "stay" if before in cards else "overall"
    if any(variables[name].edges is not None for name, _ in cards):
        default = "nearest"
    choice = unseen if unseen in _FILLINGS else default
    if len(empty) and unseen in (None, "error"):
        example = [variables[parent[0]].states[values[parent][0]] for parent in cards]
        finding = (
            f"The data never shows {node}{describe(list(cards), example)}: {len(empty):,} of "
            f"{counts.shape[0]:,} combinations of its parents are unseen."
        )
        if unseen == "error":
            raise InputError(f"{finding} Add data, or say what holds there, as unseen={choice!r}.")
        warn(f"{finding} There, {_FILLINGS[choice]}. To accept that, give unseen={choice!r}.")
    if choice == "nearest":
        return _nearest_rows(counts, empty, node, cards, variables)
    if choice == "stay":
        return sparse.eye_array(counts.shape[1], format="csr")[values[before]]
    check_table_size([len(empty), counts.shape[1]], f"The unseen columns of {node}")
    row = counts.sum(axis=0) if choice == "overall" else np.ones(counts.shape[1])
    return sparse.csr_array(row[None, :])[np.zeros(len(empty), dtype=np.int64)]


def nearest_seen(
    seen: NDArray[np.bool_],
    node: Node,
    cards: Mapping[Node, int],
    variables: Mapping[str, Declared],
) -> Integers:
    """For each combination of a node's parents, the nearest that is ``seen``.

    It differs in the bins of other variables if it can, then in their discrete states, then in the
    node's own past, and only then in a decision.
    """
    if seen.all():
        return np.arange(len(seen))

    def spacing(name: str) -> float:
        if variables[name].kind == "decision":
            return 1e6
        return 1e4 if name == node[0] else 1e2 if variables[name].edges is None else 1.0

    shape, spacings = tuple(cards.values()), [spacing(name) for name, _ in cards]
    nearest = ndimage.distance_transform_edt(~seen.reshape(shape), spacings, False, True)
    return np.ravel_multi_index(tuple(nearest), shape).ravel()


def _nearest_rows(
    counts: sparse.csr_array,
    empty: Integers,
    node: Node,
    cards: Mapping[Node, int],
    variables: Mapping[str, Declared],
) -> sparse.csr_array:
    """A variable with edges moves by as many bins as it does there, and not to the same bins."""
    seen, before, card = np.diff(counts.indptr) > 0, (node[0], node[1] - 1), counts.shape[1]
    if before not in cards or variables[node[0]].edges is None:
        return counts[nearest_seen(seen, node, cards, variables)[empty]]
    own = grid(cards)[before].astype(np.int64)
    sources = nearest_seen(seen, node, cards, variables)[empty]
    # A first or last bin that is never left, as after a failure, says nothing about other bins.
    stays = (np.diff(counts.indptr) == 1) & (counts[np.arange(len(own)), own] > 0)
    if (moving := seen & ~(stays & np.isin(own, [0, card - 1]))).any():
        others = nearest_seen(moving, node, cards, variables)[empty]
        sources = np.where(own[sources] == own[empty], sources, others)
    rows = counts[sources].tocoo()
    columns = (rows.col + (own[empty] - own[sources])[rows.row]).clip(0, card - 1)
    return sparse.csr_array((rows.data, (rows.row, columns)), shape=rows.shape)
