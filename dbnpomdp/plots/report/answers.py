"""What the report answers to the findings that its reader picks.

Every word and height is worked out here, by the code behind ``advise``. ``answers.js`` only walks
from stage to stage and shows them, so it holds no model and no policy.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2.utils import htmlsafe_json_dumps
from matplotlib.ticker import MaxNLocator

from dbnpomdp.cases.actions import techniques_of
from dbnpomdp.cases.data import CaseData
from dbnpomdp.planning.component.plan import ComponentPlan
from dbnpomdp.planning.component.state import ComponentState
from dbnpomdp.plots.conditions import MEAN_LABEL, mean_condition
from dbnpomdp.plots.physics import size_label
from dbnpomdp.plots.timeline import FAILURE_LABEL
from dbnpomdp.plots.words import power_of_ten, shortened
from dbnpomdp.service.condition import Event, YearRecord
from dbnpomdp.service.foresight import Stage, condition_at, foresee, years_so_far
from dbnpomdp.solvers.deadline import Deadline
from dbnpomdp.wording.advice import alarm_of, facts_of

TOP = 1000  # the height of the curve's frame, which is finer than a screen shows
_MOST_YEARS = 50
_DECADES = 5
_MOST_TICKS, _LONGEST_TICK = 10, 11
_DECADES_BELOW_THE_TRUNK = 2

_ASK = "Give the log below to “dbnpomdp advise”."
LEFT_OUT = f"The page holds the likeliest runs of findings, and leaves this rare one out. {_ASK}"
RULED_OUT = (
    "The case all but rules this out. If it was really found, the case does not fit this "
    "component, and nor does the plan."
)
STAYS_FOUND = (
    f"A crack that was found is taken to be there still, so a miss earns no credit. {_ASK}"
)
OVERRULED = f"The plan is not worked out well here, so its action may not be the best. {_ASK}"


@dataclass(frozen=True)
class Scale:
    """The curve's vertical axis. It is the same for all findings, so that a change shows.

    This one is logarithmic, for the probability of failure.
    """

    label: str
    low: float
    high: float

    has_band = False

    def values(self, record: YearRecord) -> list[float]:
        """Before and after the year's findings, and then the edges of any band."""
        return [record.failure_probability_before, record.failure_probability]

    def place(self, value: float) -> float:
        return math.log10(max(value, 10**self.low))

    def height(self, value: float) -> int:
        return round(TOP * min((self.place(value) - self.low) / (self.high - self.low), 1))

    @property
    def ticks(self) -> list[tuple[int, str]]:
        powers = [10.0**exponent for exponent in range(int(self.low), int(self.high) + 1)]
        return [(self.height(power), power_of_ten(power)) for power in powers]


class _Sizes(Scale):
    has_band = True

    def values(self, record: YearRecord) -> list[float]:
        return [record.size_median, record.size_median, record.size_low, record.size_high]

    def place(self, value: float) -> float:
        return value

    @property
    def ticks(self) -> list[tuple[int, str]]:
        sizes = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, self.high)
        return [(self.height(size), f"{size:g}") for size in sizes if size <= self.high]


@dataclass(frozen=True)
class _Conditions(Scale):
    """From the worst up to the best."""

    names: tuple[str, ...]

    def values(self, record: YearRecord) -> list[float]:
        return [*map(mean_condition, (record.conditions_before, record.conditions))]

    def place(self, value: float) -> float:
        return value

    @property
    def ticks(self) -> list[tuple[int, str]]:
        shown = list(enumerate(self.names))[:: math.ceil(len(self.names) / _MOST_TICKS)]
        return [(self.height(place), shortened(name, _LONGEST_TICK)) for place, name in shown]


class Answers(NamedTuple):
    """What ``answers.html`` is filled in with."""

    content: str
    script: str
    scale: Scale
    last_year: int
    goes_on: bool
    has_measurements: bool
    has_ratings: bool
    can_fail: bool
    top: int = TOP

    @property
    def year_ticks(self) -> list[int]:
        years = MaxNLocator(6, steps=[1, 2, 5, 10], integer=True).tick_values(0, self.last_year)
        return [int(year) for year in years if 0 <= year <= self.last_year]


def answers_of(plan: ComponentPlan, deadline: Deadline | None = None) -> Answers | None:
    """``None`` for a plan that makes no inspection."""
    case, start = plan.case, plan.first_year
    last_year = min(case.horizon or start + _MOST_YEARS, start + _MOST_YEARS)
    stages = foresee(plan, last_year, deadline)
    if not _is_asked(stages[0], last_year):
        return None
    past = years_so_far(plan)[:-1]
    scale = _scale(case, stages, [*past, *stages[0].years, *condition_at(plan, stages[0]).outlook])
    packer = _Packer(plan, stages, scale, last_year)
    content = {
        "stages": [packer.stage(stage) for stage in stages],
        "phrases": list(packer.phrases),
        "past": [_point(case, record, scale) for record in past],
        "lastYear": last_year,
        "top": TOP,
    }
    script = files("dbnpomdp.plots.report").joinpath("answers.js").read_text(encoding="utf-8")
    packed = htmlsafe_json_dumps(content, separators=(",", ":"))
    has_measurements = any(inspection.is_measurement for inspection in case.inspections.values())
    kind = has_measurements, bool(case.conditions), case.can_fail
    return Answers(packed, script, scale, last_year, last_year != case.horizon, *kind)


