"""A work list: its alarms, its lines with their reasons, and its notes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from dbnpomdp.cases.actions import FAILURE, LIKELY_FAILED
from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import amount, capitalised, counted, dated, listed, probability, with_unit
from dbnpomdp.pomdp.system import Reason
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.reach import doubtful_repairs
from dbnpomdp.records.replay import LOST_CRACK
from dbnpomdp.records.spending import (
    budget_in,
    campaign_of,
    excess_over_budget,
    is_closed,
    spent_in,
)
from dbnpomdp.records.state import Model, State
from dbnpomdp.wording.components import (
    in_the_year,
    likely_failed,
    many_failed,
    programme,
    some_ids,
    subject,
)
from dbnpomdp.wording.conditions import likely_conditions
from dbnpomdp.wording.lines import columns, wrap, wrap_all
from dbnpomdp.wording.projection import programme_blocks
from dbnpomdp.wording.spending import excess_for

if TYPE_CHECKING:
    from dbnpomdp.service.work_list import Alarm, WorkItem, WorkList

# The findings on other components are named as a reason once they raise the risk by this factor.
_NOTABLE_RISE = 1.5
_MOST_YEARS_AHEAD = 6
# No model of a weld is good for less, so digits would mislead.
_TINY = 1e-10
_FOR_COLLAPSE = {
    Reason.SYSTEM_LIMIT: "Demanded by the limit on collapse",
    Reason.CANNOT_WAIT: "Past the budget, as the damage may outgrow this repair by next year",
    Reason.AHEAD: "To keep the limit on collapse in the years ahead",
}
_BY_CHOICE = Reason.SURVEY | Reason.PUT_OFF | Reason.CANNOT_WAIT
TAKE_OUT = "Take it out of service, or add a repair that is not instant to the case and plan again."
AT_ONCE = "Inspect at once: the structure is past its limit on collapse."
_ON_THE_PAPERS_MODEL = (
    'This plan was made with conventions = "paper", and so is this advice. That takes each '
    "inspection for a fresh chance, which understates the risk of a crack that hides. For a real "
    "structure, plan again with the default conventions."
)


def reason(model: Model, item: WorkItem, year: int, with_history: bool = True) -> str:
    """Why a line is on the list: what is known, the risk of leaving it, and what it saves."""
    case, failed = model.case_of(item.component), item.failure_probability
    known, surveys = history(item.history, case) * with_history, _surveys(model, item, year)
    if item.conditions is not None:
        known.append(f"Its condition is {likely_conditions(case, item.conditions)}")
    collapse = [f"It adds {_small_probability(item.collapse or 0)} to the probability of collapse"]
    collapse *= bool(item.collapse)
    if failed > LIKELY_FAILED:
        return (
            ". ".join([f"Likely to have failed ({failed:.3g})", *known, *collapse, *surveys]) + "."
        )
    if item.is_routine:
        return ". ".join([*surveys, *known]) + "."
    sentences = [*_purpose(item), *surveys, *known]
    sentences += _of_failure(item) * case.can_fail
    sentences += collapse
    if item.collapse and item.next_collapse > _NOTABLE_RISE * item.collapse:
        sentences[-1] += f", and would add {probability(item.next_collapse)} next year"
    is_mended = item.forced and item.action.repair
    if case.safety and is_mended and item.hazard_with_margin > case.safety.limit:
        sentences.append(
            f"Without a repair it passes its limit of {probability(case.safety.limit)}"
        )
    elif case.safety and item.limit_year is not None:
        limit = probability(case.safety.limit)
        when = dated([item.limit_year], case.in_service)
        sentences.append(f"Left alone, it passes its limit of {limit} in {when}")
    # Work that is demanded needs no saving to speak for it.
    is_chosen = not (item.reasons & ~_BY_CHOICE or (item.forced and not item.reasons))
    if item.gain > 0 and is_chosen:
        saving = amount(float(f"{item.gain:.2g}"), case.cost_unit, like=100 * item.gain)
        sentences.append(f"Expected to save about {saving} beyond its cost")
        if math.isfinite(model.collapse_limit):
            sentences[-1] += ", counting later work for the limit on collapse"
    return ". ".join(sentences) + "."


def after_repair(model: Model, item: WorkItem, year: int, repair: str) -> str:
    """Why an inspection follows this year's repair, which outdates what is known."""
    purpose = [f"To see what {repair} has achieved"] * (not item.reasons & Reason.SURVEY)
    return ". ".join([*purpose, *_surveys(model, item, year)]) + "."


