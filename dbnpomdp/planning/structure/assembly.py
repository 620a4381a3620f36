"""From a case to the structure's model. Each different chain is made once, on the workers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import Member, read_members
from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Content
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.planning.structure.compiling import compile_member
from dbnpomdp.planning.structure.diagram import MemberDiagram, joined
from dbnpomdp.planning.structure.joining import (
    actions_of,
    joined_chains,
)
from dbnpomdp.planning.structure.layout import Layout
from dbnpomdp.planning.structure.learning import (
    Correlation,
    learn_component,
)
from dbnpomdp.planning.structure.margins import with_margins
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.readings import Readings
from dbnpomdp.planning.structure.size import (
    check_diagram_size,
    needs_coarse_search,
)
from dbnpomdp.planning.structure.starts import (
    ChainSpec,
    Start,
    joined_starts,
    with_margins_of_older,
    with_waiting,
)
from dbnpomdp.pomdp.system import Chain
from dbnpomdp.solvers.systems.grid.building import initial_grid
from dbnpomdp.solvers.systems.grid.tables import Grid
from dbnpomdp.solvers.systems.reduction import coarse_chain
from dbnpomdp.workers.pool import Workers

if TYPE_CHECKING:
    from dbnpomdp.network import DynamicInfluenceDiagram


class Assembly(NamedTuple):
    """The model, and any grid for each chain. The grids may be for a ``coarse`` search."""

    model: StructureModel
    grids: tuple[Grid, ...]
    coarse: bool


def assemble(
    case: CaseData,
    members: list[Member],
    workers: Workers,
    progress: Callable[[int, int], None],
    is_new: bool = True,
) -> Assembly:
    """What ``structure_diagram`` compiles into, but that many components share chains.

    Each chain is compiled where it is learned, with a grid if the structure ``is_new`` and has no
    ``starts``. ``progress(done, total)`` counts chains, then the kinds whose limits are checked.
    """
    layout = Layout.of(case, members, shares_chains=True)
    correlation = layout.correlation
    gridded = len(layout.learners) if is_new and not layout.has_starts else 0
    has_sizes = len(members) == 1 or any(one.is_measurement for one in case.inspections.values())
    needs_tables = has_sizes or (bool(correlation.loadings) and not is_new)
    coarse = needs_coarse_search(layout.learners[0].case, len(members), len(correlation.factor))
    work = partial(_prepare, correlation, gridded, needs_tables, coarse)
    made = layout.for_each_chain(case, work, workers, progress)
    chains, readings, starts, grids, tables = zip(*made, strict=True)
    ids, cases = tuple(m.id for m in members), layout.cases
    parts = layout.kinds, layout.chain_of, chains, layout.couplings, correlation.factor
    system = joined_chains(case, cases, *parts)
    if layout.has_starts:
        system = replace(system, starts=joined_starts(layout.start_of, layout.learners, starts))
    own = tuple(one.case for one in members)
    parts_of_chains = readings, tables if needs_tables else (), layout.tilts
    model = StructureModel(case, ids, own, cases, system, *parts_of_chains)
    model = with_margins(model, correlation, workers, progress)
    model = replace(model, system=with_margins_of_older(model.system))
    return Assembly(model, tuple(filter(None, grids)), coarse)


def structure_diagram(case: CaseData, workers: Workers) -> "DynamicInfluenceDiagram":
    from dbnpomdp.network import DynamicInfluenceDiagram  # loads pgmpy

    members = read_members(case)
    if other := next((one.id for one in members if one.offset), None):
        raise InputError(
            f"{case.source}: structure.components: {other!r} has an in_service of its own, and in "
            "a diagram all components start together. Remove that column, or use case.plan()."
        )
    if case.surveys and (other := next((one.id for one in members if one.surveyed), None)):
        raise InputError(
            f"{case.source}: condition.last_rated: {other!r} has one, and in a diagram all surveys "
            "are counted from year 0. Remove that key, or use case.plan()."
        )
    layout = Layout.of(case, members, shares_chains=False)
    check_diagram_size(case, layout.cases)
    work = partial(_learn, layout.correlation)
    tables = layout.for_each_chain(case, work, workers, lambda done, count: None)
    kinds = [
        MemberDiagram(one, tables[chain], layout.correlation, DynamicInfluenceDiagram())
        for one, chain in zip(layout.cases, layout.chain_of, strict=True)
    ]
    for kind in kinds:
        kind.build()
    components = {one.id: kinds[kind] for one, kind in zip(members, layout.kinds, strict=True)}
    return joined(case, components, layout.groups, DynamicInfluenceDiagram)


def _learn(correlation: Correlation, spec: ChainSpec) -> NetworkTables:
    return learn_component(spec.case, correlation, 1, spec.key)


def _prepare(
    correlation: Correlation, grids: int, needs_tables: bool, coarse: bool, spec: ChainSpec
) -> tuple[Chain, Readings, list[Start], Grid | None, Content | None]:
    """``grids`` is how many are made in all, if any."""
    case, tables, grid = spec.case, _learn(correlation, spec), None
    chain, readings = with_waiting(*compile_member(case, tables, correlation), -spec.ages.min())
    if grids:
        factor = correlation.factor
        searched = coarse_chain(chain, factor) if coarse else (chain, factor)
        grid = initial_grid(*searched, actions_of(case), grids, case.horizon or 0)
    starts = spec.starts(chain, tables, correlation)
    return chain, readings, starts, grid, tables.pack() if needs_tables else None
