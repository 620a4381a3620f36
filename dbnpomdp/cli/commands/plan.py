"""``dbnpomdp plan``."""

from pathlib import Path
from typing import Annotated

import typer

from dbnpomdp.cli import options
from dbnpomdp.cli.output import print_json, progress_bar, solving_bar
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import check_writable
from dbnpomdp.maintenance.case import load_case, model_of
from dbnpomdp.service.today import known_today
from dbnpomdp.solvers.options import check_gap_and_time, checked_threads


def run(
    case: options.CaseFile,
    out: Annotated[Path | None, typer.Option(metavar="PLAN", help="Store the plan here.")] = None,
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plan from today, given this log of inspections."),
    ] = None,
    year: options.Year = None,
    horizon: options.Horizon = None,
    time_limit: options.TimeLimit = 10.0,
    gap: options.Gap = 0.01,
    threads: options.Threads = None,
    method: options.Method = options.MethodName.auto,
    check: options.Check = True,
    json: options.Json = False,
) -> None:
    """Find when to inspect and when to repair."""
    check_gap_and_time(gap, time_limit)
    threads = checked_threads(threads)
    loaded = load_case(case)
    if horizon is not None:
        loaded = loaded.replace({"horizon": horizon})
    known = known_today(loaded, log, year)
    if out is not None:
        for name, source in (("case file", Path(case)), ("log", log)):
            if source and out.is_file() and source.is_file() and out.samefile(source):
                raise InputError(f"{out}: this is the {name} itself. Give --out another name.")
        check_writable(out)
    with progress_bar("Learning the network", 1.0) as move:
        model = model_of(loaded, loaded.learn(threads, lambda done: move(done, "")), known)
    with solving_bar(time_limit) as show:
        plan = model.solve(
            check=False,
            time_limit=time_limit,
            gap=gap,
            threads=threads,
            method=method.value,
            progress=show,
        )
    try:
        if check:
            with progress_bar("Checking on the physics", None):
                plan = plan.checked()
    finally:
        # Ctrl-C during the check must not lose what the solver found.
        if out is not None:
            plan.save(out)
    if json:
        print_json(plan.summary())
    else:
        print(plan.describe() + ("" if out is None else f"\n\nThe plan is stored in {out}."))
