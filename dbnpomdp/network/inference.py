"""Exact inference on a diagram, given the actions taken and the evidence seen."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pgmpy.factors.discrete import DiscreteFactor

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.network.chain import Chain, Findings
from dbnpomdp.network.diagram import DynamicInfluenceDiagram, checked_model
from dbnpomdp.network.model import Model, Schedule
from dbnpomdp.network.nodes import Label, Node, as_node, as_nodes, check_steps, declared, is_whole
from dbnpomdp.network.parent_table import Floats, ParentTable, check_table_size

MAX_QUERY_PASSES = 10_000


def infer(
    diagram: DynamicInfluenceDiagram,
    steps: int,
    *,
    actions: Schedule = None,
    evidence: Mapping[Node, Label] | None = None,
    likelihoods: Mapping[Node, ArrayLike] | None = None,
) -> "Posterior":
    """What is known about slices 0 to ``steps``.

    ``actions`` is one action for every step, a list with one for each, or ``{step: action}``, where
    the other steps take the first action. Step t leads from slice t to slice t + 1.

    ``evidence`` is ``{(name, slice): state}``, on states and observations alike. ``likelihoods`` is
    soft evidence: for a node, the probability or density of what was seen, in each of its states.
    That is how a measured size is used as it is.
    """
    model = checked_model(diagram)
    check_steps(steps)
    model.check_length(steps)
    findings = {}
    for key, weights in _items(likelihoods, "likelihoods"):
        node = _chance_node(model, key, steps)
        findings[node] = _weights(model, node, weights)
    for key, state in _items(evidence, "evidence"):
        node = _chance_node(model, key, steps)
        variable = model.variables[node[0]]
        findings[node] = findings.get(node, 1.0) * _only(variable.index(state), len(variable))
    return Posterior(Chain(model, model.schedule(actions, steps)), findings)


class Posterior:
    """The result of ``infer``. Tables have a row for each slice and a column for each state."""

    log_likelihood: float
    """The natural logarithm of the probability of all evidence, given the actions."""

    def __init__(self, chain: Chain, findings: Findings) -> None:
        self._chain, self._findings, self._model = chain, findings, chain.model
        self._steps = len(chain.schedule)
        self._predicted, self._filtered, self.log_likelihood = chain.forward(findings)

    def __repr__(self) -> str:
        return (
            f"<Posterior: slices 0 to {self._steps}, evidence on {len(self._findings)} of their "
            f"nodes, log likelihood {self.log_likelihood:.6g}>"
        )

    @property
    def likelihood(self) -> float:
        """The probability of all evidence. Over many slices, use ``log_likelihood``."""
        return float(np.exp(self.log_likelihood))

    def predicted(self, name: str) -> pd.DataFrame:
        """A variable in each slice, given the evidence before that slice."""
        tracking = self._tracking([name])
        return tracking._table(name, tracking._predicted)

    def filtered(self, name: str) -> pd.DataFrame:
        """A variable in each slice, given the evidence up to and in that slice."""
        tracking = self._tracking([name])
        return tracking._table(name, tracking._filtered)

    def smoothed(self, name: str) -> pd.DataFrame:
        """A variable in each slice, given all evidence."""
        tracking = self._tracking([name])
        return tracking._table(name, tracking._smoothed)

    def query(self, variables: Iterable[Node], until: int | None = None) -> DiscreteFactor:
        """The joint distribution of nodes in any slices, given the evidence up to slice ``until``.

        By default all evidence counts.
        """
        nodes = [_chance_node(self._model, node, self._steps) for node in as_nodes(variables)]
        if not nodes:
            raise InputError("Give one node or more to query, such as [('crack', 3)].")
        if until is not None and not is_whole(until):
            raise InputError(f"until is {until!r}. Give the last slice whose evidence counts.")
        cards = {node: len(self._model.variables[node[0]]) for node in nodes}
        _check_query(cards)
        posterior = self._tracking([name for name, _ in nodes])
        if until is not None:
            earlier = {node: w for node, w in self._findings.items() if node[1] <= until}
            posterior = Posterior(posterior._chain, earlier)
        in_time = sorted(nodes, key=lambda node: node[1])
        values = ParentTable(tuple(in_time), posterior._joint(in_time)).spread(cards)
        names = {node: list(self._model.variables[node[0]].states) for node in nodes}
        return DiscreteFactor(nodes, list(cards.values()), values, state_names=names)

    @cached_property
    def _smoothed(self) -> Floats:
        return self._chain.backward(self._findings, self._filtered)

    def _tracking(self, names: Sequence[str]) -> "Posterior":
        """This posterior, on a chain that holds these variables."""
        for name in names:
            _chance_node(self._model, (declared(self._model.variables, name).name, 1), 1)
        if set(names) <= set(self._chain.tracked):
            return self
        return Posterior(Chain(self._model, self._chain.schedule, names), self._findings)

    def _table(self, name: str, logarithms: Floats) -> pd.DataFrame:
        slices = pd.RangeIndex(int(name not in self._model.first), self._steps + 1, name="slice")
        states = pd.Index(self._model.variables[name].states, name=name, tupleize_cols=False)
        rows = self._chain.marginals(logarithms[slices.start :], [name])
        return pd.DataFrame(rows, slices, states)

    def _joint(self, nodes: Sequence[Node]) -> Floats:
        """By the chain rule: the first node, and then the others in each of its states."""
        first, *others = nodes
        if first[1] == nodes[-1][1]:
            return self._chain.marginals(self._smoothed[[first[1]]], [n for n, _ in nodes])[0]
        chances = self._joint([first])
        values = np.zeros([len(self._model.variables[name]) for name, _ in nodes])
        for state in np.flatnonzero(chances).tolist():
            given = Posterior(self._chain, {**self._findings, first: _only(state, len(chances))})
            values[state] = chances[state] * given._joint(others)
        return values


def _items(mapping: Mapping | None, argument: str) -> Iterable[tuple]:
    if not isinstance(mapping, Mapping | None):
        raise InputError(f"Give {argument} as a dictionary whose keys are (name, slice).")
    return (mapping or {}).items()


def _chance_node(model: Model, key: object, steps: int) -> Node:
    name, slice_ = node = as_node(key)
    if declared(model.variables, name).kind == "decision":
        raise InputError(f"{name!r} is a decision: it is chosen, not inferred. Give it in actions.")
    if slice_ > steps:
        raise InputError(f"{node} is past the last slice, {steps}. Infer over more steps.")
    if slice_ == 0 and name not in model.first:
        raise InputError(f"{node} has no CPD, so {name!r} is first seen in slice 1, after step 0.")
    return node


def _weights(model: Model, node: Node, given: ArrayLike) -> Floats:
    variable = model.variables[node[0]]
    if isinstance(given, Mapping | pd.Series):
        by_position = {variable.index(state): weight for state, weight in given.items()}
        given = [by_position.get(position, math.nan) for position in range(len(variable))]
    try:
        weights = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.shape != (len(variable),) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(
            f"The likelihood of {node} needs a finite number, 0 or more, for each of its "
            f"{len(variable)} states."
        )
    return weights


def _only(state: int, count: int) -> Floats:
    return (np.arange(count) == state).astype(np.float64)


def _check_query(cards: Mapping[Node, int]) -> None:
    check_table_size(list(cards.values()), "The joint distribution")
    last = max(slice_ for _, slice_ in cards)
    passes = math.prod(card for (_, slice_), card in cards.items() if slice_ < last)
    if passes > MAX_QUERY_PASSES:
        raise LimitError(
            f"The nodes before slice {last} combine into {passes:,} states, past the limit of "
            f"{MAX_QUERY_PASSES:,}. Ask for fewer, or for one variable's table with smoothed()."
        )
