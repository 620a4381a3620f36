"""A diagram's CPDs from data: by counting if every record can be counted, and otherwise by EM."""

import inspect
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dbnpomdp.arguments import (
    check_keywords,
    checked_count,
    checked_flag,
    checked_mapping,
    checked_number,
    shown,
)
from dbnpomdp.errors import InputError, warn
from dbnpomdp.network import sequences
from dbnpomdp.network.content import Contents
from dbnpomdp.network.em.fitting import Options, Parents, fit_incomplete
from dbnpomdp.network.estimates import Estimate
from dbnpomdp.network.fit_result import FitResult
from dbnpomdp.network.learning import Counts, count, estimate, family_of, learn_cpd
from dbnpomdp.network.nodes import Declared, Node, as_nodes, declared
from dbnpomdp.network.sequences import Chunk, Columns, Data, Family
from dbnpomdp.network.sparse_cpd import CPD

_OF_EM = ("policy", "starts", "seed", "max_iterations")


def fit_data(
    diagram: Contents,
    parents: Parents,
    chosen: Sequence[Node],
    fixed: Collection[Node],
    data: Data,
    given: Mapping[str, Any],
) -> tuple[dict[Node, CPD], FitResult]:
    options = _checked_options(given, diagram.variables)
    is_sparse = checked_flag("sparse", given.get("sparse"))
    may_drop = checked_flag("missing_at_random", given.get("missing_at_random"))
    chunks = list(sequences.chunks(data))
    changing = {name for name, slice_ in parents if slice_ > 1}
    counter = _Counter(chunks, diagram.variables, options.columns, given)
    families = [family_of(n, parents[n], options.pooled and n[0] not in changing) for n in chosen]
    # A fixed table can tell of missing values, and belongs in the likelihood.
    counted = None if fixed else counter.all_of(families, may_drop, dense=not is_sparse)
    if counted is None:
        estimates, result = fit_incomplete(diagram, parents, chosen, chunks, options)
    else:
        estimates, result = _from_counts(counted, options)
        result = replace(result, left_out=result.left_out | counter.outside(parents, chosen))
    for warning in result.warnings:
        warn(warning)
    return {n: e.cpd if is_sparse else e.cpd.to_tabular() for n, e in estimates.items()}, result


class _Counter:
    def __init__(
        self,
        chunks: list[Chunk],
        variables: Mapping[str, Declared],
        columns: Columns,
        given: Mapping[str, Any],
    ) -> None:
        states = {name: v.states for name, v in variables.items() if v.edges is None}
        edges = {name: v.edges for name, v in variables.items() if v.edges is not None}
        self._known = given.get("states", states), given.get("edges", edges)
        self._data: Data = chunks[0] if len(chunks) == 1 else chunks
        self._columns = columns
        self._names = set(variables).intersection(*map(sequences.headings, chunks))

    def all_of(
        self, families: Iterable[Family], may_drop: bool, dense: bool
    ) -> dict[Family, Counts] | None:
        """The counts of each family, or None if some cannot be had."""
        counted = {}
        for family in families:
            if not {name for name, _ in family.nodes} <= self._names:
                return None
            counted[family] = found = count(self._data, family, *self._known, self._columns, dense)
            if not found.counted or (found.lost and not may_drop):
                return None
        return counted

    def outside(self, parents: Parents, chosen: Iterable[Node]) -> dict[str, int]:
        """How many values lie in slices for which the diagram has no node."""
        last, names = max([1, *(t for _, t in parents)]), {name: 0 for name, _ in chosen}
        found = {
            sequences.before_the_start(name): self._values(Family(((name, 0),), pooled=False))
            for name in names
            if (name, 0) not in parents
        }
        found[sequences.after_the_end(last)] = sum(
            self._values(Family(((name, last + 1),), pooled=True))
            for name in names
            if last > 1 and (name, last) in parents
        )
        return {what: number for what, number in found.items() if number}

    def _values(self, family: Family) -> int:
        """They may only fill a place, so they need not be states."""
        found = (sequences.cases(c, family, self._columns) for c in sequences.chunks(self._data))
        return sum(int(pd.notna(cases.values[0]).sum()) for cases in found)


def _from_counts(
    counted: Mapping[Family, Counts], options: Options
) -> tuple[dict[Node, Estimate], FitResult]:
    estimates, total = {}, 0.0
    for family, (counts, _, _, variables) in counted.items():
        cpd = estimate(counts, family, variables, options.unseen, options.pseudo_count or 0.0)
        estimates[family.nodes[0]], seen = Estimate(cpd, counts), counts.tocoo()
        rows = cpd.conditional.table.entries.ravel()[seen.row]
        total += float(seen.data @ np.log(cpd.conditional.distributions[rows, seen.col]))
    left_out = {
        f"records of {family.nodes[0]} whose parents are missing": found.lost
        for family, found in counted.items()
        if found.lost
    }
    warning = (
        f"With missing_at_random=True, fit left out {sum(left_out.values()):,} records that it "
        "could not count. Without that option it uses them all, by EM."
    )
    warnings, notes = (warning,) * bool(left_out), ("The tables were counted.",)
    result = FitResult(estimates, ((total, total),), (total,), left_out, True, warnings, notes)
    return estimates, result


def _checked_options(given: Mapping[str, Any], variables: Mapping[str, Declared]) -> Options:
    estimator = given.get("estimator")
    name = estimator if isinstance(estimator, str | None) else getattr(estimator, "__name__", "")
    if name not in (None, "MLE", "MaximumLikelihoodEstimator", "EM", "ExpectationMaximization"):
        raise InputError(
            f"estimator is {shown(estimator)}, but fit counts, as 'MLE' does, or uses EM where "
            "values are missing. Leave it out. For a Dirichlet prior, give pseudo_count."
        )
    parameters = inspect.signature(learn_cpd).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    check_keywords(given, [*known, *_OF_EM, "estimator"])
    pseudo_count = given.get("pseudo_count")
    return Options(
        Columns(given.get("sequence"), given.get("time"), given.get("weights")),
        checked_flag("pooled", given.get("pooled", True)),
        None if pseudo_count is None else checked_number("pseudo_count", pseudo_count, least=0),
        given.get("unseen"),
        _checked_policy(given.get("policy"), variables),
        checked_count("starts", given.get("starts", 5), 1, 10_000),
        checked_count("seed", given.get("seed", 0)),
        checked_count("max_iterations", given.get("max_iterations", 2_000), 1),
    )


def _checked_policy(policy: Any, variables: Mapping[str, Declared]) -> dict[str, tuple[Node, ...]]:
    wanted = "{decision: the nodes that it followed}, as in {'action': [('rating', 0)]}"
    found = {name: as_nodes(own) for name, own in checked_mapping("policy", policy, wanted).items()}
    for name, parents in found.items():
        if declared(variables, name).kind != "decision":
            raise InputError(f"policy names {name!r}, which is no decision. Give {wanted}.")
        for parent in parents:
            if declared(variables, parent[0]).kind == "decision" or parent[1]:
                raise InputError(
                    f"The policy of {name!r} cannot follow {parent}. Name states and observations "
                    "of slice 0, after which the decision is taken."
                )
    return found
