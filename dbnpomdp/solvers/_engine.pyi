from collections.abc import Callable
from typing import Any

from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.cells import Int32s
from dbnpomdp.solvers.costs import Costs
from dbnpomdp.solvers.layout import Layout
from dbnpomdp.solvers.solution import Method, StopReason
from dbnpomdp.solvers.warm import EarlierPoints, EarlierPolicy

def kernel_names() -> list[str]: ...

class Engine:
    def __init__(
        self,
        layout: Layout,
        costs: Costs,
        threads: int,
        seed: int,
        spare_bytes: float = ...,
        kernels: str | None = None,
        fail_at: int = 0,
        work_per_second: float = 0,
    ) -> None: ...
    def run(
        self,
        method: Method,
        gap: float,
        seconds: float,
        iterations: int,
        memory: int,
        listener: Callable[[float, float], object],
        earlier_policy: EarlierPolicy | None = None,
        earlier_points: EarlierPoints | None = None,
    ) -> tuple[float, float, StopReason, int]: ...
    def points(self, room: float) -> list[Any]: ...
    def policy(self, budget: int) -> tuple[Floats, Integers, Integers, Integers]: ...
    @property
    def bytes_used(self) -> int: ...
    @property
    def work(self) -> int: ...
    @property
    def allocations(self) -> int: ...
    @property
    def early_share(self) -> float: ...
    @property
    def grouped_stages(self) -> int: ...

class LowerBound:
    def __init__(self, engine: Engine, stages: Int32s, classes: Int32s) -> None: ...
    def __call__(self, layer: int, block: int, belief: Floats, out: Floats) -> None: ...
