"""A rule of practice for a structure, as its user holds it."""

from dataclasses import dataclass

from dbnpomdp.solvers.systems import HeuristicRule
from dbnpomdp.wording.structure_rules import describe_structure_rule


@dataclass(frozen=True, repr=False)
class StructureRule(HeuristicRule):
    """A policy for a structure in an engineer's terms. With no arguments, it does nothing.

    ``Plan.cost_of`` costs it in the discrete model, and ``validate`` on continuous damage. A
    component's risk is its annual probability of failure, times its own failure cost and an even
    share of its group's. Under a safety limit, a rule with a ``repair`` makes it wherever the limit
    would be passed. Under the conventions of practice, every rule repairs what has likely failed.
    Every rule also holds the demanded surveys, keeps the budget, and gets the least further work
    that keeps the limit on collapse.

    Parameters
    ----------
    inspection : str, optional
        The technique to use.
    every, first, until : int, optional
        Hold a campaign every so many years, from the year ``first`` (by default, ``every``) up to
        the year ``until``.
    threshold : float, optional
        Or else, in each year in which the whole structure's risk passes this amount.
    worst : int, optional
        Inspect only so many components. By default, all.
    rank : {"risk", "failure"}, default "risk"
        Whether the worst are those at the highest risk, or the likeliest to have failed.
    above : float, optional
        Inspect only those whose risk passes this amount.
    repair : str, optional
        The repair to make after a detection. Where no reading allows one with an ``up_to``, the
        repair that mends a failure takes its place.
    detections : int, default 1
        With 2, a finding is first confirmed by another inspection.
    grade : int, default 1
        The mildest outcome that counts as a detection, where 0 is "nothing found".
    repair_above : float, optional
        Repair those whose risk passes this amount, in place of those with a detection.
    wait : bool, default False
        Whether repairs and second looks wait for the next campaign.
    ahead : int, optional
        A component that is a year from its limit calls a campaign. Every campaign also inspects
        those within so many years of theirs: by default ``every``, or 1.
    share : float, default 1
        The share of a limit that counts as reaching it, for those inspections.
    allowance : float, optional
        Share out so many times the limit on collapse among the components. A campaign inspects
        those that would pass their share within ``ahead`` years. With no timing of its own, it is
        held a year before any would.
    power : float, default 0
        Shares go as each component's ``collapse_probability`` to this power: with 0, all are equal.
    near : float, optional
        With an allowance, hold a campaign when next year's probability of collapse would pass this
        share of its limit.
    lesser : str, optional
        With an allowance, a technique for those whose share it is enough to find unfailed.
    surcharge : float, optional
        In risks, a collapse counts this much more than it costs.
    otherwise_above : float, optional
        Where no reading allows the ``repair``, make the other only past this risk.
    early : int, default 0
        Bring a survey up to so many years forward, if its campaign is held anyway.
    worst_first : {"rating", "condition"}, optional
        For ratings: rank the components by the last rating of the ``inspection``, or by their
        expected condition. A budget pays for the worst first, and passes over what does not fit.
    from_level : float, optional
        With ``worst_first``, make the ``repair`` at this rating or condition, or a worse one. The
        best counts as 1, the next as 2, and so on.
    heavier : str, optional
        Another repair, for those at ``heavier_from`` or worse.
    heavier_from : float, optional

    Examples
    --------
    >>> StructureRule("nde", every=5, repair="replace").describe()  # doctest: +ELLIPSIS
    'Hold a campaign every 5 years from year 5, and inspect (nde) all components. After a ...'
    """

    def __repr__(self) -> str:
        return f"<StructureRule: {self.describe()}>"

    def describe(self) -> str:
        """The rule in a few sentences."""
        return describe_structure_rule(self)
