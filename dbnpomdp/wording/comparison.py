"""A comparison as plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import amount
from dbnpomdp.wording.components import mends_failures
from dbnpomdp.wording.lines import TERM_NAMES, usual_terms

if TYPE_CHECKING:
    from dbnpomdp.evaluation.comparison import Compared, Comparison

_WIDTH = 96
# A difference below this share of the cost is rounding.
_NEGLIGIBLE = 1e-6
# One below this share is of no use to anyone.
_SLIGHT = 1e-3
_LITTLE_SAVING = 0.05
_CLEARLY_MORE = 0.1  # of all lives


def describe_comparison(comparison: Comparison) -> str:
    case, policies, first_year = comparison.case, comparison.policies, comparison.first_year
    decimals = _decimals(policies[0].cost)
    unit = f", in {case.cost_unit}" if case.cost_unit else ""
    unit += f", from year {first_year} on and in its money" if first_year else ""
    rules = [
        textwrap.fill(f"{number:>2}. {row.description}", _WIDTH, subsequent_indent="    ")
        for number, row in enumerate(policies[1:], start=1)
    ]
    parts = [
        case.name,
        textwrap.fill(verdict_of(comparison), _WIDTH),
        textwrap.fill(hurried(comparison), _WIDTH),
        textwrap.fill(beside_the_codes(comparison), _WIDTH),
        f"Expected discounted costs in the discrete model{unit}:",
        _table(case, policies, decimals),
        _violations(policies),
        textwrap.fill(demands_on_rules(comparison), _WIDTH),
        "\n".join(["The best rule of each family:", *rules]),
        textwrap.fill(corrective_in_rules(case), _WIDTH),
    ]
    return "\n\n".join(part for part in parts if part)


def hurried(comparison: Comparison) -> str:
    if comparison.is_cut_short:
        return (
            "The time limit cut short the tuning and costing of the rules. Cheaper rules may "
            "exist, and the plan may save far less than is shown. Give a longer time limit."
        )
    return comparison.is_rough * (
        "The rules were tuned briefly. Under a limit on collapse, a full search can find much "
        "cheaper ones, so the plan may save far less than is shown."
    )


def corrective_in_rules(case: CaseData) -> str:
    if not mends_failures(case):
        return ""
    return (
        "Under every rule, and in doing nothing, a component is repaired once it is more likely "
        "failed than not."
    )


def demands_on_rules(comparison: Comparison) -> str:
    """How rules keep a limit on collapse and a budget; and otherwise nothing."""
    plan, sentences = comparison.plan, []
    if plan.past_limit is not None:
        sentences.append(
            "Every rule also gets the least work that keeps next year's limit on collapse if "
            "nothing new is found. Findings can take a year past it even so."
        )
        if any(not row.keeps_limits for row in comparison.rules):
            sentences.append(
                "A rule that passes it clearly more often than the plan is marked, and does not "
                "count as the best."
            )
    if plan.over_budget is not None:
        sentences.append("Only forced work passes the budget.")
    return " ".join(sentences)


def beside_the_codes(comparison: Comparison) -> str:
    """Under a safety limit, the plan beside the codes' rule; and otherwise nothing."""
    if not comparison.has_limits or comparison.plan.past_limit is not None:
        return ""
    if not comparison.best_rule.keeps_limits:
        always = " and needs no finding" * comparison.case.is_practice
        return (
            f"No simple rule keeps the safety limit. With a repair that is not instant{always}, "
            "all could."
        )
    text = "Every rule here keeps the safety limit."
    case, plan, codes = comparison.case, comparison.plan, comparison.codes_rule
    if codes is None or not codes.split["inspection"] + codes.split["repair"]:
        return text
    cost = amount(codes.cost, case.cost_unit, like=plan.cost)
    text += (
        " The codes' rule, to inspect just before the limit is passed and to repair what is found, "
        f"costs {cost}"
    )
    text += f": the plan saves {codes.saving:.1%} over it." if codes.saving > 0 else "."
    if -_NEGLIGIBLE - (plan.ci95 + codes.ci95) / codes.cost <= codes.saving < _LITTLE_SAVING:
        text += (
            " A limit this tight all but fixes the inspections, and leaves little to optimise. "
            "More is gained from a choice of techniques and repairs, or from shared campaigns."
        )
    return text


