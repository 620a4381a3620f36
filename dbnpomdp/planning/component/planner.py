"""One component's planner: learn the network, build the diagram, compile it, and solve it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import TYPE_CHECKING, Any

from dbnpomdp.arguments import check_keywords, checked_flag, checked_progress
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.demands import refuse_keys_of_a_structure
from dbnpomdp.cases.members import refuse_structure
from dbnpomdp.cases.plausibility import plausibility_warnings, refuse_contradictions
from dbnpomdp.compiler.compile import compile_model
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.text import warn
from dbnpomdp.learning.choice import suited
from dbnpomdp.learning.spec import LearningSpec
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.network.parts import DiagramParts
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
from dbnpomdp.solvers.options import check_gap_and_time, checked_threads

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


def learn_tables(
    case: CaseData,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    latent_loadings: Mapping[str, float] | None = None,
    reweighted_key: str | None = None,
) -> NetworkTables:
    """With the loadings of some uncertain keys, the tables have their ``latent_joint`` too."""
    threads, progress = checked_threads(threads), checked_progress(progress)
    refuse_contradictions(case)
    network = case.chosen_network
    for key in case.network.ignored_keys(network):
        warn(case.source, f"network.{key} has no meaning for this network, and is ignored.")
    for doubt in plausibility_warnings(case):
        warn(case.source, doubt)
    spec = LearningSpec(
        case.deterioration,
        network.to_dict(),
        case.restart_sizes,
        inspections=list(case.inspections.values()),
        source=case.source,
        key=case.tables_key(),
        threads=threads,
        progress=progress,
        latent_loadings=latent_loadings,
        reweighted_key=reweighted_key,
        can_fail=case.can_fail,
    )
    return _suited(case, network.tables.learn(spec))


def _suited(case: CaseData, tables: NetworkTables) -> NetworkTables:
    physics, reduces_age = case.deterioration.physics, any(r.years for r in case.repairs.values())
    if case.is_practice and reduces_age and physics and physics.is_stationary:
        # Or else a plan would seek out the ages whose few samples happened to grow slowly.
        tables = tables.pooled_over_ages()
    return suited(tables, list(case.inspections.values()) if case.is_practice else [], case.reaches)


def tables_for(
    case: CaseData,
    tables: NetworkTables | None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> NetworkTables:
    """The caller's tables if they are the case's own, and new ones if there are none."""
    refuse_keys_of_a_structure(case)
    if tables is None:
        return learn_tables(case, threads, progress)
    if not isinstance(tables, NetworkTables) or tables.key != case.tables_key():
        raise InputError(
            f"{case.source}: These tables were learned for another physics, network or "
            "horizon. Leave them out, or pass those of case.learn()."
        )
    return _suited(case, tables)


def diagram_of(case: CaseData, tables: NetworkTables) -> "DynamicInfluenceDiagram":
    from dbnpomdp.network import DynamicInfluenceDiagram  # loads pgmpy

    return build_diagram(case, tables, DynamicInfluenceDiagram())


def compile_case(case: CaseData, tables: NetworkTables) -> CaseModel:
    try:
        parts = build_diagram(case, tables, DiagramParts())
        pomdp = compile_model(parts.checked(), case.discount, case.horizon)
    except LimitError as error:
        raise LimitError(f"{case.source}: network: {error}") from None
    model = CaseModel(case, tables, pomdp)
    # A repair that is added to a solved policy could lead to where the limit cannot be kept.
    return model.with_corrective_constraint() if case.is_practice and case.safety else model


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
