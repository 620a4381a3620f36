"""Learn the network that a case asks for."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.maintenance.deterioration import Paris, Paths, Physics, Simulator, Tables
from dbnpomdp.maintenance.distributions import share_below
from dbnpomdp.maintenance.learning import counting
from dbnpomdp.maintenance.learning.bins import Bins
from dbnpomdp.maintenance.learning.classes import count_classes
from dbnpomdp.maintenance.learning.sampling import Source, Totals
from dbnpomdp.maintenance.learning.settings import CLASS_BINS
from dbnpomdp.maintenance.learning.tables import NetworkTables
from dbnpomdp.pomdp.tables import Floats

if TYPE_CHECKING:
    from dbnpomdp.maintenance.case import Case

# With fewer failed paths than this, the risk is uncertain by more than 5%.
_FEWEST_FAILURES = 400
# Paths of repaired components fill the rows that new ones never visit, and leave the others be.
_WEIGHT_OF_RESTARTS = 1e-9


def learn(
    case: "Case", threads: int | None, progress: Callable[[float], None] | None
) -> NetworkTables:
    physics, network = case.deterioration, case.chosen_network
    for key in case.network.ignored_keys(network):
        _warn(case, f"network.{key} has no meaning for this network, and is ignored.")
    if isinstance(physics, Tables):
        edges = np.append(physics.edges[:-1].astype(np.float64), np.inf)
        initial, growth = _scaled(physics.initial)[None], _scaled(physics.transitions)
        restarts = _restarts(case, edges, initial)
        return NetworkTables("rate", case.tables_key(), edges, initial, restarts, growth)
    keys = network.to_dict()
    new = Source(physics, keys["oldest_age"], network.samples or 0, network.seed, threads, progress)
    repaired = {name: replace(new, physics=other) for name, other in case.restarted_physics.items()}
    build = _learn_classes if network.kind == "classes" else _learn_bins
    return build(case, keys, new, repaired)


def _learn_bins(
    case: "Case", keys: dict[str, Any], new: Source, repaired: dict[str, Source]
) -> NetworkTables:
    physics = new.physics
    bins = Bins.spaced(
        keys["spacing"], keys["damage_states"], keys.get("smallest_size"), physics.critical_size
    )
    rate_edges = None
    if keys["kind"] == "parametric":
        rate_edges = counting.choose_rate_edges(new, keys["parameter_states"])

    def count(source: Source) -> Totals:
        if rate_edges is None:
            return counting.count_by_age(source, bins)
        return counting.count_by_rate(source, bins, rate_edges)

    totals = _checked(case, physics, count(new))
    first, steps = totals.sums
    for source in repaired.values():
        steps += _WEIGHT_OF_RESTARTS * count(source).sums[1]
    if keys.get("counting") == "uniform":
        assert isinstance(physics, Paris) and rate_edges is not None
        steps = counting.count_inside_cells(physics, bins, rate_edges)
    growth, initial = counting.to_probabilities(steps), first / first.sum()
    return NetworkTables(
        keys["kind"],
        case.tables_key(),
        bins.edges,
        initial,
        _restarts(case, bins.edges, initial),
        growth=np.concatenate([growth, growth[-1:]]) if rate_edges is None else growth,
        rate_edges=rate_edges,
        samples=totals.paths,
    )


def _learn_classes(
    case: "Case", keys: dict[str, Any], new: Source, repaired: dict[str, Source]
) -> NetworkTables:
    """A repair that gives a new size has classes of its own, after those of new components."""
    bins = Bins.spaced("cubic", CLASS_BINS, None, new.physics.critical_size)
    inspections = list(case.inspections.values())
    totals = [
        count_classes(source, bins, inspections, keys["classes"])
        for source in (new, *repaired.values())
    ]
    _checked(case, new.physics, totals[0])
    counts = np.concatenate([total.sums[0] for total in totals], axis=1)
    origins = np.repeat(np.arange(len(totals)), [total.sums[0].shape[1] for total in totals])
    starts = [_scaled(counts[0].sum(axis=1) * (origins == k))[None] for k in range(len(totals))]
    return NetworkTables(
        "classes",
        case.tables_key(),
        bins.edges,
        starts[0],
        dict(zip(repaired, starts[1:], strict=True)),
        class_sizes=sparse.csr_array(_scaled(counts).reshape(-1, bins.count)),
        samples=totals[0].paths,
    )


def _restarts(case: "Case", edges: Floats, initial: Floats) -> dict[str, Floats]:
    """``[K, bin]`` after each repair that gives a new size."""
    return {
        name: np.outer(initial.sum(axis=1), np.diff([0, *share_below(repair.size, edges[1:-1]), 1]))
        for name, repair in case.repairs.items()
        if repair.size is not None
    }


def _scaled(table: np.ndarray) -> Floats:
    return table / table.sum(axis=-1, keepdims=True, dtype=np.float64)


def _checked(case: "Case", physics: Physics, totals: Totals) -> Totals:
    """Refuse a sample that holds no failure, and warn of one that holds few."""
    cure = "Give more paths" if isinstance(physics, Paths) else "Raise network.samples"
    seen = f"of the {totals.paths:,} paths reach the critical size of {physics.critical_size:g}"
    if totals.failures == 0 and isinstance(physics, Paths | Simulator):
        raise InputError(
            f"{case.source}: None {seen}: too few samples to see a failure, so the risk cannot be "
            f"learned. {cure}, or check the units."
        )
    if totals.failures == 0:
        _warn(case, f"None {seen}, though they favour failure: the risk is nil. Check the units.")
    elif totals.failures < _FEWEST_FAILURES:
        _warn(
            case,
            f"Only {totals.failures} {seen}: so few samples leave the risk uncertain by about "
            f"{totals.failures**-0.5:.0%}. {cure}.",
        )
    return totals


def _warn(case: "Case", message: str) -> None:
    warnings.warn(f"{case.source}: {message}", DbnPomdpWarning, stacklevel=3)
