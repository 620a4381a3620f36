"""Refusing a structure that would not fit in memory, before anything is learned."""

from collections.abc import Sequence

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import Member
from dbnpomdp.errors import LimitError

# Each different component takes about 2 MB in a life of 30 years, and that grows with its square.
MAX_KINDS_OF_30_YEARS = 2_500
MAX_ACTIONS = 64


def check_size(case: CaseData, kinds: Sequence[Member]) -> None:
    """``kinds`` has one member of each kind."""
    if len(case.actions) > MAX_ACTIONS:
        raise LimitError(
            f"{case.source}: The inspections and repairs give {len(case.actions)} actions, past "
            f"the limit of {MAX_ACTIONS} for a structure. Remove some."
        )
    most = round(MAX_KINDS_OF_30_YEARS / max((case.horizon or 0) / 30, 1) ** 2)
    if len(kinds) > most:
        raise LimitError(
            f"{case.source}: structure.components: {len(kinds):,} different components are past "
            f"the limit of {most:,} for a life of {case.horizon} years. Round the register's "
            "figures, so that more rows are alike, or plan the structure in parts."
        )
