"""Stored plans, opened with the verbs of their case."""

from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Content, open_archive
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.maintenance.case import Case
from dbnpomdp.maintenance.plan import CaseModel, Plan
from dbnpomdp.maintenance.structure import StructurePlan
from dbnpomdp.planning.solved import unpack_solved
from dbnpomdp.structures.storing import STRUCTURE_PLAN, unpack_structure


def load_plan(path: FilePath) -> Plan | StructurePlan:
    with open_archive(path) as (kind, content):
        if kind not in ("plan", STRUCTURE_PLAN):
            raise InputError(f"{path}: holds a {kind}, not a plan. Give a stored plan.")
        return (unpack_plan if kind == "plan" else unpack_structure_plan)(content, str(path))


def unpack_plan(content: Content, source: str) -> Plan:
    """The plan that ``save`` stored. Call it inside ``open_archive``."""
    solved = unpack_solved(content, source)
    model = CaseModel(Case.of(solved.case), solved.model.tables, solved.pomdp, solved.model.today)
    return Plan(model, solved.solution, solved.check)


def unpack_structure_plan(content: Content, source: str) -> StructurePlan:
    """The same for a structure's plan."""
    return StructurePlan.of(unpack_structure(content, source, Case))
