"""What a component's diagram remembers of its findings, under the conventions of practice."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from dbnpomdp.cases.data import CaseData

# The variables, as far as a repair depends on them: this year's result, and the results since the
# last repair.
RESULT, RECORD = "result", "record"


class Result(NamedTuple):
    """Whether anything was found, and the repairs for which it was read as small or too large."""

    is_finding: bool = False
    within_reach: frozenset[str] = frozenset()
    beyond_reach: frozenset[str] = frozenset()

    def __str__(self) -> str:
        parts = ["a finding"] * self.is_finding
        parts += [f"small enough for {name}" for name in sorted(self.within_reach)]
        parts += [f"too large for {name}" for name in sorted(self.beyond_reach)]
        return ", ".join(parts) or "none"

    def followed_by(self, result: "Result") -> "Result":
        """As a record. Damage does not shrink, so a smaller reading does not undo a larger."""
        beyond = self.beyond_reach | result.beyond_reach
        return Result(self.is_finding or result.is_finding, beyond_reach=beyond)

    def together_with(self, result: "Result") -> "Result":
        """In one year. A small reading stands, and the record tells of a larger one."""
        within = max(result.within_reach, self.within_reach, key=len)
        return self.followed_by(result)._replace(within_reach=within)


@dataclass(frozen=True, eq=False)
class Findings:
    case: CaseData

    @cached_property
    def found(self) -> dict[str, str]:
        """By technique, the variable that says whether it has truly detected the damage."""
        return {n: f"found by {n}" for n in self.case.inspections if self.case.stays_found(n)}

    @cached_property
    def results(self) -> list[Result]:
        """The states of ``RESULT``. With only the first, the diagram does without it."""
        found = (
            self._result(name, outcome)
            for name, count in self.case.all_inspections.items()
            for outcome in range(count)
        )
        return list(dict.fromkeys([Result(), *found]))

    @cached_property
    def records(self) -> list[Result]:
        """Those of ``RECORD``, likewise."""
        records = [Result()]
        for record in records:  # which grows as it goes
            later = [record.followed_by(result) for result in self.results]
            later += [self._repaired(record, repair) for repair in self.case.repairs]
            records += [one for one in dict.fromkeys(later) if one not in records]
        return records

    def result_of(self, inspection: str, outcome: int) -> int:
        return self.results.index(self._result(inspection, outcome))

    def result_after(self, earlier: int, later: int) -> int:
        """That of a year in which a further inspection has had the ``later`` result."""
        first, second = self.results[earlier], self.results[later]
        if (both := first.together_with(second)) in self.results:
            return self.results.index(both)
        return later if both.within_reach == second.within_reach else earlier

    def record_after(self, record: int, repair: str | None, result: int) -> int:
        earlier = self._repaired(self.records[record], repair) if repair else self.records[record]
        return self.records.index(earlier.followed_by(self.results[result]))

    def allows(self, repair: str | None, result: int, record: int) -> bool:
        if repair is None:
            return True
        one, so_far = self.case.repairs[repair], self.records[record]
        is_small = repair in self.results[result].within_reach - so_far.beyond_reach
        return (is_small or one.up_to is None) and (so_far.is_finding or not one.needs_finding)

    def _repaired(self, record: Result, repair: str) -> Result:
        is_same = not self.case.repairs[repair].changes_damage
        return Result(beyond_reach=record.beyond_reach) if is_same else Result()

    def _result(self, inspection: str, outcome: int) -> Result:
        case, result = self.case, Result()
        counts = any(repair.needs_finding for repair in case.repairs.values())
        for name, own in case.parted(inspection, outcome).items():
            reaches = case.within_reach(name, own), case.beyond_reach(name, own)
            result = result.together_with(Result(bool(own) and counts, *reaches))
        return result
