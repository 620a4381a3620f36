"""Where a component stands against its safety limit, and what would bring it back."""

from dataclasses import asdict, dataclass
from typing import Any

from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.planning.model import ComponentModel
from dbnpomdp.pomdp import Belief
from dbnpomdp.service.history import quiet_outcome


@dataclass(frozen=True)
class Remedy:
    """A repair made now, or an inspection made now that shows ``outcome``, and the figure then."""

    action: str
    outcome: str | None
    figure: float
    suffices: bool


@dataclass(frozen=True)
class Standing:
    """A component beside its safety limit, in ``advise(...).safety``.

    Attributes
    ----------
    limit : float
    figure : float
        The probability of failing in the coming year with no repair, given survival so far. It
        includes any margin that the plan keeps.
    is_past : bool
        Whether that passes the limit.
    remedies : tuple of Remedy
        If it does: each repair and inspection, as an ``action``. An inspection comes with its best
        ``outcome``. Each has the ``figure`` that it leaves, and whether that ``suffices``.
    """

    limit: float
    figure: float
    is_past: bool
    remedies: tuple[Remedy, ...]

    def summary(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        return asdict(self)


def standing_of(model: ComponentModel, belief: Belief) -> Standing | None:
    if model.limit is None:
        return None
    is_past = not model.keeps_limit(belief)
    remedies = _remedies(model, belief) if is_past else []
    return Standing(model.limit, model.figure(belief), is_past, tuple(remedies))


def _remedies(model: ComponentModel, belief: Belief) -> list[Remedy]:
    found = [
        Remedy(name, None, model.figure(belief, name), model.keeps_limit(belief, name))
        for name in model.case.repairs
    ]
    for name in model.case.inspections:
        outcome = quiet_outcome(model, belief, name)
        try:
            after = model.observe(belief, name, outcome)
        except ImpossibleObservationError:
            continue
        found.append(Remedy(name, outcome, model.figure(after), model.keeps_limit(after)))
    return found
