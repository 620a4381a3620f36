"""Where a structure's components start: by their speed of growth, condition and age."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import Member
from dbnpomdp.errors import InputError
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.planning.structure.learning import Correlation
from dbnpomdp.planning.structure.readings import HiddenStates, Readings
from dbnpomdp.planning.structure.sharing import likelihood_ratios
from dbnpomdp.pomdp.system import NONE, ONE, ZERO, Chain, Indices, Starts, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.dates import Today
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.today import Known, check_in_service, known_for_a_plan

Start = tuple[int, Floats]


class ChainSpec(NamedTuple):
    """What one chain is made for: a ``case``, and for each start its ``tilts`` and its age.

    The tilts are a shift and a scale of the score of any ``key``. The ages are those in year 0.
    ``firsts[start, condition]`` are their beliefs, if those differ.
    """

    case: CaseData
    key: str | None
    tilts: Floats
    ages: Indices
    firsts: Floats | None = None

    def starts(self, chain: Chain, tables: NetworkTables, correlation: Correlation) -> list[Start]:
        """Their blocks and beliefs, on a chain that is ``with_waiting`` already."""
        beliefs = [chain.initial] * len(self.ages)
        if self.firsts is not None:
            beliefs = list(self.firsts[..., None])
        if self.key is not None:
            hidden = HiddenStates(self.case, tables)
            ratios = likelihood_ratios(tables, correlation, self.tilts)
            joints = (chain.initial * hidden.by_state(one[:, None]).T for one in ratios)
            beliefs = [one / one.sum(axis=0) for one in joints]
        return _aged(chain, beliefs, self.ages)


def known_with_all_in_service(
    year: Today | None, entries: Sequence[Entry], case: CaseData, members: Sequence[Member]
) -> Known:
    """What a plan starts from. By default, that is no earlier than the youngest's first year."""
    check_in_service(entries, [one.id for one in members], [one.offset for one in members])
    known = known_for_a_plan(year, entries, case)
    youngest = max(members, key=lambda one: one.offset)
    if year is not None and known.year < youngest.offset:
        raise InputError(
            f"{case.source}: structure.components: {youngest.id!r} comes into service in year "
            f"{youngest.offset}, so a plan cannot start in year {known.year}. Give a year from "
            f"{youngest.offset} on, or delete its row."
        )
    return known._replace(year=max(known.year, youngest.offset))


def for_ages(case: CaseData, ages: Indices) -> CaseData:
    """With a life as long as that of the oldest."""
    oldest = int(ages.max())
    return case.replace({"horizon": case.longest_age + oldest}) if oldest > 0 else case


def with_waiting(chain: Chain, readings: Readings, years: int) -> tuple[Chain, Readings]:
    """With last blocks for so many years before the first, in which nothing moves or shows."""
    if years <= 0:
        return chain, readings

    def longer(table: np.ndarray, entries: object = None) -> np.ndarray:
        more = table[[chain.first_block] * years]
        more[:] = more if entries is None else entries
        return np.concatenate([table, more])

    own = chain.blocks + np.arange(years)[:, None, None]
    nothing = np.where(np.arange(chain.outcomes), ZERO, ONE)
    waiting = replace(
        chain,
        admissible=longer(chain.admissible),
        move=longer(chain.move, NONE),
        likelihood=longer(chain.likelihood, nothing),
        next_block=longer(chain.next_block, np.where(own < own.max(), own + 1, chain.first_block)),
        quantities=longer(chain.quantities, ZERO),
        age=longer(chain.age),
        family=longer(chain.family),
    )
    return waiting, Readings(*map(longer, readings, (NONE, nothing, own, None)))


def _aged(chain: Chain, beliefs: Sequence[Floats], ages: Indices) -> list[Start]:
    """An older part has been left alone, and no failure of it was noticed."""
    steps, block = [], chain.first_block
    for _ in range(ages.max()):
        steps.append((block, 0, 0))
        block = int(chain.next_block[steps[-1]])
    starts = []
    for belief, age in zip(beliefs, ages.tolist(), strict=True):
        block = chain.blocks + age if age < 0 else chain.first_block
        for step in steps[: max(age, 0)]:
            moved = chain.pool.forward(chain.move[step], belief)
            belief, block = (
                moved * chain.pool.vector(chain.likelihood[step]),
                chain.next_block[step],
            )
        starts.append((int(block), belief))
    return starts


def joined_starts(of: Indices, specs: Sequence[ChainSpec], starts: Sequence[list[Start]]) -> Starts:
    """``of`` counts through the starts of one chain after another."""
    blocks, beliefs = zip(*(start for some in starts for start in some), strict=True)
    ages = np.concatenate([spec.ages for spec in specs])
    return Starts(of, ages, np.array(blocks, dtype=np.int32), beliefs)


def with_margins_of_older(system: SystemModel) -> SystemModel:
    """A margin goes by the years since year 0 at most, so it must cover the older parts' ages."""
    if system.starts is None or system.limits.margins is None:
        return system
    oldest, margins = np.zeros(system.kind_count, dtype=int), system.limits.margins.copy()
    np.maximum.at(oldest, system.kinds, system.starts.ages[system.starts.of])
    for years in range(oldest.max()):
        own = margins[oldest > years, 0]
        margins[oldest > years, 0, :-1] = np.maximum(own[:, :-1], own[:, 1:])
    return replace(system, limits=replace(system.limits, margins=margins))
