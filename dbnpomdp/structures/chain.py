"""One component's network, given the common factor, as the arrays that the kernels step through."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dbnpomdp.cases.actions import Repair
from dbnpomdp.cases.data import CaseData
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.pomdp.tables import Floats

Indices = NDArray[np.int32]
NONE = -1


class Stage(NamedTuple):
    """Half of a repair: multiply the belief by ``scale[from, z]``, then by ``matrix[from, to]``."""

    matrix: Floats | sparse.csr_array
    scale: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """The hidden state of a component, and all that moves it or shows it. Costs play no part.

    ``first[state, z]`` is a component of the new structure. By ``[age, state]``, ``failed`` is 1
    where it has failed, and ``rise`` is its probability of failing within a year.
    ``likelihood[age, look, finding, state]`` is what an inspection shows, where look 0 is none. If
    failure is ``noticed``, that is the last finding.

    Repair 0 is none, and the last is the renewal after a noticed failure. A repair passes through
    two ``stages`` of (scale, matrix) and sets the age to ``start_age[repair, age]``. If the
    component then ``grows``, it does so by the matrix ``growth[age]``. Matrices are sparse rows in
    ``starts``, ``targets`` and ``shares``, and ``NONE`` leaves the belief as it is.
    """

    first: Floats
    failed: Floats
    rise: Floats
    likelihood: Floats
    noticed: bool
    growth: Indices
    start_age: Indices
    grows: Indices
    stages: Indices
    scales: Floats
    starts: Indices
    targets: Indices
    shares: Floats

    @property
    def width(self) -> int:
        """The most states that a belief has, also between the stages of a repair."""
        return self.starts.shape[1] - 1

    @property
    def outcomes(self) -> int:
        return self.likelihood.shape[2]

    def matrix(self, number: int) -> sparse.csr_array:
        """One of the matrices, ``width`` wide and high."""
        if number == NONE:
            return sparse.eye_array(self.width, format="csr")
        starts = self.starts[number]
        rows = slice(starts[0], starts[-1])
        parts = (self.shares[rows], self.targets[rows], starts - starts[0])
        return sparse.csr_array(parts, shape=(self.width, self.width))

    def fits(self, years: int, factors: int, looks: int, repairs: int) -> bool:
        """Whether stored arrays agree with each other and with the case: the kernels trust them."""
        states, ages, matrices = len(self.first), years + 1, len(self.starts)
        shapes = (
            (self.first, (states, factors)),
            (self.failed, (ages, states)),
            (self.rise, (ages, states)),
            (self.likelihood, (ages, looks + 1, self.outcomes, states)),
            (self.growth, (ages,)),
            (self.start_age, (repairs + 2, ages)),
            (self.grows, (repairs + 2,)),
            (self.stages, (repairs + 2, 2, 2)),
            (self.scales, (len(self.scales), self.width, factors)),
            (self.shares, self.targets.shape),
        )
        ranges = (
            (self.growth, NONE, matrices - 1),
            (self.start_age, 0, np.arange(ages)),
            (self.grows, 0, 1),
            (self.stages, NONE, np.array([len(self.scales), matrices]) - 1),
            (self.starts, 0, len(self.targets)),
            (self.targets, 0, self.width - 1),
        )
        return (
            0 < states <= self.width
            and all(array.shape == shape for array, shape in shapes)
            and all(((low <= array) & (array <= high)).all() for array, low, high in ranges)
        )


def build_chain(
    case: CaseData, tables: NetworkTables, first: Floats, renewals: dict[str | None, list[Stage]]
) -> Chain:
    """``renewals`` has the stages of each repair that gives a new part, and of ``None`` too."""
    assert case.horizon is not None
    years, rates = np.arange(case.horizon + 1), len(tables.initial)
    ages = np.minimum(years, tables.ages - 1)
    failed = np.tile(tables.failed[ages], rates)
    growth, by_age = _growth(tables, ages)
    if growth:
        after = np.array([growth[number] @ failed[0] for number in by_age])
    else:
        after = np.vstack([failed[1:], failed[-1:]])
    repairs = [
        [],
        *(_stages(n, r, rates, renewals) for n, r in case.repairs.items()),
        renewals[None],
    ]
    start_ages = [_start_age(repair, years, ages) for repair in case.repairs.values()]
    matrices = list(growth)
    scales: list[Floats] = []
    stages = np.full((len(repairs), 2, 2), NONE, dtype=np.int32)
    for number, repair in enumerate(repairs):
        for place, stage in enumerate(repair):
            stages[number, place] = NONE if stage.scale is None else len(scales), len(matrices)
            matrices.append(sparse.csr_array(stage.matrix))
            scales += [] if stage.scale is None else [stage.scale]
    width = max(max(matrix.shape) for matrix in matrices)
    offsets = np.cumsum([0, *(matrix.nnz for matrix in matrices)])
    starts = [np.pad(m.indptr, (0, width - m.shape[0]), mode="edge") for m in matrices]
    padded = [np.pad(scale, ((0, width - len(scale)), (0, 0))) for scale in scales]
    return Chain(
        first=np.ascontiguousarray(first),
        failed=failed,
        rise=after if case.failure.noticed else np.maximum(after - failed, 0),
        likelihood=np.tile(_likelihood(case, tables)[ages], rates),
        noticed=case.failure.noticed,
        growth=by_age.astype(np.int32),
        start_age=np.array([years, *start_ages, 0 * years], dtype=np.int32),
        grows=np.array([True, *(r.instant for r in case.repairs.values()), False], dtype=np.int32),
        stages=stages,
        scales=np.array(padded).reshape(len(scales), width, first.shape[1]),
        starts=(np.array(starts) + offsets[:-1, None]).astype(np.int32),
        targets=np.concatenate([matrix.indices for matrix in matrices]).astype(np.int32),
        shares=np.concatenate([matrix.data for matrix in matrices]).astype(np.float64),
    )


def fresh_start(distribution: Floats) -> list[Stage]:
    """A new part that owes nothing to the old one, nor to the common factor."""
    return [Stage(np.ones((distribution.size, 1))), Stage(distribution.reshape(1, -1))]


def _growth(tables: NetworkTables, ages: np.ndarray) -> tuple[list[sparse.csr_array], np.ndarray]:
    """The matrices of a year's growth, and which serves each age."""
    if tables.growth is None:
        return [], np.full(len(ages), NONE)
    if len(tables.initial) > 1:
        by_rate = [sparse.csr_array(table) for table in tables.growth]
        return [sparse.csr_array(sparse.block_diag(by_rate))], 0 * ages
    return [sparse.csr_array(table) for table in tables.growth[: ages[-1] + 1]], ages


def _stages(
    name: str, repair: Repair, rates: int, renewals: dict[str | None, list[Stage]]
) -> list[Stage]:
    if repair.renews:
        return renewals[name]
    if repair.matrix is None:
        return []
    matrix = repair.matrix / repair.matrix.sum(axis=1, keepdims=True)
    return [Stage(sparse.csr_array(sparse.kron(sparse.eye_array(rates), matrix)))]


def _start_age(repair: Repair, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
    if repair.renews:
        return 0 * years
    return years if repair.years is None else np.maximum(ages - repair.years, 0)


def _likelihood(case: CaseData, tables: NetworkTables) -> Floats:
    """``[age, look, finding, damage]``."""
    findings = max((len(one.outcomes) for one in case.inspections.values()), default=1)
    shape = (tables.ages, len(case.inspections) + 1, findings + case.failure.noticed)
    table = np.zeros((*shape, tables.initial.shape[1]))
    table[:, 0, 0] = 1
    for look, inspection in enumerate(case.inspections.values(), start=1):
        seen = tables.outcome_chances(inspection)
        table[:, look, : seen.shape[-1]] = seen.swapaxes(1, 2)
    return table
