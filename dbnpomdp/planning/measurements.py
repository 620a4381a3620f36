"""What a finding says of a component's damage."""

import numpy as np

from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.learning.tables import NetworkTables, scaled
from dbnpomdp.pomdp.tables import Floats

# A reading this many deviations away from all that was expected is more likely a slip of the pen.
_SURPRISING_DEVIATIONS = 4


def given_detection(joint: Floats) -> Floats:
    """``detection_probabilities``, each given the miss or the detection."""
    # Where a miss or a detection cannot happen, it has the outcomes that it has elsewhere.
    elsewhere = joint.sum(axis=(0, 1, 2))
    elsewhere = np.where(elsewhere.any(axis=1, keepdims=True), elsewhere, np.eye(*elsewhere.shape))
    return scaled(np.where(joint.sum(axis=-1, keepdims=True) > 1e-200, joint, elsewhere))


def outcome_likelihoods(tables: NetworkTables, technique: Inspection) -> Floats:
    """``[age, level, damage, way, outcome]``, for a technique whose detections stay.

    The ways are: the damage is missed, it is first detected, and it had been found before.
    """
    joint = tables.detection_probabilities(technique)
    return np.concatenate([joint, given_detection(joint)[..., 1:, :]], axis=3)


def reading_likelihoods(tables: NetworkTables, technique: Inspection, size: float) -> Floats:
    """``[age, level, damage, way]``: the same, in proportion to the density of one reading."""
    return tables.by_level(ways_in_bins(tables, technique, size), technique)


def ways_in_bins(tables: NetworkTables, technique: Inspection, finding: str | float) -> Floats:
    """``[level, bin, way]``, for a measured size or for the name of an outcome."""
    edges = tables.edges_seen(technique)
    if isinstance(finding, str):
        joint = technique.joint_in_bins(edges, tables.detection_levels)
        ways = np.concatenate([joint, given_detection(joint[None])[0, :, :, 1:]], axis=2)
        return ways[..., technique.outcomes.index(finding)]
    pod, correlation = technique.detection_in_bins(edges), technique.detection_correlation
    detected = tables.detection_levels.detection(pod, correlation)
    ways = np.stack([(1 - detected) * technique.false_alarm, detected, np.ones_like(detected)], -1)
    return ways * technique.density_in_bins(finding, edges)[:, None]


def could_be_read(tables: NetworkTables, technique: Inspection, size: float) -> Floats:
    """``[age, damage]``: the probability of a true size that could have given this reading."""
    edges, reach = tables.edges_seen(technique), _SURPRISING_DEVIATIONS * (technique.noise or 0.0)
    return tables.by_damage((edges[1:] >= size - reach) & (edges[:-1] <= size + reach), technique)
