"""Direct policy search over the parameters: central differences on common random numbers.

Each parameter is tried a step either way, and moved to the vertex of the parabola. A sweep takes
about 2.5 evaluations for each parameter.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dbnpomdp.pomdp.system import SystemModel
from dbnpomdp.solvers.systems.evaluation import SEARCHING
from dbnpomdp.solvers.systems.mean_field.iteration import Iterate, MeanFieldIteration

_FIRST_STEP, _LEAST_STEP, _MOST_STEP = 0.3, 0.02, 1.0
# A step is adapted until it changes the cost by about this share.
_TARGET_CHANGE = 0.006
_AT_ONCE = 2

# That of a parameter, or the number of a kind of campaign.
Name = str | int


def _relevant(model: SystemModel, iterate: Iterate) -> list[Name]:
    """Those that change anything in this model, with the likeliest gains first."""
    has_campaigns, has_groups = not model.campaigns.is_free, bool(model.groups)
    parameters = iterate.parameters
    has_factor, lowest = len(model.factor) > 1, model.limit_of.min()
    (_, surveys, budget), has_limit = model.demands, model.has_system_limit
    kinds = len(model.campaigns)
    inspecting = (
        np.bitwise_or.reduce(model.campaigns_of, axis=None) >> model.campaigns.count - kinds
    )
    relevant: dict[Name, bool] = {
        "limit_price": has_limit,
        "caution": has_limit,
        **{kind: kinds > 1 and inspecting >> kind & 1 for kind in range(kinds)},
        "credit": surveys is not None,
        "liability": surveys is not None and model.corrective is not None,
        "money_price": budget is not None and bool(iterate.field.multipliers.money.any()),
        "limit_tilt": has_limit and has_factor,
        "guard_band": parameters.lookahead > 0 and has_factor,
        "least_gain": parameters.lookahead > 0,
        "threshold": has_campaigns and kinds == 1,
        "limit_margin": lowest < 1 and lowest * np.exp(-parameters.limit_margin) < 0.5,
        "inspection": bool(model.actions.inspections),
        "information_bonus": has_factor,
        "repair": bool(model.actions.repairs),
        "price_damping": has_groups,
        "setup": has_campaigns,
        "first_price": has_groups,
        "last_price": has_groups,
        "factor_tilt": has_factor,
        "price_slope": has_groups,
        "inspection_trend": bool(model.actions.inspections),
        "threshold_trend": has_campaigns,
        "limit_trend": has_limit,
    }
    return [name for name, is_relevant in relevant.items() if is_relevant]


@dataclass(eq=False)
class CoordinateSearch:
    """Keeps a length of step for each parameter."""

    iteration: MeanFieldIteration
    steps: dict[Name, float] = field(default_factory=dict)

    def sweep(self, iterate: Iterate, episodes: int, most: int | None = None) -> Iterate:
        names = _relevant(self.iteration.model, iterate)[:most]
        for first in range(0, len(names), _AT_ONCE):
            iterate = self._improved(iterate, names[first : first + _AT_ONCE], episodes)
            self.iteration.evaluator.clock.tick()
        return iterate

    def _improved(self, iterate: Iterate, names: list[Name], episodes: int) -> Iterate:
        evaluator, serial = self.iteration.evaluator, self.iteration.serial
        steps = [self.steps.setdefault(name, _FIRST_STEP) for name in names]
        tries = [{n: way * step} for n, step in zip(names, steps, strict=True) for way in (-1, 1)]
        cost = partial(serial.cost, episodes=episodes, stream=(SEARCHING, evaluator.clock.ticks))
        here, *costs = evaluator.map(cost, [_moved(iterate, moves) for moves in [{}, *tries]])
        moves = {}
        for name, step, pair in zip(names, steps, np.reshape(costs, (-1, 2)), strict=True):
            down, up = (pair - here) / (abs(here) or 1)
            # The vertex is drawn in where the differences may be noise.
            vertex = (down - up) / 2 / (abs(down + up) + _TARGET_CHANGE / 3)
            moves[name] = step * float(np.clip(vertex, -1, 1))
            is_long = min(down, up) > 0 and max(down, up) > 2 * _TARGET_CHANGE
            change = 0.5 if is_long else 1.5 if max(abs(down), abs(up)) < _TARGET_CHANGE / 2 else 1
            self.steps[name] = float(np.clip(step * change, _LEAST_STEP, _MOST_STEP))
        return _moved(iterate, moves)


def _moved(iterate: Iterate, moves: dict[Name, float]) -> Iterate:
    old = iterate.parameters
    changes = {name: getattr(old, name) + by for name, by in moves.items() if isinstance(name, str)}
    changes["by_campaign"] = tuple(x + moves.get(n, 0) for n, x in enumerate(old.by_campaign))
    return replace(iterate, parameters=old._replace(**changes))
