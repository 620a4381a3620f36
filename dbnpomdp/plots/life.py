"""One life that a plan or any policy might lead to: the belief, and one figure of it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dbnpomdp.cases.actions import FAILURE
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Plan
from dbnpomdp.plots.arguments import component_plan, last_step, policy_to_show, years_to_show
from dbnpomdp.plots.conditions import RatedYear, draw_mean_condition, draw_rated_life
from dbnpomdp.plots.following import Year, follow_policy
from dbnpomdp.plots.marginals import (
    STRIP,
    Life,
    draw_exceedance,
    draw_marginal,
    draw_quantity,
    life_of,
)
from dbnpomdp.plots.physics import size_label
from dbnpomdp.plots.quantities import Quantity
from dbnpomdp.plots.style import (
    add_legend,
    year_axes,
)
from dbnpomdp.plots.subject import subject_of
from dbnpomdp.plots.system_life import SystemLife
from dbnpomdp.plots.timeline import FAILURE_LABEL, Moment, draw_events, draw_timeline, on_log_scale
from dbnpomdp.pomdp import POMDP, Belief, DecisionRule, Label
from dbnpomdp.pomdp.simulation import random_generator
from dbnpomdp.service.condition import Event
from dbnpomdp.solvers import Solution


def plot_realisation(
    plan: Plan | Solution | POMDP,
    rule: DecisionRule | Solution | None = None,
    *,
    of: Quantity | None = None,
    findings: Mapping[int, Label] | None = None,
    seed: int | None = None,
    years: int | None = None,
    steps: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one figure of the belief through one life, with what was done and found.

    For a plan it is the failure probability. Where a failure is noticed at once, that is the
    probability of failing in the coming year, if nothing is done. With ratings it is the expected
    condition, and by default each rating is the likeliest.

    Parameters
    ----------
    plan : Plan, Solution or POMDP
        From ``case.plan()``, ``solve`` or ``load``. A POMDP needs a ``rule``.
    rule : Rule or other policy, optional
        Draw this policy, in place of the plan's or the solution's own.
    of : str, dict or function, optional
        For a solution, the figure of the belief to draw, as in ``plot_action_map``.
    findings : dict, optional
        Some outcomes, by the year or step of their mark in the decision chart, as in
        ``{11: "detection"}``.
    seed : int, optional
        Sample the other outcomes, with this seed. By default nothing else is found: for a
        solution, each action has its usual outcome.
    years, steps : int, optional
        Two names for where to stop. By default at the horizon, or with none, after 40 years of a
        plan or 30 steps of a solution.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_belief : The size of the damage in the same life.
    plot_history : The same for a real log, which need not follow the plan.

    Examples
    --------
    >>> import dbnpomdp as dp
    >>> case = dp.maintenance.load_case("fatigue-paper")
    >>> plan = case.replace({"horizon": 15, "network.samples": 20_000}).plan(check=False)
    >>> first = plan.inspection_years()[0]
    >>> ax = dp.plots.plot_realisation(plan, findings={first: "detection"})
    """
    last = last_step(years, steps)
    if isinstance(plan, Solution | POMDP):
        return draw_quantity(_life_of_any(plan, rule, of, findings, seed, last), of, ax)
    life = _life(plan, of, findings, seed, rule, last)
    if plan.case.conditions:
        return draw_mean_condition(plan.case, _rated(plan, life), ax)
    moments = _moments(plan, life)
    label = "Probability of failure (coming year)" if plan.case.failure.noticed else FAILURE_LABEL
    ax = year_axes(ax, label, moments[-1].year, first_year=plan.first_year)
    moments = on_log_scale(ax, moments)
    draw_timeline(ax, moments, gid="course")
    if entries := draw_events(ax, plan.case, moments):
        add_legend(ax, entries)
    return ax


