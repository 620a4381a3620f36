"""One joint model: rewrite the diagram, check the sizes, and only then build."""

import math
import warnings
from dataclasses import replace

from dbnpomdp.compiler import blocks
from dbnpomdp.compiler.constraints import constraints_of, with_events_as_amounts
from dbnpomdp.compiler.counters import with_counters
from dbnpomdp.compiler.elimination import with_smallest_state
from dbnpomdp.compiler.process import Process, as_process
from dbnpomdp.compiler.readings import Amounts, Emissions
from dbnpomdp.compiler.spaces import space_of, variable_of
from dbnpomdp.compiler.transitions import Transitions
from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.network.demands import SetUp
from dbnpomdp.network.model import Model
from dbnpomdp.pomdp import POMDP, Objective, Term
from dbnpomdp.pomdp.model import check_timing
from dbnpomdp.pomdp.utilities import CompiledTerm, UtilityTable


def compile_model(model: Model, discount: float, horizon: int | None) -> POMDP:
    return compile_flat(model, discount, checked_horizon(model, discount, horizon))


def checked_horizon(model: Model, discount: float, horizon: int | None) -> int | None:
    horizon = model.steps if horizon is None else horizon
    check_timing(discount, horizon)
    _check_amounts(model, horizon)
    return horizon


def compile_flat(model: Model, discount: float, horizon: int | None) -> POMDP:
    drawn, model = model.amounts, with_counters(model, discount)
    kinds = {name: amount.kind for name, amount in model.amounts.items() if amount.limit is None}
    objective: Objective = "reward" if "reward" in kinds.values() else "cost"

    with_events = with_events_as_amounts(model)
    process = with_smallest_state(as_process(with_events, horizon))
    split = blocks.split_states(process, model.joint_actions())
    start = blocks.first_states(split)
    codes = blocks.reachable_blocks(split, start)
    transitions, emissions = Transitions(split, codes), Emissions(split, codes)
    signs = {name: 1 if kinds.get(name, objective) == objective else -1 for name in process.amounts}
    amounts = {name: Amounts(split, codes, name, sign) for name, sign in signs.items()}
    terms = {n: _term(with_events, process, n, amounts[n].build(), signs[n]) for n in amounts}
    summed_out = tuple(name for name in process.summed_out if name in model.variables)
    return POMDP(
        known=space_of(process, split.known, split.members(codes)),
        hidden=replace(space_of(process, split.hidden), summed_out=summed_out),
        actions=space_of(process, process.names("decision"), split.actions),
        observations=space_of(process, process.names("observation")),
        initial=blocks.initial(split, start, codes),
        branches=transitions.build(),
        emissions=emissions.build(),
        terms={name: terms[name] for name in kinds},
        objective=objective,
        discount=float(discount),
        horizon=None if horizon is None else int(horizon),
        constraints=constraints_of(model, terms, drawn),
    )


def _check_amounts(model: Model, horizon: int | None) -> None:
    has_campaign = any(isinstance(demand, SetUp) for demand in model.demands.values())
    if not has_campaign and all(amount.kind == "constraint" for amount in model.amounts.values()):
        raise InputError("The diagram has nothing to optimise. Call add_cost or add_reward.")
    covered = {name: len(a.by_step) for name, a in model.amounts.items() if a.by_step is not None}
    if covered and min(covered.values()) < (horizon or math.inf):
        name = min(covered, key=covered.__getitem__)
        longest = min(covered[name], model.steps or covered[name])
        raise InputError(
            f"The {model.amounts[name].kind} {name!r} has by_step for {covered[name]} steps, so "
            f"the model cannot run for {horizon or 'ever'}. Give horizon={longest}, or a factor "
            "for each step of a longer horizon."
        )
    if horizon is None:
        return
    model.check_length(horizon)
    for name, amount in model.amounts.items():
        if all(step is not None and step >= horizon for step in amount.tables):
            warnings.warn(
                f"The {amount.kind} {name!r} never counts, as the last step is {horizon - 1}. For "
                f"an amount at the end, use that step with parents in slice {horizon}.",
                DbnPomdpWarning,
                stacklevel=4,
            )


def _term(model: Model, process: Process, name: str, term: Term, sign: int) -> Term:
    amount, tables = model.amounts[name], {}
    before = process.cards([*process.names("state"), *process.names("decision")], 0)
    if any(parent not in before for table in amount.tables.values() for parent in table.parents):
        for step, table in amount.written_out(name).items():
            parents = tuple((variable_of(model.variables[n]), t) for n, t in table.parents)
            tables[step] = UtilityTable(parents, table.entries)
    term = CompiledTerm(**vars(term), scale=sign, tables=tables)
    return term if amount.by_step is None else term.times(amount.by_step)
