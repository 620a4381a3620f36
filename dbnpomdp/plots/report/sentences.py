"""The report's sentences. They say no more than the figures support."""

from typing import NamedTuple

from dbnpomdp.cases.plausibility import plausibility_warnings
from dbnpomdp.maintenance import Comparison, Plan
from dbnpomdp.phrases import amount, listed, percent
from dbnpomdp.plots.report.analysis import Analysis
from dbnpomdp.plots.words import scientific
from dbnpomdp.wording import check as checks
from dbnpomdp.wording.comparison import (
    advantage,
    beside_the_codes,
    demands_on_rules,
    hurried,
    is_unclear,
    sampling_error,
    until_failed,
    verdict_of,
)
from dbnpomdp.wording.course import after_findings, courses
from dbnpomdp.wording.lines import TERM_NAMES
from dbnpomdp.wording.plan import LOOSE_GAP, cut_short, failed_today, life_and_money, rivals
from dbnpomdp.wording.safety import limits_kept, worst_year

_MOST_RESPONSES = 4


class Headline(NamedTuple):
    name: str
    value: str
    remark: str


def money(plan: Plan, value: float, with_unit: bool = True) -> str:
    """An amount, with as many decimals as the plan's cost has."""
    return amount(value, plan.case.cost_unit if with_unit else "", like=plan.value or None)


def recommendation(plan: Plan) -> list[str]:
    """For one component."""
    texts = [f"{title}. {' '.join(sentences)}" for title, sentences in courses(plan)]
    responses = [f"After {text}" for text in after_findings(plan)]
    if len(responses) > _MOST_RESPONSES:
        responses = ["A finding changes what follows, as shown below."]
    return [*failed_today(plan), *texts, *responses]


def warnings(analysis: Analysis) -> list[str]:
    plan, best = analysis.plan, analysis.comparison.best_rule
    texts = [plan.past_limit and limits_kept(plan), cut_short(plan), hurried(analysis.comparison)]
    texts += plan.check.warnings if plan.check else []
    if best.keeps_limits and advantage(analysis.comparison.plan, best) < 0:
        texts.append(
            f"In the discrete model, a simple rule ({best.name}) costs {money(plan, best.cost)}, "
            "which is less than this plan. Plan again with a longer time limit."
        )
    return [*(text for text in texts if text), *plausibility_warnings(plan.case)]


def headlines(analysis: Analysis) -> list[Headline]:
    plan, best, check = analysis.plan, analysis.comparison.best_rule, analysis.plan.check
    error = f"± {_half_width(plan, plan.value_ci95)}, " * bool(plan.value_ci95)
    simulated = Headline("Simulated cost", "not checked", "the last section says why")
    if check is not None:
        remark = f"± {_half_width(plan, check.ci95)}, in {check.episodes:,} simulated lives"
        simulated = simulated._replace(value=money(plan, check.physics_cost), remark=remark)
    lower = Headline("Lower bound", "none", "the distance to the best plan is not known")
    if plan.lower is not None and (plan.lower > 0 or not plan.gap):
        remark = f"{rivals(plan)} costs less in the discrete model"
        lower = lower._replace(value=money(plan, plan.lower), remark=remark)
    rival = "the best simple rule" if best.keeps_limits else "a rule that breaks the limit"
    return [
        Headline("Expected cost", money(plan, plan.value), error + life_and_money(plan)),
        *_drawn_headline(plan),
        *[simulated] * (not plan.case.conditions),
        saving_headline(analysis.comparison, f"{rival}, at {money(plan, best.cost)}"),
        lower,
    ]


def _drawn_headline(plan: Plan) -> list[Headline]:
    if not (found := plan.draws) or found.low is None or found.high is None:
        return []
    span = f"{money(plan, found.low, False)} to {money(plan, found.high, False)}"
    return [Headline("Across the fit", span, f"5% to 95% of {len(found.costs)} draws")]


def saving_headline(comparison: Comparison, rival: str) -> Headline:
    plan, best = comparison.plan, comparison.best_rule
    if is_unclear(plan, best):
        error = percent(sampling_error(plan, best) / abs(plan.cost))
        return Headline("Saving", "unclear", f"{rival}, is within the sampling error of {error}")
    share = "at most " * comparison.is_rough + percent(best.saving)
    share = share if advantage(plan, best) > 0 else "none"
    return Headline("Saving", share, f"on {rival}")


