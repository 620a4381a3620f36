"""The probability of collapse: where it stands today, and what a plan does and does not prove."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.cases.members import structure_of
from dbnpomdp.phrases import dated, listed, of_histories, percent, probability
from dbnpomdp.records.spending import campaign_of
from dbnpomdp.records.state import Model
from dbnpomdp.wording.check import simulated_collapse
from dbnpomdp.wording.components import all_ids
from dbnpomdp.wording.safety import limit_in_words

if TYPE_CHECKING:
    from dbnpomdp.planning.by_year import ByYear
    from dbnpomdp.planning.collapse import CollapseStanding
    from dbnpomdp.planning.plan import Plan
    from dbnpomdp.planning.structure.plan import StructurePlan

_MOST_CARRIERS, _NOTABLE_SHARE, _NOTABLE_RELIEF = 3, 0.05, 1e-3
_RESTRICT = "restrict the structure's use or take it out of service"


def collapse_alarm(standing: CollapseStanding | None) -> str | None:
    """What stands first if the limit is passed: by how much, through whom, and the cure."""
    if standing is None or not standing.passes(standing.left_alone):
        return None
    model, after = standing.state.model, standing.probability
    texts = [
        f"The structure is past its limit on collapse. In {_this_year(standing)} the probability "
        f"is {_with_margin(model, standing.left_alone)}, and the limit is "
        f"{probability(model.collapse_limit)}.",
        _carriers(model, standing.shares),
    ]
    if repairs := _repairs(standing):
        side = "still past" if standing.passes(after) else "within"
        work = _by_name(model, repairs)
        texts.append(f"Repair {work} now: that leaves {probability(after)}, {side} the limit.")
        texts.append(_measure_first(standing, [one for some in repairs.values() for one in some]))
    if standing.passes(after):
        texts.append(_clearing(standing))
    return " ".join(filter(None, texts))


def collapse_now(standing: CollapseStanding | None) -> str | None:
    """The figure, where there is no alarm."""
    if standing is None or standing.passes(standing.left_alone):
        return None
    model, before, after = standing.state.model, standing.left_alone, standing.probability
    text = f"In {_this_year(standing)} the probability of collapse is {_with_margin(model, after)}"
    if probability(before) != probability(after):
        text += f" after the repairs below, and {probability(before)} without them"
    if math.isfinite(model.collapse_limit):
        text += f". That is within the limit of {probability(model.collapse_limit)}"
    return f"{text}."


def _this_year(standing: CollapseStanding) -> str:
    return dated([standing.state.step], standing.state.model.case.in_service)


def _with_margin(model: Model, figure: float) -> str:
    raised = f" ({probability(figure * model.collapse_margin)} with the plan's margin)"
    return probability(figure) + raised * (model.collapse_margin > 1)


def _carriers(model: Model, shares: np.ndarray) -> str:
    parts = shares / shares.sum()
    most = [one for one in np.argsort(-parts)[:_MOST_CARRIERS] if parts[one] >= _NOTABLE_SHARE]
    if len(model.ids) == 1 or not most:
        return ""
    return (
        f"Of that, {listed(f'{percent(parts[i])} comes from {all_ids(model, [i])}' for i in most)}."
    )


def _repairs(standing: CollapseStanding) -> dict[tuple[str, str | None], list[int]]:
    """Those that help with this year's figure. The others are made for the years to come."""
    model, repaired = standing.state.model, dict[tuple[str, str | None], list[int]]()
    helps = standing.shares - standing.shares_left > _NOTABLE_RELIEF * model.collapse_limit
    for one in np.argsort(-standing.shares, kind="stable").tolist():
        if (name := model.actions[standing.actions[one]].repair) and helps[one]:
            repaired.setdefault((name, campaign_of(model, one, name)), []).append(one)
    return repaired


def _measure_first(standing: CollapseStanding, repaired: list[int]) -> str:
    model, work = standing.state.model, dict[tuple[str, str | None], list[int]]()
    for one in repaired:
        if name := standing.measurement_before(one):
            work.setdefault((name, campaign_of(model, one, name)), []).append(one)
    if not work:
        return ""
    return (
        f"If it causes no delay, first measure {_by_name(model, work)}, and ask again: with no "
        "reading of this year, the repair rests on a forecast."
    )


