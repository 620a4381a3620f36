"""Smaller models, on which a search runs faster. Each function maps a start to its counterpart.

The smaller model serves that start alone, and has no ``starts`` of its own.
"""

from dataclasses import replace

import numpy as np

from dbnpomdp.pomdp.system import (
    FAILED,
    Beliefs,
    Chain,
    CommonFactor,
    SystemModel,
    _kernels,
)
from dbnpomdp.pomdp.system.beliefs import AGE, BLOCK, CHAIN, EVIDENCE, KIND, Rows
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.classes import ComponentClasses

# Twice as many under demands, whose weights and campaigns set more components apart.
_REPRESENTATIVES = 12
# A simulation's work goes as the rows, so with this many times more they are clustered too.
_ROWS_FOR_EACH = 2
# In their traits, components that need other campaigns are this far apart.
_APART = 10.0
# Values of z about this far apart, in this range, still rank rules as all of them do. These are in
# standard deviations of what is known of z.
_SPACING, _LOWEST, _HIGHEST = 1.0, -2.2, 4.0
# A search needs them closer. It has a third of all, which span about so much from the lowest on.
_SEARCH_SPAN, _SEARCH_LOWEST, _SEARCH_THINNING = 5.2, -2.0, 3
# They reach at least so high, as that is where most of the risk is.
_SEARCH_TOP = 2.5
# With no horizon, a search has so many times the steps in which the discount falls to 1 / e.
_DISCOUNTED_SPANS, _FEWEST_STEPS, _MOST_STEPS = 3, 36, 150


def from_step_zero(start: Beliefs) -> Beliefs:
    """With no horizon, all steps are alike."""
    if not start.model.is_endless or not start.step:
        return start
    start = start.repeated()
    start.rows.labels[:, AGE] = 0
    return replace(start, step=0)


def with_a_horizon(start: Beliefs) -> Beliefs:
    """For a model with none, one so far off that it has little bearing on the first steps."""
    model, budget = start.model, start.model.demands.budget
    if not model.is_endless:
        return start
    steps = np.clip(_DISCOUNTED_SPANS / (1 - model.discount), _FEWEST_STEPS, _MOST_STEPS)
    own = slice(round(steps))
    model = replace(
        model,
        costs=tuple(one._replace(prices=one.prices[own]) for one in model.costs),
        campaigns=model.campaigns.up_to(own.stop),
        demands=model.demands._replace(budget=budget and budget.up_to(own.stop)),
        groups=tuple(replace(one, cost=one.cost[own]) for one in model.groups),
        is_endless=False,
    )
    return replace(start, model=model)


def with_representatives(
    start: Beliefs, classes: ComponentClasses, count: int | None = None
) -> Beliefs:
    """The same components and groups, with about ``count`` different beliefs and kinds at most.

    Within each class the rows of the beliefs are clustered by farthest-point sampling (Gonzalez,
    1985). A component takes the kind and the belief of the row that is nearest its cluster's mean.
    """
    model = start.model
    count = count or _REPRESENTATIVES * (1 + (model.demands.exist or len(model.campaigns) > 1))
    has_many_rows = start.count > _ROWS_FOR_EACH * count and model.kind_count > 1
    has_many_rows &= all(one.is_of_failure for one in model.chains)  # traits tell only those apart
    if model.kind_count <= count and not has_many_rows:
        return start
    traits, kinds = _traits(start), start.rows.labels[: start.count, KIND]
    counts, chosen = np.bincount(start.row_of[0]), np.arange(start.count)
    for number, size in enumerate(classes.sizes):
        rows = np.flatnonzero(classes.of_kind[kinds] == number)
        most = max(round(count * size / len(model)), 2)
        nearest = np.zeros(len(rows), dtype=np.int32)
        _kernels.farthest_points(traits[rows].astype(np.float32), np.ones(len(rows)), most, nearest)
        for cluster in np.unique(nearest):
            like = rows[nearest == cluster]
            middle = np.average(traits[like], axis=0, weights=counts[like])
            chosen[like] = like[np.square(traits[like] - middle).sum(axis=1).argmin()]
    kept = np.unique(kinds[chosen])
    if not has_many_rows:
        if len(kept) == model.kind_count:
            return start
        # A row of a kind that stays needs no representative.
        chosen = np.where(np.isin(kinds, kept), np.arange(start.count), chosen)
    return with_rows(start, chosen[start.row_of[0]])


def with_rows(start: Beliefs, rows: np.ndarray) -> Beliefs:
    """Each component has the belief and the kind of one of these ``rows``. No other is left."""
    model, (used, row_of) = start.model, np.unique(rows, return_inverse=True)
    table = start.rows.take(used)
    kept, table.labels[:, KIND] = np.unique(table.labels[:, KIND], return_inverse=True)
    reduced = replace(
        model,
        kinds=table.labels[row_of, KIND],
        chain_of=model.chain_of[kept],
        costs=tuple(one._replace(prices=one.prices.take(kept, axis=1)) for one in model.costs),
        campaigns=model.campaigns.of_kinds(kept),
        demands=model.demands.of_kinds(kept),
        limits=model.limits.of_kinds(kept),
        corrective=model.corrective and model.corrective.of_kinds(kept),
        starts=None,
    )
    return replace(
        start, model=reduced, row_of=row_of[None].astype(np.int32), rows=table, count=len(used)
    )


