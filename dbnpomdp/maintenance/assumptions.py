"""The inputs of a case as rows of text, for a reader who must sign them off."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dbnpomdp.maintenance.actions import Repair
from dbnpomdp.maintenance.deterioration import GammaProcess, Paris, Paths, Tables
from dbnpomdp.maintenance.inspections import Inspection

if TYPE_CHECKING:
    from dbnpomdp.maintenance.case import Case

Row = tuple[str, str]


def list_assumptions(case: "Case") -> list[tuple[str, str, str]]:
    sections = {
        "Life": _life(case),
        "Deterioration": _deterioration(case),
        "Failure": _failure(case),
        "Inspections": ((name, _inspection(case, i)) for name, i in case.inspections.items()),
        "Repairs": ((name, _repair(case, repair)) for name, repair in case.repairs.items()),
        "Network": _network(case),
    }
    return [(section, label, text) for section, rows in sections.items() for label, text in rows]


def _with_unit(value: object, unit: str = "") -> str:
    if isinstance(value, float):
        return f"{value:,.10g} {unit}".rstrip()
    return f"{value} ({unit})" if unit else str(value)


def _life(case: "Case") -> Iterator[Row]:
    yield "Horizon", "no end" if case.horizon is None else f"{case.horizon} years"
    yield "Discount", f"{case.discount:g} a year"
    timing = "end" if case.cost_timing == "year-end" else "start"
    yield "Costs fall due", f"at the {timing} of their year"
    if case.in_service:
        yield "In service", case.in_service.isoformat()


def _deterioration(case: "Case") -> Iterator[Row]:
    physics, unit = case.deterioration, case.size_unit
    if isinstance(physics, Paris):
        yield "Model", "Paris' law"
        yield "Initial size", _with_unit(physics.initial_size, unit)
        yield "ln C", _with_unit(physics.ln_c)
        yield "Stress range", _with_unit(physics.stress_range, "MPa" if unit == "mm" else "")
        yield "Exponent m", _with_unit(physics.m)
        yield "Load cycles", _with_unit(physics.cycles_per_year, "a year")
        yield "Geometry factor", _with_unit(physics.geometry_factor)
    elif isinstance(physics, GammaProcess):
        yield "Model", "gamma process"
        yield "Initial size", _with_unit(physics.initial_size, unit)
        yield "Shape", f"{physics.shape:g} times the age to the power {physics.exponent:g}"
        yield "Scale", _with_unit(physics.scale, unit)
    elif isinstance(physics, Paths):
        source = f" from {physics.file}" if physics.file else ""
        yield "Model", f"{len(physics.sizes):,} paths{source}, {physics.held_out:.0%} held out"
    elif isinstance(physics, Tables):
        yield "Model", "transition tables" + (f" from {physics.file}" if physics.file else "")
    else:
        yield "Model", "paths from a Python function"
    yield "Critical size", _with_unit(physics.critical_size, unit)


def _failure(case: "Case") -> Iterator[Row]:
    yield "Cost", _with_unit(case.failure.cost, case.cost_unit)
    if case.failure.noticed:
        cost = _with_unit(case.replacement_cost, case.cost_unit)
        yield "Noticed", f"at once, and followed by a replacement that costs {cost}"
    else:
        yield "Noticed", "only by an inspection"


def _inspection(case: "Case", inspection: Inspection) -> str:
    parts = [f"cost {_with_unit(inspection.cost, case.cost_unit)}"]
    for outcome, curve in zip(inspection.outcomes[1:], inspection.pod, strict=False):
        what = "detection" if len(inspection.pod) == 1 else f"{outcome} or worse"
        parts.append(f"{what}: {_with_unit(curve, case.size_unit)}")
    if inspection.false_alarm:
        parts.append(f"false alarms {100 * inspection.false_alarm:g}%")
    if inspection.noise is not None:
        parts.append(f"size measured with std {_with_unit(inspection.noise, case.size_unit)}")
    return "; ".join(parts)


def _repair(case: "Case", repair: Repair) -> str:
    parts = [f"cost {_with_unit(repair.cost, case.cost_unit)}"]
    if repair.size is not None:
        parts.append(f"starts again from a size of {_with_unit(repair.size, case.size_unit)}")
    elif repair.renews:
        parts.append("as good as new")
    if repair.matrix is not None:
        parts.append("moves the size by a given matrix")
    if repair.years:
        parts.append(f"takes {repair.years} year{'s' * (repair.years > 1)} off the age")
    return "; ".join([*parts, "takes no time" if repair.instant else "takes a year"])


def _network(case: "Case") -> Iterator[Row]:
    network = case.chosen_network
    sizes = [
        f"{count:,} {what}"
        for count, what in (
            (network.damage_states, "sizes"),
            (network.parameter_states, "values of K"),
            (network.classes, "classes or so"),
        )
        if count
    ]
    yield "Kind", ", ".join([str(network.kind), *sizes])
    if not isinstance(case.deterioration, Tables | Paths):
        yield "Learned from", f"{network.samples:,} sampled paths, seed {network.seed}"
