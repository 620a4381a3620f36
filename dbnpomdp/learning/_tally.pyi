import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.tables import Floats

def add_steps(
    sizes: NDArray[np.float32],
    weights: Floats,
    edges: NDArray[np.float32],
    bins: NDArray[np.int16],
    counts: Floats,
) -> None: ...
