"""A rule for a structure, in an engineer's words."""

from dbnpomdp.cases.actions import corrective_repairs
from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import counted, percent, with_unit
from dbnpomdp.pomdp.system import SystemModel
from dbnpomdp.solvers.systems import HeuristicRule
from dbnpomdp.solvers.systems.rules.baselines import Baseline
from dbnpomdp.solvers.systems.rules.independent import Charges

_LIMITS_BIND = "The limits still bind, given the findings on all."


def describe_tuned(found: Baseline, case: CaseData, system: SystemModel, has_limits: bool) -> str:
    if found.rule is None:
        return _alone(found.charges, case.cost_unit, has_limits)
    if found.rule == HeuristicRule() and (system.demands.surveys or system.has_system_limit):
        parts = ["the demanded surveys"] * bool(system.demands.surveys)
        parts += ["what the limit on collapse forces in each year"] * system.has_system_limit
        return f"No work but {', and '.join(parts)}."
    if found.rule.worst_first:
        return _worst_first(found.rule, case, bool(system.demands.budget))
    words = describe_structure_rule(found.rule, case.cost_unit, has_limits)
    return words + _otherwise_repaired(found.rule, case)


def describe_structure_rule(rule: HeuristicRule, unit: str = "", has_limits: bool = False) -> str:
    if rule.worst_first:
        return _worst_first(rule, None, True)
    sentences = [_campaigns(rule, unit) if rule.allowance is None else _shares(rule, unit)]
    if has_limits and rule.inspection:
        mark = "its limit" if rule.share == 1 else f"{percent(rule.share)} of its limit"
        verb = "Also hold one" if sentences[0] else f"Inspect ({rule.inspection})"
        sentences.append(f"{verb} when a component is a year from {mark}.")
        if rule.lookahead > 1:
            sentences.append(f"Any campaign takes in those within {rule.lookahead} years of that.")
    sentences.append(_repairs(rule, unit))
    if has_limits and rule.repair:
        sentences.append(f"Repair ({rule.repair}) whatever would pass its limit.")
    if rule.early:
        sentences.append(
            f"Bring a survey up to {counted(rule.early, 'year')} forward to share a campaign."
        )
    if rule.surcharge and rule.goes_by_risk:
        sentences.append(
            f"For the limit, it adds {_money(rule.surcharge, unit)} to the cost of a collapse."
        )
    return " ".join(filter(None, sentences)) or "No inspection and no repair."


def _worst_first(rule: HeuristicRule, case: CaseData | None, has_budget: bool) -> str:
    """A ``case`` gives the levels their names."""
    is_rated, names = rule.worst_first == "rating", case and case.conditions
    if case and is_rated:
        names = case.inspections[rule.inspection or ""].outcomes

    def level(number: float | None) -> str:
        return names[int(number or 1) - 1] if names and is_rated else f"{number:g}"

    figure = "last rating" if is_rated else "expected condition"
    sentences = [_campaigns(rule, "")]
    sentences.append(
        f"Repair ({rule.repair}) where the {figure} is {level(rule.from_level)} or worse"
    )
    if rule.heavier:
        sentences[-1] += f", and from {level(rule.heavier_from)} on use {rule.heavier}"
    if not (names and is_rated):
        sentences[-1] += (
            f" (1 is {names[0]}, {len(names)} is {names[-1]})" if names else " (1 is the best)"
        )
    sentences[-1] += "."
    sentences += ["Take the worst first, as far as the year's budget goes."] * has_budget
    return " ".join(filter(None, sentences))


def _otherwise_repaired(rule: HeuristicRule, case: CaseData) -> str:
    """A further sentence, if the rule's repair has a reach."""
    if rule.repair is None or case.repairs[rule.repair].up_to is None:
        return ""
    when = ""
    if rule.otherwise_above:
        when = f" once the risk in a year passes {_money(rule.otherwise_above, case.cost_unit)}"
    others = corrective_repairs(case.repairs)[:1]
    return "".join(f" With no reading that allows {rule.repair}, use {n}{when}." for n in others)


def _alone(charges: Charges, unit: str, has_limits: bool) -> str:
    sentences = [
        "Each component has its own best plan, which knows nothing of the others or of the "
        "campaign's cost."
    ]
    if charges.group_share is not None:
        share = percent(charges.group_share)
        sentences.append(f"It counts {share} of its group's failure as its own.")
    if charges.surcharge:
        sentences.append(
            f"For the limit, it adds {_money(charges.surcharge, unit)} to the cost of a collapse."
        )
    return " ".join(sentences + [_LIMITS_BIND] * has_limits)


def _shares(rule: HeuristicRule, unit: str) -> str:
    how = f"by their importance to the power {rule.power:g}" if rule.power else "equally"
    how += f", and multiply each share by {rule.allowance:g}" * bool(rule.allowance != 1)
    when = _timing(rule, unit) or "a year before any component would pass its share"
    if rule.near is not None:
        mark = f"{percent(rule.near)} of the limit"
        when = f"when next year's probability of collapse would pass {mark}"
    years = counted(rule.lookahead, "year")
    technique = f"{rule.inspection}" + f", or {rule.lesser} if that is enough" * bool(rule.lesser)
    return (
        f"Share the limit on collapse among the components {how}. Hold a campaign {when}, and "
        f"inspect ({technique}) those that would pass theirs within {years}."
    )


def _timing(rule: HeuristicRule, unit: str) -> str:
    if rule.every is not None:
        when = "every year" if rule.every == 1 else f"every {rule.every} years"
        when += f" from year {rule.first or rule.every}"
    elif rule.threshold is not None:
        when = f"when the structure's risk in a year passes {_money(rule.threshold, unit)}"
        when += f", from year {rule.first}" * bool(rule.first)
    else:
        return ""
    return when + f", up to year {rule.until}" * bool(rule.until)


def _campaigns(rule: HeuristicRule, unit: str) -> str:
    if not (when := _timing(rule, unit)):
        return ""
    which = "all components"
    if rule.worst is not None:
        order = "at the highest risk" if rule.rank == "risk" else "likeliest to have failed"
        which = f"the {counted(rule.worst, 'component')} {order}"
    if rule.above is not None:
        which += f" whose risk in a year passes {_money(rule.above, unit)}"
    return f"Hold a campaign {when}, and inspect ({rule.inspection}) {which}."


def _repairs(rule: HeuristicRule, unit: str) -> str:
    when = "in the next campaign" if rule.wait else "at once"
    if rule.repair_above is not None:
        mark = _money(rule.repair_above, unit)
        return f"Repair ({rule.repair}) {when} a component whose risk in a year passes {mark}."
    if rule.repair is None or rule.inspection is None:
        return ""
    found = "a detection" if rule.grade == 1 else f"a finding of grade {rule.grade} or worse"
    if rule.detections == 1:
        return f"After {found}, repair ({rule.repair}) {when}."
    return f"After {found}, look again {when}; after a second, repair ({rule.repair}) {when}."


def _money(amount: float, unit: str) -> str:
    return with_unit(float(amount), unit)
