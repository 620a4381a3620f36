"""The least cost of any policy that goes through the real shield, and stocks to try that on."""

from dataclasses import replace
from itertools import product

import numpy as np

from dbnpomdp.cases.members import read_members
from dbnpomdp.planning.structure.assembly import assemble
from dbnpomdp.planning.structure.planner import _on_threads
from dbnpomdp.pomdp import system as s
from dbnpomdp.pomdp.system.beliefs import BY_EPISODE
from dbnpomdp.pomdp.system.simulation import Events
from tests.small_cases import tiny_ratings


def _taken(beliefs, episodes):
    own = {name: getattr(beliefs, name)[episodes] for name in BY_EPISODE}
    return replace(beliefs, **own).repeated()


def shielded_optimum(beliefs):
    """For each episode, over every joint action after every history. There is no common factor."""
    model = beliefs.model
    tried = np.int16(list(product(range(len(model.actions)), repeat=len(model))))
    owners = np.arange(len(beliefs)).repeat(len(tried))
    every = _taken(beliefs, owners)
    actions = every.with_made(s.shielded(every, np.tile(tried, (len(beliefs), 1))))
    codes = np.ravel_multi_index(actions.T, (len(model.actions),) * len(model))
    kept = np.unique(owners * len(tried) + codes, return_index=True)[1]
    owners, actions = owners[kept], actions[kept]
    every = _taken(beliefs, owners)
    forecast = every.forecast(actions)
    amounts = np.moveaxis(forecast.amounts[forecast.pair_of, :, 0], -1, 0)
    costs = s.SimulatedStep(every, actions, forecast, Events(0 * actions, amounts)).costs.sum(0)
    if beliefs.step + 1 < model.horizon:
        findings = np.int16(list(product(range(forecast.likelihood.shape[1]), repeat=len(model))))
        chances = forecast.likelihood[forecast.pair_of[:, None], findings, 0].prod(axis=2)
        parents, found = np.nonzero(chances)
        later = _taken(every, parents)
        later.advance(later.forecast(actions[parents]), findings[found])
        onward = chances[parents, found] * shielded_optimum(later)
        costs += model.discount * np.bincount(parents, onward, len(costs))
    least = np.full(len(beliefs), np.inf)
    np.minimum.at(least, owners, costs)
    return least


def start_of(case):
    with _on_threads(1) as learners:
        model = assemble(case, read_members(case), learners, lambda *_: None, False)[0]
    return s.Beliefs.at_start(model.system)


def drawn_ratings(seed, folder, size=2, steps=3):
    """A start of a case file's stock, with any of its keys, a past, and repairs that are made."""
    rng, path = np.random.default_rng(seed), folder / "decks.csv"

    def maybe(value, chance=0.5):
        return value if rng.random() < chance else None

    def by_year(amount):
        values = amount * rng.uniform(0.2, 2, steps + past)
        return maybe({"years": list(range(len(values))), "values": values.tolist()}) or amount

    past, names = int(rng.integers(3)), ["good", "poor", "bad"]
    rows = [["id", "quantity", "repairs.patch.cost", *(f"condition.initial.{n}" for n in names)]]
    for row in range(size):
        first = rng.multinomial(1000, rng.dirichlet([0.5] * 3)) / 1000
        rows.append([f"B{row}", rng.uniform(0.5, 2), rng.uniform(3, 15), *first])
    path.write_text("\n".join(",".join(map(str, row)) for row in rows))
    (a, b), e, money = (
        rng.uniform(0.05, 0.6, 2),
        rng.choice([0, 0.05, 0.2]),
        rng.choice([3, 15, 50]),
    )
    mended = rng.choice([0, 0.4, 0.9])
    changes = {
        "horizon": steps + past,
        "deterioration.conditions": names,
        "deterioration.matrix": [[1 - a, a, 0], [0, 1 - b, b], [0, 0, 1]],
        "condition": {"yearly_cost": [0, 6, 30], "final_cost": [0, 15, rng.uniform(15, 60)]},
        "inspections.visual": {
            "cost": rng.choice([0.3, 3]),
            "matrix": [[1 - e, e, 0], [e, 1 - 2 * e, e], [0, e, 1 - e]],
        },
        "inspections.visual.at_least_every": maybe(int(rng.integers(1, 4))),
        "repairs.patch.matrix": [[1, 0, 0], [0.8, 0.2, 0], [0, mended, 1 - mended]],
        "repairs.rebuild.cost": by_year(rng.uniform(10, 60)),
        "failure": maybe({"cost": rng.uniform(1, 60)}, 0.6),
        "structure": {
            "components": str(path),
            "budget": by_year(money),
            "campaign_cost": maybe(by_year(rng.uniform(0, 8))) or 0,
        },
    }
    case = tiny_ratings({key: value for key, value in changes.items() if value is not None})
    model = (start := start_of(case)).model
    for _ in range(past):
        actions = s.shielded(start, rng.integers(len(model.actions), size=(1, size), dtype="i2"))
        forecast, start = start.forecast(actions), start.repeated()
        chances = forecast.likelihood[forecast.pair_of[0], :, 0]
        start.advance(forecast, np.int16([[rng.choice(len(p), p=p / p.sum()) for p in chances]]))
    return replace(start, made=maybe(rng.integers(3, size=size, dtype=np.int32), 0.25))
