"""The inputs of a case as rows of text, for a reader who must sign them off."""

from collections.abc import Iterator, Sequence

from dbnpomdp.cases.conditions import Rating
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.drawn import count_draws
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.yearly import CostTable, typical
from dbnpomdp.phrases import counted, dated, probability, with_unit
from dbnpomdp.physics.base import Assumption
from dbnpomdp.physics.ratings import in_words
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording.draws import what_is_drawn
from dbnpomdp.wording.safety import limit_in_words

_PRACTICE = "practice: a crack that was found stays found, and a failed component is repaired"
_UNLESS = ", unless the register gives a component its own"
_PAPER = "the paper's: inspections are independent, and a failure is paid for once"


def list_assumptions(case: CaseData) -> list[tuple[str, str, str]]:
    sections = {
        "Life": _life(case),
        "Structure": _structure(case),
        "Deterioration": _deterioration(case),
        "Condition": _condition(case) if case.conditions else (),
        "Failure": _failure(case) if case.can_fail else (),
        "Inspections": ((name, _inspection(case, i)) for name, i in case.inspections.items()),
        "Repairs": ((name, _repair(case, name)) for name in case.repairs),
        "Network": () if case.conditions else _network(case),
    }
    return [(section, label, text) for section, rows in sections.items() for label, text in rows]


def _has_register(case: CaseData) -> bool:
    return case.structure is not None and not isinstance(case.structure.components, int)


def _life(case: CaseData) -> Iterator[Assumption]:
    yield "Horizon", "no end" if case.horizon is None else f"{case.horizon} years"
    yield "Discount", f"{case.discount:g} a year"
    timing = "end" if case.cost_timing == "year-end" else "start"
    if not case.conditions:
        yield "Conventions", _PRACTICE if case.is_practice else _PAPER
    if case.quantity or (case.conditions and _has_register(case)):
        own = f"{case.cost_factor:,g}{_UNLESS * _has_register(case)}"
        yield "Quantity", f"{own}. A component's costs below are for each unit of it."
    yield "Costs fall due", f"at the {timing} of their year"
    if case.in_service:
        yield "In service", case.in_service.isoformat()


def _structure(case: CaseData) -> Iterator[Assumption]:
    if (structure := case.structure) is None:
        return
    yield "Components", str(structure.components)
    if structure.campaign_cost or not structure.campaigns:
        yield "Cost of a campaign", with_unit(structure.campaign_cost, case.cost_unit)
    for name, campaign in (structure.campaigns or {}).items():
        years = campaign.open_years(case.longest_age, case.in_service)
        when = f"only in {dated(years, case.in_service)}" if years else "in no year of the life"
        only = f"; {when}" * bool(campaign.years)
        yield f"Campaign {name}", f"cost {with_unit(campaign.cost, case.cost_unit)}{only}"
    if structure.budget is not None:
        yield "Budget for each year", with_unit(structure.budget, case.cost_unit)
    if structure.collapse and structure.collapse.cost is not None:
        yield "Cost of a collapse", with_unit(structure.collapse.cost, case.cost_unit)
    if structure.collapse and structure.collapse.limit:
        yield "Limit on collapse", f"{limit_in_words(structure.collapse.limit)}, given the findings"
    own = {f"the group {n}": one.over(structure.failure) for n, one in structure.groups.items()}
    for name, failure in {"a group": structure.failure, **own}.items():
        if failure is not None:
            parts = [f"cost {with_unit(failure.cost or 0.0, case.cost_unit)}"]
            parts += [f"{failure.tolerated or 0} may fail before it"]
            if chance := failure.collapse_probability:
                parts.append(f"collapse then has a probability of {probability(chance)} a year")
            yield f"Failure of {name}", "; ".join(parts)
    for key, correlation in structure.correlated.items():
        yield (
            f"Correlation of {key.replace('_', ' ')}",
            f"{correlation:g}, between any two components",
        )


def _deterioration(case: CaseData) -> Iterator[Assumption]:
    yield from case.deterioration.assumptions(case.size_unit)
    for first, second, correlation in case.deterioration.correlated_pairs:
        yield f"Correlation of {first} and {second}", f"{correlation:g}, within a component"
    if case.draws:
        yield "Uncertainty of the fit", f"{count_draws(case)} draws, for {what_is_drawn(case)}"
    if case.conditions:
        return
    yield "Critical size", with_unit(case.deterioration.critical_size, case.size_unit)
    if case.repairs or case.failure.noticed:
        yield from _what_stays(case)


def _what_stays(case: CaseData) -> Iterator[Assumption]:
    model = case.deterioration
    kept = model.persistent_keys
    lost = [key for key in model.uncertain_keys if key in model.site_keys and key not in kept]
    is_tied = any((one in kept) != (other in kept) for one, other, _ in model.correlated_pairs)
    rest = "The rest is drawn afresh" + ", given what it is correlated with" * is_tied
    sentences = [f"{', '.join(kept)}. {rest}." if kept else "nothing."]
    if lost:
        names = ", ".join(f'"{key}"' for key in (*kept, *lost))
        sentences.append(
            f"A new component gets a new {' and '.join(lost)}, as if it stood in another place, so "
            "early damage says nothing of its successor. If the cause lies in the place, that "
            f"understates the risk after a repair: give persistent = [{names}]."
        )
    if kept or lost:
        yield "Kept through a repair", " ".join(sentences)


