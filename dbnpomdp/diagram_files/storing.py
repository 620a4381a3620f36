"""A diagram in the native archive, as it stands: it need not be complete, or pass its check.

It is read back through the calls that built it, so it gets their checks.
"""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from itertools import islice
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from dbnpomdp.arguments import checked_instance, checked_path
from dbnpomdp.files.archive import Content, write_archive
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.formats.packing import unpack_label
from dbnpomdp.formats.stored_arrays import indices, offsets, require, shaped
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.demands import Demand, SetUp, Spending, Survey, WeightedSum
from dbnpomdp.network.diagram import DynamicInfluenceDiagram
from dbnpomdp.network.initial_state import correct_marked
from dbnpomdp.network.model import Amount, Table
from dbnpomdp.network.nodes import MAX_STATES, Declared, as_node, as_nodes, declared
from dbnpomdp.network.parent_table import ParentTable
from dbnpomdp.network.sparse_cpd import CPD, SparseCPD, as_sparse


def write_diagram(diagram: DynamicInfluenceDiagram, path: FilePath, *, force: bool = False) -> None:
    """Store a diagram in the native archive, atomically. ``read_diagram`` gives an equal one back.

    Parameters
    ----------
    diagram : DynamicInfluenceDiagram
        It may be unfinished, with arcs that have no CPD yet.
    path : str or path-like
    force : bool, default False
        Replace a file that is there even if it is not a stored diagram.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import dbnpomdp as dp
    >>> from dbnpomdp.diagram_files import write_diagram
    >>> diagram = dp.DynamicInfluenceDiagram([(("pump", 0), ("pump", 1))])
    >>> diagram.add_state("pump", ["good", "worn"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_diagram(diagram, pathlib.Path(folder, "pump.diagram"))
    ...     dp.load(pathlib.Path(folder, "pump.diagram")) == diagram
    True
    """
    wanted = "a DynamicInfluenceDiagram; and then the path"
    checked_instance("diagram", diagram, DynamicInfluenceDiagram, wanted)
    write_archive(checked_path("path", path), "diagram", _pack_diagram(diagram), force)


def unpack_diagram(content: Content) -> DynamicInfluenceDiagram:
    """The diagram that was stored. Call it inside ``with open_archive(...)``."""
    diagram = DynamicInfluenceDiagram()
    for variable in content["variables"]:
        _declare(diagram, variable)
    # A static state brings its own CPD, which may since have been replaced or taken out.
    diagram.remove_cpds(*diagram.get_cpds())
    diagram.add_cpds(*map(_unpack_cpd, content["cpds"]))
    for table in content["amounts"]:
        _add_amount(diagram, table)
    for ban in content["bans"]:
        choices = {name: declared(diagram.variables, name).states for name in ban}
        positions = {name: indices(ban[name], (None,), len(choices[name])) for name in ban}
        diagram.forbid({name: [choices[name][i] for i in positions[name]] for name in ban})
    _restore_graph(diagram, content)
    return diagram


def _pack_diagram(diagram: DynamicInfluenceDiagram) -> Content:
    return {
        "variables": list(map(_pack_variable, diagram.variables.values())),
        # The marks of pgmpy's faulty copies would be lost, so those are corrected now.
        "cpds": list(map(_pack_cpd, correct_marked(diagram._cpds).values())),
        "amounts": [one for item in diagram._amounts.items() for one in _pack_amount(*item)],
        "bans": [{n: np.array(ban[n], dtype=np.int64) for n in ban} for ban in diagram._bans],
        "nodes": [[as_node(n), sorted(roles or ())] for n, roles in diagram.nodes(data="roles")],
        "arcs": [[as_node(u), as_node(v), weight] for u, v, weight in diagram.edges(data="weight")],
    }


def _pack_variable(variable: Declared) -> Content:
    plain = ("name", "kind", "observed", "prune", "static")
    is_binned = variable.edges is not None  # An infinite edge is no JSON, so they go in an array.
    states = {"edges": np.array(variable.edges)} if is_binned else {"states": variable.states}
    return {**{key: getattr(variable, key) for key in plain}, **states}


def _declare(diagram: DynamicInfluenceDiagram, content: Content) -> None:
    name, kind, edges = content["name"], content["kind"], content.get("edges")
    states = unpack_label(content["states"]) if edges is None else None
    if kind == "decision":
        diagram.add_decision(name, unpack_label(content["states"]))
    elif kind == "observation":
        diagram.add_observation(name, states, edges=edges)
    else:
        require(kind == "state", "a variable is of an unknown kind")
        flags = {key: content[key] for key in ("observed", "prune", "static")}
        diagram.add_state(name, states, edges=edges, **flags)


def _pack_cpd(cpd: CPD) -> Content:
    held = as_sparse(cpd)
    rows = held.conditional.distributions
    return {
        "nodes": held.variables,
        "is_sparse": held is cpd,
        "names": [held.state_names.get(node) for node in held.variables],
        "unnamed": sorted(held.unnamed),
        "states": held.variable_card,
        "index": np.asarray(held.conditional.table.entries),
        "rows": {"start": rows.indptr, "column": rows.indices, "value": rows.data},
    }


