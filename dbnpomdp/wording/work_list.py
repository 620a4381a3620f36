"""A structure's work list in an engineer's words."""

from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import amount, counted, listed, probability
from dbnpomdp.service.work_list import Grounds, Programme
from dbnpomdp.structures.solved import SolvedStructure
from dbnpomdp.wording.lines import wrap, wrap_all
from dbnpomdp.wording.structure import some_ids, work

# The findings on other components are named as a reason once they raise the risk by this factor.
_NOTABLE_NEWS = 1.5
_MOST_YEARS_AHEAD = 6


def reason(line: Grounds, case: CaseData) -> str:
    """Why a line is on the list: what is known, the risk of leaving it, and what it saves."""
    annual = probability(line.annual_failure_probability)
    sentences = [_last_seen(line, case), f"Annual probability of failure {annual}"]
    if line.annual_failure_probability > _NOTABLE_NEWS * line.on_its_own:
        sentences[1] += f", up from {probability(line.on_its_own)} by what was found elsewhere"
    if line.failure_probability >= 0.01:
        sentences.append(f"It may have failed already ({probability(line.failure_probability)})")
    if line.limit and line.forced:
        sentences.append(f"Only a repair keeps its limit of {probability(line.limit)}")
    elif line.limit and line.limit_year is not None:
        limit = probability(line.limit)
        sentences.append(f"Left alone, it passes its limit of {limit} in year {line.limit_year}")
    if line.gain > 0 and not line.forced:
        saving = amount(float(f"{line.gain:.2g}"), case.cost_unit, like=100 * line.gain)
        sentences.append(f"Expected to save about {saving} beyond its cost")
    return ". ".join(sentences) + "."


def _last_seen(line: Grounds, case: CaseData) -> str:
    if (last := line.last) is None:
        return "Never inspected"
    if last.kind != "inspection":
        return f"{'Repaired' if last.kind == 'repair' else 'Failed'} in year {last.year}"
    if isinstance(last.outcome, float):
        return f"Measured {last.outcome:g} {case.size_unit}".rstrip() + f" in year {last.year}"
    found = f'"{last.outcome}"' if line.was_found else "Nothing found"
    return f"{found} in year {last.year}"


def notes_on(plan: SolvedStructure, programme: Programme) -> tuple[str, ...]:
    past, year, notes = programme.past, programme.past.state.step, []
    if past.overdue:
        notes.append(
            f"The plan has an inspection of {some_ids(plan.ids, past.overdue)} in year {year}, and "
            "the log does not, so it counts as skipped. If it can still be made this year, make "
            "it, add its rows and ask again."
        )
    if past.repairs:
        done = some_ids(plan.ids, sorted(past.repairs))
        notes.append(f"This year's repair of {done} is in the log, so it is not on the list.")
    return (*notes, *(plan.check.warnings if plan.check else ()))


def describe_work(plan: SolvedStructure, programme: Programme, notes: tuple[str, ...]) -> str:
    case, past, year = plan.case, programme.past, programme.past.state.step
    lines = [f"{case.name}: year {year} of {case.horizon}", "", *wrap(_this_year(case, programme))]
    for action in dict.fromkeys(line.action for line in programme.grounds):
        parts = [f"repair now with {action.repair}"] if action.repair else []
        parts += [f"book {action.inspection} for year {year + 1}"] if action.inspection else []
        heading = ", and ".join(parts)
        lines += ["", f"{heading[0].upper()}{heading[1:]}:"]
        chosen = (line for line in programme.grounds if line.action == action)
        lines += wrap_all(f"{line.id}: {reason(line, case)}" for line in chosen)
    ahead = [
        f"Year {when}: {'; '.join(work(plan.ids, visit) for visit in visits)}."
        for when, visits in programme.ahead.items()
    ]
    if ahead:
        later = ["And more later."] * (len(ahead) > _MOST_YEARS_AHEAD)
        lines += ["", "Then, if nothing is found:", *wrap_all(ahead[:_MOST_YEARS_AHEAD] + later)]
    course = "The log follows the plan."
    if past.departure:
        course = f"The log has left the plan: {past.departure}. The list allows for that."
    for text in (course, *notes):
        lines += ["", *wrap(text)]
    return "\n".join(lines)


def _this_year(case: CaseData, programme: Programme) -> str:
    grounds = programme.grounds
    if programme.past.state.step == case.horizon:
        return "Nothing is left to decide: the plan's horizon is reached."
    if not grounds:
        return "No work is due this year."
    counts = {
        "repair": sum(bool(line.action.repair) for line in grounds),
        "inspection": sum(bool(line.action.inspection) for line in grounds),
    }
    cost = sum(line.inspection_cost + line.repair_cost for line in grounds)
    return (
        f"Hold a campaign, with {listed(counted(n, noun) for noun, n in counts.items() if n)}. "
        f"The work costs {amount(cost, case.cost_unit)}, beside the campaign's own cost."
    )
