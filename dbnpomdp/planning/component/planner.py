"""One component's planner: learn the network, build the diagram, compile it, and solve it."""

from dataclasses import replace
from functools import partial
from inspect import signature
from typing import TYPE_CHECKING, Any

from dbnpomdp.arguments import check_keywords, checked_flag
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import refuse_structure
from dbnpomdp.errors import InputError
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.planning.component.compiling import compile_case, tables_for
from dbnpomdp.planning.component.corrective import cost_with_corrective_repairs
from dbnpomdp.planning.component.diagram import build_diagram
from dbnpomdp.planning.component.limit import solve_under_limit
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.plan import ComponentPlan
from dbnpomdp.planning.component.surveys import usual_time_limit
from dbnpomdp.planning.request import Request, is_timed
from dbnpomdp.pomdp.graph_values import tightened
from dbnpomdp.records.today import known_today
from dbnpomdp.solvers import Progress, solve
from dbnpomdp.solvers.options import check_gap_and_time

if TYPE_CHECKING:
    from dbnpomdp.network import DynamicInfluenceDiagram

SOLVING_OPTIONS = tuple(signature(solve).parameters)[1:]


def plan_component(request: Request) -> ComponentPlan:
    case, options, show = request.case, dict(request.options), request.show
    if options.keys() & {"workers", "scheduler"}:
        raise InputError(
            f"{case.source}: One component is planned in one process. Leave out --workers and "
            "--scheduler, or give --threads."
        )
    check_keywords(options, SOLVING_OPTIONS)
    check_gap_and_time(options.get("gap", 0), options.get("time_limit"))
    # The log is read before any learning, so that a fault in it shows soon.
    known = known_today(case, request.log, request.year)
    learning = partial(show, "learning") if show else None
    tables = tables_for(case, request.tables, options.get("threads"), learning)
    if show:
        seconds = options.get("time_limit", usual_time_limit(case))

        def solving(now: Progress) -> None:
            bounds = f"optimum from {now.lower:.5g} to {now.upper:.5g}, gap {now.gap:.2%}"
            show("solving", now.seconds / seconds if seconds else 0.0, bounds)

        options["progress"] = solving
    return solve_model(compile_case(case, tables).started_in(*known), False, **options)


def diagram_of(case: CaseData, tables: NetworkTables) -> "DynamicInfluenceDiagram":
    from dbnpomdp.network import DynamicInfluenceDiagram  # loads pgmpy

    return build_diagram(case, tables, DynamicInfluenceDiagram())


def solve_model(model: CaseModel, check: bool = True, **options: Any) -> ComponentPlan:
    """``options`` are those of ``solve``."""
    refuse_structure(model.case, "be solved as one component")
    check = checked_flag("check", check)
    check_keywords(options, SOLVING_OPTIONS)
    options.setdefault("time_limit", usual_time_limit(model.case))
    if model.case.safety is None:
        solved = ComponentPlan(model, solve(model.pomdp, **options))
    else:
        solved = solve_under_limit(model, options)
    # A stored plan can then leave out nearly all of its vectors.
    policy = tightened(solved.pomdp, solved.solution.policy)
    cost = cost_with_corrective_repairs(solved.model, policy)
    plan = ComponentPlan(solved.model, replace(solved.solution, policy=policy), cost)
    return plan.checked(timed=is_timed(options)) if check else plan