def _unpack_cpd(content: Content) -> CPD:
    node, *parents = nodes = as_nodes(content["nodes"])
    card, rows = content["states"], content["rows"]
    require(isinstance(card, int) and 0 < card <= MAX_STATES, "a CPD has no number of states")
    # The probabilities themselves are for check_model to judge, as they were before.
    values, count = shaped(rows["value"], (None,)).astype(np.float64), len(rows["start"]) - 1
    columns = indices(rows["column"], values.shape, card)
    parts = values, columns, offsets(rows["start"], count, len(values))
    distributions = sparse.csr_array(parts, shape=(count, card))
    index = indices(content["index"], (None,) * len(parents), count).astype(np.int32)
    require(index.size > 0, "a parent has no states")
    distributions.sum_duplicates()
    names = zip(nodes, content["names"], strict=True)
    cpd = SparseCPD.of(
        Conditional(node, ParentTable(tuple(parents), index), distributions),
        {one: unpack_label(states) for one, states in names if states is not None},
    )
    cpd.unnamed.update(as_nodes(content["unnamed"]))
    return cpd if content["is_sparse"] else cpd.to_tabular()


def _pack_amount(name: str, amount: Amount) -> Iterator[Content]:
    for step, table in amount.tables.items():
        yield {
            "name": name if step is None else (name, step),
            **_pack_table(table),
            **{key: getattr(amount, key) for key in ("kind", "by_step", "limit", "given")},
        }


def _pack_table(table: Table) -> Content:
    if isinstance(table, Demand):
        figures = {one.name: getattr(table, one.name) for one in fields(table)}
        events = list(map(_pack_table, table.events))
        return {"demand": type(table).__name__, "figures": figures | {"events": events}}
    if isinstance(table, CountTable):
        events, since = (list(map(_pack_table, some)) for some in (table.events, table.since))
        return {"events": events, "since": since, "values": table.values}
    values = np.asarray(table.entries) if table.entries.size else None  # to be learned
    return {"parents": table.parents, "values": values}


def _add_amount(diagram: DynamicInfluenceDiagram, content: Mapping[str, Any]) -> None:
    if "demand" in content:
        return _add_demand(diagram, content["name"], content["demand"], **content["figures"])
    name, values = content["name"], content["values"]
    if "events" in content:
        events, since = (
            [(event["parents"], event["values"]) for event in content[key]]
            for key in ("events", "since")
        )
        diagram.add_count_cost(
            name, events, values, since=since or None, by_step=content["by_step"]
        )
    elif content["kind"] == "constraint":
        limit, given = content["limit"], content["given"]
        diagram.add_constraint(name, content["parents"], values, limit=limit, given=given)
    else:
        add = {"cost": diagram.add_cost, "reward": diagram.add_reward}[content["kind"]]
        add(name, content["parents"], values, by_step=content["by_step"])
    return None


def _add_demand(diagram: DynamicInfluenceDiagram, name: str, kind: str, **own: Any) -> None:
    events = [(event["parents"], event["values"]) for event in own["events"]]
    if kind == SetUp.__name__:
        work, ahead = events[: own["own"]] or None, events[own["own"] :] or None
        diagram.add_campaign(name, work, own["cost"], ahead=ahead, closed=own["closed"])
    elif kind == Survey.__name__:
        diagram.add_survey(name, events, own["every"], last=own["last"])
    elif kind == WeightedSum.__name__:
        rest = iter(events)
        first = [*islice(rest, len(own["weights"]))] or None
        counts = [([*islice(rest, len(values) - 1)], values) for values in own["counts"]]
        diagram.add_sum_constraint(name, first, own["weights"], limit=own["limit"], counts=counts)
    else:
        require(kind == Spending.__name__, "a demand is of an unknown kind")
        # Its costs may have been replaced or taken out since, so it cannot look them up again.
        diagram._add_budget(
            name, [node for (node,), _ in events], own["costs"], own["ahead"], own["limit"]
        )


def _restore_graph(diagram: DynamicInfluenceDiagram, content: Content) -> None:
    """Nodes and arcs that were drawn or removed by hand differ from those of the tables."""
    roles = {as_node(node): set(map(str, its_roles)) for node, its_roles in content["nodes"]}
    nx.DiGraph.remove_nodes_from(diagram, set(diagram).difference(roles))
    diagram.remove_edges_from(list(diagram.edges))
    for node, its_roles in roles.items():
        diagram._label(node)
        if its_roles:
            diagram.nodes[node]["roles"] = its_roles
    for tail, head, weight in content["arcs"]:
        require(as_node(tail) in roles and as_node(head) in roles, "an arc has no node")
        diagram.add_edge(as_node(tail), as_node(head), weight)
