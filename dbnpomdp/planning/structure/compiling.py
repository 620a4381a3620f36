"""A component's diagram, compiled into its chain and into what a log needs beside that."""

from dataclasses import replace

import numpy as np

from dbnpomdp.cases.actions import FAILURE
from dbnpomdp.cases.data import CaseData
from dbnpomdp.compiler.chains import ChainCompiler, CompiledChain
from dbnpomdp.compiler.process import constant
from dbnpomdp.compiler.steps import Steps
from dbnpomdp.errors import LimitError
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.parts import DiagramParts
from dbnpomdp.planning.component.findings import RECORD, RESULT, Findings
from dbnpomdp.planning.component.tabulating import AGE, RATE, unchanged
from dbnpomdp.planning.structure.diagram import FACTOR, RENEWED, MemberDiagram
from dbnpomdp.planning.structure.learning import Correlation
from dbnpomdp.planning.structure.readings import HiddenStates, Readings, outcome_count
from dbnpomdp.pomdp import Space
from dbnpomdp.pomdp.system import NONE, Chain, Indices
from dbnpomdp.pomdp.tables import Integers


def compile_member(
    case: CaseData, tables: NetworkTables, correlation: Correlation
) -> tuple[Chain, Readings]:
    """Its quantities are the diagram's ``Failures``, and a finding is an inspection's outcome."""
    try:
        member = MemberDiagram(case, tables, correlation, parts := DiagramParts())
        member.add_process()
        if member.has_age:  # all ages at once, and not one after another
            parts.variables[AGE] = replace(parts.variables[AGE], prune=False)
        compiler = ChainCompiler(
            parts.checked(),
            FACTOR if member.factors > 1 else None,
            case.horizon,
            member.quantities(),
            [name for name in HiddenStates(case, tables).names if name in parts.variables],
        )
        findings = _findings(case, member.observing.outcomes)
        steps = compiler.steps(findings=findings, failure=FAILURE if member.noticed else None)
        seen = compiler.steps(findings=findings, instead=_standing_still(parts, member.damage))
    except LimitError as error:
        raise LimitError(f"{case.source}: network: {error}") from None
    return _by_years(case, tables, compiler.chain(steps), seen)


def _findings(case: CaseData, outcomes: list[str]) -> Integers:
    """``[action, outcome]``: its place among those of the action's own inspection."""
    numbers = np.zeros((len(case.actions), len(outcomes)), dtype=np.int64)
    for row, action in zip(numbers, case.actions.values(), strict=True):
        own = case.outcomes_of(action.inspection)
        row[[outcomes.index(name) for name in own]] = np.arange(len(own))
    if case.failure.noticed:
        numbers[:, outcomes.index(FAILURE)] = outcome_count(case) - 1
    return numbers


def _standing_still(parts: DiagramParts, damage: str) -> list[Conditional]:
    """A further finding in a year is a step in which no time passes."""
    cards = {name: len(variable) for name, variable in parts.variables.items()}
    same = [unchanged(n, cards[n]).conditional for n in (AGE, RATE, damage) if n in cards]
    return [*same, *(constant((n, 1), 2, 0) for n in (FAILURE, RENEWED) if n in cards)]


def _by_years(
    case: CaseData, tables: NetworkTables, compiled: CompiledChain, seen: Steps
) -> tuple[Chain, Readings]:
    """With a block for each age up to the horizon, and each record of findings that a log can give.

    Rules and margins go by the age, also where the network's tables do not. Ratings have no age.
    """
    chain, known, findings = compiled.chain, compiled.known, Findings(case)
    inspections = [case.action(inspection=name) for name in (None, *case.inspections)]
    looks = [list(case.actions).index(name) for name in inspections]
    columns = [_codes(known, name) for name in (RESULT, RECORD, *findings.found.values())]
    records, record_of = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    stepped = record_of[chain.next_block]
    read = _with_small_readings_kept(findings, records, record_of, seen.next_block[:, looks])
    kept = _reachable(record_of, np.hstack([stepped, read]))
    place_of = np.zeros(len(records), dtype=np.int32)
    place_of[kept] = np.arange(len(kept))

    years = np.arange(1 if case.conditions else (case.horizon or 0) + 1)
    block_of = np.zeros((tables.ages, len(records)), dtype=np.int64)
    block_of[_codes(known, AGE), record_of] = np.arange(len(known))
    blocks = block_of[np.minimum(years, tables.ages - 1)][:, kept].ravel()
    age = years.repeat(len(kept)).astype(np.int32)
    later = _next_ages(case, tables, years)[age][..., None].repeat(chain.outcomes, axis=2)
    if chain.noticed:
        later[..., -1] = 0
    found = np.zeros((len(records), len(looks)), dtype=bool)
    found[:, [inspections.index(name) for name in findings.found]] = records[:, 2:]
    found = np.tile(found[kept], (len(years), 1))
    # Beliefs that differ in what may be done or seen are not interpolated between.
    traits = np.column_stack([found.any(axis=1), chain.admissible[blocks]])
    repairs = [action.repair for action in case.actions.values()]
    renumbered = replace(
        chain,
        first_block=0,
        admissible=chain.admissible[blocks],
        move=chain.move[blocks],
        likelihood=chain.likelihood[blocks],
        next_block=(later * len(kept) + place_of[stepped[blocks]]).astype(np.int32),
        quantities=chain.quantities[blocks],
        age=age,
        family=np.unique(traits, axis=0, return_inverse=True)[1].astype(np.int32),
        observation=None,
        fills=np.array([case.fills_year(name) and name not in case.reaches for name in repairs]),
    )
    if case.conditions:  # failure is not their one harm
        renumbered = replace(renumbered, age=np.full_like(age, NONE), fills=None)
    after = age[:, None, None] * len(kept) + place_of[read[blocks]]
    move, likelihood = (table[blocks][:, looks] for table in (seen.move, seen.likelihood))
    return renumbered, Readings(move, likelihood, after, found)


def _codes(known: Space, name: str) -> Integers:
    """A variable's state in each block, or 0 if it is no known one."""
    is_known = name in known.names
    return known.codes[:, known.names.index(name)] if is_known else np.zeros(len(known), np.int64)


def _with_small_readings_kept(
    findings: Findings, records: Integers, record_of: Integers, next_block: Indices
) -> Integers:
    """The records after a further reading, which leaves a smaller one of the same year standing."""
    after, earlier = records[record_of[next_block]], records[record_of, 0][:, None, None]
    count = len(findings.results)
    both = np.array([findings.result_after(*pair) for pair in np.ndindex(count, count)])
    after[..., 0] = both[earlier * count + after[..., 0]]
    shape = tuple(records.max(axis=0) + 1)
    return np.ravel_multi_index(tuple(np.moveaxis(after, -1, 0)), shape)


def _reachable(record_of: Integers, later: Integers) -> Integers:
    """The records that can follow the first, given those that follow each block."""
    kept = np.zeros(1, dtype=np.int64)
    while len(more := np.union1d(kept, later[np.isin(record_of, kept)])) > len(kept):
        kept = more
    return kept


def _next_ages(case: CaseData, tables: NetworkTables, years: Integers) -> Integers:
    """``[age, action]``."""
    columns = []
    for name in (action.repair for action in case.actions.values()):
        if name is None:
            columns.append(years + 1)
            continue
        repair = case.repairs[name]
        earlier = np.minimum(years, tables.ages - 1) - (repair.years or 0)
        start = np.maximum(earlier, 0) * (not repair.renews)
        columns.append(
            start + (repair.instant if name in case.reaches else not case.fills_year(name))
        )
    return np.minimum(np.column_stack(columns), years[-1])
