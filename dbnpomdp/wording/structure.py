"""A structure's plan and its check, in an engineer's words."""

from collections.abc import Sequence

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import amount, counted, listed, percent, probability
from dbnpomdp.planning.promise import TOLERANCE
from dbnpomdp.structures.calendar import Visit, visits_of
from dbnpomdp.structures.promise import cost_differs, margin_of, why_no_physics
from dbnpomdp.structures.solved import SolvedStructure
from dbnpomdp.structures.validation import StructureValidation
from dbnpomdp.wording.check import annual_lines
from dbnpomdp.wording.lines import split_lines, wrap, wrap_all

_MOST_IDS_LISTED = 6
# A figure that was stored with fewer digits may pass its limit by this much.
_ROUNDING = 1e-6


def describe_structure(plan: SolvedStructure) -> str:
    case = plan.case
    lines = [
        f"{case.name}: {counted(len(plan.model), 'component')}",
        "",
        f"Expected cost over {case.horizon} years, discounted: {promised(plan)}",
        *split_lines(plan.cost_split(), plan.value),
    ]
    for text in filter(None, (real_cost(plan), floor(plan), safety(plan))):
        lines += ["", *wrap(text)]
    lines += ["", "While nothing is found:", *wrap_all(while_nothing_is_found(plan))]
    return "\n".join([*lines, "", *wrap(after_findings(plan))])


def promised(plan: SolvedStructure) -> str:
    return plus_minus(plan.value, plan.value_ci95, plan.case.cost_unit)


def plus_minus(value: float, ci95: float, unit: str = "") -> str:
    error = amount(ci95, like=min(value, 1000 * ci95) or value)
    return f"{amount(value)} +/- {error} {unit}".rstrip()


def real_cost(plan: SolvedStructure) -> str:
    if plan.check is None:
        reason = why_no_physics(plan.model) or "'validate' does that."
        return f"This cost is not checked on continuous paths. {reason}"
    return _real_beside_promise(plan.check, plan.case)


def floor(plan: SolvedStructure) -> str:
    stop = " Planning was interrupted." * (plan.stopped == "interrupt")
    if plan.lower is None:
        return (
            "There is no proved floor: how near this plan is to the best one is not known. "
            f"'compare' sets it beside the rules of practice.{stop}"
        )
    gap = max(1 - plan.lower / plan.value, 0) if plan.value else 0
    least = amount(plan.lower, plan.case.cost_unit, like=plan.value)
    return (
        f"No plan costs less than {least} on this network, which is proved. This one is about "
        f"{percent(gap)} from that floor.{stop}"
    )


def safety(plan: SolvedStructure) -> str | None:
    limits = plan.model.limits
    if limits.min() == 1:
        return None
    shares = np.where(limits < 1, plan.estimate.highest / limits, 0)
    worst = int(shares.argmax())
    figure = (
        f"{probability(plan.estimate.highest[worst])} for {plan.ids[worst]}, whose limit is "
        f"{probability(limits[worst])}"
    )
    if shares[worst] > 1 + _ROUNDING:
        return f"A safety limit cannot be kept: the annual probability of failure reaches {figure}."
    kept = (
        "Every safety limit is kept, whatever is found. In the simulated lives, the annual "
        f"probability of failure that came nearest was {figure}."
    )
    return f"{kept} {_near_limit(plan.check)}" if plan.check else kept


def while_nothing_is_found(plan: SolvedStructure) -> list[str]:
    """A sentence for each campaign."""
    sentences = []
    for year, visits in visits_of(plan.model, plan.trunk).items():
        sentences.append(f"Year {year}: {'; '.join(work(plan.ids, one) for one in visits)}.")
    return sentences or ["Do nothing: the plan holds no campaign."]


def work(ids: tuple[str, ...], visit: Visit) -> str:
    """Such as "inspect 12 components with nde"."""
    which = some_ids(ids, visit.components)
    return f"{'repair' if visit.is_repair else 'inspect'} {which} with {visit.name}"


def some_ids(ids: tuple[str, ...], components: Sequence[int]) -> str:
    """Their ids if they are few, and otherwise their number."""
    if 1 < len(components) == len(ids):
        return f"all {counted(len(ids), 'component')}"
    if len(components) > _MOST_IDS_LISTED:
        return counted(len(components), "component")
    names = [ids[component] for component in components]
    # A bare number could be taken for a count.
    return f"component{'s' * (len(names) > 1)} " * names[0].isdecimal() + listed(names)


def after_findings(plan: SolvedStructure) -> str:
    model, done = plan.model, plan.estimate.actions.sum(axis=(0, 1))
    looks, repairs = (float(done[part > 0].sum()) for part in (model.look_of, model.repair_of))
    counts = {"campaign": plan.estimate.campaigns.sum(), "inspection": looks, "repair": repairs}
    means = listed(_mean(count, noun) for noun, count in counts.items())
    return (
        f"A finding changes what follows. On average a life has {means}. 'advise' turns "
        "the log into each year's work list."
    )


def describe_structure_check(check: StructureValidation, case: CaseData) -> str:
    promise = plus_minus(check.model_cost, check.model_ci95, case.cost_unit)
    lines = [
        case.name,
        "",
        f"Promised cost, on the network: {promise}",
        *wrap(_real_beside_promise(check, case)),
        *split_lines(check.split, check.physics_cost),
        f"The interval is 95%, from {check.episodes:,} simulated lives of the whole structure.",
        "",
    ]
    highest = (
        "Given the findings, the highest annual probability of failure of any component was "
        f"{probability(check.highest_on_network or 0)} on the network."
    )
    if check.safety:
        highest += (
            f" The nearest that one came to its limit was {check.safety['highest']:.0%} of it. "
            f"{_near_limit(check)}"
        )
    lines += [*wrap(highest), "", "Probability of failure in each year, for the mean component:"]
    return "\n".join([*lines, *annual_lines(check, case)])


def _real_beside_promise(check: StructureValidation, case: CaseData) -> str:
    real, promise = check.physics_cost, check.model_cost
    paths = "held-out paths" if case.deterioration.has_stock else "continuous physics"
    figure = f"Real cost, on the {paths}: {plus_minus(real, check.ci95, case.cost_unit)}"
    off = abs(real - promise) / (real or 1)
    if cost_differs(check):
        return f"{figure}. The promise of {amount(promise)} does not hold."
    if margin_of(check) > TOLERANCE * real or off > TOLERANCE:
        return f"{figure}. That agrees with the promise, but is too rough to confirm it."
    return f"{figure}. The promise holds: they differ by {off:.1%}."


def _near_limit(check: StructureValidation) -> str:
    assert check.safety is not None
    return (
        f"In the years that came nearest, components stood at {check.safety['near_limit']:.0%} of "
        f"their limit on the network, and at {check.safety['physics']:.0%} +/- "
        f"{check.safety['ci95']:.0%} on the physics."
    )


def _mean(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}s" if count >= 10 or not count else f"{count:.2g} {noun}s"
