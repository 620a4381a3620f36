"""What a portfolio gives: a line for each asset, and the two tables that are written from them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dbnpomdp.cases.data import CaseData
from dbnpomdp.display import Table, card
from dbnpomdp.files.archive import open_archive
from dbnpomdp.files.spreadsheet.own_tables import long_table_kind
from dbnpomdp.files.spreadsheet.writing import write_table
from dbnpomdp.planning.plan import Plan
from dbnpomdp.planning.planners import unpack_plan
from dbnpomdp.records.dates import anniversary
from dbnpomdp.wording.keys import means_something

SUMMARY, CALENDAR = "summary.csv", "calendar.csv"
_SUMMARY_COLUMNS = (
    "id", "status", "value", "gap", "first_inspection_year", "first_repair_year", "physics_cost",
    "plan", "warnings", "first_year", "highest_annual_failure_probability", "likely_failed",
)  # fmt: skip
_DRAWN_COLUMNS = ("draws_mean", "draws_low", "draws_high")


class Visit(NamedTuple):
    """An inspection on the most likely path, and the day on which its year begins."""

    year: int
    inspection: str
    from_date: str | None


_CALENDAR_COLUMNS = ("id", *Visit._fields)
TABLE_KINDS = {
    SUMMARY: long_table_kind("a portfolio's summary", _SUMMARY_COLUMNS + _DRAWN_COLUMNS),
    CALENDAR: long_table_kind("a portfolio's calendar", _CALENDAR_COLUMNS),
}


@dataclass(frozen=True)
class Figures:
    """What the tables tell of a plan. ``physics_cost`` is absent if the plan was not checked."""

    value: float
    gap: float
    physics_cost: float | None
    first_repair_year: int | None
    visits: tuple[Visit, ...]
    first_year: int = 0
    highest_annual_failure_probability: float | None = None
    likely_failed: bool | None = None
    draws_mean: float | None = None
    draws_low: float | None = None
    draws_high: float | None = None

    @property
    def first_inspection_year(self) -> int | None:
        return self.visits[0].year if self.visits else None


@dataclass(frozen=True)
class AssetResult:
    """What became of one asset of the register.

    Attributes
    ----------
    id : str
    status : str
        ``"ok"``, or else why there is no plan.
    figures : Figures or None
        The plan's ``value``, ``gap``, ``physics_cost``, ``first_year``, ``first_inspection_year``,
        ``first_repair_year``, ``highest_annual_failure_probability``, whether it has
        ``likely_failed`` already, and the ``visits`` that are due if each gives its likeliest
        outcome. With ``[draws]``, the cost's ``draws_mean``, ``draws_low`` and ``draws_high``.
    plan : Path or None
        The plan's file, for ``dbnpomdp.load``.
    warnings : tuple of str
    reused : bool
        Whether the plan was kept from an earlier run.
    """

    id: str
    status: str
    figures: Figures | None = None
    plan: Path | None = None
    warnings: tuple[str, ...] = ()
    reused: bool = False
    columns: tuple[str, ...] = field(default=_SUMMARY_COLUMNS, repr=False)

    def summary(self) -> dict[str, object]:
        """The asset's line of ``summary.csv``."""
        line = {key: getattr(self.figures, key, None) for key in self.columns}
        own = {"id": self.id, "status": self.status, "warnings": " ".join(self.warnings)}
        return line | own | {"plan": self.plan.name if self.plan else None}