def plot_belief(
    plan: Plan | Solution | POMDP,
    rule: DecisionRule | Solution | None = None,
    *,
    of: str | None = None,
    findings: Mapping[int, Label] | None = None,
    seed: int | None = None,
    years: int | None = None,
    steps: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the belief in one variable through one life, with what was done and found.

    For a plan's damage, or a variable with ``edges``, it shows the probability of each value or
    more. For any other variable, it shows that of each state. A step is shown after the findings
    that lead to it.

    Parameters
    ----------
    plan : Plan, Solution or POMDP
        From ``case.plan()``, ``solve`` or ``load``. A POMDP needs a ``rule``.
    rule : Rule or other policy, optional
        Draw this policy, in place of the plan's or the solution's own.
    of : str, optional
        For a solution, the variable to draw. By default, the first hidden one.
    findings : dict, optional
        Some outcomes, by the year or step of their mark in the decision chart, as in
        ``{11: "detection"}``.
    seed : int, optional
        Sample the other outcomes, with this seed. By default nothing else is found: for a
        solution, each action has its usual outcome.
    years, steps : int, optional
        Two names for where to stop. By default at the horizon, or with none, after 40 years of a
        plan or 30 steps of a solution.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_realisation : The failure probability in the same life.
    """
    last = last_step(years, steps)
    if isinstance(plan, Solution | POMDP):
        return draw_marginal(_life_of_any(plan, rule, of, findings, seed, last), of, ax)
    life, model = _life(plan, of, findings, seed, rule, last), component_plan(plan).model
    if plan.case.conditions:
        return draw_rated_life(plan.case, _rated(plan, life), ax=ax)
    beliefs = [life[0].belief, *(year.taken.belief for year in life)]
    shares = np.array([model.size_distribution(belief) for belief in beliefs])
    ax = year_axes(ax, size_label(plan.case), beliefs[-1].step)
    median = draw_exceedance(ax, beliefs[0].step, model.edges, shares, "size")
    above = [m._replace(after=(1 + STRIP / 2) * model.edges[-2]) for m in _moments(plan, life)]
    events = draw_events(ax, plan.case, above, bars_from=1 / (1 + STRIP))
    add_legend(ax, [(median, "Median size"), *events])
    return ax


def _life_of_any(
    model: Solution | POMDP,
    rule: DecisionRule | Solution | None,
    of: object,
    findings: Mapping[int, Any] | None,
    seed: int | None,
    steps: int | None,
) -> Life:
    subject = subject_of(model, rule, steps, may_be_factored=True)
    if subject.is_factored:
        return SystemLife(subject, findings, seed).seen_from(of)
    return life_of(subject, findings, seed)


def _life(
    plan: Plan,
    of: object,
    findings: Mapping[int, Any] | None,
    seed: int | None,
    rule: DecisionRule | Solution | None,
    years: int | None,
) -> list[Year]:
    plan = component_plan(plan)
    if of is not None:
        raise InputError("of= is for a solution. For a plan's model, give plan.pomdp, plan.policy.")
    policy, last = policy_to_show(plan, rule), years_to_show(plan, years)
    ahead = range(plan.first_year + 1, last + 1)
    if findings is not None and (not isinstance(findings, Mapping) or set(findings) - set(ahead)):
        raise InputError(
            f"findings must map years from {ahead[0]} to {last} to outcomes, not {findings!r}."
        )
    rng = None if seed is None else random_generator(seed)
    return list(follow_policy(plan.model, policy, plan.pomdp.initial_belief(), last, findings, rng))


def _moments(plan: Plan, life: list[Year]) -> list[Moment]:
    model = component_plan(plan).model
    failed = (
        model.annual_failure_probability if plan.case.failure.noticed else model.failure_probability
    )
    by_year = zip(_levels(life, failed), _events(life), strict=True)
    return [
        Moment(year, float(before), float(after), tuple(events))
        for year, ((before, after), events) in enumerate(by_year, plan.first_year)
    ]


def _rated(plan: Plan, life: list[Year]) -> list[RatedYear]:
    by_year = zip(_levels(life, component_plan(plan).model.conditions), _events(life), strict=True)
    return [
        RatedYear(year, *levels, tuple(events))
        for year, (levels, events) in enumerate(by_year, plan.first_year)
    ]


def _levels(life: list[Year], figure: Callable[[Belief], Any]) -> list[tuple[Any, Any]]:
    """For each year, a figure of the belief before its findings and after them."""
    levels = [(figure(life[0].belief),) * 2]
    for _, _, outcomes, taken, _ in life:
        alike = [
            o for o in outcomes if (o.observation == FAILURE) == (taken.observation == FAILURE)
        ]
        before = np.average(
            [figure(one.belief) for one in alike], 0, [one.probability for one in alike]
        )
        levels.append((before, figure(taken.belief)))
    return levels


def _events(life: list[Year]) -> list[list[Event]]:
    events: list[list[Event]] = [[]]
    for _, action, _, taken, found in life:
        events[-1] += [Event(action.repair, "repair")] if action.repair else []
        events.append([])
        if taken.observation == FAILURE:
            events[-1].append(Event(FAILURE, "failure"))
        elif action.inspection:
            events[-1].append(Event(action.inspection, "inspection", str(taken.observation), found))
    return events
