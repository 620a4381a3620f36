"""A solved case, and the one file that stores it."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.files.archive import Content, open_archive, write_archive
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.formats.packing import pack_pomdp, pack_solution, unpack_pomdp, unpack_solution
from dbnpomdp.maintenance import wording
from dbnpomdp.maintenance.case import Case
from dbnpomdp.maintenance.learning.tables import NetworkTables
from dbnpomdp.maintenance.model import CaseModel
from dbnpomdp.maintenance.tree import Branch, decision_tree
from dbnpomdp.maintenance.validation import Validation, quick_check
from dbnpomdp.pomdp import POMDP, Belief, Policy, evaluate
from dbnpomdp.solvers.solution import Solution

_BELIEFS_IN_THE_SPLIT = 2_000_000  # times their hidden states


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """When to inspect and when to repair, with ``lower <= optimal cost <= upper`` on the network.

    ``value`` is the plan's promise: its expected cost on the network is at most that. ``check``,
    where the case has physics, is its cost on continuous paths.
    """

    model: CaseModel
    solution: Solution
    check: Validation | None = None

    def __repr__(self) -> str:
        real = "" if self.check is None else f", {self.check.physics_cost:.4g} on the physics"
        return (
            f"<Plan {self.case.name!r}: cost {self.value:.4g}{real}, gap {self.gap:.2%}, "
            f"inspections in years {self.inspection_years()}>"
        )

    @property
    def case(self) -> Case:
        return self.model.case

    @property
    def pomdp(self) -> POMDP:
        return self.model.pomdp

    @property
    def policy(self) -> Policy:
        return self.solution.policy

    @property
    def value(self) -> float:
        return self.solution.value

    @property
    def lower(self) -> float:
        return self.solution.lower

    @property
    def upper(self) -> float:
        return self.solution.upper

    @property
    def gap(self) -> float:
        return self.solution.gap

    def checked(self) -> "Plan":
        """The plan with its ``check``, and a warning if its promise does not hold."""
        if self.case.why_no_physics is not None:
            return self
        check = quick_check(self)
        if check.warning:
            warnings.warn(check.warning, DbnPomdpWarning, stacklevel=3)
        return replace(self, check=check)

    def cost_split(self) -> dict[str, float]:
        """The expected cost of ``"inspection"``, ``"repair"`` and ``"risk"`` on the network."""
        return dict(self._split)

    def decision_tree(self, min_probability: float = 1e-3, start: Belief | None = None) -> Branch:
        """The trunk on which nothing is found, with its branches down to ``min_probability``."""
        return decision_tree(self.model, self.policy, min_probability, start)

    def inspection_years(self) -> list[int]:
        """The years to inspect, for as long as nothing is found."""
        return [year for year, _ in self.trunk.inspections]

    @cached_property
    def trunk(self) -> Branch:
        return self.decision_tree(min_probability=1)

    def optimality(self) -> str:
        """What the bounds prove, in a few sentences."""
        return wording.optimality(self)

    def describe(self) -> str:
        """The plan in an engineer's words."""
        return wording.describe_plan(self)

    def summary(self) -> dict[str, Any]:
        """The figures of the plan, ready for JSON."""
        return {
            "name": self.case.name,
            **self.solution.summary(),
            "split": self.cost_split(),
            "inspection_years": self.inspection_years(),
            "network": self.model.tables.kind,
            "hidden_states": len(self.pomdp.hidden),
            "physics_cost": self.check and self.check.physics_cost,
            "ci95": self.check and self.check.ci95,
            "warning": self.check and self.check.warning,
        }

    def save(self, path: FilePath) -> None:
        """Store the plan with its case and its model, in one file that ``dbnpomdp.load`` opens."""
        case = self.case.to_dict()
        case["deterioration"].pop("function", None)
        # A later release may choose differently, and the tables must stay those of the case.
        chosen = self.case.chosen_network.to_dict()
        content = {
            "case": case,
            "network": chosen,
            "tables": self.model.tables.pack(),
            "model": pack_pomdp(self.pomdp),
            "solution": pack_solution(self.solution),
            "check": self.check and self.check.pack(),
        }
        write_archive(path, "plan", content)

    @cached_property
    def _split(self) -> dict[str, float]:
        most = min(max(_BELIEFS_IN_THE_SPLIT // len(self.pomdp.hidden), 100), 2_000)
        return dict(evaluate(self.pomdp, self.policy, max_beliefs=most).split)


def load_plan(path: FilePath) -> Plan:
    with open_archive(path, "plan") as archive:
        return unpack_plan(archive.content, str(path))


def unpack_plan(content: Content, source: str = "The stored plan") -> Plan:
    """The plan that ``save`` stored. Call it inside ``open_archive``."""
    case = Case.from_dict(content["case"], source).with_choices(content["network"])
    pomdp = unpack_pomdp(content["model"])
    if list(pomdp.actions) != list(case.actions) or pomdp.horizon != case.horizon:
        raise InputError("its model is not that of its case")
    tables = replace(NetworkTables.unpack(content["tables"]), key=case.tables_key())
    check = content["check"] and Validation.unpack(content["check"])
    return Plan(CaseModel(case, tables, pomdp), unpack_solution(content["solution"], pomdp), check)
