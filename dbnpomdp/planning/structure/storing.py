"""A structure's model and solution, as the content of an archive."""

from collections.abc import Sequence
from itertools import starmap

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.own_keys import likeness, own_keys, with_own_keys
from dbnpomdp.compiler.join import firsts, numbered
from dbnpomdp.files.archive import Content
from dbnpomdp.formats.systems.model import pack_system, unpack_system
from dbnpomdp.formats.systems.records import check, joined, parted
from dbnpomdp.formats.systems.solution import pack_system_solution, unpack_system_solution
from dbnpomdp.planning.component.model import MOST_RENEWALS
from dbnpomdp.planning.structure.arrays import CrackArrays
from dbnpomdp.planning.structure.joining import actions_of, joined_chains, outlined_couplings
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.readings import Readings
from dbnpomdp.planning.structure.sharing import Tilts
from dbnpomdp.pomdp.system import CommonFactor, Group, Indices, SystemModel
from dbnpomdp.pomdp.system.pool import within
from dbnpomdp.records.entries import stored_log
from dbnpomdp.records.today import Known
from dbnpomdp.settings import digest, explaining
from dbnpomdp.solvers.systems import SystemSolution

# Archives 3 and 4 hold ``CrackArrays``, some of whose fields have these keys.
_FIELDS = {
    "first": "initial", "rise": "failing", "growth": "transition", "grows": "deteriorates",
    "starts": "indptr", "targets": "indices", "shares": "data",
}  # fmt: skip
_TILTS = "bands"


def pack_structure(model: StructureModel, solution: SystemSolution) -> Content:
    return {**pack_system_solution(solution), "model": _pack_model(model)}


def unpack_structure(
    content: Content, source: str, case_type: type[CaseData]
) -> tuple[StructureModel, SystemSolution]:
    model = _unpack_model(content["model"], source, case_type)
    solution = unpack_system_solution(content, model.system)
    check(solution.policy.first_step == model.first_year)
    return model, solution


def _pack_model(model: StructureModel) -> Content:
    physics: dict[str, Content] = {}
    cases = []
    case_of = numbered(map(likeness, model.cases))
    for case in (model.case, *(model.cases[kind] for kind in firsts(case_of))):
        keys = case.to_dict()
        keys["deterioration"].pop("function", None)
        name = digest(keys["deterioration"])
        physics.setdefault(name, keys["deterioration"])
        cases.append({**keys, "deterioration": name})
    return {
        "cases": cases,
        "physics": physics,
        "own_keys": _pack_own_keys(model, case_of),
        "ids": model.ids,
        _TILTS: model.tilts and model.tilts._asdict(),
        "members": _pack_members(model),
        "system": pack_system(model.system),
        "readings": joined([one._asdict() for one in model.readings]),
        "tables": list(model.tables),
        "year": model.first_year,
        "planned_in": model.year_of_plan,
        "log": [[*entry.fact, entry.component] for entry in model.log],
    }


def _unpack_model(content: Content, source: str, case_type: type[CaseData]) -> StructureModel:
    case, *cases = (
        case_type.from_stored(
            {**keys, "deterioration": content["physics"][keys["deterioration"]]}, source
        )
        for keys in content["cases"]
    )
    members: list[CaseData] = []
    if "system" in content:
        system = unpack_system(content["system"])
        if own := content.get("own_keys"):
            check(within(own["case_of"], 0, len(cases)))
            shared = (cases[number] for number in own["case_of"][system.kinds])
            members = [*starmap(with_own_keys, zip(shared, own["members"], strict=True))]
            cases = [members[place] for place in firsts(system.kinds)]
        readings = tuple(Readings(**one) for one in parted(content["readings"]))
    else:
        system, readings = _of_crack_arrays(content, case, cases)
    margins, shape = system.limits.margins, (len(cases), MOST_RENEWALS + 1, system.horizon + 1)
    check(
        (len(system), system.kind_count, len(system.chains), system.horizon, len(system.actions))
        == (len(content["ids"]), len(cases), len(readings), case.horizon, len(case.actions))
        and (margins is None or (margins.shape == shape and margins.min() >= 1))
        and all(
            r.fits(c, len(case.inspections)) for r, c in zip(readings, system.chains, strict=True)
        )
    )
    learners = [cases[kind] for kind in np.unique(system.chain_of, return_index=True)[1]]
    tables = tuple(
        one.chosen_network.unpack_tables(packed).pack()  # which checks them
        for one, packed in zip(learners, content.get("tables", ()), strict=False)
    )
    year = int(content.get("year", 0))
    known = Known(year, stored_log(content.get("log", []), case, year, len(system)))
    tilts = content.get(_TILTS) and Tilts(**content[_TILTS])
    if tilts:
        tilts = tilts._replace(keys=tuple(tilts.keys))
        check(len(tilts.keys) == len(readings))
        check(tilts.shifts.shape == tilts.scales.shape == system.kinds.shape)
    members = members or [cases[kind] for kind in system.kinds]
    whole = _unpack_members(content.get("members"), members, source)
    parts = system, readings, tables, tilts, known, int(content.get("planned_in", year))
    return StructureModel(case, tuple(content["ids"]), whole, tuple(cases), *parts)


