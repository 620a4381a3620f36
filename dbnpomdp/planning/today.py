"""What a plan from today knows of the past."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, Self

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Content
from dbnpomdp.pomdp import POMDP, Belief
from dbnpomdp.pomdp.belief import checked_belief

Kind = Literal["inspection", "repair", "failure", "nothing"]


@dataclass(frozen=True)
class Entry:
    """One row of a log. An inspection's ``outcome`` is one of its names, or a measured size."""

    year: int
    kind: Kind
    action: str
    outcome: str | float | None
    place: str
    day: date | None = None

    @property
    def fact(self) -> tuple[int, Kind, str, str | float | None]:
        """What the row says, wherever it stands."""
        return self.year, self.kind, self.action, self.outcome

    @property
    def known_in(self) -> int:
        """The year at whose start the row is known. A failure is known a year on."""
        return self.year + (self.kind == "failure")


@dataclass(frozen=True, eq=False)
class Today:
    """The ``log`` that led from the belief ``when_new`` to a model's start."""

    log: tuple[Entry, ...]
    when_new: Belief

    def pack(self) -> Content:
        return {
            "log": [list(entry.fact) for entry in self.log],
            "block": self.when_new.block,
            "when_new": self.when_new.probabilities,
        }

    @classmethod
    def unpack(cls, content: Content, case: CaseData, pomdp: POMDP) -> Self:
        log = tuple(
            Entry(year, kind, action, outcome, f"The plan's log, year {year}")
            for year, kind, action, outcome in content["log"]
        )
        names = {"inspection": case.inspections, "repair": case.repairs}
        for entry in log:
            is_named = entry.kind == "failure" or entry.action in names[entry.kind]
            if not is_named or not 0 <= entry.known_in <= pomdp.first_step:
                raise InputError("its log is not that of its case")
        belief = Belief(np.asarray(content["when_new"]), content["block"])
        return cls(log, checked_belief(belief, len(pomdp.hidden), len(pomdp.known)))
