"""``dbnpomdp plan``."""

from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from dbnpomdp.arguments import checked_count
from dbnpomdp.cases.named_files import files_of_case
from dbnpomdp.cli import options
from dbnpomdp.cli.output import print_json, progress_bar
from dbnpomdp.files.archive import stored
from dbnpomdp.files.atomic import check_writable
from dbnpomdp.maintenance.case import load_case
from dbnpomdp.planning.planners import make_plan
from dbnpomdp.planning.request import Request, is_timed
from dbnpomdp.solvers.options import check_gap_and_time, checked_threads

_USUAL_GAP = 0.01


def run(
    case: options.CaseFile,
    out: Annotated[Path | None, typer.Option(metavar="PLAN", help="Store the plan here.")] = None,
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plan from today, given this log of inspections."),
    ] = None,
    year: options.Year = None,
    date: options.Date = None,
    horizon: options.Horizon = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Stop after this long.",
            show_default="10; with a survey 30; a structure's 60 or more",
        ),
    ] = None,
    max_iterations: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Stop after so many. With no --time-limit, the plan is the same in every run.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the search.")] = 0,
    gap: options.Gap = _USUAL_GAP,
    threads: options.Threads = None,
    method: options.Method = options.MethodName.auto,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    check: options.Check = True,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Find when to inspect and when to repair."""
    check_gap_and_time(gap, time_limit)
    threads = checked_threads(threads)
    given: dict[str, Any] = {"threads": threads, "seed": checked_count("The seed", seed)}
    if max_iterations is not None:
        given["max_iterations"] = checked_count("--max-iterations", max_iterations, 1)
    if time_limit is not None or max_iterations is not None:
        given["time_limit"] = time_limit
    # Each planner refuses the other's options, so those at their defaults are left out.
    others = {"gap": gap, "method": method.value, "workers": workers, "scheduler": scheduler}
    given |= {name: one for name, one in others.items() if one not in (None, _USUAL_GAP, "auto")}
    loaded = load_case(case)
    if horizon is not None:
        loaded = loaded.replace({"horizon": horizon})
    if out is not None:
        inputs = chain([log] if log else [], files_of_case(loaded))
        check_writable(out, stored("plan"), force, inputs)
    with progress_bar("Planning", 1.0) as move:

        def show(stage: str, share: float, remark: str = "") -> None:
            move(share, ", ".join(filter(None, (stage, remark))))

        plan = make_plan(Request(loaded, given, log, options.today(year, date), show=show))
    try:
        if check:
            with progress_bar("Simulating", 1.0) as move:
                plan = plan.checked(lambda share: move(share, ""), timed=is_timed(given))
    finally:
        # Ctrl-C during the check must not lose what the solver found.
        if out is not None:
            plan.save(out, force=force)
    if json:
        print_json(plan.summary())
    else:
        print(plan.describe() + ("" if out is None else f"\n\nThe plan is stored in {out}."))