def _pack_own_keys(model: StructureModel, case_of: Indices) -> Content | None:
    """Thousands of kinds may have a few stored cases, ``case_of[kind]``, but for these keys."""
    members = [*map(own_keys, model.members)]
    is_needed = any(members) or case_of.max() + 1 < len(case_of)
    return {"case_of": case_of, "members": members} if is_needed else None


def _pack_members(model: StructureModel) -> list[Content] | None:
    """For each component, the keys of its deterioration that differ from those of its kind."""
    if model.tilts is None:
        return None
    usual, changes = [case.deterioration.to_dict() for case in model.cases], list[Content]()
    for member, kind in zip(model.members, model.system.kinds, strict=True):
        own = dict.fromkeys(usual[kind]) | member.deterioration.to_dict()
        is_shared = model.tilts.keys[model.system.chain_of[kind]]
        differing = (key for key in own if digest(own[key]) != digest(usual[kind].get(key)))
        changes.append({key: own[key] for key in differing} if is_shared else {})
    return changes


def _unpack_members(
    changes: list[Content] | None, cases: list[CaseData], source: str
) -> tuple[CaseData, ...]:
    """``cases`` has that of each one's kind."""

    def changed(case: CaseData, own: Content) -> CaseData:
        keys = {k: one for k, one in (dict(case.deterioration) | own).items() if one is not None}
        with explaining(source):
            context = {"size_unit": case.size_unit}
            physics = type(case.deterioration).model_validate(keys, context=context)
        return case.model_copy(update={"deterioration": physics})

    pairs = zip(cases, changes or [{}] * len(cases), strict=True)
    return tuple(changed(case, own) if own else case for case, own in pairs)


def _of_crack_arrays(
    content: Content, case: CaseData, cases: Sequence[CaseData]
) -> tuple[SystemModel, tuple[Readings, ...]]:
    kinds, chain_of = (content[key].astype(np.int32) for key in ("kinds", "chain_of"))
    stored = _crack_arrays(content, [cases[k] for k in np.unique(chain_of, return_index=True)[1]])
    groups = [
        Group.k_out_of_n(name, tolerated=int(most), **one)
        for (name, most), one in zip(
            content["groups"], parted(content["group_arrays"]), strict=True
        )
    ]
    factor = CommonFactor(**content["factor"])
    sizes = case.horizon or 0, len(factor), len(case.inspections), len(case.repairs)
    check(
        kinds.ndim == 1
        and within(kinds, 0, len(cases))
        and within(chain_of, 0, len(stored))
        and factor.points.shape == factor.weights.shape
        and all(one.fits(*sizes) for one in stored)
        and all(within(one.members, 0, len(kinds)) for one in groups)
    )
    chains, readings = zip(*(one.converted(actions_of(case)) for one in stored), strict=True)
    check(all(chain.fits(len(case.actions), len(factor), 3) for chain in chains))
    couplings = outlined_couplings(case, [cases[kind] for kind in kinds], {})
    couplings = couplings._replace(groups=tuple(groups))
    return joined_chains(case, cases, kinds, chain_of, chains, couplings, factor), readings


def _crack_arrays(content: Content, cases: Sequence[CaseData]) -> list[CrackArrays]:
    """``cases`` has one for each chain."""
    return [
        CrackArrays(**{_FIELDS.get(k, k): v for k, v in one.items()}, noticed=case.failure.noticed)
        for case, one in zip(cases, parted(content["chains"]), strict=True)
    ]