def verdict(analysis: Analysis) -> list[str]:
    """What the cost is, and whether it can be trusted, in short."""
    plan, split = analysis.plan, analysis.comparison.plan.split
    total = sum(split.values())
    shares = listed(
        f"{split[t] / total:.0%} for {n}" for t, n in TERM_NAMES.items() if split.get(t)
    )
    cost = f"Of the expected cost, {shares}. " * bool(total)
    what = "conditions" if plan.case.conditions else "damage"
    proved = f"The plan is computed in a discrete model of the {what}. {plan.optimality()}"
    if _is_only_the_proof_loose(analysis):
        proved += " A low lower bound alone does not mean that a cheaper plan exists."
    limits = [] if plan.past_limit else [limits_kept(plan)]
    return [*filter(None, limits), (cost + _check_in_short(plan)).rstrip(), proved]


def saving(analysis: Analysis) -> list[str]:
    plan, comparison = analysis.plan, analysis.comparison
    idle, first = comparison.do_nothing, verdict_of(comparison)
    if idle is not comparison.best_rule and idle.name.startswith("do nothing"):
        passes = ", and passes the safety limit" * (not idle.keeps_limits)
        first += f" Doing nothing{until_failed(comparison)} costs {money(plan, idle.cost)}{passes}."
    tuned = ", so this is the saving on well-tuned practice"
    method = (
        "Each rule is the best of its family that a search found"
        f"{' in the time' if comparison.is_rough else tuned}. All are costed in the same "
        "discrete model, on other samples than they were tuned on. The plan's figure here can "
        "differ a little from the one above."
    )
    if demands := demands_on_rules(comparison):
        demands += " The table gives the share of sampled histories in which any year does so."
    return [text for text in (first, beside_the_codes(comparison), method, demands) if text]


def risk(plan: Plan) -> list[str]:
    no_limit = (
        "The plan minimises the expected cost, and keeps to no limit on this probability. A design "
        "code's limit is on the figure given the findings. To keep one, add [safety] to the case."
    )
    if plan.model.has_ids:
        no_limit = "The case sets no limit on a single component's probability of failure."
        return [worst_year(plan), *[no_limit] * (not plan.model.has_limits)]
    return [worst_year(plan, scientific), *[no_limit] * (not plan.model.has_limits)]


def proof(analysis: Analysis) -> list[str]:
    plan = analysis.plan
    cost = f"is proved to be at most {money(plan, plan.value)}"
    if plan.value_ci95:
        cost = (
            f"is {money(plan, plan.value)}, give or take {_half_width(plan, plan.value_ci95)} "
            "(95%), from sampled histories on which nothing was tuned"
        )
    texts = [f"In the discrete model, this plan's expected cost {cost}.", plan.optimality()]
    if _is_only_the_proof_loose(analysis):
        texts.append(
            "The gap between the two is what is not yet proved. It is no forecast of a saving: the "
            "lower bound must rule out every possible plan, which takes far longer than finding a "
            "good one, and this plan's cost holds however low that bound is."
        )
    return texts


def check(plan: Plan) -> list[str]:
    if plan.case.conditions:  # which are the whole model
        return []
    scope = "Those figures say nothing of how well the discrete model stands for the damage."
    if plan.check is None:
        reason = plan.why_no_simulation or "No sampled path could have given the log."
        return [
            f"{scope} That could not be checked. {reason}",
            "A discrete model can understate what a plan costs, and more so if it forgets that "
            "fast damage stays fast. Take the costs in this report as those of that model.",
        ]
    method = (
        f"{scope} So the plan was also run on {plan.check.episodes:,} simulated lives of "
        "continuous damage that the model was not learned from, with each outcome drawn from the "
        f"true size. The model expects {money(plan, plan.check.model_cost)}. Those lives cost "
        f"{money(plan, plan.check.physics_cost)}, give or take "
        f"{_half_width(plan, plan.check.ci95)} (95%)."
    )
    return [
        method,
        f"{_check_in_short(plan)} {plan.check.warning or ''}".rstrip(),
        "This tests the discrete model against the assumed physics, and not the assumptions.",
    ]


def _check_in_short(plan: Plan) -> str:
    if plan.check is None:
        unchecked = "The expected cost is not checked in a simulation of continuous damage."
        return unchecked * (not plan.case.conditions)
    budget = f" Budget for {money(plan, plan.check.physics_cost)}." * bool(plan.check.warning)
    return checks.verdict(plan.check) + budget


def _half_width(plan: Plan, ci95: float) -> str:
    """With more decimals than the cost where it would otherwise read as zero."""
    return amount(ci95, like=min(plan.value, 1000 * ci95) or None)


def _is_only_the_proof_loose(analysis: Analysis) -> bool:
    """Whether the gap is wide with no cheaper policy in sight."""
    comparison = analysis.comparison
    is_best = advantage(comparison.plan, comparison.best_rule) >= 0
    return bool(analysis.plan.lower) and (analysis.plan.gap or 0) > LOOSE_GAP and is_best
