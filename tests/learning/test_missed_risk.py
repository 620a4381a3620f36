"""The risk that inspections leave, in the classes and in continuous cracks."""

import numpy as np
import pytest
from scipy import special

from dbnpomdp.cases.members import read_members
from dbnpomdp.learning.missed_risk import missed_risk
from dbnpomdp.learning.sampling import PathSource
from dbnpomdp.maintenance import load_case

TECHNIQUE = "magnetic-particle"
# The years of inspection, and the error that is allowed.
SCHEDULES = [
    (range(1, 30), 0.1),
    (range(1, 30, 2), 0.03),
    (range(3, 30, 3), 0.02),
    ([2, 3, 4, 7, 10, 11, 12, 15, 17, 18, 21, 24, 25, 27], 0.03),
]


@pytest.fixture(scope="module")
def girder():
    return read_members(load_case("bridge"))[1].case


@pytest.fixture(scope="module")
def failures(girder):
    """The sizes and the weights of those among fresh cracks that fail."""
    physics, count = girder.deterioration.physics, 100_000
    earlier = dict(zip(physics.uncertain_keys, 2 * physics.failure_shift(30), strict=True))
    paths = PathSource(physics, 30, count, seed=7, further_shifts=(earlier,)).first(count)
    fails = physics.has_failed(paths.sizes[-1])
    return paths.sizes[:, fails].astype(float), paths.weights[fails] / paths.weights.sum()


def fails_unseen(misses, failed, weights):
    """For each schedule, from tables by ``[age, crack]``."""
    misses = np.where(failed, 1, misses)
    return np.array([misses[years].prod(axis=0) * failed[-1] @ weights for years, _ in SCHEDULES])


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_classes_keep_the_risk_that_frequent_inspections_leave(girder, failures, correlation):
    case = girder.replace({f"inspections.{TECHNIQUE}.correlation": correlation})
    sizes, weights = failures
    scores, failed = special.ndtri(1 - np.exp(-sizes / 2)), sizes >= 20
    levels = np.arange(-3, 6, 0.5) if correlation else np.zeros(1)
    by_level = []
    for level in levels:
        misses = special.ndtr((correlation**0.5 * level - scores) / (1 - correlation) ** 0.5)
        by_level.append(fails_unseen(misses, failed, weights))
    expected = np.average(by_level, axis=0, weights=np.exp(-(levels**2) / 2))

    tables = case.learn()
    misses = tables.detection_probabilities(case.inspections[TECHNIQUE])[:, 0, :, 0, 0]
    errors = fails_unseen(misses, tables.failed, tables.initial[0]) / expected - 1
    assert (np.abs(errors) < [allowed for _, allowed in SCHEDULES]).all(), errors


def test_only_a_path_that_can_fail_unseen_holds_missed_risk():
    """It is failed when new, it hides, it shows, and it survives."""
    misses = np.tile([1, 1, 0, 1.0], (21, 1))
    ratios = missed_risk(misses, np.array([0, 20, 20, 21]), np.array([5, 1, 9, 85.0]))
    assert np.allclose(ratios, [[0], [10], [0], [0]], atol=0.02)


def test_there_is_no_missed_risk_where_nothing_fails():
    assert not missed_risk(np.ones((5, 3)), np.full(3, 5), np.ones(3)).any()
