"""The report's section on the doubtful inputs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from dbnpomdp.evaluation.sensitivity import Sensitivity, SensitivityRow
from dbnpomdp.evaluation.variations import variations_of
from dbnpomdp.maintenance import Plan
from dbnpomdp.phrases import amount, counted
from dbnpomdp.planning.check import ALLOWED_EXCESS
from dbnpomdp.plots.report.sentences import money
from dbnpomdp.plots.report.text_tables import TextTable, unit_of
from dbnpomdp.plots.words import scientific
from dbnpomdp.wording.components import calendar_year

_METHOD = (
    "The same plan was simulated with one input changed at a time. It is not told of the change, "
    "and decides as before."
)
_NOT_SIMULATED = "The plan could not be simulated, so no input was varied."


class Section(NamedTuple):
    """Paragraphs above and below a table."""

    above: Sequence[str]
    table: TextTable | None = None
    below: Sequence[str] = ()


def doubtful_inputs(plan: Plan, found: Sensitivity | None) -> Section:
    if found:
        return section_of(plan, found)
    if plan.why_no_other_world:
        return Section([_NOT_SIMULATED])
    varied, notes = variations_of(plan.model)
    return Section([_NOT_SIMULATED if varied else " ".join(notes)])


def section_of(plan: Plan, found: Sensitivity) -> Section:
    if len(found.rows) == 1:
        return Section([f"No input was varied. {' '.join(found.notes)}"])
    rough = "Rows marked rough had too few samples; a longer time limit sharpens them."
    notes = [
        *found.notes,
        *_on_safer_and_dearer(found.rows) * (not plan.case.conditions),
        *[rough] * any(row.is_rough for row in found.rows),
    ]
    return Section(
        [f"{_METHOD} {_on_cost(plan, found.rows)} {_on_safety(plan, found.rows)}".rstrip()],
        _table(plan, found.rows),
        [_legend(plan, found), " ".join(notes)],
    )


def _on_cost(plan: Plan, rows: Sequence[SensitivityRow]) -> str:
    base, *others = rows
    if not (dearer := [row for row in others if row.change > 0 and _differs(row, base)]):
        return "No change clearly raises the cost."
    worst = max(dearer, key=lambda row: row.cost)
    return (
        f"The cost rises most in the row “{worst.name}”: by {worst.change:.0%}, from "
        f"{money(plan, base.cost)} to {money(plan, worst.cost)}."
    )


def _on_safety(plan: Plan, rows: Sequence[SensitivityRow]) -> str:
    if rows[0].share_of_limit is None:
        worst = max(rows, key=lambda row: row.annual_failure_probability)
        year = _year(plan, worst.worst_year)
        return (
            f"The annual probability of failure is highest in the row “{worst.name}”: "
            f"{scientific(worst.annual_failure_probability)}, in year {year}."
        ) * bool(worst.annual_failure_probability)
    passing = [
        (row.share_of_limit, row.name)
        for row in rows
        if (row.share_of_limit or 0)
        > 1 + max(ALLOWED_EXCESS, _error(row) * (row.share_of_limit or 0))
    ]
    if not passing:
        return "No row clearly passes the safety limit."
    share, name = max(passing)
    return (
        f"The safety limit is clearly passed in {counted(len(passing), 'row')}, and “{name}” "
        f"reaches {share:.1f} times it."
    )


def _on_safer_and_dearer(rows: Sequence[SensitivityRow]) -> list[str]:
    base = rows[0]
    return ["To find more damage also means more repairs, so a safer row can cost more."] * any(
        _differs(row, base)
        and row.change * (row.annual_failure_probability - base.annual_failure_probability) < 0
        for row in rows
    )


def _legend(plan: Plan, found: Sensitivity) -> str:
    if not plan.case.can_fail:
        return "Intervals are 95%."
    if found.is_given_findings and plan.case.conditions:
        return "The probability is given survival, after the worst ratings. Intervals are 95%."
    if found.is_given_findings:
        return (
            "The probability is given the findings and survival, on the worst of the branches to "
            "which the plan gives a chance of 0.5% or more. Intervals are 95%."
        )
    return (
        "The probability is the mean over all components and all that may be found. It does not "
        "show whether each component keeps a limit, or the structure one on collapse. Intervals "
        "are 95%."
    )


def _table(plan: Plan, rows: Sequence[SensitivityRow]) -> TextTable:
    headings = ["Inputs", f"Simulated cost{unit_of(plan.case)}", "Change"]
    headings += ["Worst year", "Its annual probability of failure"] * plan.case.can_fail
    if rows[0].share_of_limit is not None:
        headings.append(f"Times the limit of {scientific(plan.model.limits[0])}")
    cells = [_cells(plan, row, rows[0])[: len(headings)] for row in rows]
    return TextTable(headings, cells, range(1, len(headings)))


def _cells(plan: Plan, row: SensitivityRow, base: SensitivityRow) -> list[str]:
    change = f"{row.change:+.0%}".replace("-", "\N{MINUS SIGN}")
    figure, error = row.annual_failure_probability, _error(row)
    return [
        row.name + " (rough)" * row.is_rough,
        f"{amount(row.cost, like=base.cost)} ± {amount(row.ci95, like=base.cost)}",
        "" if row is base else change if _differs(row, base) else "unclear",
        _year(plan, row.worst_year) if figure else "none",
        scientific(figure) + (f" ± {error:.0%}" if error else ""),
        f"{row.share_of_limit or 0:.2f}",
    ]


def _year(plan: Plan, year: int) -> str:
    return calendar_year(plan.case, year) if plan.model.has_ids else str(year)


def _error(row: SensitivityRow) -> float:
    """The half width of its probability, as a share of that."""
    return (row.probability_ci95 or 0.0) / (row.annual_failure_probability or 1.0)


def _differs(row: SensitivityRow, base: SensitivityRow) -> bool:
    return abs(row.cost - base.cost) > max(math.hypot(row.ci95, base.ci95), 0.005 * base.cost)
