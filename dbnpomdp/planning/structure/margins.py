"""Margins: factors on the discrete model's hazard, where a simulation shows it to be too low.

The kinds of component are ranked into a few batches. Each batch takes the margins of its riskiest
kind, which is planned alone. A limit that cannot be kept is refused.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.planning.component.compiling import compile_case
from dbnpomdp.planning.component.limit import solve_or_refuse, solve_under_limit
from dbnpomdp.planning.component.model import MOST_RENEWALS, RENEWALS
from dbnpomdp.planning.structure.jobs import raise_first_error
from dbnpomdp.planning.structure.learning import Correlation, learn_component, with_fewer_paths
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.memory import release_memory
from dbnpomdp.workers.jobs import run_jobs
from dbnpomdp.workers.pool import Workers

# Each takes some seconds. Further kinds get the margins of the next one that is more at risk.
_MOST_KINDS = 6
# Each may hold 700 MB, however many cores there are.
_AT_ONCE = 2
# Counted and not timed, so that a busy machine finds the same margins.
_OPTIONS = {"max_iterations": 15, "time_limit": None, "gap": 0.02, "threads": 1}


def with_margins(
    model: StructureModel,
    correlation: Correlation,
    workers: Workers,
    progress: Callable[[int, int], None],
) -> StructureModel:
    """``progress`` gets the kinds done, and all."""
    if model.case.conditions and not model.system.has_safe_repair:
        raise _no_safe_repair(model)
    batches = _by_severity(model)
    worst = [batch[-1] for batch in batches[::-1]]  # the riskiest takes longest, so it starts first
    solved = [kind for kind in worst if model.cases[kind].why_no_physics is None]
    # Whether a limit can be kept does not depend on costs.
    ranked, system = [kind for batch in batches for kind in batch], model.system
    alike = {(system.chain_of[kind], system.limits.by_kind[kind]): kind for kind in ranked}
    limited = [] if system.has_safe_repair else list(alike.values())
    kinds = [*solved, *(kind for kind in limited[::-1] if kind not in solved)]
    if not kinds:
        return model
    cases = [with_fewer_paths(model.cases[kind], len(model.system.chains)) for kind in kinds]
    jobs = [
        partial(_released, _margins if kind in solved else _check_limit, case, correlation)
        for kind, case in zip(kinds, cases, strict=True)
    ]
    few = workers._replace(room=lambda: min(workers.room(), _AT_ONCE))
    done = run_jobs(jobs, few, progress)
    ids = [model.ids[np.argmax(model.system.kinds == kind)] for kind in kinds]
    raise_first_error(model.case.source, ids if len(model.cases) > 1 else [None], done)
    margins = np.ones((len(model.cases), MOST_RENEWALS + 1, model.horizon + 1))
    for batch in batches:
        if batch[-1] in solved:
            margins[batch] = done[kinds.index(batch[-1])].made
    if margins.max() <= 1:
        return model
    limits = replace(model.system.limits, margins=margins)
    return replace(model, system=replace(model.system, limits=limits))


def _no_safe_repair(model: StructureModel) -> InputError:
    """A repair of ratings leaves some risk in its year, so the limit can be below it."""
    system = model.system
    limits = enumerate(zip(system.chain_of, system.limits.by_kind, strict=True))
    kind = next(kind for kind, own in limits if not system.can_keep(*own))
    return InputError(
        f"{model.case.source}: safety: No plan could be sure to keep the limit of "
        f"{model.ids[np.argmax(system.kinds == kind)]!r}. Add a repair that is preventive, and "
        "leaves a condition from which failure within a year is less likely than that. Or give a "
        "higher limit."
    )


def _by_severity(model: StructureModel) -> list[list[int]]:
    """The kinds with a limit in a few batches, from the least at risk of passing it."""
    limits = {kind: case.safety.limit for kind, case in enumerate(model.cases) if case.safety}
    chains = {model.system.chain_of[kind] for kind in limits}
    chances = {chain: model.system.lifetime_failure_probability(chain) for chain in chains}
    ranked = sorted(limits, key=lambda kind: chances[model.system.chain_of[kind]] / limits[kind])
    return [part.tolist() for part in np.array_split(ranked, _MOST_KINDS) if len(part)]


def _released(work: Callable[..., Floats | None], *arguments: object) -> Floats | None:
    began, found = time.monotonic(), work(*arguments)
    release_memory(time.monotonic() - began)
    return found


def _margins(case: CaseData, correlation: Correlation) -> Floats:
    """``[renewals, age]``."""
    tables = learn_component(case, correlation, 1)
    alone = solve_under_limit(compile_case(case, tables), _OPTIONS).model
    renewals = np.arange(MOST_RENEWALS + 1) * (RENEWALS in alone.pomdp.known.names)
    ages = np.minimum(np.arange((case.horizon or 0) + 1), alone.tables.ages - 1)
    return alone.margins[np.ix_(renewals, ages)]


def _check_limit(case: CaseData, correlation: Correlation) -> None:
    model = compile_case(case, learn_component(case, correlation, 1))
    solve_or_refuse(model, _OPTIONS | {"max_iterations": 1})
