"""A case, with what can be made from it. The layers below take its data alone."""

from collections.abc import Callable
from datetime import date
from typing import Any

from dbnpomdp import lazy
from dbnpomdp.arguments import checked_flag
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.drawn import check_draws
from dbnpomdp.cases.members import refuse_structure
from dbnpomdp.cases.reading import read_case
from dbnpomdp.compiler import compile_pomdp
from dbnpomdp.files.archive import open_archive
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.planning.component.compiling import compile_case, learn_tables, tables_for
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.planner import diagram_of
from dbnpomdp.planning.component.simulation.paths import sample_paths
from dbnpomdp.planning.plan import Plan
from dbnpomdp.planning.planners import make_plan, unpack_plan
from dbnpomdp.planning.request import Request, is_timed
from dbnpomdp.planning.structure.planner import diagram_of_structure
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.log import Log
from dbnpomdp.records.today import known_today
from dbnpomdp.wording.assumptions import list_assumptions


class Case(CaseData):
    """Everything that a plan is made from. ``load_case`` reads one from a file.

    The keywords are the keys of a case file. Each part may be an object, or a dictionary of its
    keys. A case never changes: ``replace`` gives a changed copy.

    Parameters
    ----------
    name : str, default "Unnamed case"
        The title of the output.
    horizon : int, None or "infinite"
        Years of service.
    discount : float
        What a cost next year is worth this year: 0.95, not 5.
    conventions : {"practice", "paper"}, default "practice"
        In practice, inspections of one crack are correlated, a found crack stays found, and a
        failed component is repaired. "paper" gives the model of Morato et al. (2022).
    cost_timing : {"year-end", "immediate"}, default "year-end"
        When the costs of a year fall due.
    in_service : date, optional
        The date of year 0, so that a log can give dates.
    size_unit, cost_unit : str, default "mm" and ""
        Labels for the output, and what the figures of logs and registers are converted to.
    deterioration : SN, Crack, Paris, GammaProcess, Wastage, Paths, Simulator, Tables or Ratings
        How the damage grows.
    network : Network, optional
        Which network to learn. By default, the one that suits the deterioration.
    failure : Failure
        What a failure costs. Ratings may do without it, and then nothing fails.
    inspections : dict of str to Inspection, optional
        The techniques of inspection, each under a name of your choice.
    repairs : dict of str to Repair, optional
        The repairs, each under a name of your choice.
    structure : Structure, optional
        Makes it many components, planned together. The other keys describe a typical one.
    safety : Safety, optional
        A limit on the annual probability of failure, to be kept after every history.
    columns : dict of str to str, optional
        What the headings of a register stand for, as in ``{"Tag": "id"}``.
    quantity : float, optional
        Multiplies all of this component's own costs, such as the area of a deck.
    condition : Condition, optional
        With ratings, the condition at the start, and what each condition costs.
    draws : dict of str to list, optional
        By dotted key, joint draws from the uncertainty of a fit. They change no plan.

    Examples
    --------
    >>> case = Case(
    ...     horizon=20,
    ...     discount=0.95,
    ...     deterioration={"model": "gamma", "shape": 2, "scale": 0.1, "critical_size": 5},
    ...     failure={"cost": 1000},
    ...     inspections={"gauge": {"cost": 1, "noise": 0.3, "thresholds": [3, 4]}},
    ...     repairs={"renew": {"cost": 50}},
    ... )
    >>> list(case.actions)
    ['do-nothing', 'gauge', 'renew']
    >>> case.replace({"failure.cost": 5000}).failure.cost
    5000.0
    """

    def sample_paths(self, count: int, seed: int = 0) -> Floats:
        """Sample the damage of new components that are left alone.

        Parameters
        ----------
        count : int
        seed : int, default 0

        Returns
        -------
        ndarray of shape (count, years + 1)
            The size at each age. A failed component has 1.05 critical sizes.
        """
        return sample_paths(self, count, seed)

    def assumptions(self) -> list[tuple[str, str, str]]:
        """Every input, as (section, label, value with its unit)."""
        return list_assumptions(self)

    def learn(
        self, threads: int | None = None, progress: Callable[[float], None] | None = None
    ) -> NetworkTables:
        """Sample paths, and count the network's tables. Costs play no part.

        Parameters
        ----------
        threads : int, optional
            All cores by default. The result does not depend on it.
        progress : callable, optional
            Called with the share of the work that is done.

        Returns
        -------
        NetworkTables
            To pass as ``tables`` to the other methods.
        """
        return learn_tables(self, threads, progress)

    def diagram(self, tables: NetworkTables | None = None) -> "lazy.DynamicInfluenceDiagram":
        """The influence diagram of the case.

        That of a structure has each component's variables and costs under its id, as in
        ``action[W-1]``. The common factor is their shared parent, and campaigns and groups are
        costs on counts.

        Parameters
        ----------
        tables : NetworkTables, optional
            The result of ``learn``, of this case or of one that differs only in costs. It saves
            learning them again. A structure learns each component's own, and takes none.

        Returns
        -------
        DynamicInfluenceDiagram
        """
        if self.structure is not None:
            return diagram_of_structure(self, tables)
        return diagram_of(self, tables_for(self, tables))

    def model(
        self,
        tables: NetworkTables | None = None,
        *,
        log: Log | None = None,
        year: int | date | None = None,
    ) -> CaseModel:
        """The POMDP, together with what its states, actions and observations mean.

        Parameters
        ----------
        tables : NetworkTables, optional
            The result of ``learn``, of this case or of one that differs only in costs. It saves
            learning them again.
        log : str, path, DataFrame or list of dict, optional
            What was done and found so far, as ``advise`` takes it. The model then starts from what
            is known today, and its costs are in this year's money.
        year : int or date, optional
            Completed years of service, or today's date. By default the last year of the log, or 0
            with no log.

        Returns
        -------
        CaseModel
        """
        if log is not None or year is not None:
            refuse_structure(self, "have one model from today")
        check_draws(self)
        known = known_today(self, log, year)
        return compile_case(self, tables_for(self, tables)).started_in(*known)

    def pomdp(self, tables: NetworkTables | None = None) -> POMDP:
        """The POMDP of the case, for ``dbnpomdp.solve`` or for export.

        Parameters
        ----------
        tables : NetworkTables, optional
            The result of ``learn``, of this case or of one that differs only in costs. It saves
            learning them again. A structure learns each component's own, and takes none.

        Returns
        -------
        POMDP
            For a structure, what ``compile_pomdp`` makes of its ``diagram``.
        """
        if self.structure is not None:
            return compile_pomdp(self.diagram(tables), self.discount, self.horizon)
        return self.model(tables).pomdp

    def plan(
        self,
        *,
        tables: NetworkTables | None = None,
        check: bool = True,
        log: Log | None = None,
        year: int | date | None = None,
        **options: Any,
    ) -> Plan:
        """Find when to inspect and when to repair.

        Parameters
        ----------
        tables : NetworkTables, optional
            The result of ``learn``, of this case or of one that differs only in costs. It saves
            learning them again. A structure learns each component's own, and takes none.
        check : bool, default True
            Whether to run the plan on continuous damage too, where the case has a model of it,
            and across any ``draws``.
        log : str, path, DataFrame or list of dict, optional
            What was done and found so far, as ``advise`` takes it. The plan then starts from what
            is known today, and its costs are in this year's money.
        year : int or date, optional
            Completed years of service, or today's date. By default the last year of the log, or 0
            with no log.
        **options
            Those of ``dbnpomdp.solve``, such as ``gap`` and ``time_limit``. A structure takes
            ``time_limit`` (with its learning: by default 60 s, 80 s under demands, and more for a
            large one), ``max_iterations``, ``threads``, ``seed`` and ``progress``, and ``workers``
            and ``scheduler`` as ``plan_portfolio`` does.

        Returns
        -------
        Plan
            For a case with a ``structure``, it is a ``StructurePlan``.

        Examples
        --------
        >>> case = load_case("fatigue").replace({"horizon": 10, "network.samples": 20_000})
        >>> plan = case.plan(check=False)
        >>> plan.lower <= plan.value and plan.gap <= 0.01
        True
        """
        check = checked_flag("check", check)
        plan = make_plan(Request(self, options, log, year, tables))
        return plan.checked(timed=is_timed(options)) if check else plan


def load_case(case: FilePath) -> Case:
    """Read a case.

    Parameters
    ----------
    case : str or path
        A TOML file, or the name of a bundled example.

    Returns
    -------
    Case

    Examples
    --------
    >>> load_case("fatigue").horizon
    30
    """
    return read_case(case, Case)


def load_plan(path: FilePath) -> Plan:
    with open_archive(path) as archive:
        return unpack_plan(archive, str(path), Case)
