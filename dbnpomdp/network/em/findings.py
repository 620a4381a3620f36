"""What a fit says of itself, and what its data cannot tell, in words."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from scipy.stats import contingency

from dbnpomdp.display import some
from dbnpomdp.network.em.likelihood import Likelihood
from dbnpomdp.network.em.records import Records
from dbnpomdp.network.em.search import Run, Swap
from dbnpomdp.network.estimates import MAX_PARAMETERS, Estimate
from dbnpomdp.network.nodes import Declared, Node
from dbnpomdp.network.parent_table import Integers
from dbnpomdp.network.sequences import MISSING

# A start that ends this close to the best has found the same optimum, or one as good.
_REACHED = 0.5
# With fewer records in a row, even complete ones would leave its probabilities open.
_FEW = 30


def notes(
    likelihood: Likelihood, runs: Sequence[Run], variables: Mapping[str, Declared]
) -> Iterator[str]:
    records, parameters = likelihood.records, likelihood.parameters
    size = f"{len(records.lengths):,} sequences, with {len(records.slices):,} slices"
    if not parameters.free.any():
        yield f"The records are {size}. No table needed EM."
        return
    yield f"Fitted by EM to {size}."
    ending = "converged" if runs[0].converged else "stopped"
    yield (
        f"It {ending} after {len(runs[0].history) - 1} iterations, and {_reached(runs)} of "
        f"{len(runs)} starts fit as well as the best."
    )
    for table in (table for table in parameters.positions if table.node is None):
        # A row with one possible action is a recorded one.
        counts = parameters.of(table, runs[0].point.counts * parameters.free).sum(axis=0)
        counts = counts.reshape([table.cards[node] for node in table.children])
        for axis, (name, _) in enumerate(table.children if counts.any() else ()):
            totals = np.moveaxis(counts, axis, 0).reshape(len(variables[name]), -1).sum(axis=1)
            pairs = zip(variables[name].states, totals, strict=True)
            listed = some(f"{state!r} {total:,.0f} times" for state, total in pairs)
            yield f"Where it modelled {name!r}, it expects {listed}."


def search_warnings(runs: Sequence[Run], rivals: int) -> Iterator[str]:
    history = runs[0].history
    if not runs[0].converged:
        yield (
            f"EM did not converge in {len(history) - 1} iterations: the last still gained "
            f"{history[-1][1] - history[-2][1]:.2g} in log-likelihood. Raise max_iterations. If it "
            "stays slow, the records say little of some tables: name known ones in fixed=."
        )
    if rivals:
        yield (
            f"The starts disagree: {rivals} of {len(runs)} ended at other tables that fit about as "
            "well, and the intervals and draws take those in. To choose among them, give CPDs with "
            "zeros for what cannot happen, or name known ones in fixed=."
        )
    elif _reached(runs) == 1 and len(runs) > 2 and runs[0].converged:
        yield (
            f"Only one of {len(runs)} starts reached the best fit, so a better one may exist. Try "
            f"starts={4 * len(runs)}."
        )


def _reached(runs: Sequence[Run]) -> int:
    return sum(run.point.log_posterior > runs[0].point.log_posterior - _REACHED for run in runs)


def label_warnings(likelihood: Likelihood, swaps: Collection[Swap]) -> Iterator[str]:
    given = likelihood.parameters.start * likelihood.parameters.given
    if names := list(dict.fromkeys(swap.name for swap in swaps if swap.keeps(given))):
        yield (
            f"The records cannot tell which state of {some(map(repr, names))} has which name. They "
            "were named to follow the names, or else the order, of the states that depend on them. "
            "Check that before costs rest on it, or start from a rough CPD that tells them apart."
        )


def action_warnings(
    records: Records, variables: Mapping[str, Declared], stated: Collection[str]
) -> Iterator[str]:
    """A recorded action that followed a reading which is lost tells of that reading."""
    steps = np.flatnonzero(records.slices > 1)
    readings = [name for name, variable in variables.items() if variable.kind != "decision"]
    for decision in (n for n in variables if n not in readings and n not in stated):
        actions = records.at((decision, 0), steps)
        for name in readings:
            seen, taken = (v[actions != MISSING] for v in (records.at((name, 0), steps), actions))
            is_lost = seen == MISSING
            others = is_lost.sum() - np.bincount(taken[is_lost]).max(initial=0)
            if others >= _FEW and _are_dependent(seen[~is_lost], taken[~is_lost]):
                yield (
                    f"{decision!r} follows {name!r}, and {is_lost.sum():,} actions are recorded "
                    f"where {name!r} is empty. They were taken as chosen without it. If it was "
                    f"seen but not written down, give policy={ {decision: [(name, 0)]} }."
                )
                break


def _are_dependent(first: Integers, second: Integers) -> bool:
    """By Pearson's test, at a level of 1e-4."""
    if not len(first):
        return False
    counts = contingency.crosstab(first, second).count
    return min(counts.shape) > 1 and contingency.chi2_contingency(counts).pvalue < 1e-4


def table_warnings(estimates: Mapping[Node, Estimate]) -> Iterator[str]:
    if not all(estimate.is_assessed for estimate in estimates.values()):
        yield (
            f"EM learned over {MAX_PARAMETERS:,} probabilities, which is too many to work out how "
            "sure they are. Give CPDs with zeros for what cannot happen, or name known ones in "
            "fixed=."
        )
    scarce, confounded = [], []
    for node, estimate in estimates.items():
        if estimate.is_assessed:
            is_open, totals = estimate.undetermined().any(axis=1), estimate.counts.sum(axis=1)
            scarce += [(node, row) for row in np.flatnonzero(is_open & (totals < _FEW)).tolist()]
            confounded += [
                (node, row) for row in np.flatnonzero(is_open & (totals >= _FEW)).tolist()
            ]
    if scarce:
        yield (
            f"There are too few records to determine {_places(scarce, estimates)}. Add records, "
            "merge rare states, or start from a CPD that holds what you know."
        )
    if confounded:
        yield (
            f"The records do not identify {_places(confounded, estimates)}: with what is missing, "
            "quite different values fit them as well. Give CPDs with zeros for what cannot happen, "
            "name known ones in fixed=, or record the hidden values for some sequences."
        )


def _places(rows: Sequence[tuple[Node, int]], estimates: Mapping[Node, Estimate]) -> str:
    (node, row), *others = rows
    nodes = some(dict.fromkeys(node for node, _ in others))
    rest = f", or {len(others):,} more column{'s' * (len(others) > 1)} of {nodes}" * bool(others)
    return f"{node}{estimates[node].condition(row)}{rest}"
