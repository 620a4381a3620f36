"""A ``SystemSolution`` as the content of an archive."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from dbnpomdp.files.archive import Content
from dbnpomdp.formats.packing import pack_pomdp, pack_solution, unpack_pomdp, unpack_solution
from dbnpomdp.formats.systems.records import check, joined, parted
from dbnpomdp.pomdp.system import Compliance, Estimate, ShieldSettings, SystemModel, SystemPolicy
from dbnpomdp.solvers.systems import (
    BudgetOutcome,
    HeuristicRule,
    JointPolicy,
    MeanFieldPolicy,
    PricedPolicy,
    RulePolicy,
    SystemSolution,
)
from dbnpomdp.solvers.systems.component import ComponentPolicy
from dbnpomdp.solvers.systems.grid.features import features_of
from dbnpomdp.solvers.systems.grid.tables import Layout
from dbnpomdp.solvers.systems.mean_field.best_response import ActionValues
from dbnpomdp.solvers.systems.product.nearest import from_codes, to_codes
from dbnpomdp.solvers.systems.product.nodes import Nodes
from dbnpomdp.solvers.systems.product.points import Points
from dbnpomdp.solvers.systems.product.step import Layer

# The keys of the file, where they differ from the attributes.
_KEYS = {
    "episodes": "lives", "by_step": "by_year", "highest_hazard": "highest",
    "factor_bins": "marks", "downtime_bins": "rungs", "downtime_scale": "ladder",
    "downtime": "loads", "lookahead": "reach", "guard_band": "caution",
    "shield_settings": "guard",
}  # fmt: skip
_ATTRIBUTES = {key: name for name, key in _KEYS.items()}


def pack_system_solution(solution: SystemSolution) -> Content:
    return {
        **_fields(solution),
        "policy": pack_system_policy(solution.policy),
        "estimate": _fields(solution.estimate, "terms"),
        "at_budgets": [one._asdict() for one in solution.at_budgets],
    }


def unpack_system_solution(content: Content, model: SystemModel) -> SystemSolution:
    solution = SystemSolution(
        policy=unpack_system_policy(content["policy"], model),
        estimate=_estimate(_named(content["estimate"]), model),
        lower=None if content["lower"] is None else float(content["lower"]),
        stopped=str(content["stopped"]),
        solve_seconds=float(content["solve_seconds"]),
        is_cut_short=bool(content.get("is_cut_short")),
        prices=content.get("prices"),
        at_budgets=tuple(BudgetOutcome(**one) for one in content.get("at_budgets", ())),
    )
    years = model.horizon + 1
    check(solution.prices is None or solution.prices.shape == (years,))
    check(all(one.shares.shape == (years, model.kernel.width) for one in solution.at_budgets))
    check(solution.policy.first_step == solution.estimate.first_step)
    return solution


def _estimate(stored: dict[str, Any], model: SystemModel) -> Estimate:
    if stored["campaigns"].ndim == 1:  # up to archive 5, a step's calls were added up
        stored["campaigns"] = stored["campaigns"][:, None]
    compliance = stored.pop("compliance", None)
    return Estimate(**stored, terms=model.terms, compliance=compliance and Compliance(*compliance))


def _fields(one: Any, *left_out: str) -> dict[str, Any]:
    names = (f.name for f in fields(one) if f.name not in left_out)
    return {_KEYS.get(name, name): getattr(one, name) for name in names}


def _named(content: Mapping[str, Any]) -> dict[str, Any]:
    return {_ATTRIBUTES.get(key, key): value for key, value in content.items()}


def pack_system_policy(policy: Any) -> Content:
    if isinstance(policy, RulePolicy):
        return {"rule": _fields(policy.rule), "first_step": policy.first_step}
    if isinstance(policy, JointPolicy):
        return _pack_joint(policy)
    if isinstance(policy, PricedPolicy):
        return {
            **_fields(policy, "model"),
            "points": joined([{"beliefs": n} for n in policy.points]),
        }
    values = [{"gains": one.gains, "loads": one.downtime} for one in policy.values]
    return {
        **_fields(policy, "model", "layouts", "values"),
        "layouts": joined([_fields(layout, "features", "first") for layout in policy.layouts]),
        "values": joined([{k: _upper_halves(v) for k, v in one.items()} for one in values]),
    }


def unpack_system_policy(content: Content, model: SystemModel) -> SystemPolicy:
    first_step = int(content.get("first_step", 0))
    if "rule" in content:
        rule = HeuristicRule(**content["rule"])
        rule.check(model)
        return RulePolicy(rule, first_step)
    if "leader" in content:
        return _unpack_joint(content, model, first_step)
    if "points" in content:
        points = tuple(one["beliefs"] for one in parted(content["points"]))
        priced = PricedPolicy(model, **{**content, "points": points})
        check(priced.fits())
        return priced
    stored = zip(parted(content["layouts"]), model.chains, strict=True)
    layouts = tuple(
        Layout(
            features_of(chain, model.factor.weights, model.horizon),
            one["nodes"],
            one["layer_starts"],
            len(content["thresholds"]) - len(one["layer_starts"]) // 2,
        )
        for one, chain in stored
    )
    values = tuple(
        ActionValues(
            **{name: _from_halves(half) for name, half in _named(one).items() if half.size}
        )
        for one in parted(content["values"])
    )
    parts = {**_named(content), "layouts": layouts, "values": values}
    if (last := parts["thresholds"]).ndim == 2:  # up to archive 5, the other call's was its cost
        check(0 < len(last) <= model.horizon)
        parts["thresholds"] = model.campaigns.costs[: len(last), :, None].repeat(last.shape[1], 2)
        parts["thresholds"][:, -1] = last
    parts["shield_settings"] = ShieldSettings(*content.get("guard", ()))
    policy = MeanFieldPolicy(model, **parts)
    check(policy.fits())
    return policy


def _pack_joint(policy: JointPolicy) -> Content:
    values, nodes = (
        [one.values for one in policy.layers],
        [
            {**own.points._asdict(), "profits": own.profits}
            if policy.is_exact
            else {"features": own}
            for layer in policy.layers
            for own in layer.nodes
        ],
    )
    has_codes = all(np.array_equal(from_codes(to_codes(one)), one) for one in values)
    return {
        "layers": joined([{"values": to_codes(one) if has_codes else one} for one in values]),
        "nodes": joined(nodes),
        "known": joined([{"states": one.known} for one in policy.layers]),
        "leader": policy.single and _pack_single(policy.single),
        "first_step": policy.first_step,
        "origin": policy.origin,
    }


def _unpack_joint(content: Content, model: SystemModel, first_step: int) -> JointPolicy:
    stored, kinds = parted(content["nodes"]), model.kind_count
    nodes: list[Nodes | np.ndarray]
    if "joint" in content:  # every step of each kind's nodes, and values with three axes
        steps = range(first_step, model.horizon - 1)
        nodes = [one["nodes"] for step in steps for one in stored[step :: model.horizon]]
        padded = [[one["values"]] for one in parted(content["joint"])]
        values = [np.array(padded[step]).squeeze(tuple(range(1 + len(model), 4))) for step in steps]
    else:
        nodes = [*map(_unpack_nodes, stored)]
        values = [one["values"] for one in parted(content["layers"])]
    values = [from_codes(one) if one.dtype == "u2" else one for one in values]
    known = [np.arange(len(one))[:, None] * np.eye(1, 2) for one in values]  # whether one is held
    if "known" in content:
        known = [one["states"].astype(float) for one in parted(content["known"])]
    check(len(known) == len(values))
    layers = tuple(
        Layer(tuple(nodes[n * kinds :][:kinds]), one, known[n]) for n, one in enumerate(values)
    )
    leader = content["leader"] and _unpack_single(content["leader"])
    policy = JointPolicy(model, layers, leader, first_step, int(content.get("origin", 0)))
    check(policy.fits())
    return policy


def _unpack_nodes(stored: Mapping[str, np.ndarray]) -> Nodes | np.ndarray:
    if "features" in stored:
        return stored["features"]
    return Nodes(Points(stored["blocks"], stored["beliefs"]), stored["profits"])


def _pack_single(single: ComponentPolicy) -> Content:
    solved = {"pomdp": pack_pomdp(single.pomdp), "solution": pack_solution(single.solution)}
    return {**solved, **_fields(single, "pomdp", "solution")}


def _unpack_single(content: Content) -> ComponentPolicy:
    pomdp = unpack_pomdp(content["pomdp"])
    solution = unpack_solution(content["solution"], pomdp)
    return ComponentPolicy(
        pomdp,
        solution,
        content["ages"],
        content["states"],
        content.get("known"),
        content.get("is_held"),
        content.get("renewals"),
    )


def _upper_halves(table: np.ndarray | None) -> np.ndarray:
    """The upper two bytes of each number, which is all that ``MeanFieldPolicy.rounded`` leaves."""
    if table is None:
        return np.zeros(0, dtype=np.uint16)
    return (table.view(np.uint32) >> 16).astype(np.uint16)


def _from_halves(halves: np.ndarray) -> np.ndarray:
    return (halves.astype(np.uint32) << 16).view(np.float32)
