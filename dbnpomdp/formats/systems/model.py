"""A ``SystemModel`` as the content of an archive."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from dbnpomdp.files.archive import Content
from dbnpomdp.formats.systems.records import check, joined, parted
from dbnpomdp.pomdp.system import (
    MAX_CAMPAIGNS,
    NONE,
    Actions,
    Budget,
    Campaigns,
    Chain,
    CommonFactor,
    Corrective,
    Cost,
    Demands,
    Group,
    Limits,
    Pool,
    Repair,
    Starts,
    Surveys,
    SystemLimit,
    SystemModel,
)
from dbnpomdp.pomdp.system.pool import within

_OPTIONAL = "observation", "fills"


def pack_system(model: SystemModel) -> Content:
    steps, actions = 1 if model.is_endless else model.horizon, model.actions
    return {
        **_fields(model),
        "chains": joined([_arrays(chain) for chain in model.chains]),
        "pools": joined([_fields(chain.pool) for chain in model.chains]),
        "factor": _fields(model.factor),
        "actions": {
            "inspections": list(actions.inspections.items()),
            "repairs": [[name, bool(one.renews)] for name, one in actions.repairs.items()],
            "pairs": actions.pairs,
        },
        "costs": [[one.term, int(one.quantity)] for one in model.costs],
        "prices": joined([{"prices": one.prices[:steps]} for one in model.costs]),
        "campaigns": _fields(model.campaigns),
        "demands": [one and _fields(one) for one in model.demands],
        "groups": [[one.name, one.term] for one in model.groups],
        "group_arrays": joined([_fields(one, "name", "term") for one in model.groups]),
        "limits": _fields(model.limits),
        "corrective": model.corrective and model.corrective._asdict(),
        "starts": model.starts and _pack_starts(model.starts),
    }


def unpack_system(content: Content) -> SystemModel:
    campaigns, actions = _campaigns(content), content["actions"]
    chains = zip(parted(content["chains"]), parted(content["pools"]), strict=True)
    costs = zip(content["costs"], parted(content["prices"]), strict=True)
    groups = zip(content["groups"], parted(content["group_arrays"]), strict=True)
    model = SystemModel(
        kinds=content["kinds"],
        chain_of=content["chain_of"],
        chains=tuple(_chain(arrays, Pool(**pool)) for arrays, pool in chains),
        factor=CommonFactor(**content["factor"]),
        actions=Actions(
            {str(name): int(count) for name, count in actions["inspections"]},
            {str(name): Repair(bool(renews)) for name, renews in actions["repairs"]},
            tuple((first, second) for first, second in actions["pairs"]),
        ),
        costs=tuple(
            Cost(str(term), _in_each_step(one["prices"], len(campaigns.cost)), int(quantity))
            for (term, quantity), one in costs
        ),
        campaigns=campaigns,
        groups=tuple(_group(str(name), str(term), arrays) for (name, term), arrays in groups),
        limits=Limits(**content["limits"]),
        discount=float(content["discount"]),
        corrective=content["corrective"] and Corrective(**content["corrective"]),
        is_endless=bool(content["is_endless"]),
        terms=tuple(map(str, content["terms"])),
        demands=_demands(content.get("demands", ())),
        starts=_starts(content.get("starts")),
    )
    check(_fits(model))
    check(model.kernel.width > 0)  # which refuses arrays of other types
    return model


def _fits(model: SystemModel) -> bool:
    """Whether the arrays agree with each other: the kernels trust them."""
    steps, kinds, actions = model.horizon, model.kind_count, len(model.actions)
    factor, quantities, margins = model.factor, model.chains[0].quantities, model.limits.margins
    count = quantities.shape[-1]
    return (
        model.kinds.dtype == model.chain_of.dtype == np.int32
        and model.kinds.ndim == model.chain_of.ndim == factor.points.ndim == 1
        and np.array_equal(np.unique(model.kinds), np.arange(kinds))
        and within(model.chain_of, 0, len(model.chains))
        and 0 < model.discount <= 1
        and factor.points.shape == factor.weights.shape
        and count >= 2
        and all(chain.fits(actions, len(factor), count) for chain in model.chains)
        and model.campaigns_of.shape == (kinds, actions)
        and model.actions.pairs[0] == (None, None)
        and len(model.actions.of_repair) == len(model.actions.repairs) + 1
        and _demands_fit(model)
        and (not model.starts or model.starts.fits(model.chains, model.chain_of[model.kinds]))
        and model.limits.by_kind.shape == (kinds,)
        and (margins is None or (margins.ndim == 3 and len(margins) == kinds))
        and all(
            one.prices.shape in ((steps, kinds, 1), (steps, kinds, actions))
            and NONE <= one.quantity < count
            for one in model.costs
        )
        and all(
            within(one.members, 0, len(model))
            and (one.cost.shape, one.by_count.shape) == ((steps,), (len(one.members) + 1,))
            and min(len(one.members), len(one.counted)) > 0
            and within(np.array(one.counted + one.credited), 0, count)
            for one in model.groups
        )
    )


def _demands_fit(model: SystemModel) -> bool:
    steps, kinds, actions = model.horizon, model.kind_count, len(model.actions)
    campaigns, (limit, surveys, budget) = model.campaigns, model.demands
    shapes: list[tuple[object, object]] = [(len(campaigns.terms), len(campaigns))]
    if campaigns.closed is not None:
        shapes += [(campaigns.closed.shape, (steps,))]
    if limit:
        shapes += [
            (limit.weights.shape, (kinds,)),
            (limit.group_weights.shape, (len(model.groups),)),
        ]
    if surveys:
        count = len(surveys.names)
        shapes += [(surveys.every.shape, (kinds, count)), (surveys.makes.shape, (actions, count))]
    if budget:
        shapes += [
            (budget.amounts.shape, (steps + 1,)),
            (budget.calls.shape, campaigns.costs.shape),
        ]
        shapes += [(budget.work.shape, (steps, kinds, actions, 2))]
    quantities = model.chains[0].quantities.shape[-1]
    return (
        all(found == wanted for found, wanted in shapes)
        and len(campaigns) <= MAX_CAMPAIGNS
        and within(model.campaigns_of, 0, 1 << campaigns.count)
        and (not limit or (limit.limit > 0 and within(np.array(limit.counted), 0, quantities)))
    )


def _campaigns(content: Content) -> Campaigns:
    if "campaigns" in content:
        return Campaigns(**_with_tuples(content["campaigns"]))
    one = content["campaign"]  # archive 5
    needs = one["calls"]
    needs = None if needs is None else np.tile(needs.astype("i4"), (len(content["chain_of"]), 1))
    return Campaigns(one["cost"], one["next_cost"], needs, terms=(str(one["term"]),))


def _demands(content: list[Content | None]) -> Demands:
    sorts: Any = SystemLimit, Surveys, Budget
    pairs = zip(sorts, content, strict=False)
    found: list[Any] = [one and sort(**_with_tuples(one)) for sort, one in pairs]
    return Demands(*found)


def _pack_starts(starts: Starts) -> Content:
    return {**starts._asdict(), "beliefs": joined([{"belief": one} for one in starts.beliefs])}


def _starts(content: Content | None) -> Starts | None:
    if content is None:
        return None
    return Starts(**{**content, "beliefs": tuple(n["belief"] for n in parted(content["beliefs"]))})


def _with_tuples(content: Content) -> Content:
    return {key: tuple(one) if isinstance(one, list) else one for key, one in content.items()}


def _fields(one: Any, *left_out: str) -> dict[str, Any]:
    return {f.name: getattr(one, f.name) for f in fields(one) if f.name not in left_out}


def _arrays(chain: Chain) -> dict[str, Any]:
    """An empty one stands for ``None``."""
    own = _fields(chain, "pool").items()
    return {name: np.zeros(0, bool) if value is None else value for name, value in own}


def _chain(arrays: dict[str, Any], pool: Pool) -> Chain:
    numbers: dict[str, Any] = {name: int(arrays[name]) for name in ("first_block", "renewal")}
    absent: dict[str, Any] = {name: None for name in _OPTIONAL if not arrays[name].size}
    return Chain(**(arrays | numbers | absent), pool=pool)


def _group(name: str, term: str, arrays: dict[str, Any]) -> Group:
    counted, credited = (tuple(map(int, arrays[key])) for key in ("counted", "credited"))
    return replace(Group(name, term=term, **arrays), counted=counted, credited=credited)


def _in_each_step(prices: np.ndarray, steps: int) -> np.ndarray:
    return np.broadcast_to(prices, (steps, *prices.shape[1:]))
