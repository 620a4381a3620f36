"""From one component's case to its model: learn the network, and compile the diagram."""

from collections.abc import Callable, Mapping

from dbnpomdp.arguments import checked_progress
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.demands import refuse_keys_of_a_structure
from dbnpomdp.cases.plausibility import plausibility_warnings, refuse_contradictions
from dbnpomdp.compiler.compile import compile_model
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.text import warn
from dbnpomdp.learning.choice import suited
from dbnpomdp.learning.spec import LearningSpec
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.network.parts import DiagramParts
from dbnpomdp.planning.component.diagram import build_diagram
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.surveys import with_years_since_rating
from dbnpomdp.solvers.options import checked_threads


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


def compile_case(case: CaseData, tables: NetworkTables) -> CaseModel:
    try:
        parts = build_diagram(case, tables, DiagramParts())
        pomdp = compile_model(parts.checked(), case.discount, case.horizon)
    except LimitError as error:
        raise LimitError(f"{case.source}: network: {error}") from None
    model = CaseModel(case, tables, with_years_since_rating(case, pomdp))
    # A repair that is added to a solved policy could lead to where the limit cannot be kept.
    return model.with_corrective_constraint() if case.is_practice and case.safety else model
