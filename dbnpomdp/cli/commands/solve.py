"""``dbnpomdp solve``."""

from pathlib import Path
from typing import Annotated

import typer

from dbnpomdp import diagram_files
from dbnpomdp.cli import options
from dbnpomdp.cli.choices import describe_choices, describe_first_action
from dbnpomdp.cli.output import print_json, solving_bar
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import check_writable
from dbnpomdp.files.text import format_suffix
from dbnpomdp.formats import read_pomdp, write_policy
from dbnpomdp.formats.notes import describe_model
from dbnpomdp.formats.other_files import is_diagram
from dbnpomdp.formats.policies.files import check_holds_components, policy_kind
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.factored import FactoredPOMDP
from dbnpomdp.solvers import SampledSolution, Solution, solve

Horizon = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Stop after N steps. A discount of 1 needs this, unless the model ends."
    ),
]
Discount = Annotated[
    float | None, typer.Option(metavar="G", help="Use this discount instead of the file's.")
]
_USUAL_GAP, _EXACT_GAP = 0.01, 1e-9
_STOPS = {
    "gap": "once the gap was reached",
    "converged": "once it could improve no further",
    "time": "at the time limit; a longer --time-limit narrows the gap",
    "iterations": "at the limit of iterations",
    "memory": "at the limit of memory",
    "interrupt": "when interrupted",
}


def run(
    model: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL",
            help="A .pomdp or .pomdpx file; an influence diagram of GeNIe, Hugin or BIFXML; or a "
            "stored diagram, model or plan.",
        ),
    ],
    horizon: Horizon = None,
    discount: Discount = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="POLICY",
            help="Write the policy: .policy (APPL's XML), .alpha, .pg or .dot. Any other name "
            "stores it with its bounds, for dbnpomdp.load.",
        ),
    ] = None,
    time_limit: options.TimeLimit = 10.0,
    gap: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION",
            help="Stop once proved this near to optimal.",
            show_default="0.01; exact for a diagram with a horizon",
        ),
    ] = None,
    threads: options.Threads = None,
    method: options.Method = options.MethodName.auto,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Solve a POMDP or an influence diagram, with bounds on the optimum."""
    if out is not None:
        if format_suffix(out) in (".pomdp", ".pomdpx"):
            raise InputError(f"{out}: this names a model. Give --out a name such as best.policy.")
        check_writable(out, policy_kind(out), force, [model])
    pomdp, has_names = read_model(model, discount, horizon), is_diagram(model)
    if method != options.MethodName.auto:
        pomdp = pomdp.flattened()
    is_factored = isinstance(pomdp, FactoredPOMDP)
    if is_factored and out is not None:
        check_holds_components(out)
    if gap is None:
        is_exact = has_names and pomdp.horizon is not None and not is_factored
        gap = _EXACT_GAP if is_exact else _USUAL_GAP
    with solving_bar(time_limit) as progress:
        solution = solve(
            pomdp,
            gap=gap,
            time_limit=time_limit,
            method=method.value,
            threads=threads,
            progress=progress,
        )
    if not json:
        print(_describe(pomdp, solution))
    if not json and isinstance(pomdp, FactoredPOMDP):
        print(describe_first_action(pomdp, solution.policy))
    elif not json and has_names and len(pomdp.actions) > 1:
        print(describe_choices(pomdp, solution.policy))
    if out is not None:
        write_policy(solution, out, pomdp, force=force)
    if json:
        print_json(solution.summary())
    elif out is not None:
        print(f"Wrote the policy to {out}.")


def read_model(path: Path, discount: float | None, horizon: int | None) -> POMDP:
    """The POMDP that a file holds, or that of its diagram."""
    if is_diagram(path):
        return diagram_files.compile_file(path, discount, horizon)
    return read_pomdp(path, discount=discount, horizon=horizon)


def _describe(pomdp: POMDP, solution: Solution) -> str:
    side = "less" if solution.objective == "cost" else "more"
    lines = {
        "Model": describe_model(pomdp),
        "Policy": f"expected {solution.objective} of {solution.value:.6g} or {side}, "
        f"from {solution.policy.size_in_words}",
        "Optimum": f"from {solution.lower:.6g} to {solution.upper:.6g} (gap {solution.gap:.2%})",
        "Stopped": f"after {solution.solve_seconds:.2f} s, {_STOPS[solution.stopped]}",
    }
    if isinstance(solution, SampledSolution):
        lines |= {title.capitalize(): text for title, text in solution.in_words.items()}
        lines["Stopped"] = lines["Stopped"].replace("narrows", "may narrow")
    return "\n".join(f"{title + ':':9}{text}" for title, text in lines.items())