def _traits(start: Beliefs) -> Floats:
    """``[row, trait]``: logarithms of what decides how much work a component needs, and when."""
    model, labels = start.model, start.rows.labels[: start.count]
    failing, weights, left = np.zeros(start.count), start.weights[0], model.horizon - start.step
    for number in np.unique(labels[:, CHAIN]).tolist():
        chain, rows = model.chains[number], np.flatnonzero(labels[:, CHAIN] == number)
        failed = chain.left_alone(FAILED, [left], weights)[chain.idle_class[labels[rows, BLOCK]], 0]
        failing[rows] = np.einsum(
            "rs,rsz,z->r", failed, start.rows.conditional[rows, : chain.states], weights
        )
    costs = *model.work_costs, model.failure_costs
    inspection, repair, failure = (cost.mean(axis=0)[labels[:, KIND]] for cost in costs)
    scale = repair.max(axis=1) + 1e-300
    # Far below the risk of a repair's cost, and far below the limit, differences cease to matter.
    traits = [
        np.log(failing + 1e-4) / 2,
        np.log(failing * failure / scale + 0.01),
        np.log(failing / model.limits.by_kind[labels[:, KIND]] + 1),
        np.log(inspection.max(axis=1) / scale + 1e-3),
        np.log(scale),
    ]
    if model.demands.exist:  # shares of all failures, and of the limit's sum
        limit, counts = model.demands.limit, np.bincount(start.row_of[0])
        weights = failure, *([limit.weights[labels[:, KIND]]] if limit else [])
        shares = [failing * one / (abs(failing * one) @ counts + 1e-300) for one in weights]
        traits = [*traits[2:], *(np.sqrt(abs(one) * len(model)) for one in shares)]
    if len(model.campaigns) > 1:
        calls = model.campaigns.unpacked(model.campaigns_of[labels[:, KIND]]).any(axis=1)
        traits.append(_APART * np.asarray(calls))
    return np.column_stack(traits)


def with_coarse_factor(start: Beliefs, for_search: bool = False) -> Beliefs:
    """With fewer values of z: every k-th point of the quadrature, which is a trapezoid rule too."""
    model, points = start.model, start.model.factor.points
    if len(points) == 1 or not model.factor.is_normal:
        return start
    mean, variance = start.factor_moments()
    new_mean = model.factor.weights @ points
    new_variance = model.factor.weights @ points**2 - new_mean**2
    spread = float(np.clip(np.sqrt(abs(variance[0]) / new_variance), 0.3, 1))
    kept = _kept((points - (mean[0] - spread * new_mean)) / spread, for_search)
    chains = tuple(chain.at(kept) for chain in model.chains)
    conditional, summary, *_ = start.rows.take(slice(start.count))
    model = replace(model, chains=chains, factor=_factor_at(model.factor, kept), starts=None)
    weights, evidence = (_weights_at(one, kept) for one in (start.weights, summary[:, EVIDENCE]))
    return _on(model, start, weights, conditional.take(kept, -1), evidence)


def coarse_chain(chain: Chain, factor: CommonFactor) -> tuple[Chain, CommonFactor]:
    """Those that ``with_coarse_factor`` gives a search from the new system."""
    if len(factor) == 1:
        return chain, factor
    kept = _kept(factor.points, for_search=True)
    return chain.at(kept), _factor_at(factor, kept)


def _kept(standard: Floats, for_search: bool) -> np.ndarray:
    """The places of the values of z that stay, given those values in standard deviations."""
    places, spacing = np.arange(len(standard)), np.median(np.diff(standard))
    if for_search:
        most, places = len(standard) // _SEARCH_THINNING, places[standard > _SEARCH_LOWEST]
        stride = max(round(_SEARCH_SPAN / most / spacing), 1)
        while most * stride < len(places) and standard[places[(most - 1) * stride]] < _SEARCH_TOP:
            stride += 1
        return places[::stride][:most]
    places = places[:: max(round(_SPACING / spacing), 1)]
    return places[(standard[places] > _LOWEST) & (standard[places] < _HIGHEST)]


def _factor_at(factor: CommonFactor, kept: np.ndarray) -> CommonFactor:
    return CommonFactor(factor.points[kept], _weights_at(factor.weights, kept))


def _weights_at(weights: Floats, kept: np.ndarray) -> Floats:
    weights = weights.take(kept, -1) + np.finfo(float).tiny
    return weights / weights.sum(axis=-1, keepdims=True)


def without_factor(start: Beliefs) -> Beliefs:
    """With independent components, each of which knows only its own findings."""
    model, rows = start.model, start.rows.take(slice(start.count))
    chains = tuple(chain.averaged(model.factor.weights) for chain in model.chains)
    model = replace(model, chains=chains, factor=CommonFactor.for_correlation(0), starts=None)
    marginal = rows.conditional @ rows.summary[:, EVIDENCE, :, None]
    return _on(model, start, np.ones((1, 1)), marginal, np.ones((start.count, 1)))


def _on(
    model: SystemModel, start: Beliefs, weights: Floats, conditional: Floats, evidence: Floats
) -> Beliefs:
    """The history of ``start``, on a model with other values of z."""
    rows = Rows.blank(start.count, model.kernel.width, len(model.factor), model.kernel.quantities)
    rows.conditional[:], rows.summary[:, EVIDENCE] = conditional, evidence
    rows.labels[:] = start.rows.labels[: start.count]
    _kernels.Rows(model.kernel, rows).summarise(0, start.count)
    return replace(start, model=model, weights=weights, rows=rows)
