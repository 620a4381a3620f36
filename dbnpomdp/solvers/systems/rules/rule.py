"""What a rule for a system says."""

from dataclasses import dataclass

from dbnpomdp.arguments import (
    checked_choice,
    checked_count,
    checked_flag,
    checked_instance,
    checked_number,
)
from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.system import SystemModel

RANKS, WORST_BY = ("risk", "failure"), ("rating", "condition")
# The terms that are amounts of money.
MONEY = ("threshold", "above", "repair_above", "surcharge", "otherwise_above")


@dataclass(frozen=True)
class HeuristicRule:
    """Campaigns come ``every`` so many steps, or when the system's risk passes a ``threshold``.

    They come from ``first`` up to ``until``, counted as the ends of steps, which is when an
    ``inspection`` sees. It goes to the ``worst`` so many by their ``rank``, or to those whose risk
    is ``above`` an amount. A ``repair`` follows so many ``detections`` in a row of at least a
    ``grade``, or else a risk past ``repair_above``; it may ``wait`` for a campaign. ``ahead`` and
    ``share`` are those of ``due_inspections``.

    A ``SystemLimit`` may be shared out, in proportion to a ``power`` of components' importance,
    until the shares add up to ``allowance`` times the limit. A campaign then inspects those that
    would pass theirs, with a ``lesser`` technique if that is enough. It comes at the rule's own
    times, or once the sum is ``near`` the limit, or else when any share is about to be passed.
    Risks count the sum at a ``surcharge``. Surveys may be made so many steps ``early``. Where the
    repair is not admissible, the usual one is made, but only past a risk of ``otherwise_above``.

    A rule that repairs the ``worst_first`` goes by a level, which is 1 at best: the last outcome of
    its inspection, or the mean hidden state. The ``repair`` is made ``from_level`` on, and any
    ``heavier`` one ``heavier_from`` another. A budget pays for the highest levels first.
    """

    inspection: str | None = None
    every: int | None = None
    first: int | None = None
    until: int | None = None
    threshold: float | None = None
    worst: int | None = None
    rank: str = "risk"
    above: float | None = None
    repair: str | None = None
    detections: int = 1
    grade: int = 1
    repair_above: float | None = None
    wait: bool = False
    ahead: int | None = None
    share: float = 1.0
    allowance: float | None = None
    power: float = 0.0
    near: float | None = None
    lesser: str | None = None
    surcharge: float | None = None
    otherwise_above: float | None = None
    early: int = 0
    worst_first: str | None = None
    from_level: float | None = None
    heavier: str | None = None
    heavier_from: float | None = None

    def __post_init__(self) -> None:
        for name in ("every", "first", "until", "worst", "ahead"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked_count(name, getattr(self, name), 1))
        for name in (*MONEY, "allowance", "near", "from_level", "heavier_from"):
            if getattr(self, name) is not None:
                checked_number(name, getattr(self, name), 0)
        for name in ("inspection", "lesser", "repair", "heavier"):
            if getattr(self, name) is not None:
                checked_instance(name, getattr(self, name), str, "its name")
        checked_choice("rank", self.rank, RANKS)
        object.__setattr__(self, "detections", checked_count("detections", self.detections, 1, 2))
        object.__setattr__(self, "grade", checked_count("grade", self.grade, 1))
        checked_flag("wait", self.wait)
        checked_number("share", self.share, 0, 1)
        checked_number("power", self.power, 0, 1)
        object.__setattr__(self, "early", checked_count("early", self.early))
        self._check_together()
        self._check_worst_first()

    def _check_together(self) -> None:
        if self.every is not None and self.threshold is not None:
            raise InputError("Campaigns come at intervals or at a threshold. Give one of the two.")
        if self.near is not None and (self.every, self.threshold) != (None, None):
            raise InputError("With near, the limit times the campaigns. Leave out their timing.")
        if self.inspection is None and (self.is_timed or self.allowance is not None):
            raise InputError("A rule with campaigns needs a technique. Give its inspection.")
        if self.allowance is not None and (self.worst, self.above) != (None, None):
            raise InputError("An allowance chooses the components. Leave out worst and above.")
        if self.allowance is None and (self.near, self.lesser) != (None, None):
            raise InputError("near and lesser go by shares of the limit. Give an allowance.")
        if self.repair is None and self.repair_above is not None:
            raise InputError("repair_above needs a repair. Give its name.")

    def _check_worst_first(self) -> None:
        if self.worst_first is None:
            if (self.from_level, self.heavier, self.heavier_from) != (None, None, None):
                raise InputError("from_level and heavier go by a ranking. Give worst_first.")
            return
        checked_choice("worst_first", self.worst_first, WORST_BY)
        if self.repair is None or self.from_level is None or self.repair_above is not None:
            raise InputError("worst_first needs a repair and from_level, and no repair_above.")
        if (self.heavier is None) != (self.heavier_from is None):
            raise InputError("A heavier repair needs its level. Give heavier and heavier_from.")
        if self.worst_first == "rating" and self.inspection is None:
            raise InputError("A rule that goes by ratings needs a technique. Give its inspection.")

    def check(self, model: SystemModel) -> None:
        """Refuse names that the model does not have, and a limit that it does not have."""
        for name in (self.inspection, self.lesser):
            model.actions.index(inspection=name)
        for name in (self.repair, self.heavier):
            model.actions.index(repair=name)
        if self.worst_first and any(one.is_of_failure for one in model.chains):
            raise InputError("worst_first ranks conditions, and this model has none. Leave it out.")
        if self.allowance is not None and not model.has_system_limit:
            raise InputError("There is no limit on collapse to share out. Leave out the allowance.")

    @property
    def is_timed(self) -> bool:
        """Whether it has campaigns of its own, besides any that a component calls."""
        return (self.every, self.threshold, self.near) != (None, None, None)

    @property
    def goes_by_risk(self) -> bool:
        amounts = self.threshold, self.above, self.repair_above, self.otherwise_above
        return any(amounts) or (self.worst is not None and self.rank == "risk")

    @property
    def lookahead(self) -> int:
        return self.ahead or self.every or 1
