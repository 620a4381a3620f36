"""The expected cost in the discrete model, beside the cost in a simulation of continuous damage."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from dbnpomdp.cases.data import CaseData
from dbnpomdp.display import Table, card
from dbnpomdp.files.archive import Content
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording.check import cost_warning

# Costs that differ by more than this share get a warning.
TOLERANCE = 0.02
# The simulation may pass a limit by this share before it is acted on. That is 0.015 in the index.
ALLOWED_EXCESS = 0.05
# At this many half widths of a 95% interval, chance alone raises 1 false alarm in 100.
HALF_WIDTHS = 1.3
# No sample resolves a cost that is this small a share of a failure's.
_NEGLIGIBLE = 1e-6

# From a component's case as it was planned, the one that its damage and its inspections truly
# follow. The actions, their outcomes and the costs are the same in both.
World = Callable[[CaseData], CaseData]


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """A policy's expected cost beside its simulated cost, from ``validate``.

    Attributes
    ----------
    model_cost, model_ci95 : float
        The expected cost in the discrete model. If that is sampled, half the width of its 95%
        interval.
    physics_cost, ci95 : float
        The cost in the simulation of continuous damage, and half the width of its 95% interval.
    split : dict
        The simulated cost by term, such as ``"inspection"``, ``"repair"`` and ``"risk"``.
    annual_failure_probability : ndarray
        Entry t is the probability of a failure between the years t and t + 1, as a mean over the
        components.
    episodes : int
        How many lives were simulated.
    warning : str or None
        What to do, if the two costs differ by more than 2% and not by chance.
    first_year : int
        The year in which the lives start, and in whose money the costs are.
    highest_annual_failure_probability, highest_ci95 : float or None
        Of one component, given the findings and survival, on the branches with a chance of 0.5% or
        more; and half the width of its 95% interval. With no limit, a plan's check omits it.
    highest_year : int or None
        The year of that figure.
    highest_findings : sequence of (int, str)
        The year and the outcome of each finding before it.
    highest_on_network : float or None
        What the discrete model has for that same history. For a structure, the highest figure of
        any component in any simulated life.
    safety : dict or None
        For a structure, in shares of each component's own limit. ``"highest"`` is the highest
        figure. Over the years that came nearest, the discrete model gave a mean of
        ``"near_limit"``, and the simulation ``"physics"``, with a half width of ``"ci95"``.
    safety_warning : str or None
        What to do, if the simulation passes a safety limit, or that on collapse, by more than 5%
        and not by chance.
    collapse : dict or None
        The annual probability that the structure collapses, in the discrete ``"model"`` and on the
        ``"physics"``, with a half width of ``"ci95"``. ``"near_limit"`` has their means over the
        years that the model put nearest to its ``"limit"``. ``"no_finding_by_year"`` lists them
        from the first year on, while nothing new is found, and ``"no_finding"`` has the worst
        ``"year"`` of those. The model's are without its ``"margin"``. ``"holds"`` says whether the
        limit is kept where the plan says that it is, and is None with no limit.
    """

    model_cost: float
    physics_cost: float
    ci95: float
    split: Mapping[str, float]
    annual_failure_probability: Floats
    episodes: int
    warning: str | None = None
    first_year: int = 0
    highest_annual_failure_probability: float | None = None
    highest_ci95: float | None = None
    highest_year: int | None = None
    highest_findings: Sequence[tuple[int, str]] = ()
    highest_on_network: float | None = None
    safety_warning: str | None = None
    model_ci95: float = 0.0
    safety: dict[str, float] | None = None
    collapse: dict[str, Any] | None = None

    def __repr__(self) -> str:
        return (
            f"<Validation: expected cost {self.model_cost:.5g}, simulated cost "
            f"{self.physics_cost:.5g} ± {self.ci95:.2g} from {self.episodes:,} lives>"
        )

    def _repr_html_(self) -> str:
        rows = [
            ("expected, in the discrete model", self.model_cost, self.model_ci95 or None),
            (f"simulated, in {self.episodes:,} lives", self.physics_cost, self.ci95),
            *((f"of which {term}", cost, None) for term, cost in self.split.items()),
        ]
        return card("Validation", *self.warnings, Table(("", "cost", "± 95%"), rows))

    @property
    def warnings(self) -> list[str]:
        """Those of ``safety_warning`` and ``warning`` that there are."""
        return [text for text in (self.safety_warning, self.warning) if text]

    @property
    def error(self) -> float:
        """Half the width of the 95% interval of the difference between the two costs."""
        return math.hypot(self.ci95, self.model_ci95)

    @property
    def is_conclusive(self) -> bool:
        """Whether the simulation is precise enough to confirm the expected cost."""
        off = abs(self.physics_cost - self.model_cost)
        return max(self.error, off) <= TOLERANCE * self.physics_cost

    def differs_from(self, cost: float) -> bool:
        off = abs(self.physics_cost - cost)
        return off > max(TOLERANCE * self.physics_cost, HALF_WIDTHS * self.error)

    def may_pass(self, limit: float) -> bool:
        """Whether the highest figure passes a limit, if perhaps by chance."""
        return (self.highest_annual_failure_probability or 0) > (1 + ALLOWED_EXCESS) * limit

    def beside(
        self, expected: float, ci95: float, failure_cost: float, cure: Callable[[Self], str]
    ) -> Self:
        """A simulation's figures, with the expected cost, and a warning if the two differ."""
        check = replace(self, model_cost=expected, model_ci95=ci95)
        is_negligible = abs(self.physics_cost - expected) < _NEGLIGIBLE * failure_cost
        if is_negligible or not check.differs_from(expected):
            return check
        return replace(check, warning=f"{cost_warning(check)} {cure(check)}")

    def summary(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        annual = self.annual_failure_probability.tolist()
        return {**self.pack(), "annual_failure_probability": annual}

    def pack(self) -> Content:
        return asdict(self)


@dataclass(frozen=True)
class Goal:
    """A simulation stops at ``half_width``, or else at the share ``precision`` of the cost, or
    after so many ``seconds`` or ``lives``.
    """

    half_width: float | None
    precision: float
    seconds: float
    progress: Callable[[float], None] | None = None
    lives: float = math.inf

    def lives_needed(self, so_far: Validation, fewest: float) -> float:
        wanted = self.half_width or self.precision * so_far.physics_cost
        ratio = so_far.ci95 / wanted if so_far.ci95 else 0.0
        return max(min(so_far.episodes * ratio**2, self.lives), fewest)


def ratio_estimate(sums: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The ratio of two totals over independent batches, the last axis, and its 95% half width.

    This is the ratio estimator's variance by the delta method, with Student's factor.
    """
    batches, total = weights.shape[-1], np.maximum(weights.sum(axis=-1), np.finfo(float).tiny)
    ratio = sums.sum(axis=-1) / total
    error = np.std(sums - ratio[..., None] * weights, axis=-1, ddof=1) * math.sqrt(batches) / total
    return ratio, special.stdtrit(batches - 1, 0.975) * error
