"""Models, policies and solutions as the content of an archive, and back.

Unpack inside ``with open_archive(...)``. Every index is checked against what it points into,
because the solver's kernels trust a model.
"""

import math
from dataclasses import asdict, replace
from typing import Any, get_args

import numpy as np
from scipy import sparse

from dbnpomdp.arguments import checked_count
from dbnpomdp.files.archive import Content
from dbnpomdp.formats.outlines import can_outline, pack_outline, unpack_outline
from dbnpomdp.formats.stored_arrays import Shape, floats, indices, masses, offsets, require, shaped
from dbnpomdp.pomdp import POMDP, Branches, Label, Objective, Policy, Shared, Space, Transition
from dbnpomdp.pomdp.bins import checked_edges
from dbnpomdp.pomdp.constraints import Constraint, checked_constraint
from dbnpomdp.pomdp.coverage import Coverage, inferred_coverage
from dbnpomdp.pomdp.fingerprints import SUMS, Fingerprinter
from dbnpomdp.pomdp.graph_values import AnyPolicy, PolicyGraph
from dbnpomdp.pomdp.model import MAX_HORIZON, check_timing
from dbnpomdp.pomdp.safe_vectors import SafeVectors
from dbnpomdp.pomdp.shield import Shield
from dbnpomdp.pomdp.shielded import Decisions, ShieldedPolicy
from dbnpomdp.pomdp.space import Variable
from dbnpomdp.pomdp.terms import Term, checked_term
from dbnpomdp.pomdp.utilities import CompiledTerm, UtilityTable
from dbnpomdp.solvers.solution import Progress, Solution

_SPACES = ("known", "hidden", "actions", "observations")
# Stored probabilities were rescaled on their way in, so a larger miss is damage and not rounding.
_MISS = 1e-4
# The names of its states only serve to refuse another model, and must not fill the manifest.
_MAX_NAMES_IN_A_POLICY = 100_000


def pack_pomdp(pomdp: POMDP) -> Content:
    """A model as content. Its matrices are stacked, so that a thousand take three arrays."""
    branches, width = pomdp.branches, len(pomdp.hidden)
    resets = {i: m for i, m in enumerate(branches.matrices) if m.leaving is not None}
    return {
        **{name: pack_space(getattr(pomdp, name)) for name in _SPACES},
        "initial": _pack_sparse(pomdp.initial),
        "branches": {key: getattr(branches, key) for key in ("start", "block", "weight", "matrix")},
        "moves": _pack_sparse(sparse.vstack([m.moves for m in branches.matrices], format="csr")),
        "resets": {
            "matrix": np.array(list(resets), dtype=np.int64),
            "leaving": np.array([m.leaving for m in resets.values()]).reshape(-1, width),
            "arriving": np.array([m.arriving for m in resets.values()]).reshape(-1, width),
        },
        "emissions": _pack_shared(pomdp.emissions),
        "terms": [_pack_term(name, term) for name, term in pomdp.terms.items()],
        "objective": pomdp.objective,
        "discount": pomdp.discount,
        "horizon": pomdp.horizon,
        "first_step": pomdp.first_step,
        "constraints": [_pack_constraint(*item) for item in pomdp.constraints.items()],
    }


def unpack_pomdp(content: Content) -> POMDP:
    """The model that ``pack_pomdp`` was given."""
    known, hidden, actions, observations = (unpack_space(content[name]) for name in _SPACES)
    pairs, width = (len(known), len(actions)), len(hidden)
    initial = _unpack_sparse(content["initial"], len(known), width)
    require(abs(initial.sum() - 1) < _MISS, "the first belief does not total 1")
    emissions = _unpack_shared(content["emissions"], pairs, (width, len(observations)))
    totals = masses(emissions.pool, emissions.pool.shape).sum(axis=2)
    require(np.abs(totals - 1).max() < _MISS, "observation probabilities do not total 1")
    branches = _unpack_branches(content["branches"], pairs, _unpack_matrices(content, width))
    _check_totals(branches, width)
    return POMDP(
        known=known,
        hidden=hidden,
        actions=actions,
        observations=observations,
        initial=initial,
        branches=branches,
        emissions=emissions,
        terms={str(t["name"]): _unpack_term(t, pairs, width) for t in content["terms"]},
        objective=unpack_objective(content),
        discount=content["discount"],
        horizon=content["horizon"],
        first_step=checked_count("The first step", content.get("first_step", 0), 0, MAX_HORIZON),
        constraints={
            str(one["name"]): _unpack_constraint(one, pairs, width)
            for one in content.get("constraints", ())
        },
    )


