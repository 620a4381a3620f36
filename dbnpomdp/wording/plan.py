"""A plan: what it costs, what is proved of it, and what it does."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING

from dbnpomdp.phrases import amount, counted, dated, listed, percent, plus_minus
from dbnpomdp.wording.check import simulated_cost
from dbnpomdp.wording.collapse import collapse_alarm, collapse_kept
from dbnpomdp.wording.components import likely_failed, many_failed
from dbnpomdp.wording.conditions import blocks_by_rating
from dbnpomdp.wording.course import NOT_COSTED, after_findings, courses, first_finding, mean_counts
from dbnpomdp.wording.draws import across_draws
from dbnpomdp.wording.lines import paragraphs, split_lines, wrap_all
from dbnpomdp.wording.projection import programme_blocks, trade_off_lines
from dbnpomdp.wording.safety import limits_kept, worst_year
from dbnpomdp.wording.spending import budget_kept, table_by_year

if TYPE_CHECKING:
    from dbnpomdp.planning.plan import Plan
    from dbnpomdp.planning.structure.ranking import RankedProgramme

LOOSE_GAP, _WIDE_GAP = 0.03, 0.2
_NOTABLE_GAIN = 0.002
_NEXT = "'advise' turns the log into each year's work list."
_WHOLE_LIST = f"'report' writes the whole programme, as a page or a workbook. {_NEXT}"
_STOPS = {
    "interrupt": "The search was interrupted.",
    "memory": "The search stopped at the memory limit.",
}


def describe_plan(plan: Plan) -> str:
    split, count = plan.cost_split(), len(plan.ids)
    costs = [expected_cost(plan), *split_lines(split, plan.value)]
    if (total := sum(split.values())) < (1 - _NOTABLE_GAIN) * plan.value:
        costs.append(f"  (These total {amount(total)}: the plan does better than its upper bound.)")
    return paragraphs(
        [plan.case.name + f": {counted(count, 'component')}" * plan.model.has_ids],
        collapse_alarm(plan.collapse_at_start),
        *failed_today(plan),
        known_today(plan),
        costs,
        cut_short(plan),
        checked_cost(plan),
        across_draws(plan),
        optimality(plan),
        collapse_kept(plan),
        *(_of_a_stock(plan.ranked) if plan.ranked else _of_the_courses(plan)),
    )


def expected_cost(plan: Plan) -> str:
    cost = plus_minus(plan.value, plan.value_ci95, plan.case.cost_unit)
    return f"Expected cost {life_and_money(plan)}: {cost}"


def _of_a_stock(programme: RankedProgramme) -> list[str | list[str] | None]:
    plan = programme.plan
    blocks = programme_blocks(programme)
    return [limits_kept(plan), worst_year(plan), *blocks, trade_off_lines(programme), _WHOLE_LIST]


def _of_the_courses(plan: Plan) -> list[str | list[str] | None]:
    figures = plan.by_year
    responses, counts = after_findings(plan), mean_counts(plan)
    mends = not plan.pays_for_correction and any(
        one.is_likely_failed and one.action for one in plan.responses
    )
    return [
        budget_kept(figures) if figures else None,
        limits_kept(plan),
        worst_year(plan),
        *([f"{heading}:", *wrap_all(sentences)] for heading, sentences in courses(plan)),
        *(blocks_by_rating(plan.case, plan.by_rating) if plan.by_rating else ()),
        table_by_year(figures) if figures else None,
        responses and [f"After {first_finding(plan)} (and its chance):", *wrap_all(responses)],
        NOT_COSTED if mends and not plan.failed_at_start else counts and f"{counts} {_NEXT}",
    ]


def life_and_money(plan: Plan) -> str:
    """The years that a plan's cost covers, such as "over 30 years, discounted"."""
    first, end = plan.first_year, plan.case.horizon
    if not first:
        return f"{f'over {end} years' if end else 'with no end'}, discounted"
    money = dated([first], plan.case.in_service)
    return f"from year {first} {f'to {end}' if end else 'on'}, in money of {money}"


