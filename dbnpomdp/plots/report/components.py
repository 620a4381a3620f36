"""The report's line for each component of a structure, and what opens beneath it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.cases.members import as_member
from dbnpomdp.maintenance import StructurePlan
from dbnpomdp.phrases import amount, dated, probability, with_unit
from dbnpomdp.plots.structure import risk_in
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.state import Model
from dbnpomdp.service.programme import Programme
from dbnpomdp.wording.components import calendar_year

# The small chart of a component: its width and height inside the axes, and the decades it spans.
CHART_WIDTH, CHART_HEIGHT, _DECADES = 240, 60, 3
MOST_LISTED = 500  # A browser is slow with more.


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
    inputs: str
    findings: str
    facts: list[tuple[str, str]]
    chart: Chart | None


def headings(plan: StructurePlan) -> list[str]:
    """Of each component's ``figures``."""
    unit = f" ({plan.case.cost_unit})" if plan.case.cost_unit else ""
    return ["First visit", "Visits", f"Work{unit}", f"Risk{unit}", "Highest annual"]


def components(programme: Programme) -> list[Component]:
    """In the register's order. Of very many, those with the highest risk."""
    plan, model, found = programme.plan, programme.plan.model, programme.plan.estimate
    due: list[dict[str, list[int]]] = [defaultdict(list) for _ in model.ids]
    for entry in programme.figures.course.entries:
        verb = "repair" if entry.kind == "repair" else "inspect"
        due[entry.component][f"{verb} with {entry.action}"].append(entry.year)
    like, done = 10 * found.by_component.max(), found.actions.sum(axis=0)
    risks, start = risk_in(plan, found.by_component), model.case.in_service
    shown, rows = sorted(np.argsort(-risks, kind="stable")[:MOST_LISTED].tolist()), []
    for one, own in zip(shown, own_inputs(model, shown), strict=True):
        when = sorted({year for some in due[one].values() for year in some})
        risk, work = risks[one], found.by_component[:, one].sum() - risks[one]
        limit = model.system.limit_of[one] if model.system.limit_of[one] < 1 else None
        figures = [
            Figure(calendar_year(model.case, when[0]), when[0])
            if when
            else Figure("none", model.horizon + 1),
            Figure(str(len(when)), len(when)),
            Figure(amount(work, like=like), work),
            Figure(amount(risk, like=like), risk),
            Figure(probability(found.highest_hazard[one]), float(found.highest_hazard[one])),
        ]
        looks = done[one] @ [len(action.inspections) for action in model.actions]
        repairs = done[one, model.system.actions.repair_of > 0].sum()
        facts = [
            ("Expected inspections", f"{looks:.2g}"),
            ("Expected repairs", f"{repairs:.2g}"),
            ("Expected failures", probability(found.failures[:, one].sum())),
            *([("Annual limit", probability(limit))] if limit else []),
        ]
        schedule = "; ".join(f"{what} in {dated(some, start)}" for what, some in due[one].items())
        chart = _chart(found.failures[:, one], limit, when)
        inputs = "; ".join(f"{key} {with_unit(value)}" for key, value in own)
        texts = schedule or "no work", inputs, programme.last_findings[one]
        rows.append(
            Component(model.ids[one], programme.groups[one], when, figures, *texts, facts, chart)
        )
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


def own_inputs(model: Model, some: Iterable[int]) -> Iterator[list[tuple[str, object]]]:
    """For each of these components, where it differs from the typical one."""
    typical, offsets = dict(_flat(as_member(model.case).to_dict())), model.offsets.tolist()
    for one in some:
        own = _flat(model.case_of(one).to_dict())
        rows = [
            (re.sub("[._]", " ", key), value) for key, value in own if typical.get(key) != value
        ]
        if offsets[one]:
            start = model.case.in_service
            rows.append(("counted as in service from", offsets[one] + (start.year if start else 0)))
        yield rows


def _flat(table: Mapping[str, Any], way: str = "") -> Iterator[tuple[str, object]]:
    """Dotted keys with their values. The content of a data file is left out."""
    for key, value in table.items():
        if isinstance(value, list | tuple) and any(isinstance(one, Mapping) for one in value):
            value = {str(number): one for number, one in enumerate(value, start=1)}
        if isinstance(value, Mapping):
            yield from _flat(value, f"{way}{key}.")
        elif isinstance(value, int | float):
            yield f"{way}{key}", value
        elif not isinstance(value, np.ndarray):
            yield f"{way}{key}", str(value)
