"""From a case to the structure's model. Each different chain is made once, on the workers."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import Member, groups_of, read_members
from dbnpomdp.compiler.couplings import Couplings
from dbnpomdp.compiler.join import firsts, kinds_of, numbered
from dbnpomdp.files.archive import Content
from dbnpomdp.planning.structure.compiling import compile_member
from dbnpomdp.planning.structure.costs import Groups, joint_costs
from dbnpomdp.planning.structure.diagram import MemberDiagram, joined
from dbnpomdp.planning.structure.jobs import give_first_warnings, raise_first_error
from dbnpomdp.planning.structure.joining import (
    OUTLINED,
    actions_of,
    joined_chains,
    outlined_couplings,
)
from dbnpomdp.planning.structure.learning import (
    Correlation,
    chain_key,
    learn_component,
    with_fewer_paths,
)
from dbnpomdp.planning.structure.margins import with_margins
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.readings import Readings
from dbnpomdp.planning.structure.size import (
    check_diagram_size,
    check_memory,
    check_size,
    needs_coarse_search,
)
from dbnpomdp.pomdp.system import Chain, Indices
from dbnpomdp.solvers.systems.grid.building import initial_grid
from dbnpomdp.solvers.systems.grid.tables import Grid
from dbnpomdp.solvers.systems.reduction import coarse_chain
from dbnpomdp.workers.jobs import run_jobs
from dbnpomdp.workers.pool import Workers

if TYPE_CHECKING:
    from dbnpomdp.network import DynamicInfluenceDiagram


class Assembly(NamedTuple):
    """The model, and a grid for each chain. The grids may be for a ``coarse`` search."""

    model: StructureModel
    grids: tuple[Grid, ...]
    coarse: bool


class _Layout(NamedTuple):
    """Like components are of one kind, and kinds that differ only in costs or limits of one chain.

    ``examples`` has a member of each kind, and ``learners`` one of each chain.
    """

    groups: Groups
    couplings: Couplings
    kinds: Indices
    examples: list[Member]
    chain_of: Indices
    learners: list[Member]
    correlation: Correlation

    @classmethod
    def of(cls, case: CaseData, members: list[Member]) -> Self:
        """A structure that would not fit in memory is refused."""
        groups = groups_of(case, members)
        counts = joint_costs(case, groups, [OUTLINED] * len(members))
        couplings = outlined_couplings(case, counts, len(members))
        prints = {id(m.case): m.case for m in members}
        fingerprints = {number: own.fingerprint() for number, own in prints.items()}
        kinds = kinds_of([fingerprints[id(member.case)] for member in members], couplings.groups)
        examples = [members[place] for place in firsts(kinds)]
        chain_of = numbered(chain_key(member.case) for member in examples)
        learners = [examples[place] for place in firsts(chain_of)]
        correlation = Correlation.of(case, len(members))
        unlike_groups = len({kinds[group.members].min() for group in couplings.groups})
        check_size(case, len(examples), unlike_groups, bool(correlation.loadings))
        check_memory(case, [one.case for one in learners], len(members), len(correlation.factor))
        return cls(groups, couplings, kinds, examples, chain_of, learners, correlation)

    def for_each_chain(
        self,
        case: CaseData,
        work: Callable[[CaseData], object],
        workers: Workers,
        progress: Callable[[int, int], None],
    ) -> list[Any]:
        cases = [with_fewer_paths(one.case, len(self.learners)) for one in self.learners]
        done = run_jobs([partial(work, own) for own in cases], workers, progress)
        names = [one.id if len(cases) > 1 else None for one in self.learners]
        raise_first_error(case.source, names, done)
        give_first_warnings(case.source, names, done)
        return [one.made for one in done]


def assemble(
    case: CaseData,
    members: list[Member],
    workers: Workers,
    progress: Callable[[int, int], None],
) -> Assembly:
    """What ``structure_diagram`` compiles into, with each part compiled where it is learned.

    The plan also gets a grid of beliefs for each chain, and margins. ``progress(done, total)``
    counts chains, and then the kinds whose limits are checked.
    """
    layout = _Layout.of(case, members)
    correlation, count = layout.correlation, len(layout.learners)
    has_sizes = len(members) == 1 or any(one.is_measurement for one in case.inspections.values())
    coarse = needs_coarse_search(layout.learners[0].case, len(members), len(correlation.factor))
    work = partial(_prepare, correlation, count, has_sizes, coarse)
    made = layout.for_each_chain(case, work, workers, progress)
    chains, readings, grids, tables = zip(*made, strict=True)
    ids, cases = tuple(m.id for m in members), tuple(m.case for m in layout.examples)
    parts = layout.kinds, layout.chain_of, chains, layout.couplings, correlation.factor
    system = joined_chains(case, cases, *parts)
    model = StructureModel(case, ids, cases, system, readings, tables if has_sizes else ())
    return Assembly(with_margins(model, correlation, workers, progress), grids, coarse)


def structure_diagram(case: CaseData, workers: Workers) -> "DynamicInfluenceDiagram":
    from dbnpomdp.network import DynamicInfluenceDiagram  # loads pgmpy

    members = read_members(case)
    layout = _Layout.of(case, members)
    check_diagram_size(case, [one.case for one in layout.examples])
    work = partial(learn_component, correlation=layout.correlation, threads=1)
    tables = layout.for_each_chain(case, work, workers, lambda done, count: None)
    kinds = [
        MemberDiagram(one.case, tables[chain], layout.correlation, DynamicInfluenceDiagram())
        for one, chain in zip(layout.examples, layout.chain_of, strict=True)
    ]
    for kind in kinds:
        kind.build()
    failures, kind_of = [kind.failures() for kind in kinds], layout.kinds.tolist()
    counts = joint_costs(case, layout.groups, [failures[kind] for kind in kind_of])
    components = {one.id: kinds[kind] for one, kind in zip(members, kind_of, strict=True)}
    return joined(components, counts, DynamicInfluenceDiagram)


def _prepare(
    correlation: Correlation, chains: int, needs_tables: bool, coarse: bool, case: CaseData
) -> tuple[Chain, Readings, Grid, Content | None]:
    tables = learn_component(case, correlation, threads=1)
    chain, readings = compile_member(case, tables, correlation)
    searched = coarse_chain(chain, correlation.factor) if coarse else (chain, correlation.factor)
    grid = initial_grid(*searched, actions_of(case), chains, case.horizon or 0)
    return chain, readings, grid, tables.pack() if needs_tables else None
