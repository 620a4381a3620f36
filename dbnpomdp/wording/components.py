"""Components, their work and their failures, by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import counted, dated, listed, with_unit
from dbnpomdp.records.spending import campaign_of
from dbnpomdp.records.state import Model

if TYPE_CHECKING:
    from dbnpomdp.planning.course import Visit

NO_REPAIR = "the case has no repair that mends a failure"
AS_A_PRECAUTION = " as a precaution"
_MOST_IDS_LISTED = 6


def calendar_year(case: CaseData, year: int, in_full: bool = False) -> str:
    """The year of service, where the case has no date."""
    if case.in_service is None:
        return f"Year {year}" if in_full else str(year)
    return f"{case.in_service.year + year}" + f" (year {year})" * in_full


def in_the_year(case: CaseData, year: int) -> str:
    """Such as "2031", or "year 5" where the case has no date."""
    return "year " * (case.in_service is None) + calendar_year(case, year)


def subject(model: Model, component: int) -> str:
    """To open a sentence."""
    return f"Component {model.ids[component]}" if model.has_ids else "The component"


def some_ids(model: Model, components: Sequence[int]) -> str:
    """Their ids if they are few, and otherwise their number."""
    if not model.has_ids:
        return "the component"
    if 1 < len(components) == len(model.ids):
        return f"all {counted(len(components), 'component')}"
    if len(components) > _MOST_IDS_LISTED:
        return counted(len(components), "component")
    return all_ids(model, components)


def all_ids(model: Model, components: Sequence[int]) -> str:
    names = [model.ids[component] for component in components]
    # A bare number could be taken for a count.
    return f"component{'s' * (len(names) > 1)} " * names[0].isdecimal() + listed(names)


def work(model: Model, visits: Sequence[Visit]) -> str:
    """Such as "inspect 12 components with nde; repair W-3 with weld"."""
    parts = []
    for name, is_repair, components, precautions, measured_again in visits:
        apart = {*precautions, *measured_again}
        others = [one for one in components if one not in apart]
        for verb, some, how in (
            ("repair" if is_repair else "inspect", others, f"with {name}"),
            ("repair", precautions, f"with {name}{AS_A_PRECAUTION}"),
            ("measure", measured_again, f"again with {name}"),
        ):
            parts += [f"{verb} {some_ids(model, some)} {how}"] if some else []
    return "; ".join(parts)


def programme(model: Model, visits: Mapping[int, Sequence[Visit]]) -> list[str]:
    """A sentence for each year and kind of campaign."""
    sentences = []
    for year, own in visits.items():
        kinds: dict[str | None, list[Visit]] = {}
        for visit in own:
            needs = {one: campaign_of(model, one, visit.name) for one in visit.components}
            for kind in dict.fromkeys(needs.values()):
                some, early, again = (
                    tuple(i for i in ids if needs[i] == kind) for ids in visit[2:]
                )
                part = visit._replace(components=some, precautions=early, measured_again=again)
                kinds.setdefault(kind, []).append(part)
        when = dated([year], model.case.in_service).capitalize()
        sentences += [f"{when}{f', {k}' * bool(k)}: {work(model, v)}." for k, v in kinds.items()]
    return sentences


def mends_failures(case: CaseData) -> bool:
    """Whether the conventions demand the repair of what is likely to have failed."""
    return case.is_practice and not case.failure.noticed and bool(case.corrective_repairs)


def needs_of(case: CaseData, repair: str) -> str:
    """What a repair that is not always open depends on, such as "needs a finding"."""
    if (reach := case.repairs[repair].up_to) is None:
        return "needs a finding"
    sizing = (one for one in case.inspections.values() if not one.sees_length)
    top = max(size for one in sizing for size in one.thresholds if size <= reach)
    size = with_unit(float(top), case.size_unit)
    return f"needs a reading under {size} in the same year, with no higher one before it"


def likely_failed(
    model: Model, component: int, chance: float, repair: str | None, is_logged: bool = False
) -> str:
    """The alarm and its cure. ``repair`` is this year's, which ``is_logged`` or else advised."""
    case = model.case_of(component)
    past = " It is past its safety limit." * (case.safety is not None)
    alarm = (
        f"{subject(model, component)} is likely to have failed: the probability is {chance:.3g}."
    )
    return f"{alarm}{past} {_cure(case, repair, is_logged)}"


def many_failed(model: Model, repairs: Sequence[str | None]) -> str | None:
    """One alarm for the many of a stock, from each one's repair this year. ``None`` for a few."""
    if not model.case.conditions or len(repairs) <= _MOST_IDS_LISTED:
        return None
    left = sum(repair not in model.case.corrective_repairs for repair in repairs)
    text = f"{counted(len(repairs), 'component')} are likely to have failed."
    if not left:
        return f"{text} Their repair comes before all other work, and before the budget."
    return f"{text} Of those, {left:,} cannot be mended this year: take them out of service."


def _cure(case: CaseData, repair: str | None, is_logged: bool) -> str:
    repairs = case.corrective_repairs
    if not repairs:
        return f"{NO_REPAIR.capitalize()}: take it out of service, or add one and plan again."
    if repair not in repairs and not is_logged and (kind := case.repairs[repairs[0]].campaign):
        return (
            f"It needs {repairs[0]}, but the campaign {kind!r} cannot be had this year: mobilise "
            "it all the same, or restrict the structure's use until it can."
        )
    if repair not in repairs:
        return f"The log's {repair} does not mend a failure: repair it with {repairs[0]} as well."
    return f"The log's {repair} mends it." if is_logged else f"Repair it now with {repair}."
