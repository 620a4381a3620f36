"""Refusing a structure that would not fit in memory, before anything is learned."""

from collections.abc import Sequence

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import LimitError
from dbnpomdp.learning.detectability import Levels
from dbnpomdp.learning.mixed_classes import GROWTH
from dbnpomdp.planning.structure.readings import outcome_count, staying_found
from dbnpomdp.pomdp.system import Indices
from dbnpomdp.solvers.systems.product.nearest import MOST_COMPONENTS

# Each different component takes about 2 MB in a life of 30 years, and that grows with its square.
MAX_KINDS_OF_30_YEARS = 2_500
# With ratings, those that differ in costs alone share their values, and have only their prices.
MAX_PRICED_KINDS = 40_000
MAX_ACTIONS = 64
# Each different group has a mean field of its own, which has far more numbers under correlation.
MAX_UNLIKE_GROUPS, MAX_CORRELATED_GROUPS = 1_000, 200
# Those of one episode, if no two components share a history: 2 GB.
MAX_NUMBERS_IN_BELIEFS = 2.5e8
# The likelihoods of all different components. Their other tables take about as many.
MAX_NUMBERS_IN_CHAINS = 2e8
# A component's diagram holds about so many numbers for each age, state and action.
_TABLES_IN_A_DIAGRAM = 16
# At most so many classes hold the level of what a repair with a reach has mended.
_MENDED_CLASSES = 33
_MOST_STATES_IN_A_FULL_SEARCH = 600  # of all components


def check_size(
    case: CaseData,
    cases: Sequence[CaseData],
    chain_of: Indices,
    unlike_groups: int,
    is_correlated: bool,
) -> None:
    """``cases`` and ``chain_of`` are by kind."""
    if len(case.actions) > MAX_ACTIONS:
        raise LimitError(
            f"{case.source}: The inspections and repairs give {len(case.actions)} actions, past "
            f"the limit of {MAX_ACTIONS} for a structure. Remove some."
        )
    years, kinds, cure = max((case.horizon or 0) / 30, 1), len(cases), "costs and limits"
    most = round(MAX_KINDS_OF_30_YEARS / years**2)
    if case.conditions and not unlike_groups:
        if kinds > MAX_PRICED_KINDS / years:
            most, cure = int(MAX_PRICED_KINDS / years), "quantities and costs"
        else:
            pairs, cure = zip(chain_of.tolist(), cases, strict=True), "matrices and limits"
            kinds = len(
                {(n, one.safety and one.safety.limit, *one.surveys.values()) for n, one in pairs}
            )
    if kinds > most:
        raise LimitError(
            f"{case.source}: structure.components: {kinds:,} different components are past "
            f"the limit of {most:,} for a life of {case.horizon} years. Round the register's "
            f"{cure}, so that more rows are alike, or plan the structure in parts."
        )
    most = MAX_CORRELATED_GROUPS if is_correlated else MAX_UNLIKE_GROUPS
    if unlike_groups > most:
        raise LimitError(
            f"{case.source}: structure.components: {unlike_groups:,} different groups are past the "
            f"limit of {most:,}. Make more of them alike, or plan the structure in parts."
        )


def check_memory(case: CaseData, chains: list[CaseData], components: int, factors: int) -> None:
    """Even one episode may hold a belief for each component and each value of z."""
    states = max(map(_hidden_states, chains))
    views = 1 + len(case.inspections) + len(staying_found(case, is_hidden=False))
    numbers = (max(one.longest_age for one in chains) + 1) * views * outcome_count(case) * states
    if len(chains) > (most := int(MAX_NUMBERS_IN_CHAINS / numbers)):
        raise LimitError(
            f"{case.source}: structure.components: {len(chains):,} different networks are past the "
            f"limit of {most:,} for {states:,} states and these inspections, as their tables would "
            "not fit in memory. Round the register's figures, so that more rows are alike, or give "
            "fewer techniques with a false_alarm, or a smaller network."
        )
    if components > (most := int(MAX_NUMBERS_IN_BELIEFS / (factors * states))):
        raise LimitError(
            f"{case.source}: structure.components: {components:,} components are past the limit "
            f"of {most:,} for {states:,} states and this correlation, as their beliefs would not "
            "fit in memory. Plan the structure in parts, or give a smaller network."
        )


def check_diagram_size(case: CaseData, kinds: Sequence[CaseData]) -> None:
    """Each kind has tables of its own."""
    steps = (case.horizon or 0) + 1
    each = _TABLES_IN_A_DIAGRAM * max(map(_hidden_states, kinds)) * steps * len(case.actions)
    if len(kinds) > (most := int(MAX_NUMBERS_IN_CHAINS / each)):
        raise LimitError(
            f"{case.source}: structure.components: {len(kinds):,} different components are past "
            f"the limit of {most:,} for one diagram, whose tables would not fit in memory. Round "
            "the register's figures, so that more rows are alike, or use case.plan()."
        )


def needs_coarse_search(case: CaseData, components: int, factors: int) -> bool:
    """Whether the beliefs are so large that a search on all of them would not get far.

    The conventions of practice double the states, and fewer components share a history.
    """
    is_large = _hidden_states(case) * components > _MOST_STATES_IN_A_FULL_SEARCH
    return case.is_practice and factors > 1 and components > MOST_COMPONENTS and is_large


def _hidden_states(case: CaseData) -> int:
    """About how many its chain will have."""
    network = case.chosen_network
    states = network.hidden_states(case.deterioration)
    if not case.is_practice:
        return states
    correlation = max((one.detection_correlation for one in case.inspections.values()), default=0)
    if not network.tables.has_bins:
        residuals = len(case.reaches) * (case.longest_age + 1 + _MENDED_CLASSES)
        states = round(states * (1 + GROWTH * correlation)) + residuals
    elif correlation:
        states *= len(Levels.fewest(correlation, states).points)
    return states * 2 ** len(staying_found(case, is_hidden=True))