def _of_failure(item: WorkItem) -> list[str]:
    sentences = [f"Annual probability of failure {_small_probability(item.hazard)}"]
    if item.hazard > max(_NOTABLE_RISE * item.own_hazard, _TINY):
        sentences[-1] += f", up from {probability(item.own_hazard)} by what was found elsewhere"
    if item.hazard_with_margin > 1.01 * item.hazard:
        sentences.append(f"With the plan's margin, that is {probability(item.hazard_with_margin)}")
    if item.failure_probability >= 0.01:
        sentences.append(f"It may have failed already ({probability(item.failure_probability)})")
    return sentences


def brief_reason(model: Model, item: WorkItem, year: int) -> str:
    """With no figures, so that many components can share it."""
    case, purpose = model.case_of(item.component), _purpose(item)
    if item.failure_probability > LIKELY_FAILED and item.action.repair:
        purpose = ["Likely to have failed"]
    elif item.is_routine:
        purpose = []
    elif case.safety and item.forced and not purpose:
        purpose = ["Demanded by its own safety limit"]
    elif not item.reasons & (Reason.SYSTEM_LIMIT | Reason.AHEAD):
        purpose.append("Chosen to lower the expected cost of risk and later work")
    return ". ".join([*purpose, *_surveys(model, item, year)]) + "."


def _small_probability(value: float) -> str:
    return f"under {probability(_TINY)}" if 0 < value < _TINY else probability(value)


def _purpose(item: WorkItem) -> list[str]:
    purpose = [words for flag, words in _FOR_COLLAPSE.items() if flag in item.reasons][:1]
    purpose += ["A precaution, with no finding"] * item.is_precaution
    purpose += ["To measure again what was found"] * item.is_measured_again
    purpose += ["The budget puts off other work on it"] * (Reason.PUT_OFF in item.reasons)
    return purpose


def _surveys(model: Model, item: WorkItem, year: int) -> list[str]:
    sentences = []
    for name, due in ((n, int(due)) for n, due in item.surveys_due.items() if math.isfinite(due)):
        when = dated([due], model.case.in_service)
        text = f"Survey with {name} {'was' if due <= year else 'is'} due in {when}"
        if due <= year + 1:
            sentences.append(text)
        elif Reason.SURVEY in item.reasons and is_closed(model, item.component, name, due):
            sentences.append(f"{text}, when its campaign cannot be had")
        else:
            sentences.append(f"Counts as the survey that is due in {when}")
    return sentences


def history(rows: tuple[Entry, ...], case: CaseData) -> list[str]:
    """Each repair and failure. Since the last renewal, each finding and each technique's last.

    Of ratings, only the last counts.
    """
    works: dict[str, list[int]] = {}
    since = -1
    for row in (row for row in rows if row.kind != "inspection"):
        is_failure = row.kind == FAILURE
        works.setdefault("Failed" if is_failure else f"Repaired with {row.action}", []).append(
            row.year
        )
        since = row.year if is_failure or case.repairs[row.action].renews else since
    sentences = [f"{what} in {dated(when, case.in_service)}" for what, when in works.items()]
    inspections = [row for row in rows if row.kind == "inspection" and row.year > since]
    if case.conditions:
        return sentences + _last_rating(inspections, case, is_renewed=since >= 0)
    last = {row.action: row.year for row in inspections}
    for row in inspections:
        technique = case.inspections[row.action]
        is_found = technique.outcome_of(row.outcome) != technique.outcomes[0]
        result = f'"{row.outcome}"' if is_found else "Nothing found"
        if isinstance(row.outcome, float):
            result = f"Measured {with_unit(float(f'{row.outcome:.4g}'), case.size_unit)}"
        if is_found or row.year == last[row.action]:
            when = dated([row.year], case.in_service)
            when = f"year {row.year} ({row.day.year})" if row.day else when
            sentences.append(f"{result} with {row.action} in {when}")
    return list(dict.fromkeys(sentences)) or ["Never inspected"]


def _last_rating(inspections: list[Entry], case: CaseData, is_renewed: bool) -> list[str]:
    rating, year = case.condition and case.condition.last_rating, case.last_rated
    if inspections:
        last = inspections[-1]
        rating, year = case.inspections[last.action].outcome_of(last.outcome), last.year
    elif is_renewed or not rating:
        return []
    return [f'Rated "{rating}"' + ("" if year is None else f" in {in_the_year(case, year)}")]


