"""``dbnpomdp validate``."""

import warnings
from typing import Annotated

import typer

from dbnpomdp.arguments import checked_count, checked_positive
from dbnpomdp.cli import options
from dbnpomdp.cli.options import PlanFile
from dbnpomdp.cli.output import print_json, progress_bar
from dbnpomdp.errors import DbnPomdpWarning
from dbnpomdp.evaluation.validation import validate
from dbnpomdp.maintenance.case import load_plan
from dbnpomdp.wording.check import describe_validation
from dbnpomdp.wording.draws import across_draws
from dbnpomdp.wording.lines import wrap

# The draws get so many times the lives that they get with a new plan.
_EFFORT = 10


def run(
    plan: PlanFile,
    half_width: Annotated[
        float | None,
        typer.Option(
            metavar="COST", help="Stop at this precision.", show_default="0.2%; a structure's 0.5%"
        ),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Stop simulating after this long.")
    ] = 10.0,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the fresh paths.")] = 0,
    json: options.Json = False,
) -> None:
    """Check a plan's expected cost in a simulation, and across any draws of its fit."""
    loaded, found = load_plan(plan), None
    has_draws = bool(loaded.case.draws) and not loaded.why_no_other_world
    is_simulated = not (has_draws and loaded.why_no_simulation)
    seconds = checked_positive("The time limit", time_limit) / (has_draws + is_simulated)
    seed = checked_count("The seed", seed)
    if is_simulated:
        with progress_bar("Simulating lives", 1.0) as move:
            found = validate(
                loaded,
                half_width=half_width,
                time_limit=seconds,
                seed=seed,
                progress=lambda done: move(done, ""),
            )
        for text in found.warnings:
            warnings.warn(text, DbnPomdpWarning, stacklevel=1)
    with progress_bar("Running the draws", 1.0) as move:
        draws = loaded.across_draws(seconds, seed, lambda done: move(done, ""), _EFFORT)
    if json:
        figures = found.summary() if found else {"model_cost": loaded.value}
        print_json(figures | ({"draws": draws.summary()} if draws else {}))
    else:
        spread = wrap(across_draws(loaded, draws) or "") if draws else []
        print(describe_validation(found, loaded), *["", *spread] * bool(spread), sep="\n")