def pack_policy(policy: Policy, pomdp: POMDP | None = None) -> Content:
    """A policy as content. Given its model, it leaves out the vectors that follow from that."""
    plain = ("objective", "horizon", "choices", "blocks", "steps", "edges")
    content = {key: getattr(policy, key) for key in plain}
    if pomdp is not None and can_outline(policy):
        content["edges"] = np.asarray(policy.edges, dtype=np.int32)
        content["outline"] = pack_outline(policy, pomdp)
    else:
        content["vectors"] = policy.vectors
    spaces = {
        key: pack_space(space)
        for key, space in (("known", policy.known), ("hidden", policy.hidden))
        if space is not None and sum(space.shape) <= _MAX_NAMES_IN_A_POLICY
    }
    content["coverage"] = policy.coverage and {
        "index": policy.coverage.index.astype(np.int32),
        "masks": np.packbits(policy.coverage.masks, axis=1),
    }
    actions = pack_space(policy.actions)
    limits = {"shielding": _pack_shielding(policy)} if isinstance(policy, ShieldedPolicy) else {}
    return {"actions": actions, **spaces, **content, **limits}


def unpack_policy(content: Content, pomdp: POMDP | None = None) -> Policy:
    """The policy that ``pack_policy`` was given, checked against its model if that is at hand."""
    actions = unpack_space(content["actions"])
    horizon, edges = content["horizon"], content["edges"]
    check_timing(1, horizon)
    choices = indices(content["choices"], (None,), len(actions))
    count = len(choices)
    blocks = indices(content["blocks"], (count,), len(pomdp.known) if pomdp else None)
    steps = indices(content["steps"], (count,), horizon or 1)
    require(not pomdp or len(actions) == len(pomdp.actions), "the policy has other actions")
    if edges is not None:
        edges = indices(edges, (None, 3), None)
        indices(edges[:, ::2], (None, 2), count)
        indices(edges[:, 1], (None,), len(pomdp.observations) if pomdp else None)
    if "outline" in content and pomdp is not None:
        vectors = unpack_outline(
            content["outline"], PolicyGraph(pomdp, choices, blocks, steps, edges)
        )
    else:
        vectors = floats(content["vectors"], (count, len(pomdp.hidden) if pomdp else None))
    require(vectors.size > 0, "the policy is empty")
    policy = Policy(
        actions=actions,
        objective=unpack_objective(content),
        horizon=horizon,
        vectors=vectors,
        choices=choices,
        blocks=blocks,
        steps=steps,
        edges=edges,
        coverage=_unpack_coverage(content.get("coverage"), *vectors.shape),
        **{key: unpack_space(content[key]) for key in ("known", "hidden") if key in content},
        solved_for=None,
    )
    if "coverage" not in content:
        policy = with_inferred_coverage(policy, pomdp)
    if "shielding" not in content:
        return policy
    return _unpack_shielding(content["shielding"], policy, len(pomdp.known) if pomdp else None)


def pack_solution(solution: Solution, pomdp: POMDP | None = None) -> Content:
    """A solution as content, with its policy. Give the model if the archive will hold it too."""
    plain = ("objective", "lower", "upper", "stopped", "solve_seconds", "method", "iterations")
    return {
        **{key: getattr(solution, key) for key in plain},
        "policy": pack_policy(solution.policy, pomdp),
        "history": np.array(solution.history, dtype=np.float64).reshape(-1, 3),
    }


def unpack_solution(content: Content, pomdp: POMDP | None = None) -> Solution:
    """The solution that ``pack_solution`` was given, checked against its model if at hand."""
    return Solution(
        objective=unpack_objective(content),
        lower=float(content["lower"]),
        upper=float(content["upper"]),
        policy=unpack_policy(content["policy"], pomdp),
        stopped=content["stopped"],
        solve_seconds=float(content["solve_seconds"]),
        method=content["method"],
        iterations=int(content["iterations"]),
        history=tuple(Progress(*map(float, row)) for row in content["history"].tolist()),
        pomdp=pomdp,
    )


def with_inferred_coverage(policy: AnyPolicy, pomdp: POMDP | None) -> AnyPolicy:
    """For a policy whose file does not say which beliefs it covers."""
    found = inferred_coverage(policy.objective, policy.vectors, policy.blocks, policy.steps, pomdp)
    return replace(policy, coverage=found)


