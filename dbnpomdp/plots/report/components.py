"""The report's line for each component of a structure, and what opens beneath it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.maintenance import StructurePlan
from dbnpomdp.phrases import amount, probability, years
from dbnpomdp.pomdp.tables import Floats

# The small chart of a component: its width and height inside the axes, and the decades it spans.
CHART_WIDTH, CHART_HEIGHT, _DECADES = 240, 60, 3


class Figure(NamedTuple):
    """A cell's ``text``, and the ``value`` by which it is sorted."""

    text: str
    value: float


class Chart(NamedTuple):
    """The ``points`` of a line, the heights of ``ticks`` with their labels, and visits' places."""

    points: str
    ticks: list[tuple[float, str]]
    limit: float | None
    visits: list[float]


class Component(NamedTuple):
    id: str
    group: str
    years: list[int]
    figures: list[Figure]
    schedule: str
    facts: list[tuple[str, str]]
    chart: Chart | None


def headings(plan: StructurePlan) -> list[str]:
    """Of each component's ``figures``."""
    unit = f" ({plan.case.cost_unit})" if plan.case.cost_unit else ""
    return ["First visit", "Visits", f"Work{unit}", f"Risk{unit}", "Highest annual"]


def components(plan: StructurePlan) -> list[Component]:
    model, found = plan.model, plan.estimate
    due: list[dict[str, list[int]]] = [defaultdict(list) for _ in model.ids]
    for year, visits in plan.likeliest_course.visits().items():
        for visit in visits:
            for one in visit.components:
                due[one][f"{'repair' if visit.is_repair else 'inspect'} with {visit.name}"].append(
                    year
                )
    typical = dict(_flat(plan.case.to_dict()))
    like, done = 10 * found.by_component.max(), found.actions.sum(axis=0)
    groups = [*(group.name or "all" for group in model.system.groups), ""]
    rows = []
    for one, name in enumerate(model.ids):
        when = sorted({year for some in due[one].values() for year in some})
        _, inspection, repair, risk, _ = found.by_component[:, one].tolist()
        limit = model.system.limit_of[one] if model.system.limit_of[one] < 1 else None
        figures = [
            Figure(str(when[0]), when[0]) if when else Figure("none", model.horizon + 1),
            Figure(str(len(when)), len(when)),
            Figure(amount(inspection + repair, like=like), inspection + repair),
            Figure(amount(risk, like=like), risk),
            Figure(probability(found.highest_hazard[one]), float(found.highest_hazard[one])),
        ]
        looks, repairs = (
            done[one, part > 0].sum()
            for part in (model.system.actions.inspection_of, model.system.actions.repair_of)
        )
        facts = [
            ("Expected inspections", f"{looks:.2g}"),
            ("Expected repairs", f"{repairs:.2g}"),
            ("Expected failures", probability(found.failures[:, one].sum())),
            *([("Annual limit", probability(limit))] if limit else []),
            *_changes(model.case_of(one), typical),
        ]
        schedule = "; ".join(f"{what} in {years(some)}" for what, some in due[one].items())
        chart = _chart(found.failures[:, one], limit, when)
        group = groups[model.system.group_of[one]]
        rows.append(Component(name, group, when, figures, schedule or "no work", facts, chart))
    return rows


def _chart(annual: Floats, limit: float | None, visits: list[int]) -> Chart | None:
    if not annual.max() > 0:
        return None
    top = math.ceil(math.log10(max(annual.max(), limit or 0)) - 1e-9)

    def height(figures: Any) -> Any:
        below = top - np.log10(np.maximum(figures, 1e-300))
        return np.round(CHART_HEIGHT * np.minimum(below / _DECADES, 1), 1)

    step = CHART_WIDTH / len(annual)
    points = (f"{step * year:.0f},{y:g}" for year, y in enumerate(height(annual), start=1))
    ticks = [(float(height(10.0**n)), probability(10.0**n)) for n in range(top - _DECADES, top + 1)]
    places = [round(step * year, 1) for year in visits]
    return Chart(" ".join(points), ticks, None if limit is None else height(limit), places)


def _changes(case: CaseData, typical: Mapping[str, str]) -> list[tuple[str, str]]:
    """The keys in which a component differs from the typical one."""
    own = _flat(case.to_dict())
    return [(k, text) for k, text in own if typical.get(k) != text and not k.startswith("safety.")]


def _flat(table: Mapping[str, Any], way: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys with their values. The content of a data file is left out."""
    for key, value in table.items():
        if isinstance(value, list | tuple) and any(isinstance(one, Mapping) for one in value):
            value = {str(number): one for number, one in enumerate(value, start=1)}
        if isinstance(value, Mapping):
            yield from _flat(value, f"{way}{key}.")
        elif isinstance(value, float):
            yield f"{way}{key}", f"{value:,.10g}"
        elif not isinstance(value, np.ndarray):
            yield f"{way}{key}", str(value)
