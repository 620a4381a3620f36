"""A structure's planner: learn each component, assemble the system, and solve that."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from inspect import signature
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from dbnpomdp.arguments import check_keywords, checked_count
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.demands import check_demands
from dbnpomdp.cases.members import read_members, structure_of
from dbnpomdp.errors import InputError
from dbnpomdp.files.text import warn
from dbnpomdp.phrases import counted, listed
from dbnpomdp.planning.request import Request
from dbnpomdp.planning.structure.assembly import assemble, structure_diagram
from dbnpomdp.planning.structure.plan import StructurePlan
from dbnpomdp.planning.structure.simulation.margin import with_collapse_margin
from dbnpomdp.planning.structure.starts import known_with_all_in_service
from dbnpomdp.planning.structure.state import StructureState
from dbnpomdp.records.replay import last_state
from dbnpomdp.records.today import read_logs
from dbnpomdp.solvers.options import MAX_THREADS, checked_threads
from dbnpomdp.solvers.systems import (
    Jobs,
    SystemProgress,
    never_affordable,
    solve_system,
)
from dbnpomdp.solvers.systems.clock import Clock
from dbnpomdp.solvers.systems.memory import release_memory
from dbnpomdp.solvers.systems.solving import DEFAULT_TIME_LIMIT, check_options
from dbnpomdp.wording.collapse import collapse_alarm
from dbnpomdp.workers.attempts import Done
from dbnpomdp.workers.jobs import run_jobs
from dbnpomdp.workers.opening import checked_scheduler, open_workers
from dbnpomdp.workers.pool import ClusterLostError, Job, Workers

if TYPE_CHECKING:
    from dbnpomdp.network import DynamicInfluenceDiagram

# Seconds. With the check, which takes a fifth as long, a plan ends well within two minutes.
_UNDER_DEMANDS = 80.0
# After the set-up, the usual time is left for each tenfold of so many components.
_FEW_COMPONENTS = 50
_NAMED = 5  # components in a warning


def plan_structure(request: Request) -> StructurePlan:
    case, options, show = request.case, dict(request.options), request.show
    if options.keys() & {"gap", "method"}:
        raise InputError(
            f"{case.source}: A structure's plan improves until its --time-limit. Leave out --gap "
            "and --method."
        )
    check_keywords(options, list(signature(_plan).parameters)[1:])
    _refuse_tables(request.tables)
    if show:
        options["progress"] = lambda now: show(
            now.stage, now.share, "" if now.cost is None else f"best cost about {now.cost:.4g}"
        )
    plan = _plan(request, **options)
    collapse = structure_of(case).collapse
    if collapse and (alarm := collapse_alarm(plan.collapse_at_start)):
        warn(case.source, f"{collapse.limit_key}: {alarm}")
    if plan.past_limit:
        warn(
            case.source,
            f"safety: The plan passes the limit of {counted(len(plan.past_limit), 'component')} "
            "after some findings. Add a renewal that is preventive, not instant and has no up_to, "
            "which keeps any limit.",
        )
    _warn_of_dear_repairs(plan)
    _warn_of_forced_work(plan)
    return plan


def _warn_of_forced_work(plan: StructurePlan) -> None:
    """A stock whose forced work takes all the money cannot be kept from getting worse."""
    if not (plan.case.conditions and (kept := plan.estimate.compliance)):
        return
    chances = kept.over_budget[plan.first_year : -1]
    if 2 * (years := int((chances > 0.5).sum())) > len(chances):
        warn(
            plan.case.source,
            f"structure.budget: Demanded inspections and compulsory repairs are likely to pass it "
            f"in {years} of the {len(chances)} years, which leaves little for work that prevents "
            "damage. A larger budget may cost less in all.",
        )


def _warn_of_dear_repairs(plan: StructurePlan) -> None:
    """Money is not carried from year to year, so no plan ever makes them."""
    never = never_affordable(plan.model.system, plan.first_year)[:, 1:]
    for name, is_dear in zip(plan.case.repairs, never.T, strict=True):
        if ids := [repr(plan.ids[place]) for place in np.flatnonzero(is_dear)]:
            more = [f"{len(ids) - _NAMED:,} more"] * (len(ids) > _NAMED)
            warn(
                plan.case.source,
                f"structure.budget: For {listed([*ids[:_NAMED], *more])}, the repair {name!r} "
                "costs more than any year's budget, so it is never planned. Raise the budget of "
                "some year, or enter such a component as several rows that are repaired in turn.",
            )


def diagram_of_structure(case: CaseData, tables: object) -> "DynamicInfluenceDiagram":
    _refuse_tables(tables)
    with _on_threads(checked_threads(None)) as learners:
        return structure_diagram(case, learners)


def _refuse_tables(tables: object) -> None:
    if tables is not None:
        raise InputError("A structure learns each component's tables. Leave tables out.")


def _plan(
    request: Request,
    *,
    time_limit: float | Literal["auto"] | None = "auto",
    max_iterations: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    progress: Callable[[SystemProgress], object] | None = None,
) -> StructurePlan:
    """``"auto"`` is a minute, 80 s under demands, or more after long learning or for many."""
    is_auto = isinstance(time_limit, str) and time_limit == "auto"
    check_options(DEFAULT_TIME_LIMIT if is_auto else time_limit, max_iterations, seed, progress)
    if workers is not None:
        workers = checked_count("The number of workers", workers, 1, MAX_THREADS)
    case, threads, clock = request.case, checked_threads(threads), Clock(progress)
    clock.begin("learning")
    # The log is read before any learning, so that a fault in it shows soon.
    members = read_members(case)
    cases = {member.id: member.case for member in members}
    entries = [] if request.log is None else read_logs(request.log, case, cases)
    known = known_with_all_in_service(request.year, entries, case, members)
    check_demands(case, members, known.year, known.last_inspections)
    is_remote = checked_scheduler(scheduler) or workers
    with open_workers(scheduler, workers or threads) if is_remote else _on_threads(threads) as team:
        # Threads that end with the learning leave their memory to those of the search.
        with nullcontext(team) if is_remote else _on_threads(threads) as learners:
            model, grids, coarse = assemble(
                case,
                members,
                learners,
                lambda done, count: clock.report(done / count),
                known.is_new,
            )
        release_memory(clock.seconds)
        learning, model = clock.seconds, with_collapse_margin(replace(model, known=known))
        start = StructureState.beliefs_of(last_state(model, known.entries, known.year))
        if isinstance(time_limit, str):
            usual = _UNDER_DEMANDS if model.system.demands.exist else DEFAULT_TIME_LIMIT
            for_its_size = usual * math.log10(len(model) / _FEW_COMPONENTS)
            time_limit = max(usual, 2 * learning, clock.seconds + for_its_size)
        solution = solve_system(
            model.system,
            start=start,
            time_limit=time_limit,
            max_iterations=max_iterations,
            threads=threads,
            seed=seed,
            progress=progress,
            point_based=True,
            grids=grids,
            jobs=_jobs(case, team, workers or threads, bool(is_remote) and workers != 1),
            elapsed=clock.seconds,
            coarse=coarse,
            quantities=model.quantities if case.conditions else None,
        )
    release_memory(clock.seconds)  # for the check that follows
    return StructurePlan(model, solution)


def _jobs(case: CaseData, team: Workers, count: int, is_remote: bool) -> Jobs:
    """A plan can do without the workers, so their loss is no reason to give it up."""
    errors: list[str] = []

    def run(work: Sequence[Job], report: Callable[[int, int], None], *shared: object) -> list[Any]:
        if errors:
            return [None] * len(work)
        try:
            outcomes = run_jobs(work, team, report, *shared)
        except ClusterLostError:
            outcomes = [Done(error="the connection to the cluster was lost.")] * len(work)
        if is_remote and (error := next((one.error for one in outcomes if one.error), None)):
            errors.append(error)
            warn(case.source, f"The plan goes on without the workers, as a job failed: {error}")
        return [one.made for one in outcomes]

    return Jobs(run, max(count, team.room() // 2), is_remote=is_remote)


@contextmanager
def _on_threads(threads: int) -> Iterator[Workers]:
    with ThreadPoolExecutor(threads) as pool:
        yield Workers(pool.submit, lambda: threads)