def alarms_of(listing: WorkList) -> list[str]:
    """What stands first: each failure, and each limit that is passed."""
    model = listing.plan.model
    grave = [one for one in listing.alarms if one.is_likely_failed or one.is_beyond_repair]
    many = many_failed(model, [one.repair for one in grave if one.is_likely_failed])
    texts = [many] if many else []
    texts += [alarm_in_words(model, one) for one in grave if not (many and one.is_likely_failed)]
    if past := sorted(alarm.component for alarm in listing.alarms if alarm not in grave):
        names = listed(model.ids[one] for one in past)
        texts.append(f"Past the safety limit, unless repaired this year: {names}.")
    return texts


def alarm_in_words(model: Model, alarm: Alarm) -> str:
    one = alarm.component
    if alarm.is_likely_failed:
        return likely_failed(model, one, alarm.failure_probability, alarm.repair, alarm.is_logged)
    return (
        f"{subject(model, one)} is past its safety limit of {probability(model.limits[one])}, and "
        "nothing in the case keeps that limit: at best, its annual probability of failure is "
        f"{probability(alarm.lowest)}. {TAKE_OUT}"
    )


def late_surveys(state: State) -> list[str]:
    model, texts = state.model, []
    for name, due in state.overdue_surveys().items():
        when = dated(sorted({*due.values()}), model.case.in_service)
        texts.append(
            f"The survey of {some_ids(model, list(due))} with {name} was due in {when}, and the "
            "log does not have it."
        )
    return texts


def _no_money_for_missing(listing: WorkList) -> str | None:
    """The list spends what the log has left, and the notes ask for more work than the list has."""
    case, year, cost = listing.plan.case, listing.year, listing.cost_of_missing_inspections
    repairs = spent_in(year, listing.bills)
    total = listing.spent + repairs
    without, with_them = (excess_over_budget(case, year, total + more) for more in (0, cost))
    if without or not (repairs and with_them):
        return None
    return (
        f"The missing inspections cost {amount(cost, case.cost_unit, 10 * cost)}, and this year's "
        "repairs leave too little of the budget for them. So add them to the log and ask again "
        "before you order the last repairs."
    )


def notes_on(listing: WorkList) -> tuple[str, ...]:
    plan, past, notes = listing.plan, listing.past, []
    if past.overdue:
        notes.append(
            f"The plan has an inspection of {some_ids(plan.model, list(past.overdue))} in year "
            f"{listing.year}, and the log does not, so it counts as skipped. If it can still be "
            "made this year, make it, add it to the log and ask again."
        )
    notes += [
        f"{text} If it was made, add its rows. If not, make it as soon as you can."
        for text in late_surveys(listing.state)
    ]
    notes += filter(None, [_no_money_for_missing(listing)])
    if past.repairs and len(plan.ids) > 1:
        done = some_ids(plan.model, sorted(past.repairs))
        notes.append(f"This year's repair of {done} is in the log, so it is not on the list.")
    notes += [f"{entry.place}: {LOST_CRACK}" for entry in past.lost]
    notes += [
        f"{entry.place}: {doubt}" for entry, doubt in doubtful_repairs(plan.model, past.entries)
    ]
    notes += [_ON_THE_PAPERS_MODEL] * (not plan.case.is_practice)
    return (*notes, *(plan.check.warnings if plan.check else ()))


def work_blocks(listing: WorkList) -> list[str | list[str] | None]:
    """This year's work by action, and the years after it."""
    if listing.ranked:
        return programme_blocks(listing.ranked)
    if listing.plan.case.conditions:  # at the horizon
        return [_this_year(listing)]
    model, blocks = listing.plan.model, list[str | list[str] | None]([_this_year(listing)])
    blocks.append(budget_of(listing))
    groups: dict[str, dict[str, list[str]]] = {}
    for item, line in zip(listing.items, listing.work, strict=True):
        alike = groups.setdefault(_heading(model, item, listing.year), {})
        alike.setdefault(line.reason, []).append(line.id)
    for heading, alike in groups.items():
        lines = (f"{', '.join(ids)}: {why}" for why, ids in alike.items())
        blocks.append([*wrap(heading), *wrap_all(lines)])
    if left := [_left(listing, *pair) for pair in listing.findings_left.items()]:
        blocks.append(["Findings that get no work this year:", *wrap_all(left)])
    if later := [*listing.later_work.items()]:
        shown = programme(model, dict(later[:_MOST_YEARS_AHEAD]))
        shown += ["And more later."] * (len(later) > _MOST_YEARS_AHEAD)
        is_quiet = listing.course and listing.course.finds_nothing
        more = " more" * bool(listing.course and listing.course.had_finding.any())
        heading = f"Then, if nothing{more} is found:" if is_quiet else "Then, at best:"
        blocks.append([heading, *wrap_all(shown)])
    return blocks