def _condition(case: CaseData) -> Iterator[Assumption]:
    names = case.conditions or ()
    yield "In year 0", in_words(case.first_conditions, names) + _UNLESS * _has_register(case)
    for label, costs in zip(
        ("Cost of a year", "Cost at the end"), case.condition_costs, strict=True
    ):
        each = (
            f"{n} {with_unit(float(c), case.cost_unit)}" for n, c in zip(names, costs, strict=True)
        )
        yield label, ", ".join(each) if costs.any() else "none"


def _by_condition(case: CaseData, table: Floats, columns: Sequence[str]) -> list[str]:
    rows = zip(case.conditions or (), table, strict=True)
    return [f"if {name}: {in_words(row, columns)}" for name, row in rows]


def _failure(case: CaseData) -> Iterator[Assumption]:
    if case.conditions:
        yield "Failed when", case.conditions[-1]
    yield "Cost", with_unit(case.failure.cost, case.cost_unit)
    if case.failure.yearly_cost:
        yield "Each year while failed", with_unit(case.failure.yearly_cost, case.cost_unit)
    if chance := case.failure.collapse_probability:
        yield "Collapse while failed", f"a probability of {probability(chance)} a year"
    if case.failure.noticed:
        costs = case.replacement_costs
        if not any(isinstance(one, CostTable) for one in costs):
            costs = [min(costs, key=typical)]
        cost = " or, if less, ".join(with_unit(one, case.cost_unit) for one in costs)
        yield "Noticed", f"at once, and followed by a replacement that costs {cost}"
    else:
        yield "Noticed", "only by an inspection"
    if case.safety is not None:
        yield "Safety limit", f"{limit_in_words(case.safety.limit)}, given the findings"


def _inspection(case: CaseData, inspection: Inspection) -> str:
    parts = [f"cost {with_unit(inspection.cost, case.cost_unit)}"]
    if isinstance(inspection, Rating):
        reports = _by_condition(case, inspection.reports, inspection.outcomes)
        parts += ["exact"] if inspection.matrix is None else reports
    if case.deterioration.has_lengths:
        parts.append(f"sees the {inspection.sees or 'depth'}")
    for outcome, curve in zip(inspection.outcomes[1:], inspection.pod, strict=False):
        what = "detection" if len(inspection.pod) == 1 else f"{outcome} or worse"
        parts.append(f"{what}: {with_unit(curve, case.size_unit)}")
    if inspection.false_alarm:
        parts.append(f"false alarms {100 * inspection.false_alarm:g}%")
    if case.is_practice and inspection.pod:
        parts.append(f"correlation of {inspection.detection_correlation:g} between two inspections")
    if inspection.noise is not None:
        parts.append(f"size measured with std {with_unit(inspection.noise, case.size_unit)}")
    if inspection.at_least_every:
        parts.append(f"demanded at least once in {counted(inspection.at_least_every, 'year')}")
    parts += [f"campaign {inspection.campaign}"] * bool(inspection.campaign)
    return "; ".join(parts)


def _repair(case: CaseData, name: str) -> str:
    repair = case.repairs[name]
    parts = [f"cost {with_unit(repair.cost, case.cost_unit)}"]
    if repair.size is not None:
        parts.append(f"starts again from a size of {with_unit(repair.size, case.size_unit)}")
    elif repair.renews:
        parts.append("as good as new")
    if repair.matrix is not None and (names := case.conditions):
        parts += _by_condition(case, repair.leaves(len(names)), names)
    elif repair.matrix is not None:
        parts.append("moves the size by a given matrix")
    if repair.years:
        parts.append(f"takes {repair.years} year{'s' * (repair.years > 1)} off the age")
    if repair.up_to is not None:
        parts.append(f"mends sizes up to {with_unit(repair.up_to, case.size_unit)}, once measured")
    parts += ["only after a finding"] * repair.needs_finding
    parts += [f"campaign {repair.campaign}"] * bool(repair.campaign)
    takes_time = case.fills_year(name) or (name in case.reaches and not repair.instant)
    return "; ".join([*parts, "takes a year" if takes_time else "takes no time"])


def _network(case: CaseData) -> Iterator[Assumption]:
    network = case.chosen_network
    sizes = [
        f"{count:,} {what}"
        for count, what in (
            (network.damage_states, "sizes"),
            (network.parameter_states, "values of K"),
            (network.classes, "classes or so"),
        )
        if count
    ]
    yield "Kind", ", ".join([str(network.kind), *sizes])
    if network.samples:
        yield "Learned from", f"{network.samples:,} sampled paths, seed {network.seed}"