def _is_asked(stage: Stage, last_year: int) -> bool:
    """Nothing is worked out past the last year, so a finding in it would get no answer."""
    return stage.before is not None and stage.before.step < last_year


def _scale(case: CaseData, stages: Sequence[Stage], trunk: Sequence[YearRecord]) -> Scale:
    """As in ``plot_history``: where a failure is noticed at once, the size is drawn."""
    if names := case.conditions:
        return _Conditions(MEAN_LABEL, len(names) - 1, 0, names)
    if case.failure.noticed:
        return _Sizes(size_label(case), 0, case.deterioration.critical_size)

    def decade_above(records: Sequence[YearRecord]) -> int:
        most = max(max(r.failure_probability, r.failure_probability_before) for r in records)
        return min(math.ceil(math.log10(most)), 0) if most > 0 else 0

    high = decade_above([*trunk, *(record for stage in stages for record in stage.years)])
    low = min(high - _DECADES, decade_above(trunk) - _DECADES_BELOW_THE_TRUNK - 1)
    return Scale(FAILURE_LABEL, max(low, high - 2 * _DECADES), high)


class _Packer:
    """Stages as lists, which ``answers.js`` names. A phrase is stored once, and given by place."""

    def __init__(
        self, plan: ComponentPlan, stages: list[Stage], scale: Scale, last_year: int
    ) -> None:
        self.plan, self.scale, self.last_year = plan, scale, last_year
        self.places = {stage: place for place, stage in enumerate(stages)}
        self.phrases: dict[Hashable, int] = {}

    def stage(self, stage: Stage) -> list[Any]:
        is_shown = stage.year < self.last_year and not stage.is_overruled
        condition = condition_at(self.plan, stage) if is_shown else None
        facts = facts_of(condition) if condition else []
        if condition and condition.is_likely_failed:
            facts.insert(0, ("Warning", alarm_of(condition)))
        repairs = [
            [record.year, self._phrase(event.action)]
            for record in stage.years
            for event in record.events
            if event.kind == "repair"
        ]
        quiet = stage.sequels.get(stage.quiet or "")
        return [
            stage.year,
            [_point(self.plan.case, record, self.scale) for record in stage.years],
            repairs,
            self.places[quiet] if quiet else None,
            [self._phrase(fact) for fact in facts],
            self._phrase(OVERRULED) if stage.is_overruled else None,
            self._question(stage) if is_shown and _is_asked(stage, self.last_year) else None,
        ]

    def _question(self, stage: Stage) -> list[Any]:
        """For each outcome, the next stage; or else, counted from -1 down, why there is none."""
        assert stage.inspection is not None and stage.before is not None
        case, sequels = self.plan.case, []
        state, used = ComponentState(self.plan.model, stage.before), techniques_of(stage.inspection)
        found = [name for name in used if state.found(name)[0]]
        for place, outcome in enumerate(stage.chances):
            if not all(case.parted(stage.inspection, place)[name] for name in found):
                sequels.append(-1 - self._phrase(STAYS_FOUND))
            elif stage.is_surprising(outcome) or outcome not in stage.sequels:
                reason = RULED_OUT if stage.is_surprising(outcome) else LEFT_OUT
                sequels.append(-1 - self._phrase(reason))
            else:
                sequels.append(self.places[stage.sequels[outcome]])
        unit = case.size_unit if case.inspections[used[-1]].is_measurement else ""
        # A log has a row for each technique.
        rows = tuple((*case.findings_of(stage.inspection, one).items(),) for one in stage.chances)
        return [self._phrase((stage.inspection, unit, tuple(stage.chances), rows)), sequels]

    def _phrase(self, phrase: Hashable) -> int:
        return self.phrases.setdefault(phrase, len(self.phrases))


def _mark(case: CaseData, event: Event) -> str:
    """A letter for ``answers.js``. "m" is a finding of a technique with no detection curve."""
    if event.kind != "inspection":
        return event.kind[0]
    if case.conditions or not event.found:
        return "o"
    return "x" if case.inspections[event.action].pod else "m"


def _point(case: CaseData, record: YearRecord, scale: Scale) -> list[Any]:
    """A year's marks, its heights before and after its findings, and those of any band."""
    marks = "".join(_mark(case, event) for event in record.events)
    return [marks, *map(scale.height, scale.values(record))]
