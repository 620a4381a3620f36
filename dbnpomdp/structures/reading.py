"""A component's chain, read from the POMDP that the ordinary diagram and compiler give."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dbnpomdp.cases.actions import NO_ACTION, Failure, Repair
from dbnpomdp.cases.data import CaseData
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.planning.model import ComponentModel
from dbnpomdp.planning.pipeline import compile_case
from dbnpomdp.pomdp.tables import Floats, Transition
from dbnpomdp.structures.chain import NONE, Chain

# The repair that stands for the new part after a noticed failure. No user's name is empty.
RENEWAL = ""
_RENEWAL_ACTION = "\0renewal"


class Stage(NamedTuple):
    """Half of a repair: multiply the belief by ``scale[from, z]``, then by ``matrix[from, to]``."""

    matrix: Floats | sparse.csr_array
    scale: Floats | None = None


def read_chain(
    case: CaseData, tables: NetworkTables, first: Floats, given_z: Mapping[str, list[Stage]]
) -> Chain:
    """``given_z`` has the stages of those repairs whose new part depends on the common factor."""
    assert case.horizon is not None
    reader, years = _Reader(case, tables), np.arange(case.horizon + 1)
    ages = np.minimum(years, tables.ages - 1)
    failed = np.tile(tables.failed[ages], len(tables.initial))
    pool = _Pool()
    yearly = [reader.stages(age, NO_ACTION) for age in range(ages[-1] + 1)]
    growth = np.array([pool.number(_product(one)) for one in yearly], dtype=np.int32)[ages]
    after = np.vstack([failed[1:], failed[-1:]])
    for year in np.flatnonzero(growth != NONE):
        after[year] = pool.matrices[growth[year]] @ after[year]
    names = [*case.repairs, RENEWAL]
    stages = np.full((len(names) + 1, 2, 2), NONE, dtype=np.int32)
    start_age = np.tile(years, (len(names) + 1, 1)).astype(np.int32)
    scales: list[Floats] = []
    for number, name in enumerate(names, start=1):
        action = name or _RENEWAL_ACTION
        for place, stage in enumerate(given_z.get(name) or reader.stages(None, action)):
            stages[number, place, 1] = pool.number(stage.matrix)
            if stage.scale is not None:
                stages[number, place, 0] = len(scales)
                scales.append(stage.scale)
        start_age[number] = [reader.next_age(age, action) for age in ages]
    width = max([len(first), *(max(matrix.shape) for matrix in pool.matrices)])
    padded = [np.pad(scale, ((0, width - len(scale)), (0, 0))) for scale in scales]
    return Chain(
        first=np.ascontiguousarray(first),
        failed=failed,
        rise=after if case.failure.noticed else np.maximum(after - failed, 0),
        likelihood=reader.likelihood(case)[ages],
        noticed=case.failure.noticed,
        growth=growth,
        start_age=start_age,
        grows=np.array([True, *(r.instant for r in case.repairs.values()), False], dtype=np.int32),
        stages=stages,
        scales=np.array(padded).reshape(len(scales), width, first.shape[1]),
        **pool.joined(width),
    )


class _Reader:
    """The POMDP of a case whose repairs each fill a step, and whose failure goes unnoticed.

    That shows repair and growth apart, as a group needs them: its risk is the rise between the two.
    """

    def __init__(self, case: CaseData, tables: NetworkTables) -> None:
        repairs = {n: r.model_copy(update={"instant": False}) for n, r in case.repairs.items()}
        changes = {
            "repairs": {**repairs, _RENEWAL_ACTION: Repair(cost=0)},
            "failure": Failure(cost=1),
            "safety": None,
            "inspections": {},  # the model knows their likelihoods, and they are slow to compile
        }
        self.pomdp = compile_case(case.model_copy(update=changes), tables).pomdp
        self.model, self.size = ComponentModel(case, tables, self.pomdp), tables.initial.size
        self.states = [self.model.states(block) for block in range(len(self.pomdp.known))]
        self.blocks: dict[int, list[int]] = defaultdict(list)
        for block in range(len(self.pomdp.known)):
            self.blocks[self.model.age(block)].append(block)

    def next_age(self, age: int, action: str) -> int:
        return self.model.age(self._branches(self.blocks[age][0], action)[0][0])

    def stages(self, age: int | None, action: str) -> list[Stage]:
        """What an action does to the state. With no ``age``, it does the same at each."""
        blocks = self.blocks[age] if age is not None else range(len(self.pomdp.known))
        # Blocks of the same states move alike. There are others only if the damage is known.
        distinct = {self.states[block].tobytes(): block for block in blocks}.values()
        entries = [(block, *one) for block in distinct for one in self._branches(block, action)]
        block, target, weight, moves = entries[0]
        if len(entries) == 1 and moves.leaving is not None and not moves.moves.nnz:
            assert moves.arriving is not None
            leaving, arriving = np.zeros((2, self.size))
            leaving[self.states[block]] = weight * moves.leaving
            arriving[self.states[target]] = moves.arriving
            return [Stage(leaving[:, None]), Stage(arriving[None])]
        parts = [self._placed(*entry) for entry in entries]
        return [Stage(sum(parts[1:], parts[0]))]

    def likelihood(self, case: CaseData) -> Floats:
        """``[age, look, finding, state]``. A state that cannot occur shows nothing."""
        findings = max((len(one.outcomes) for one in case.inspections.values()), default=1)
        shape = len(self.blocks), len(case.inspections) + 1, findings + case.failure.noticed
        table = np.zeros((*shape, self.size))
        table[:, :, 0] = 1
        for block in range(len(self.pomdp.known)):
            at_age, states = table[self.model.age(block)], self.states[block]
            for look, (name, one) in enumerate(case.inspections.items(), start=1):
                for finding, outcome in enumerate(one.outcomes):
                    at_age[look, finding, states] = self.model.likelihood(block, name, outcome)
        return table

    def _branches(self, block: int, action: str) -> list[tuple[int, float, Transition]]:
        actions = self.pomdp.actions
        return list(self.pomdp.branches.row(block * len(actions) + actions.index(action)))

    def _placed(self, block: int, target: int, weight: float, by: Transition) -> sparse.csr_array:
        moves = by.written_out().tocoo()
        places = self.states[block][moves.row], self.states[target][moves.col]
        return sparse.csr_array((weight * moves.data, places), shape=(self.size, self.size))


class _Pool:
    """Numbers each different matrix once. One that moves nothing is ``NONE``."""

    def __init__(self) -> None:
        self.matrices: list[sparse.csr_array] = []
        self._numbers: dict[bytes, int] = {}

    def number(self, given: Floats | sparse.csr_array) -> int:
        matrix = sparse.csr_array(given)
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        is_square = matrix.shape[0] == matrix.shape[1]
        if is_square and (rows == matrix.indices).all() and (matrix.data == 1).all():
            return NONE
        key = b"".join(part.tobytes() for part in (matrix.indptr, matrix.indices, matrix.data))
        if key not in self._numbers:
            self._numbers[key] = len(self.matrices)
            self.matrices.append(matrix)
        return self._numbers[key]

    def joined(self, width: int) -> dict[str, np.ndarray]:
        """The fields of a ``Chain`` that hold them."""
        matrices = self.matrices or [sparse.eye_array(width, format="csr")]
        offsets = np.cumsum([0, *(matrix.nnz for matrix in matrices)])
        starts = [np.pad(m.indptr, (0, width - m.shape[0]), mode="edge") for m in matrices]
        return {
            "starts": (np.array(starts) + offsets[:-1, None]).astype(np.int32),
            "targets": np.concatenate([matrix.indices for matrix in matrices]).astype(np.int32),
            "shares": np.concatenate([matrix.data for matrix in matrices]).astype(np.float64),
        }


def _product(stages: list[Stage]) -> sparse.csr_array:
    matrices = [sparse.csr_array(stage.matrix) for stage in stages]
    return matrices[0] if len(matrices) == 1 else matrices[0] @ matrices[1]
