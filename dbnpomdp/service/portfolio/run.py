"""A plan for each row of an asset register, stored as it finishes."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import chain
from os import PathLike
from typing import Any, NamedTuple

from dbnpomdp import arguments
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.demands import refuse_keys_of_a_structure
from dbnpomdp.cases.drawn import check_draws
from dbnpomdp.cases.members import refuse_structure
from dbnpomdp.cases.named_files import files_of_assets, files_of_case
from dbnpomdp.cases.register import Asset, read_register
from dbnpomdp.errors import DbnPomdpError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.records.log import Log
from dbnpomdp.records.log_ids import split_log
from dbnpomdp.records.today import Known, known_today
from dbnpomdp.service.portfolio import jobs
from dbnpomdp.service.portfolio.results import AssetResult, Portfolio, summary_columns, write_tables
from dbnpomdp.service.portfolio.store import Store
from dbnpomdp.solvers import Solution
from dbnpomdp.solvers import options as checks
from dbnpomdp.workers.attempts import Done, error_line
from dbnpomdp.workers.jobs import Task, run_tasks
from dbnpomdp.workers.opening import checked_scheduler, open_workers

MAX_WORKERS = 256
_UNFINISHED = "not planned yet. Run the portfolio again."

Report = Callable[[int, int], None]


def plan_portfolio(
    case: CaseData,
    register: FilePath,
    out: FilePath,
    *,
    log: Log | None = None,
    year: int | date | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    gap: float = 0.01,
    time_limit: float | None = 10.0,
    method: str = "auto",
    threads: int = 1,
    max_iterations: int | None = None,
    check: bool = True,
    progress: Report | None = None,
    force: bool = False,
) -> Portfolio:
    """Plan every asset of a register, and write the plans and their tables to a folder.

    Plans that an earlier run left there are kept unless their case has changed. A bad row becomes
    that asset's ``status``, and the others go on.

    Parameters
    ----------
    case : Case
        What the assets have in common. Its ``columns`` say which key a heading stands for.
    register : str or path
        A CSV or Excel table with a row for each asset: its id, and the keys in which it differs.
    out : str or path
        The folder for the plans, ``summary.csv`` and ``calendar.csv``. It is made if need be.
    log : str, path, DataFrame or list of dict, optional
        One log for the whole register, with a column ``id``. Each plan then starts from today.
    year : int or date, optional
        Completed years of service, for every asset, or today's date. By default each has the last
        year of its own rows, and one with no rows is new.
    workers : int or None, default 1
        How many plans to make at once; ``None`` takes all cores. One worker is this process. More
        are new processes, so a script needs ``if __name__ == "__main__":``.
    scheduler : str, optional
        The address of a running Dask cluster to use, or ``"processes"`` for workers that open no
        port. By default, several workers form a Dask cluster on loopback, if Dask is installed.
    gap, time_limit, method, threads, max_iterations, check
        As in ``Case.plan``, for each plan.
    progress : callable, optional
        Called as ``progress(finished, total)`` while rows finish.
    force : bool, default False
        Replace files in the folder that have the names of the results, whatever they hold.

    Returns
    -------
    Portfolio
        Its ``assets`` have a result for each asset, and ``failed`` those with no plan.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from dbnpomdp.maintenance import load_case
    >>> case = load_case("corrosion").replace({"horizon": 5, "network.samples": 20_000})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     register = pathlib.Path(folder, "register.csv")
    ...     _ = register.write_text("id,failure.cost\\nnorth,500\\nsouth,2000")
    ...     portfolio = plan_portfolio(case, register, folder, check=False)
    >>> [(asset.id, asset.status) for asset in portfolio.assets]
    [('north', 'ok'), ('south', 'ok')]
    """
    arguments.checked_instance("The case", case, CaseData, "a Case, such as load_case gives")
    refuse_structure(case, "be the case of a portfolio, whose assets are planned apart")
    check_draws(case)
    register = arguments.checked_path("The register", register)
    out = arguments.checked_path("The folder out", out)
    scheduler = checked_scheduler(scheduler)
    progress = arguments.checked_progress(progress)
    checks.check_gap_and_time(gap, time_limit)
    threads = checks.checked_threads(threads)
    if workers is None:
        workers = max(checks.checked_threads(None) // threads, 1)
    workers = arguments.checked_count("The number of workers", workers, 1, MAX_WORKERS)
    if max_iterations is not None:
        max_iterations = arguments.checked_count("max_iterations", max_iterations)
    if year is not None and not isinstance(year, date):
        year = arguments.checked_count("The year", year, 0)
    # Receipts hold these as JSON, which has no place for numpy's numbers.
    options = {
        "gap": float(gap), "time_limit": time_limit and float(time_limit),
        "method": checks.checked_method(method), "threads": threads,
        "max_iterations": max_iterations, "check": arguments.checked_flag("check", check),
    }  # fmt: skip
    assets = read_register(register, case)
    logs = {} if log is None else split_log(log, (asset.id for asset in assets if asset.id), case)
    given = [source for source in (register, log) if isinstance(source, str | PathLike)]
    inputs = chain(given, files_of_case(case), files_of_assets(assets))
    store = Store(out, (asset.id for asset in assets), options, force, inputs)
    run = _Run(case, assets, _Histories(logs, year), store, options, progress)
    # Written before and after, so that a killed run leaves no figures of a changed case.
    write_tables(run.portfolio(), force)
    if run.unlearned:
        count = min(workers, len(assets) - len(run.results))
        try:
            with open_workers(scheduler, count) as pool:
                run_tasks(run.next_task, pool)
        finally:
            write_tables(run.portfolio(), force)
    return run.portfolio()


class _Histories(NamedTuple):
    logs: Mapping[str, Log]
    year: int | date | None


@dataclass
class _Group:
    """Assets that share their tables. Duplicates, which differ only in id and date, share a plan.

    The other plans wait for the first, and take its solution as their warm start. So no plan
    depends on the number of workers, or on their timing.
    """

    waiting: dict[str, list[Asset]] = field(default_factory=dict)
    learned: Done = field(default_factory=Done)
    has_first_plan: bool = False
    warm_start: Solution | None = None


class _Run:
    """The tasks of a register, and the results that they have given so far."""

    def __init__(
        self,
        case: CaseData,
        assets: list[Asset],
        histories: _Histories,
        store: Store,
        options: Mapping[str, Any],
        report: Report,
    ) -> None:
        self.case, self.assets, self.histories, self.store = case, assets, histories, store
        self.options, self.report = options, report
        self.results: dict[int, AssetResult] = {}
        self.fingerprints: dict[int, str] = {}
        self.known: dict[int, Known] = {}
        self.learned: deque[_Group] = deque()
        self.unlearned = self._sort_out()

    def portfolio(self) -> Portfolio:
        results = (self.results.get(a.row, AssetResult(a.id, _UNFINISHED)) for a in self.assets)
        columns = summary_columns(self.case)
        return Portfolio(self.store.folder, tuple(replace(r, columns=columns) for r in results))

    def _sort_out(self) -> deque[_Group]:
        """Settle the rows that are bad or already planned, and group the rest by their tables."""
        groups: dict[str, _Group] = {}
        planned: dict[str, AssetResult] = {}
        self.report(0, len(self.assets))
        for asset in self.assets:
            try:
                case = asset.case(self.case)
                refuse_keys_of_a_structure(case)
                known = known_today(case, self.histories.logs.get(asset.id), self.histories.year)
            except DbnPomdpError as error:
                self._fail(asset, error_line(error))
                continue
            self.known[asset.row] = known
            self.fingerprints[asset.row] = known.marked(case.fingerprint())
            nameless = case.model_copy(update={"name": "", "in_service": None})
            problem = known.marked(nameless.fingerprint())
            # A Python function may read files, which can have changed since an earlier run.
            can_reuse = case.deterioration.is_plain_data
            if can_reuse and (found := self.store.find(asset.id, self.fingerprints[asset.row])):
                planned.setdefault(problem, found)
                self._finish(asset, found)
            elif problem in planned:
                self._copy(planned[problem], asset)
            else:
                group = groups.setdefault(case.physics_key(), _Group())
                group.waiting.setdefault(problem, []).append(asset)
        return deque(groups.values())

    def next_task(self) -> Task | None:
        """A job, and what to do with its outcome. Plans come first: they let tables be dropped."""
        if not self.learned and not self.unlearned:
            return None
        group = self.learned[0] if self.learned else self.unlearned.popleft()
        problem, duplicates = next(iter(group.waiting.items()))
        case = duplicates[0].case(self.case)
        if not self.learned:
            job = partial(jobs.learn, case, self.options["threads"], case.tables_key())
            return job, partial(self._receive_tables, group)
        del group.waiting[problem]
        is_first = bool(group.waiting) and not group.has_first_plan
        if is_first or not group.waiting:
            self.learned.popleft()
        known = self.known[duplicates[0].row]
        options = {**self.options, "warm_start": group.warm_start}
        job = partial(jobs.plan, case, known, group.learned.made, options, is_first)
        if is_first:
            return job, partial(self._receive_first_plan, group, duplicates)
        return job, partial(self._receive_plan, duplicates, group.learned.warnings)

    def _receive_first_plan(self, group: _Group, duplicates: list[Asset], done: Done) -> None:
        group.has_first_plan, group.warm_start = True, done.made[2] if done.error is None else None
        self.learned.appendleft(group)
        self._receive_plan(duplicates, group.learned.warnings, done)

    def _receive_tables(self, group: _Group, done: Done) -> None:
        if done.error is None:
            group.learned = done
            self.learned.append(group)
            return
        for duplicates in group.waiting.values():
            self._receive_plan(duplicates, (), done)

    def _receive_plan(self, duplicates: list[Asset], earlier: tuple[str, ...], done: Done) -> None:
        if done.error is not None:
            for asset in duplicates:
                self._fail(asset, done.error)
            return
        warnings = tuple(dict.fromkeys(earlier + done.warnings))
        result = self._keep(duplicates[0], done.made[:2], warnings)
        for asset in duplicates[1:]:
            self._copy(result, asset)

    def _copy(self, original: AssetResult, asset: Asset) -> None:
        assert original.plan is not None
        self._keep(asset, jobs.restate(original.plan, asset.case(self.case)), original.warnings)

    def _keep(self, asset: Asset, made: Any, warnings: tuple[str, ...]) -> AssetResult:
        result = self.store.keep(asset.id, self.fingerprints[asset.row], made, warnings)
        self._finish(asset, result)
        return result

    def _fail(self, asset: Asset, error: str) -> None:
        self._finish(asset, AssetResult(asset.id, f"row {asset.row}: {error}"))

    def _finish(self, asset: Asset, result: AssetResult) -> None:
        self.results[asset.row] = result
        self.report(len(self.results), len(self.assets))
