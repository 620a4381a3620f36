"""Which nodes a diagram's ``fit`` learns, and learning them from data or a simulator."""

import inspect
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from dbnpomdp.arguments import check_keywords, shown
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network.amounts import is_blank, with_values
from dbnpomdp.network.content import Contents
from dbnpomdp.network.demands import Demand
from dbnpomdp.network.learning import learn_cpd
from dbnpomdp.network.monte_carlo.fitting import Structure, learn_tables
from dbnpomdp.network.nodes import Declared, Node, as_node, as_nodes, declared
from dbnpomdp.network.sequences import Data, chunks, is_chunk
from dbnpomdp.network.sparse_cpd import CPD
from dbnpomdp.pomdp.generative import GenerativeModel

Parents = Mapping[Node, tuple[Node, ...]]


def fitted(
    diagram: Contents,
    drawn: Parents,
    learned: Collection[Node],
    data: Data | GenerativeModel,
    nodes: Iterable[Node] | None,
    options: Mapping[str, Any],
) -> tuple[list[Node], Contents]:
    """The nodes that ``fit`` learns, and their tables. ``learned`` are those of earlier fits."""
    variables, amounts = diagram.variables, diagram.amounts
    parents = {
        node: own
        for node, own in drawn.items()
        if node[0] not in amounts and declared(variables, node[0]).kind != "decision"
    }
    if not isinstance(data, GenerativeModel):
        chosen = _chosen_nodes(nodes, variables, parents, ())
        return chosen, Contents({}, _cpds_from_data(data, variables, parents, chosen, options), {})
    tables = {
        (name, 0): amount.tables[None]
        for name, amount in amounts.items()
        if None in amount.tables and amount.limit is None
        if not isinstance(amount.tables[None], Demand)
    }
    parents |= {node: drawn[node] for node in tables}
    given = [*diagram.cpds, *(node for node, table in tables.items() if not is_blank(table))]
    chosen = _chosen_nodes(nodes, variables, parents, [n for n in given if n not in learned])
    structure = Structure(variables, parents, tuple(diagram.bans))
    cpds, values = learn_tables(data, structure, chosen, options)
    costs = {
        name: with_values(amounts[name], name, None, parents[name, 0], own, amounts[name].by_step)
        for name, own in values.items()
    }
    return chosen, Contents({}, {as_node(cpd.variable): cpd for cpd in cpds}, costs)


def _chosen_nodes(
    nodes: Iterable[Node] | None,
    variables: Mapping[str, Declared],
    learnable: Collection[Node],
    given: Collection[Node],
) -> list[Node]:
    """``nodes``, or by default all that can be learned and whose tables were not ``given``."""
    static = [(n, t) for n, t in learnable if t and n in variables and variables[n].static]
    if nodes is None:
        found = [node for node in learnable if node not in static and node not in given]
        if given and not found:
            raise InputError(
                "Every table of the diagram is given, and fit keeps those. Name the ones to learn "
                f"again, as in nodes={[node for node in given if node not in static][-1:]}."
            )
        return found
    for node in (found := list(as_nodes(nodes))):
        if node in static:
            raise InputError(
                f"{node[0]!r} is static, so {node} has nothing to learn. Leave it out."
            )
        if node not in learnable:
            raise InputError(f"{node} is no state or observation. {suggest(node, learnable)}")
    return found


def _cpds_from_data(
    data: Data,
    variables: Mapping[str, Declared],
    parents: Parents,
    nodes: Iterable[Node],
    options: Mapping[str, Any],
) -> dict[Node, CPD]:
    options = _checked_options(options)
    data = data if is_chunk(data) else list(chunks(data))
    changing = {name for name, slice_ in parents if slice_ > 1}
    known = {
        "states": {name: v.states for name, v in variables.items() if v.edges is None},
        "edges": {name: v.edges for name, v in variables.items() if v.edges is not None},
    }
    settings = {node: {**known, "pooled": node[0] not in changing, **options} for node in nodes}
    return {node: learn_cpd(node, data, parents[node], **settings[node]) for node in settings}


def _checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that go on to ``learn_cpd``."""
    rest = dict(options)
    estimator = rest.pop("estimator", None)
    name = estimator if isinstance(estimator, str | None) else getattr(estimator, "__name__", "")
    if name not in (None, "MLE", "MaximumLikelihoodEstimator"):
        raise InputError(
            f"estimator is {shown(estimator)}, but fit only counts, as 'MLE' does. Leave it out. "
            "For a Dirichlet prior, give pseudo_count."
        )
    parameters = inspect.signature(learn_cpd).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    check_keywords(rest, known)
    return rest