def _unpack_coverage(content: Content | None, count: int, width: int) -> Coverage | None:
    if content is None:
        return None
    bits = shaped(content["masks"], (None, -(-width // 8)))
    masks = np.unpackbits(bits, axis=1, count=width).view(bool)
    return Coverage(indices(content["index"], (count,), len(masks)), masks)


def pack_space(space: Space) -> Content:
    content = {"variables": list(map(_pack_variable, space.variables)), "members": space.members}
    return content | ({"summed_out": list(space.summed_out)} if space.summed_out else {})


def _pack_variable(variable: Variable) -> Content:
    # An infinite edge is no JSON, so the edges go in an array.
    bins = {} if variable.edges is None else {"edges": np.array(variable.edges)}
    return {"name": variable.name, "states": list(variable.states), **bins}


def _unpack_variable(content: Content) -> Variable:
    name, states = unpack_label(content["name"]), unpack_label(content["states"])
    if "edges" not in content:
        return Variable(name, states)
    return Variable(name, states, checked_edges(name, shaped(content["edges"], (len(states) + 1,))))


def unpack_space(content: Content) -> Space:
    variables = tuple(map(_unpack_variable, content["variables"]))
    members = content["members"]
    if members is not None:
        members = indices(members, (None, len(variables)), None)
        require(bool((members < Space(variables).shape).all()), "a state has no name")
    space = Space(variables, members, tuple(map(str, content.get("summed_out", ()))))
    require(all(space.shape) and (members is None or len(members) > 0), "a variable has no states")
    return space


def unpack_label(value: Any) -> Any:
    """JSON has turned tuples into lists."""
    require(not isinstance(value, dict) and isinstance(value, list | Label), "a name is not one")
    return tuple(map(unpack_label, value)) if isinstance(value, list) else value


def _pack_sparse(matrix: sparse.csr_array) -> Content:
    return {"start": matrix.indptr, "column": matrix.indices, "value": matrix.data}


def _unpack_sparse(content: Content, rows: int, columns: int) -> sparse.csr_array:
    values = masses(content["value"], (None,))
    indices(content["column"], values.shape, columns)
    offsets(content["start"], rows, len(values))
    return sparse.csr_array((values, content["column"], content["start"]), shape=(rows, columns))


def _pack_shared(shared: Shared) -> Content:
    return {"index": shared.index, "pool": shared.pool}


def _unpack_shared(content: Content, pairs: tuple[int, int], shape: Shape) -> Shared:
    pool = floats(content["pool"], (None, *shape))
    return Shared(indices(content["index"], pairs, len(pool)), pool)


def _pack_term(name: str, term: Term) -> Content:
    content = {"name": name, "index": term.index, "pool": term.pool}
    if isinstance(term, CompiledTerm):
        tables = [_pack_utility(step, table) for step, table in term.tables.items()]
        content["utility"] = {"scale": term.scale, "tables": tables}
    if term.steps is None:
        return content
    return content | {"by_step": {"factors": term.factors, "then_zero": term.then_zero}}


def _pack_utility(step: int | None, table: UtilityTable) -> Content:
    parents = [{**_pack_variable(variable), "slice": slice_} for variable, slice_ in table.parents]
    return {"step": step, "parents": parents, "entries": table.entries.ravel()}


def _unpack_utility(content: Content) -> UtilityTable:
    parents = tuple((_unpack_variable(one), int(one["slice"])) for one in content["parents"])
    shape = [len(variable.states) for variable, _ in parents]
    return UtilityTable(parents, floats(content["entries"], (math.prod(shape),)).reshape(shape))


def _unpack_term(content: Content, pairs: tuple[int, int], width: int) -> Term:
    term = _unpack_amounts(content, pairs, width)
    if "utility" not in content:
        return term
    scale = float(content["utility"]["scale"])
    require(math.isfinite(scale), "a term has no finite scale")
    tables = {one["step"]: _unpack_utility(one) for one in content["utility"]["tables"]}
    return CompiledTerm(**vars(term), scale=scale, tables=tables)


def _unpack_amounts(content: Content, pairs: tuple[int, int], width: int) -> Term:
    """Without "by_step", as in all of format version 1, a term is the same in every step."""
    if "by_step" not in content:
        shared = _unpack_shared(content, pairs, (width,))
        return Term(shared.index, shared.pool)
    pool, index = floats(content["pool"], (None, width)), content["index"]
    index = indices(index, pairs if index.ndim == 2 else (None, *pairs), len(pool))
    factors, then_zero = content["by_step"]["factors"], bool(content["by_step"]["then_zero"])
    term = Term(index, pool, None if factors is None else floats(factors, (None,)), then_zero)
    return checked_term(str(content["name"]), term, *pairs, width)


def _pack_constraint(name: str, constraint: Constraint) -> Content:
    tables = {key: _pack_term(key, getattr(constraint, key)) for key in ("amount", "given")}
    return {"name": name, "limit": constraint.limit, "is_demand": constraint.is_demand, **tables}


def _unpack_constraint(content: Content, pairs: tuple[int, int], width: int) -> Constraint:
    amount, given = (_unpack_term(content[key], pairs, width) for key in ("amount", "given"))
    constraint = Constraint(amount, given, float(content["limit"]), bool(content.get("is_demand")))
    return checked_constraint(str(content["name"]), constraint, *pairs, width)


def _pack_shielding(policy: ShieldedPolicy) -> Content:
    shield, decisions = policy.shield, policy.decisions
    return {
        **{key: getattr(shield, key) for key in ("index", "pool")},
        "stays_sure": shield.stays_sure.astype(np.int64),
        "weights": decisions.fingerprinter.weights,
        **{key: getattr(decisions, key) for key in ("prints", "actions", "values")},
        **({"safe_vectors": asdict(policy.safe_vectors)} if policy.safe_vectors else {}),
    }


def _unpack_shielding(content: Content, policy: Policy, blocks: int | None) -> ShieldedPolicy:
    actions, width = len(policy.actions), policy.vectors.shape[1]
    pool = floats(content["pool"], (None, width))
    index = indices(content["index"], (None, blocks, actions), len(pool))
    stays_sure = indices(content["stays_sure"], index.shape[1:], 2).astype(bool)
    values = floats(content["values"], (None,))
    weights = indices(content["weights"], (SUMS, width + 2), None)
    prints = shaped(content["prints"], (len(values), SUMS))
    is_sorted = prints.dtype == np.int64 and (prints[1:, 0] >= prints[:-1, 0]).all()
    require(len(index) > 0 and bool(is_sorted), "the policy's decisions are out of order")
    chosen = indices(content["actions"], values.shape, actions)
    decisions = Decisions(Fingerprinter(weights), prints, chosen, values)
    shielded = ShieldedPolicy.around(policy, Shield(index, pool, stays_sure), decisions)
    if "safe_vectors" not in content:
        return shielded
    stages = (policy.horizon or 1) * len(stays_sure)
    vectors = _unpack_safe_vectors(content["safe_vectors"], stages, actions, width)
    return replace(shielded, safe_vectors=vectors)


def _unpack_safe_vectors(content: Content, stages: int, actions: int, width: int) -> SafeVectors:
    costs, facets = (floats(content[key], (None, width)) for key in ("costs", "facets"))
    own = indices(content["stages"], (len(costs),), stages)
    require(bool((np.diff(own) >= 0).all()), "the policy's safe vectors are out of order")
    return SafeVectors(
        stages=own,
        actions=indices(content["actions"], own.shape, actions),
        costs=np.ascontiguousarray(costs),
        facet_start=offsets(content["facet_start"], len(costs), len(facets)),
        facets=np.ascontiguousarray(facets),
    )


def _unpack_matrices(content: Content, width: int) -> tuple[Transition, ...]:
    count = (len(content["moves"]["start"]) - 1) // width
    moves = _unpack_sparse(content["moves"], count * width, width)
    with_reset = indices(content["resets"]["matrix"], (None,), count).tolist()
    leaving = masses(content["resets"]["leaving"], (len(with_reset), width))
    arriving = masses(content["resets"]["arriving"], (len(with_reset), width))
    resets = dict(zip(with_reset, zip(leaving, arriving, strict=True), strict=True))
    return tuple(
        Transition(moves[i * width : (i + 1) * width], *resets.get(i, ())) for i in range(count)
    )


def _unpack_branches(
    content: Content, pairs: tuple[int, int], matrices: tuple[Transition, ...]
) -> Branches:
    weight = masses(content["weight"], (None,))
    return Branches(
        start=offsets(content["start"], pairs[0] * pairs[1], len(weight)),
        block=indices(content["block"], weight.shape, pairs[0]),
        weight=weight,
        matrix=indices(content["matrix"], weight.shape, len(matrices)),
        matrices=matrices,
    )


def _check_totals(branches: Branches, width: int) -> None:
    totals = np.array([matrix.backward(np.ones(width)) for matrix in branches.matrices])
    shape = (len(branches.start) - 1, len(totals))
    weights = sparse.csr_array((branches.weight, branches.matrix, branches.start), shape=shape)
    # The extremes of each matrix settle most pairs of a block and an action.
    misses = np.abs(weights @ np.column_stack([totals.min(axis=1), totals.max(axis=1)]) - 1)
    doubtful, stride = np.flatnonzero(~(misses.max(axis=1) < _MISS)), 1 + 2**20 // width
    for first in range(0, len(doubtful), stride):
        miss = np.abs(weights[doubtful[first : first + stride]] @ totals - 1).max()
        require(miss < _MISS, "transition probabilities do not total 1")


def unpack_objective(content: Content) -> Objective:
    require(content["objective"] in get_args(Objective), "the objective is unknown")
    return content["objective"]