@dataclass(frozen=True, repr=False)
class Portfolio:
    """The plans of a register, from ``plan_portfolio``.

    Attributes
    ----------
    folder : Path
        Where the plans and their tables are.
    assets : tuple of AssetResult
        In the order of the register, each with its ``id``, ``status``, ``figures`` and ``plan``.
    failed : tuple of AssetResult
        Those of them that have no plan.
    """

    folder: Path
    assets: tuple[AssetResult, ...]

    @property
    def failed(self) -> tuple[AssetResult, ...]:
        return tuple(asset for asset in self.assets if asset.figures is None)

    def describe(self) -> str:
        """How the run went, and where its results are."""
        planned = len(self.assets) - len(self.failed)
        reused = sum(asset.reused for asset in self.assets)
        kept = f" ({reused:,} kept from an earlier run)" if reused else ""
        years = {asset.figures.first_year for asset in self.assets if asset.figures}
        starts = f" The plans start in year {max(years)}." if years - {0} else ""
        if len(years) > 1:
            starts = (
                f" Each starts at its own age, or where its log ends: from year {min(years)} to "
                f"{max(years)}.\nIf all are of one age, give it as the year."
            )
        return (
            f"{self._failures()}Planned {planned:,} of {len(self.assets):,} assets{kept}.{starts}\n"
            f"  {self.folder / SUMMARY}: the expected cost and the plan file of each\n"
            f"  {self.folder / CALENDAR}: the inspections that are due on the most likely path"
        )

    def _failures(self) -> str:
        lines = []
        for asset in self.assets:
            if (figures := asset.figures) and figures.likely_failed:
                is_repaired = figures.first_repair_year == figures.first_year
                cure = "repair it now" if is_repaired else "its case has no repair that mends it"
                lines.append(f"{asset.id} is likely to have failed: {cure}.\n")
        return "".join(lines)

    def __repr__(self) -> str:
        planned = len(self.assets) - len(self.failed)
        return f"<Portfolio: {planned:,} of {len(self.assets):,} assets planned in {self.folder}>"

    def _repr_html_(self) -> str:
        rows = [
            (
                asset.id,
                asset.status,
                asset.figures and asset.figures.value,
                asset.figures and asset.figures.first_inspection_year,
                " ".join(asset.warnings),
            )
            # Those that need attention come first, as a long table is cut.
            for asset in sorted(self.assets, key=lambda one: (bool(one.figures), not one.warnings))
        ]
        headings = ("id", "status", "expected cost", "first inspection in year", "warnings")
        return card("Portfolio", self.describe(), Table(headings, rows))


def summary_columns(case: CaseData) -> tuple[str, ...]:
    own = (key for key in _SUMMARY_COLUMNS if means_something(case, key))
    return (*own, *_DRAWN_COLUMNS * bool(case.draws))


def read_plan(path: Path) -> Plan:
    with open_archive(path) as archive:
        return unpack_plan(archive, str(path), CaseData)


def figures_of(plan: Plan) -> Figures:
    entries, start = plan.likeliest_course.entries, plan.case.in_service
    return Figures(
        value=float(plan.value),
        gap=float(plan.gap or 0),
        highest_annual_failure_probability=plan.highest_annual_failure_probability,
        physics_cost=float(plan.check.physics_cost) if plan.check else None,
        first_repair_year=next((entry.year for entry in entries if entry.kind == "repair"), None),
        visits=tuple(
            Visit(one.year, one.action, anniversary(start, one.year).isoformat() if start else None)
            for one in entries
            if one.kind == "inspection"
        ),
        first_year=plan.first_year,
        likely_failed=bool(plan.failed_at_start),
        draws_mean=plan.draws.mean if plan.draws else None,
        draws_low=plan.draws.low if plan.draws else None,
        draws_high=plan.draws.high if plan.draws else None,
    )


def write_tables(portfolio: Portfolio, force: bool = False) -> None:
    lines = (asset.summary().values() for asset in portfolio.assets)
    columns = portfolio.assets[0].columns
    write_table(portfolio.folder / SUMMARY, columns, lines, TABLE_KINDS[SUMMARY], force)
    due = [(a.id, *visit) for a in portfolio.assets if a.figures for visit in a.figures.visits]
    # Assets of different ages meet in the calendar by date, where they have one.
    due.sort(key=lambda line: (line[3] or "", line[1]))
    write_table(portfolio.folder / CALENDAR, _CALENDAR_COLUMNS, due, TABLE_KINDS[CALENDAR], force)
