"""What a worker does for a portfolio: learn one network's tables, or plan one asset."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.planning.component.compiling import compile_case, learn_tables
from dbnpomdp.planning.component.planner import solve_model
from dbnpomdp.planning.plan import Plan
from dbnpomdp.records.today import Known
from dbnpomdp.service.portfolio.results import Figures, figures_of, read_plan
from dbnpomdp.solvers import Solution

# In bytes of its vectors. It is sent with every job, and a larger one would hold up a cluster.
_LARGEST_WARM_START = 64 * 2**20


def learn(case: CaseData, threads: int, key: str) -> Any:
    """The tables of the case's network. ``key`` is the sender's ``case.tables_key()``."""
    return learn_tables(_as_sent(case, key), threads)


def plan(
    case: CaseData, known: Known, tables: Any, options: Mapping[str, Any], is_first: bool
) -> tuple[Figures, bytes, Solution | None]:
    """The figures of the plan, the bytes of its file, and a warm start if it ``is_first``."""
    model = compile_case(_as_sent(case, tables.key), tables).started_in(*known)
    made = solve_model(model, **options)
    if made.solution.stopped == "interrupt":
        raise KeyboardInterrupt  # Half a plan must not be stored as a finished one.
    is_warm_start = is_first and made.policy.vectors.nbytes <= _LARGEST_WARM_START
    return *_packed(made), made.solution if is_warm_start else None


def _as_sent(case: CaseData, key: str) -> CaseData:
    """A worker imports the user's modules afresh, and so misses any later change to them."""
    if case.tables_key() != key:
        raise InputError(
            "the simulator's function, or a value that it reads, is not the same on the worker. "
            "Pass values that you set after the import as arguments, with functools.partial, and "
            "give each machine the same Python and modules. Or plan with workers=1 and no "
            "scheduler."
        )
    return case


def restate(path: Path, case: CaseData) -> tuple[Figures, bytes]:
    """A stored plan as that of a case which differs from its own in nothing but name and date."""
    stored = read_plan(path)
    return _packed(replace(stored, model=replace(stored.model, case=case)))  # type: ignore[type-var]


def _packed(made: Plan) -> tuple[Figures, bytes]:
    with tempfile.TemporaryDirectory(prefix="dbnpomdp-") as folder:
        path = Path(folder, "plan")
        made.save(path)
        return figures_of(made), path.read_bytes()
