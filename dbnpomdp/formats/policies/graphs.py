"""A policy graph as text: ``.pg`` for other solvers, and Graphviz for people."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp import POMDP, Label, Policy
from dbnpomdp.pomdp.tables import Integers
from dbnpomdp.pomdp.tensors import flat_shows_block


def pg_text(policy: Policy, pomdp: POMDP) -> Iterator[str]:
    """Node i is vector i of the ``.alpha`` file, and the observations are the flat model's."""
    edges, count = _edges(policy), len(pomdp.observations)
    columns = edges[:, 1]
    if flat_shows_block(pomdp):
        columns, count = policy.blocks[edges[:, 2]] * count + columns, len(pomdp.known) * count
    bounds = np.searchsorted(edges[:, 0], np.arange(len(policy.vectors) + 1))
    for node, action in enumerate(policy.choices.tolist()):
        successors = ["-"] * count
        for edge in range(bounds[node], bounds[node + 1]):
            successors[columns[edge]] = str(edges[edge, 2])
        yield f"{node} {action} {' '.join(successors)}\n"


def graphviz_text(policy: Policy, pomdp: POMDP) -> Iterator[str]:
    """The part of the graph that the start can reach. A node has the number of its vector."""
    edges, shows_block = _edges(policy), flat_shows_block(pomdp)
    bounds = np.searchsorted(edges[:, 0], np.arange(len(policy.vectors) + 1))
    nodes = [
        int(policy.best_vectors(0, belief.block, belief.probabilities[None])[0])
        for _, belief in pomdp.initial_beliefs()
    ]
    yield "digraph policy {\n  rankdir=LR;\n  node [shape=box, style=rounded];\n"
    yield "  start [shape=point];\n"
    yield from (f"  start -> {node};\n" for node in nodes)
    seen = set(nodes)
    for node in nodes:  # The list grows as the walk goes on.
        lines = [policy.actions[policy.choices[node]]]
        lines += [] if policy.horizon is None else [f"step {policy.steps[node]}"]
        lines += [pomdp.known[policy.blocks[node]]] if shows_block else []
        yield f"  {node} [label={_label(lines)}];\n"
        signals = defaultdict(list)
        for _, observation, after in edges[bounds[node] : bounds[node + 1]].tolist():
            signals[after].append(pomdp.observations[observation])
        for after, labels in signals.items():
            is_sure = len(labels) == len(pomdp.observations)
            yield f"  {node} -> {after}{'' if is_sure else f' [label={_label(labels)}]'};\n"
            if after not in seen:
                seen.add(after)
                nodes.append(after)
    yield "}\n"


def _edges(policy: Policy) -> Integers:
    if policy.edges is None:
        raise InputError("this policy has no graph. Write its vectors, as .policy or .alpha.")
    return policy.edges[np.argsort(policy.edges[:, 0], kind="stable")]


def _label(lines: list[Label]) -> str:
    """A quoted label in which users' names stay plain text."""
    texts = (", ".join(map(str, line)) if isinstance(line, tuple) else str(line) for line in lines)
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": " ", "\r": " "})
    return '"' + "\\n".join(text.translate(escapes) for text in texts) + '"'
