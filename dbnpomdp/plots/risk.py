"""The annual failure probability under a plan, over all that inspections may find."""

from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from dbnpomdp.cases.actions import LIKELY_FAILED
from dbnpomdp.maintenance import Plan, Rule
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.plots.arguments import failing_plan, years_to_show
from dbnpomdp.plots.style import BLUE, GREY, VERMILION, add_legend, log_scale, year_axes
from dbnpomdp.pomdp import Term, evaluate
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording.components import mends_failures

_BELIEFS = 1000  # followed in each year: enough for a curve on a logarithmic axis


def plot_failure_probability(
    plan: Plan, *, years: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the probability of failing in each year, with the plan and with no action.

    It is the average over all that inspections may find. Where the plan was checked in a
    simulation of continuous damage, that result is drawn too.

    Parameters
    ----------
    plan : Plan
        From ``case.plan()`` or ``load``.
    years : int, optional
        The last year to draw. By default the horizon, or 40 years into a life without end.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return draw_annual_failure(plan, *annual_failure(plan, years), ax)


def annual_failure(plan: Plan, years: int | None = None) -> tuple[Floats, Floats]:
    """In the discrete model, for years 1, 2, ...: under the plan, and with no action."""
    plan = failing_plan(plan)
    policy, last = plan.policy, years_to_show(plan, years)
    pomdp = replace(plan.pomdp, terms={"failure": _failures(plan.model)})
    planned, idle = (
        evaluate(pomdp, rule, horizon=last, max_beliefs=_BELIEFS).amounts["failure"]
        for rule in (policy, Rule(plan.model))
    )
    return planned, idle


def draw_annual_failure(plan: Plan, planned: Floats, idle: Floats, ax: Axes | None = None) -> Axes:
    years = np.arange(1, len(planned) + 1)
    ax = year_axes(ax, "Probability of failure (per year)", years[-1], first_year=plan.first_year)
    is_mended = mends_failures(plan.case) and plan.start().failed()[0] + idle.sum() > LIKELY_FAILED
    left_alone = "With no action" + " until a failure is likely" * bool(is_mended)
    curves = [
        (left_alone, idle, {"color": GREY, "linestyle": "--"}),
        ("With the plan", planned, {"color": BLUE, "linewidth": 1.8}),
    ]
    if plan.check is not None:
        real = np.asarray(plan.check.annual_failure_probability)[: len(years)]
        dots = {"color": VERMILION, "linestyle": "", "marker": "o", "markersize": 3.5}
        curves.append(("With the plan, simulated", real, dots))
    entries: list[tuple[Artist, str]] = []
    for name, curve, style in curves:
        shown = np.where(curve > 0, curve, np.nan)
        entries.append((ax.plot(years[: len(curve)], shown, gid=name, **style)[0], name))  # type: ignore[arg-type]
    # The first years, when a failure is all but impossible, would squeeze the rest together.
    values = np.concatenate([curve for _, curve, _ in curves])
    log_scale(ax, np.maximum(values, planned.max() / 100))
    add_legend(ax, entries)
    return ax


def _failures(model: CaseModel) -> Term:
    """A term that counts failures, where the model's own term weighs them by cost and timing."""
    blocks, actions = len(model.pomdp.known), len(model.pomdp.actions)
    pool = [model.risk(block, action) for block in range(blocks) for action in range(actions)]
    return Term(np.arange(blocks * actions).reshape(blocks, actions), np.array(pool))
