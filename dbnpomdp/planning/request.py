"""What a planner is asked for."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol

from dbnpomdp.cases.data import CaseData
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.records.log import Log


class Show(Protocol):
    def __call__(self, stage: str, share_done: float, remark: str = "", /) -> None: ...


@dataclass(frozen=True)
class Request:
    """The arguments of ``Case.plan``. ``show`` follows the progress of either planner."""

    case: CaseData
    options: Mapping[str, Any]
    log: Log | None = None
    year: int | date | None = None
    tables: NetworkTables | None = None
    show: Show | None = None


def is_timed(options: Mapping[str, Any]) -> bool:
    """With no time limit, nothing about a plan depends on the clock."""
    return options.get("time_limit", True) is not None