def _by_name(model: Model, work: dict[tuple[str, str | None], list[int]]) -> str:
    return ", and ".join(
        f"{all_ids(model, some)} with {name}{f' ({kind})' * bool(kind)}"
        for (name, kind), some in work.items()
    )


def _clearing(standing: CollapseStanding) -> str:
    model, (rows, figure) = standing.state.model, standing.clearing
    if not rows:
        return f"No inspection that can be had would help. Until more is repaired, {_RESTRICT}."
    work: dict[tuple[str, str | None], list[int]] = {}
    for row in rows:
        key = row.action, campaign_of(model, row.component, row.action)
        work.setdefault(key, []).append(row.component)
    text = (
        "Inspect at once, without waiting for next year's campaign, at least these: "
        f"{_by_name(model, work)}. If nothing is found, the probability falls to "
        f"{probability(figure)}"
    )
    if standing.passes(figure):
        text += f", which is still past the limit: until more is repaired, {_RESTRICT}"
    return f"{text}. Add the results to the log, and ask again."


def collapse_kept(plan: Plan) -> str | None:
    """What the discrete model says, with its margin, and then what the simulation does."""
    simulated = simulated_collapse(plan.check, plan.case.in_service) if plan.check else ""
    return (text := collapse_in_the_model(plan)) and f"{text} {simulated}".strip()


def collapse_in_the_model(plan: Plan) -> str | None:
    if plan.ranked:
        return _on_average(plan.ranked.plan)
    if (figures := plan.by_year) is None or (quiet := figures.collapse_probability) is None:
        return None
    texts, margin = [_in_the_model(figures, quiet)], plan.model.collapse_margin
    if margin > 1:
        texts.append(
            "The discrete model understates this probability, so the plan keeps a margin: it takes "
            f"it {margin:.3g} times as high."
        )
    return " ".join(texts)


def _on_average(plan: StructurePlan) -> str | None:
    """Ratings have no course on which nothing is found."""
    found, first, share = plan.estimate.compliance, plan.first_year, plan.violations.past_limit
    if found is None or not structure_of(plan.case).collapse:
        return None
    means = found.limited_sum[first:]
    when = dated([first + int(means.argmax())], plan.case.in_service)
    text = (
        "On average over all ratings, the annual probability of collapse peaks at "
        f"{probability(means.max())} in {when}."
    )
    if share is None:
        return f"{text} The case sets no limit on it."
    passed = f"is passed in some year in {of_histories(share)}"
    passed = passed if share else "is kept in every sampled history"
    return f"{text} The limit of {limit_in_words(plan.model.collapse_limit)} {passed}."


def _in_the_model(figures: ByYear, quiet: np.ndarray) -> str:
    """Along the course with no finding, and after any."""
    model, start = figures.model, figures.model.case.in_service
    text = (
        "In the discrete model, while nothing new is found, the annual probability of collapse "
        f"peaks at {_with_margin(model, quiet.max())} in "
        f"{dated([figures.years[quiet.argmax()]], start)}."
    )
    if (share := figures.violations.past_limit) is None:
        return f"{text} The case sets no limit on it."
    limit = f"the limit of {limit_in_words(model.collapse_limit)}"
    if past := figures.years_past_limit:
        text += f" It passes {limit} in {dated(past, start)}: the plan has no work that is in time."
    else:
        text += f" That is within {limit}."
    if figures.is_proved and not past:
        return f"{text} In that model, it is proved that the limit is kept whatever is found."
    text += " It is not proved that the limit is kept whatever is found."
    if not share:
        return f"{text} None of the {figures.estimate.episodes:,} sampled histories passes it."
    if past[:1] == [figures.years[0]]:
        if not (later := figures.highest_later_share):
            return f"{text} No sampled history passes it in a later year."
        return f"{text} In the worst later year, it is passed in {of_histories(later)}."
    return (
        f"{text} In {of_histories(share)} it is passed in some year, as no "
        "repair that the findings allow brings it back. Further inspections are then due at once."
    )
