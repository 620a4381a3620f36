"""Chooses the planner for a case, and the class for a stored plan."""

from dataclasses import replace

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.drawn import check_draws
from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Archive
from dbnpomdp.planning.check import Validation
from dbnpomdp.planning.component.plan import ComponentPlan
from dbnpomdp.planning.component.planner import plan_component
from dbnpomdp.planning.draws import AcrossDraws
from dbnpomdp.planning.plan import Plan
from dbnpomdp.planning.request import Request
from dbnpomdp.planning.structure.plan import StructurePlan
from dbnpomdp.planning.structure.planner import plan_structure

_KINDS: tuple[type[Plan], ...] = (ComponentPlan, StructurePlan)
UNPACKERS = {kind.archive_kind: kind.unpack for kind in _KINDS}


def make_plan(request: Request) -> Plan:
    """It has no check yet."""
    check_draws(request.case)
    return plan_component(request) if request.case.structure is None else plan_structure(request)


def unpack_plan(archive: Archive, source: str, case_type: type[CaseData]) -> Plan:
    """What ``Plan.save`` stored. Call it inside ``open_archive``."""
    kind, content = archive
    if kind not in UNPACKERS:
        raise InputError(f"{source}: holds a {kind}, not a plan. Give a stored plan.")
    plan = UNPACKERS[kind](content, source, case_type)
    check, draws = content.get("check"), content.get("draws")
    check, draws = Validation(**check) if check else None, AcrossDraws(**draws) if draws else None
    return replace(plan, check=check, draws=draws) if check or draws else plan