def _left(listing: WorkList, component: int, rows: tuple[Entry, ...]) -> str:
    model, name = listing.plan.model, listing.plan.ids[component]
    sentences = history(rows, model.case_of(component))
    sentences += ["Work on it would pay, but the budget puts it off"] * (name in listing.put_off)
    return f"{name}: {'. '.join(sentences)}."


def _heading(model: Model, item: WorkItem, year: int) -> str:
    def named(name: str) -> str:
        kind = campaign_of(model, item.component, name)
        return f"{name} ({kind})" if kind else name

    repair, looks = item.action.repair, listed(map(named, item.action.inspections))
    parts = [f"repair now with {named(repair)}"] if repair else []
    parts += [f"book {looks} for {dated([year + 1], model.case.in_service)}"] * bool(looks)
    return capitalised(", and ".join(parts)) + ":"


def budget_of(listing: WorkList) -> str:
    """This year's money and the next's, and the work that had to wait."""
    case, texts = listing.plan.case, []
    for year, demands in listing.demands.items():
        logged = listing.spent * (year == listing.year)
        total, budget = logged + spent_in(year, listing.bills), budget_in(case, year)
        if budget is None or not total:
            continue
        like, excess = 10 * max(total, budget), excess_over_budget(case, year, total)
        spent, most, over = (amount(one, case.cost_unit, like) for one in (total, budget, excess))
        text = f"In {dated([year], case.in_service)} the spending is {spent}"
        text += ", counting the log's work" * bool(logged)
        if excess:
            texts.append(f"{text}: {over} over the budget, {excess_for(demands, logged > budget)}.")
        else:
            texts.append(f"{text}: within the budget of {most}.")
    if ids := listing.put_off:
        texts.append(f"The budget puts off work that would pay, on {listed(ids)}.")
    return " ".join(texts)


def _this_year(listing: WorkList) -> str | list[str]:
    items, has_alarms = listing.items, bool(listing.alarms)
    if listing.choice is None:
        return f"Nothing{' else' * has_alarms} is left to decide: the plan's horizon is reached."
    if not items:
        return f"No{' other' * has_alarms} work is due this year."
    if listing.plan.case.structure and listing.plan.case.structure.campaigns:
        return _campaigns(listing)
    counts = {
        "repair": sum(bool(item.action.repair) for item in items),
        "inspection": sum(len(item.action.inspections) for item in items),
    }
    cost = amount(sum(line.cost for line in listing.work), listing.plan.case.cost_unit)
    repairs, inspections = (n and counted(n, noun) for noun, n in counts.items())
    work = f"Hold a campaign, with {listed(one for one in (repairs, inspections) if one)}."
    if listing.plan.case.is_practice:
        year, rows, start = listing.year, listing.past.entries, listing.plan.case.in_service
        is_held = any(row.year == year and row.kind in counts for row in rows)
        now = (
            f"Add {repairs} to this year's campaign."
            if is_held
            else f"Hold a campaign this year, with {repairs}."
        )
        later = f"Book a campaign for {dated([year + 1], start)}, with {inspections}."
        work = " ".join([now] * bool(repairs) + [later] * bool(inspections))
    return f"{work} The work costs {cost}, beside the cost of any campaign."


def _campaigns(listing: WorkList) -> list[str]:
    case, rows = listing.plan.case, []
    like = 10 * max(bill.total for bill in listing.bills)
    for bill in listing.bills:
        noun = "repair" if bill.year == listing.year else "inspection"
        when = "Now" if bill.year == listing.year else f"For {dated([bill.year], case.in_service)}"
        cost = f"{counted(bill.jobs, noun)} for {amount(bill.work, case.cost_unit, like)}"
        if bill.mobilisation:
            cost += f", and {amount(bill.mobilisation, case.cost_unit, like)} to mobilise"
        rows.append((f"  {when}{f', {bill.campaign}' * bool(bill.campaign)}", cost))
    return ["The campaigns:", *columns(rows)]
