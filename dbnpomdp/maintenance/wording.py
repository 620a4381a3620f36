"""Plans and their checks, in an engineer's words."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import TYPE_CHECKING

from dbnpomdp.maintenance.actions import FAILURE
from dbnpomdp.maintenance.deterioration import Paths
from dbnpomdp.maintenance.deterioration.memory import grows_by_random_steps
from dbnpomdp.maintenance.model import CaseModel
from dbnpomdp.maintenance.tree import Step, decision_tree

if TYPE_CHECKING:
    from dbnpomdp.maintenance.case import Case
    from dbnpomdp.maintenance.plan import Plan
    from dbnpomdp.maintenance.validation import Validation

_WIDTH = 92
_TERM_NAMES = {"inspection": "inspections", "repair": "repairs", "risk": "risk of failure"}
_TIGHT_GAP = 0.03
_NOTABLE_GAIN = 0.002
_RAREST_FINDING_LISTED = 1e-6
_STOPS = {
    "interrupt": "Solving was interrupted.",
    "memory": "Solving stopped at the memory limit.",
}


def amount(value: float, unit: str = "", like: float | None = None) -> str:
    """A cost with four digits, or with the decimals that ``like`` would have."""
    size = abs(value if like is None else like)
    decimals = 3 - math.floor(math.log10(size)) if size > 1e-9 else 0
    return f"{value:,.{max(decimals, 0)}f} {unit}".rstrip()


def percent(share: float) -> str:
    """A share in two digits, which rounds to 100% only if it is."""
    return (
        f"{100 * share:.2g}%"
        if share < 0.095
        else f"{share:.0%}"
        if share < 0.99
        else f"{share:.1%}"
    )


def listed(items: Iterable[object]) -> str:
    words = [str(item) for item in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def years(numbers: Iterable[int]) -> str:
    """Such as "years 4, 9 and 12 to 20"."""
    numbers, words = list(numbers), []
    for _, pairs in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        words += [f"{run[0]} to {run[-1]}"] if len(run) > 3 else [*map(str, run)]
    return f"year{'s' * (len(numbers) > 1)} {listed(words)}"


def describe_plan(plan: "Plan") -> str:
    case = plan.case
    life = "with no end" if case.horizon is None else f"over {case.horizon} years"
    split, unit = plan.cost_split(), case.cost_unit
    lines = [
        case.name,
        "",
        f"Expected cost {life}, discounted: {amount(plan.value, unit)}",
        *_split_lines(split, plan.value),
    ]
    if (total := sum(split.values())) < (1 - _NOTABLE_GAIN) * plan.value:
        lines.append(f"  (These total {amount(total)}: the plan does better than its guarantee.)")
    lines += ["", *_wrap(real_cost(plan)), "", *_wrap(optimality(plan))]
    lines += ["", "While nothing is found:", *_wrap_all(schedule(plan))]
    if responses := after_findings(plan):
        lines += ["", "After a first finding (and its chance):", *_wrap_all(responses)]
    return "\n".join(lines)


def real_cost(plan: "Plan") -> str:
    if plan.check is None:
        reason = plan.case.why_no_physics or "'dbnpomdp validate' does that."
        return f"This cost is not checked on continuous paths. {reason}"
    return _comparison(plan.check, plan.case)


def _comparison(check: "Validation", case: "Case") -> str:
    real, promise = check.physics_cost, check.model_cost
    paths = "held-out paths" if isinstance(case.deterioration, Paths) else "continuous physics"
    error = amount(check.ci95, like=min(real, 1000 * check.ci95) or real)
    figure = f"Real cost, on the {paths}: {amount(real)} +/- {error} {case.cost_unit}".rstrip()
    if check.warning:
        return f"{figure}. The promise of {amount(promise)} does not hold."
    if check.ci95 > 0.02 * real:
        return f"{figure}. That agrees with the promise, but is too rough to confirm it."
    return f"{figure}. The promise holds: they differ by {abs(real - promise) / (real or 1):.1%}."


def optimality(plan: "Plan") -> str:
    """A loose proof is not a bad plan, so a wide gap comes with what else is known."""
    solution, floor = plan.solution, amount(plan.lower, plan.case.cost_unit, like=plan.value)
    stop = _STOPS.get(solution.stopped, "")
    if plan.gap < 1e-6:
        return "Proved optimal: no plan costs less on this network."
    proof = f"Proved within {percent(plan.gap)} of optimal: no plan costs less than {floor}"
    if plan.gap <= _TIGHT_GAP:
        return f"{proof} on this network. {stop}".rstrip()
    halfway = [p.upper for p in solution.history if p.seconds <= solution.solve_seconds / 2]
    if not halfway or halfway[-1] - plan.value > _NOTABLE_GAIN * plan.value:
        verdict = "The plan was still improving, so a longer time limit may find a cheaper one."
    else:
        verdict = (
            f"The plan gained under {_NOTABLE_GAIN:.1%} in the second half of the solving, so it "
            "is most likely the proof that is loose. A longer time limit tightens it."
        )
    return f"{proof} on this network. {stop} {verdict}".replace("  ", " ")


def schedule(plan: "Plan") -> list[str]:
    """What to do for as long as nothing is found, a sentence for each technique and repair."""
    trunk, sentences = plan.trunk, []
    for verb, events in (("Inspect", trunk.inspections), ("Repair", trunk.repairs)):
        for name in dict.fromkeys(name for _, name in events):
            sentences.append(f"{verb} with {name} in {years(y for y, n in events if n == name)}.")
    for name in dict.fromkeys(name for _, name in trunk.inspections):
        if not (inspection := plan.case.inspections[name]).pod:
            best = f"under {inspection.thresholds[0]:g} {plan.case.size_unit}".rstrip()
            sentences.append(f"For {name}, nothing found means a reading {best}.")
    if not sentences:
        sentences = ["Do nothing: the plan makes no inspection and no repair."]
    if plan.case.horizon is None:
        sentences.append(f"(The first {len(trunk.steps)} years are shown.)")
    return sentences


def after_findings(plan: "Plan") -> list[str]:
    """What follows each finding on the trunk, a sentence for each outcome and response."""
    responses: dict[tuple[str, str], list[tuple[int, float]]] = {}
    noticed = FAILURE if plan.case.failure.noticed else None
    for step in plan.trunk.steps:
        source = f" from {step.action.inspection}" if len(plan.case.inspections) > 1 else ""
        for outcome, probability, _ in step.findings:
            if probability >= _RAREST_FINDING_LISTED and outcome != noticed:
                key = f'"{outcome}"{source}', _response(plan, step, outcome)
                responses.setdefault(key, []).append((step.year + 1, probability))
    order = list(dict.fromkeys(finding for finding, _ in responses))
    rows = sorted(responses.items(), key=lambda row: order.index(row[0][0]))
    return [
        f"{finding} in {years(year for year, _ in when)} "
        f"({percent(sum(chance for _, chance in when))}): {response}."
        for (finding, response), when in rows
    ]


def _response(plan: "Plan", step: Step, outcome: str) -> str:
    first = _first_action(plan, step, outcome)
    if first is None:
        return "no further action"
    words = _in_words(first, step.year + 1)
    if first.action.repair is None:
        repairing = [
            f'"{finding.outcome}"'
            for finding in first.findings
            if finding.probability >= _RAREST_FINDING_LISTED * first.probability
            and (then := _first_action(plan, first, finding.outcome))
            and then.action.repair
            and then.year == first.year + 1
        ]
        words += f", and repair if it shows {' or '.join(repairing)}" if repairing else ""
    return words


def _first_action(plan: "Plan", step: Step, outcome: str) -> Step | None:
    after = plan.model.update(step.belief, step.action.name, outcome)
    steps = decision_tree(plan.model, plan.policy, 1, after).steps
    return next((s for s in steps if s.action.inspection or s.action.repair), None)


def _in_words(step: Step, now: int) -> str:
    def when(year: int) -> str:
        return {0: "at once", 1: "a year later"}.get(year - now, f"{year - now} years later")

    repair, inspection = step.action.repair, step.action.inspection
    parts = [f"repair with {repair} {when(step.year)}"] if repair else []
    parts += [f"inspect with {inspection} {when(step.year + 1)}"] if inspection else []
    return " and ".join(parts)


def broken_promise(model: CaseModel, check: "Validation", is_the_network: bool) -> str:
    """The warning for a promise that is off, with its cure."""
    real, promise = check.physics_cost, check.model_cost
    off = abs(real - promise) / promise if promise else 1
    fault = (
        f"The promised cost is {amount(promise)}, but on the physics the cost is {amount(real)} "
        f"+/- {amount(check.ci95, like=real)}: {off:.1%} {'more' if real > promise else 'less'}."
    )
    if not is_the_network:
        return f"{fault} The solver stopped before the promise had settled: give it more time."
    return f"{fault} {_better_network(model)}"


def _better_network(model: CaseModel) -> str:
    physics, kind = model.case.deterioration, model.tables.kind
    is_stepwise = grows_by_random_steps(physics, model.case.chosen_network.oldest_age or 1)
    if is_stepwise:
        bins = 2 * len(model.midpoints) if kind == "rate" else 60
        return (
            'This damage grows by random steps. In [network], give only kind = "rate" and '
            f"damage_states = {bins}."
        )
    oldest = model.tables.ages - 1
    if kind == "classes" and not model.case.horizon and model.case.discount**oldest > 0.001:
        return (
            f"No class fails after the age of {oldest}, and later years still count. Raise "
            "network.oldest_age, or give a horizon."
        )
    if kind == "classes":
        more = "give more paths" if isinstance(physics, Paths) else "network.samples"
        return f"Raise network.classes (now {len(model.pomdp.hidden)}), or {more}."
    if kind == "parametric":
        return "Remove [network] from the case, or raise its damage_states and parameter_states."
    return (
        "A rate network forgets that a fast crack stays fast, and a finer one does not help. "
        'Remove [network] from the case, or give it only kind = "classes".'
    )


def describe_validation(check: "Validation", case: "Case") -> str:
    annual = check.annual_failure_probability
    lines = [
        case.name,
        "",
        f"Promised cost, on the network: {amount(check.model_cost, case.cost_unit)}",
        *_wrap(_comparison(check, case)),
        *_split_lines(check.split, check.physics_cost),
        f"The interval is 95%, from {check.episodes:,} simulated lives.",
        "",
        "Probability of failure in each year:",
    ]
    for start in range(0, min(len(annual), case.horizon or 50), 5):
        row = annual[start : start + 5]
        label = f"{start + 1} to {start + len(row)}" if len(row) > 1 else str(start + 1)
        lines.append(f"  {label:>10}  " + "  ".join(f"{p:7.1e}" if p else f"{0:7}" for p in row))
    if annual.any():
        lines.append(f"It is highest in year {annual.argmax() + 1}, at {annual.max():.1e}.")
    return "\n".join(lines)


def _split_lines(split: Mapping[str, float], total: float) -> list[str]:
    width = len(amount(total))
    return [
        f"  {name:<16} {amount(split[term], like=total):>{width}}"
        for term, name in _TERM_NAMES.items()
    ]


def _wrap(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent=2 * indent, break_on_hyphens=False
    )


def _wrap_all(sentences: Iterable[str]) -> list[str]:
    return [line for sentence in sentences for line in _wrap(sentence, "  ")]
