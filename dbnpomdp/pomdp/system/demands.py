"""What binds a system as a whole: a limit on a sum, demanded surveys, and a budget.

The first two outrank the budget. The shield keeps all three, for any policy.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.pomdp.system.chain import FAILED, FAILING
from dbnpomdp.pomdp.system.pool import Flags, Indices
from dbnpomdp.pomdp.tables import Floats


@dataclass(frozen=True, eq=False)
class SystemLimit:
    """A ``limit`` in each step on a sum, given all findings: in a structure, that it collapses.

    A component adds ``weights[kind]`` times the mean of the quantities ``counted``. By default
    that is its probability of lying failed at the step's end. Each of the model's groups adds
    ``group_weights[group]`` times its mean ``by_count``. The sum is multiplied by the ``margin``
    before it is compared with the limit, which may be infinite.
    """

    weights: Floats
    group_weights: Floats
    limit: float
    margin: float = 1.0
    counted: tuple[int, ...] = (FAILED, FAILING)

    def of_kinds(self, kinds: np.ndarray) -> Self:
        return replace(self, weights=self.weights[kinds])


@dataclass(frozen=True, eq=False)
class Surveys:
    """Work that each component must get at least once in ``every[kind, survey]`` steps; 0 is never.

    An action ``makes[action, survey]`` it. None falls due after the step ``last``, which is
    ``None`` with no horizon. One whose campaign is closed in its last step is made earlier.
    """

    names: tuple[str, ...]
    every: Indices
    makes: Flags
    last: int | None = None

    def of_kinds(self, kinds: np.ndarray) -> Self:
        return replace(self, every=self.every[kinds])


@dataclass(frozen=True, eq=False)
class Budget:
    """The most that may be spent in each year: ``amounts[year]``, up to the horizon itself.

    Step t begins year t. Its actions spend ``work[step, kind, action, 0]`` of that year's money,
    and ``work[..., 1]`` of the next year's, as an inspection sees the step's end. Likewise its
    calls spend ``calls[step, call]``. None of that is discounted.
    """

    amounts: Floats
    work: Floats
    calls: Floats

    def of_kinds(self, kinds: np.ndarray) -> Self:
        return replace(self, work=self.work.take(kinds, axis=1))

    def up_to(self, steps: int) -> "Budget":
        return Budget(self.amounts[: steps + 1], self.work[:steps], self.calls[:steps])


class Demands(NamedTuple):
    limit: SystemLimit | None = None
    surveys: Surveys | None = None
    budget: Budget | None = None

    @property
    def exist(self) -> bool:
        return any(self)

    def of_kinds(self, kinds: np.ndarray) -> "Demands":
        return Demands(*(one and one.of_kinds(kinds) for one in self))  # type: ignore[arg-type]
