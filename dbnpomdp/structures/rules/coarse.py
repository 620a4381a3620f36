"""A model with fewer values of the common factor. The work on a life goes as their number."""

from dataclasses import replace

import numpy as np

from dbnpomdp.structures.factor import CommonFactor
from dbnpomdp.structures.model import StructureModel

# Values of z about this far apart, in this range, still rank rules as all of them do.
_SPACING, _LOWEST, _HIGHEST = 1.0, -2.2, 4.0


def with_coarse_factor(model: StructureModel) -> StructureModel:
    """Every so many points of a trapezoid rule make a trapezoid rule too."""
    points = model.factor.points
    if len(points) == 1:
        return model
    kept = np.arange(len(points))[:: max(round(_SPACING / np.median(np.diff(points))), 1)]
    kept = kept[(points[kept] > _LOWEST) & (points[kept] < _HIGHEST)]
    weights = model.factor.weights[kept]
    chains = tuple(
        replace(chain, first=chain.first.take(kept, -1), scales=chain.scales.take(kept, -1))
        for chain in model.chains
    )
    return replace(model, chains=chains, factor=CommonFactor(points[kept], weights / weights.sum()))


def without_factor(model: StructureModel) -> StructureModel:
    """The components as each is by itself."""
    chains = tuple(
        replace(
            chain,
            first=(chain.first @ model.factor.weights)[:, None].copy(),
            scales=np.ones((*chain.scales.shape[:2], 1)),
        )
        for chain in model.chains
    )
    return replace(model, chains=chains, factor=CommonFactor.suiting(0))