def sampling_error(plan: Compared, rule: Compared) -> float:
    """Half the 95% interval of their difference."""
    return math.hypot(plan.ci95, rule.ci95)


def advantage(plan: Compared, rule: Compared) -> int:
    """1 if the plan beats the rule by more than the sampling error, -1 if it loses, else 0."""
    margin = sampling_error(plan, rule) + _NEGLIGIBLE * abs(plan.cost)
    return int(rule.cost > plan.cost + margin) - int(rule.cost < plan.cost - margin)


def is_unclear(plan: Compared, rule: Compared) -> bool:
    """Whether the sampling error could hide a saving that matters. A free plan has no doubt."""
    return not advantage(plan, rule) and sampling_error(plan, rule) > _SLIGHT * abs(plan.cost) > 0


def verdict_of(comparison: Comparison) -> str:
    policies, nothing = comparison.policies, comparison.do_nothing
    plan, best, decimals = *policies[:2], _decimals(policies[0].cost)
    costs = f"The plan costs {plan.cost:,.{decimals}f}"
    rival = f"the best rule ({best.name}: {best.cost:,.{decimals}f})"
    if advantage(plan, best) < 0 and not best.keeps_limits:
        return f"{costs}, more than {rival}."
    own, others = plan.over_budget or 0, best.over_budget or 0
    if advantage(plan, best) < 0 and others > own + _CLEARLY_MORE:
        return (
            f"{costs}, more than {rival}. But that rule leaves work until it is forced, and so "
            f"passes the budget in {others:.0%} of lives, against the plan's {own:.0%}."
        )
    if advantage(plan, best) < 0:
        return f"{costs}, more than {rival}. Plan again with a longer time limit."
    if is_unclear(plan, best):
        error = f"{sampling_error(plan, best):,.{decimals}f}"
        return f"{costs}. It cannot be told apart from {rival}: the sampling error is {error}."
    if advantage(plan, best) == 0:
        return f"{costs}, as much as {rival}."
    idle = "doing nothing" + until_failed(comparison)
    idle = idle if nothing.name.startswith("do nothing") else f"the {nothing.name}"
    is_rival = nothing in policies[2:] and nothing.keeps_limits >= best.keeps_limits
    beside = f", and {nothing.saving:.1%} over {idle}" if is_rival else ""
    share = f"{'at most ' * comparison.is_rough}{best.saving:.1%}"
    return f"{costs}. It saves {share} over {rival}{beside}."


def until_failed(comparison: Comparison) -> str:
    """What follows "doing nothing", if a repair falls due even so."""
    is_repaired = mends_failures(comparison.case) and comparison.do_nothing.split.get("repair")
    return " until a failure is likely" if is_repaired else ""


def _table(case: CaseData, policies: Sequence[Compared], decimals: int) -> str:
    usual = usual_terms(case)
    terms = [t for t in TERM_NAMES if t in usual or any(row.split.get(t) for row in policies)]
    headings = (term.replace("_", " ") for term in terms)
    rows = [["", "policy", "cost", "± 95%", *headings, "plan saves"]]
    rows += [_cells(number, row, terms, decimals) for number, row in enumerate(policies)]
    return _aligned(rows)


def _violations(policies: Sequence[Compared]) -> str:
    headings = {"past_limit": "past the limit", "over_budget": "over the budget"}
    if not (keys := [key for key in headings if getattr(policies[0], key) is not None]):
        return ""
    rows = [["", "policy", *(headings[key] for key in keys)]]
    rows += [
        [str(number or ""), row.name, *(f"{getattr(row, key):.1%}" for key in keys)]
        for number, row in enumerate(policies)
    ]
    return "The share of lives with any year that is:\n\n" + _aligned(rows)


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column == 1 else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def _cells(number: int, row: Compared, terms: list[str], decimals: int) -> list[str]:
    return [
        str(number or ""),
        row.name,
        f"{row.cost:,.{decimals}f}",
        "exact" if row.evaluation.exact else f"{max(row.ci95, 10**-decimals):,.{decimals}f}",
        *(f"{row.split.get(term, 0):,.{decimals}f}" for term in terms),
        f"{row.saving:.1%}" if number else "",
    ]


def _decimals(cost: float) -> int:
    """Enough for four significant digits."""
    return min(max(0, 3 - math.floor(math.log10(cost))), 12) if cost > 0 else 2
