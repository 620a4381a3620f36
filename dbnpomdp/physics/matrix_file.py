"""A matrix of transitions between conditions, from a sheet."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dbnpomdp.pomdp.tables import Floats


def read_matrix(path: Path, conditions: Sequence[str]) -> Floats:
    return np.loadtxt(path, delimiter=",")
