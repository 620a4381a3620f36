from scipy import sparse

from dbnpomdp.pomdp.tables import Floats, Integers

class Step:
    def __init__(
        self,
        onward: sparse.csr_array,
        tilts: Floats,
        scales: Floats,
        layer: tuple[Integers, Integers, Integers],
        count: int,
    ) -> None: ...
    def backward(self) -> tuple[Floats, Floats]: ...
    def forward(self, flows: Floats) -> tuple[Floats, Floats, Floats, float, float]: ...

def farthest_points(
    features: Floats, weights: Floats, distances: Floats, most: int
) -> Integers: ...
def split(
    beliefs: Floats, nodes: Floats, gains: Floats, candidates: Integers
) -> tuple[Floats, Floats]: ...