def failed_today(plan: Plan) -> list[str]:
    """A paragraph for each component that is likely to have failed at the plan's start."""
    model, texts = plan.model, []
    if not plan.failed_at_start:
        return []
    actions = plan.advised(plan.start())
    repairs = {one: model.actions[actions[one]].repair for one in plan.failed_at_start}
    if alarm := many_failed(model, list(repairs.values())):
        return [alarm]
    for one, chance in plan.failed_at_start.items():
        repair = repairs[one]
        is_costed = plan.pays_for_correction or not plan.case.corrective_repairs
        cost = "The cost of the failure itself is not counted." if is_costed else NOT_COSTED
        texts.append(f"{likely_failed(model, one, chance, repair)} {cost}")
    return texts


def known_today(plan: Plan) -> str | None:
    """What a plan from today starts from."""
    if plan.model.is_new:
        return None
    kinds = Counter(entry.kind for entry in plan.model.log)
    rows = listed(counted(count, kind) for kind, count in kinds.items())
    year = dated([plan.first_year], plan.case.in_service)
    text = f"The plan starts in {year}, after {rows or 'no inspection or repair'}."
    if plan.case.failure.noticed or plan.failed_at_start or not plan.start().failed().any():
        return text
    but = ", except for its risk of collapse" * bool(plan.cost_split().get("collapse"))
    who, up_to = ("A", "up to ") if len(plan.ids) > 1 else ("The", "")
    return (
        f"{text} {who} component may have failed already, with a probability of "
        f"{up_to}{plan.start().failed().max():.3g}. The cost of that is not counted{but}."
    )


def cut_short(plan: Plan) -> str | None:
    if not plan.is_cut_short:
        return None
    more = "iterations" if plan.stopped == "iterations" else "time"
    found = "the best that it had found"
    if plan.is_simple_rule:
        found = "a simple rule, which it had not yet beaten"
    return (
        f"The search was cut short before its first full round, and this plan is {found}. "
        f"More {more} may well give a cheaper one."
    )


def checked_cost(plan: Plan) -> str | None:
    if plan.case.conditions:  # which are the whole model
        return None
    if plan.check is None:
        reason = plan.why_no_simulation or "'validate' does that."
        return f"This cost is not checked in a simulation of continuous damage. {reason}"
    return simulated_cost(plan.check, plan.case)


def rivals(plan: Plan) -> str:
    """Those of which the lower bound speaks."""
    structure = plan.case.structure
    has_budget = structure is not None and structure.budget is not None
    if plan.case.surveys or has_budget or math.isfinite(plan.model.collapse_limit):
        return "no plan under the same demands"
    return "no plan that keeps the limit" if plan.model.has_limits else "no plan"


def optimality(plan: Plan) -> str:
    """A loose proof is not a bad plan, so a wide gap comes with what else is known."""
    return " ".join(filter(None, [_proof(plan), _STOPS.get(plan.stopped), _on_the_gap(plan)]))


def _proof(plan: Plan) -> str:
    if plan.lower is None or plan.gap is None or plan.lower <= 0 < plan.gap:
        return "No lower bound is proved, so it is not known how near this plan is to the best."
    if plan.gap < 1e-6 and not plan.value_ci95:
        return f"Proved optimal: {rivals(plan)} costs less in the discrete model."
    lower = amount(plan.lower, plan.case.cost_unit, like=plan.value)
    within = "About" if plan.value_ci95 else "Proved within"
    return (
        f"{within} {percent(plan.gap)} {'from' if plan.value_ci95 else 'of'} optimal"
        f"{', at most' * bool(plan.value_ci95)}: {rivals(plan)} costs less than {lower} in the "
        "discrete model."
    )


def _on_the_gap(plan: Plan) -> str | None:
    if plan.cost_of_mending > _NOTABLE_GAIN * plan.value:
        return (
            f"Of that gap, {percent(plan.cost_of_mending / plan.value)} is the repair of what has "
            "failed, which the lower bound leaves out."
        )
    if plan.value_ci95 and plan.lower and (plan.gap or 0) > _WIDE_GAP:
        return (
            "The plan may be much nearer: a structure's lower bound is loose with a group, with a "
            "budget or a limit, or with little time for many different components."
        )
    if (plan.gap or 0) <= LOOSE_GAP or plan.late_gain is None:
        return None
    if plan.margin > 1:
        return "The gap includes the price of the margin on the limit."
    if plan.late_gain > _NOTABLE_GAIN:
        return "The plan was still improving, so a longer time limit may find a cheaper one."
    return (
        f"The plan gained under {_NOTABLE_GAIN:.1%} in the second half of the search, so it is "
        "most likely the lower bound that is loose. A longer time limit tightens it."
    )
