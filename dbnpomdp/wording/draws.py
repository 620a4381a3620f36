"""What a plan costs, and how its limits fare, across the draws of its fitted inputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.drawn import drawn_tables, draws_for
from dbnpomdp.phrases import amount, counted, listed

if TYPE_CHECKING:
    from dbnpomdp.planning.draws import AcrossDraws
    from dbnpomdp.planning.plan import Plan

_NOTABLY_MORE = 1.1
_LONGER = "'validate' with a longer time limit"


def across_draws(plan: Plan, found: AcrossDraws | None = None) -> str | None:
    """By default, of the plan's own ``draws``. ``None`` for a case that has none."""
    if not plan.case.draws:
        return None
    if (found := found or plan.draws) is None:
        reason = plan.why_no_other_world or "'validate' does that."
        return f"The plan is not costed across the draws of its fit. {reason}"
    if found.mean is None or found.low is None or found.high is None:
        return (
            f"Too few draws of the fit could be run to say what the plan costs. {_left_out(found)}"
        )
    mean = amount(found.mean, plan.case.cost_unit, like=plan.value)
    low, high = (amount(one, like=plan.value) for one in (found.low, found.high))
    text = (
        f"What was fitted to records ({what_is_drawn(plan.case)}) is uncertain. Across "
        f"{len(found.costs)} draws from the fit, the same plan costs {mean} on average, and from "
        f"{low} to {high} (5% to 95%)."
    )
    rough = f"Each draw had few lives, so that range is rough: {_LONGER} sharpens it."
    parts = (
        text,
        _dearer(plan, found.costs),
        _limit(found),
        _own_keys(plan),
        _left_out(found),
        rough * found.is_rough,
    )
    return " ".join(filter(None, parts))


def _dearer(plan: Plan, costs: Sequence[float]) -> str:
    error = np.std(costs) / len(costs) ** 0.5
    return (
        "That average is well above the expected cost, which holds for the best estimate alone: "
        "budget for the average."
    ) * bool(np.mean(costs) > max(_NOTABLY_MORE * plan.value, plan.value + 2 * error))


def what_is_drawn(case: CaseData) -> str:
    """Such as "deterioration, visual and patch"."""
    tables = drawn_tables(case)
    return listed(dict.fromkeys(one[one[0] != "deterioration"] for one in tables))


def _limit(found: AcrossDraws) -> str | None:
    if found.shares_of_limit is None:
        return None
    median, high = np.quantile(found.shares_of_limit, [0.5, 0.95])
    verdict = (
        f"passed by over 5% in {found.past_limit} of them"
        if found.past_limit
        else "kept in all of them, to within 5%"
    )
    text = (
        f"The safety limit is {verdict}: at its highest, the annual probability is {median:.2f} "
        f"times the limit in the median draw, and {high:.2f} times at the 95% point."
    )
    return text + " To allow for that, lower the limit or fit more records." * bool(
        found.past_limit
    )


def _own_keys(plan: Plan) -> str | None:
    cases = [*map(plan.model.case_of, range(len(plan.ids)))]
    # Rows that differ in their costs alone share these parts.
    marks = [(id(one.deterioration), id(one.inspections), id(one.repairs)) for one in cases]
    whole = len(plan.case.draws or ())
    is_own = {
        mark: len(draws_for(plan.case, one)) < whole
        for mark, one in dict(zip(marks, cases, strict=True)).items()
    }
    if not (count := sum(map(is_own.__getitem__, marks))):
        return None
    return f"For {counted(count, 'component')}, the register's own values take the place of a fit."


def _left_out(found: AcrossDraws) -> str:
    late = found.count - len(found.costs) - found.impossible
    texts = [f"{counted(found.impossible, 'draw')} could not have given the log."] * bool(
        found.impossible
    )
    texts += [f"No time was left for {late} of the {found.count}: {_LONGER} runs them."] * bool(
        late
    )
    return " ".join(texts)
