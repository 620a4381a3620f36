"""Checks on sizes: those that a component starts from, and those of a user's own paths."""

import numpy as np

from dbnpomdp.physics.base import FAILED_SIZE, Sizes
from dbnpomdp.physics.distributions import Distribution, share_below
from dbnpomdp.settings import KeyFault

MOST_FAILED_WHEN_NEW = 0.01


def check_starts_sound(key: str, size: float | Distribution, critical_size: float) -> None:
    failed = 1 - share_below(size, np.array([critical_size]))[0]
    if failed > MOST_FAILED_WHEN_NEW:
        raise KeyFault(
            key,
            f"{failed:.0%} of new components would be at or past the critical size of "
            f"{critical_size:g}. Give both sizes in the same unit.",
        )


def keep_failed(sizes: Sizes, critical_size: float) -> Sizes:
    """Hold each path of ``sizes[age, path]`` at the failed size from its first failure on."""
    failed = sizes >= np.float32(critical_size)
    for age in range(1, len(failed)):  # many times as fast as logical_or.accumulate
        failed[age] |= failed[age - 1]
    return np.where(failed, np.float32(FAILED_SIZE * critical_size), sizes)


def first_bad_size(sizes: Sizes) -> tuple[int, int] | None:
    """The path and the age of the first size that is negative or not a number, if any is."""
    bad = ~(sizes >= 0)
    if not bad.any():
        return None
    path = int(bad.any(axis=0).argmax())
    return path, int(bad[:, path].argmax())
