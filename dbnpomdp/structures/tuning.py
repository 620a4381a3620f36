"""Turning the knobs of a draft, by trying each both ways on the same lives."""

from dataclasses import dataclass, field, replace

import numpy as np

from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.search import Draft, Knobs, Search
from dbnpomdp.structures.trials import SEARCHING

# Knobs are mostly logarithms of factors. A step should change the cost by about this share.
_FIRST_STEP, _LEAST_STEP, _MOST_STEP, _FELT = 0.3, 0.02, 1.0, 0.006
_KNOBS_AT_ONCE = 2


def useful_knobs(model: StructureModel, knobs: Knobs) -> list[str]:
    """Those that change anything in this model, with the likeliest gains first."""
    has_campaigns, has_groups = model.campaign_cost.any(), bool(model.groups)
    wanted = {
        "caution": knobs.reach > 0 and len(model.factor) > 1,
        "doubt": knobs.reach > 0,
        "threshold": has_campaigns,
        "margin": (model.limits * np.exp(-knobs.margin)).min() < 0.5 and model.limits.min() < 1,
        "inspection": model.look_of.any(),
        "curiosity": len(model.factor) > 1,
        "repair": model.repair_of.any(),
        "relief": has_groups,
        "fee": has_campaigns,
        "early_risk": has_groups,
        "late_risk": has_groups,
        "severity": len(model.factor) > 1,
        "response": has_groups,
        "late_inspection": model.look_of.any(),
        "late_threshold": has_campaigns,
    }
    return [name for name, is_useful in wanted.items() if is_useful]


@dataclass(eq=False)
class Tuner:
    """Keeps a length of step for each knob."""

    search: Search
    steps: dict[str, float] = field(default_factory=dict)

    def sweep(self, draft: Draft, lives: int, most: int | None = None) -> Draft:
        names = useful_knobs(self.search.model, draft.knobs)[:most]
        for first in range(0, len(names), _KNOBS_AT_ONCE):
            draft = self._turn(draft, names[first : first + _KNOBS_AT_ONCE], lives)
            self.search.bench.clock.tick()
        return draft

    def _turn(self, draft: Draft, names: list[str], lives: int) -> Draft:
        search, draw = self.search, (SEARCHING, self.search.bench.clock.ticks)
        steps = [self.steps.setdefault(name, _FIRST_STEP) for name in names]
        tries = [{n: way * step} for n, step in zip(names, steps, strict=True) for way in (-1, 1)]

        def cost(turns: dict[str, float]) -> float:
            policy = search.alone.answer(_turned(draft, turns))[0]
            return search.alone.bench.cost(policy, lives, draw)

        here, *costs = search.bench.map(cost, [{}, *tries])
        turns = {}
        for name, step, pair in zip(names, steps, np.reshape(costs, (-1, 2)), strict=True):
            down, up = (pair - here) / (abs(here) or 1)
            # The lowest point of the parabola, drawn in where the differences may be noise.
            turns[name] = step * float(
                np.clip((down - up) / 2 / (abs(down + up) + _FELT / 3), -1, 1)
            )
            is_long = min(down, up) > 0 and max(down, up) > 2 * _FELT
            change = 0.5 if is_long else 1.5 if max(abs(down), abs(up)) < _FELT / 2 else 1
            self.steps[name] = float(np.clip(step * change, _LEAST_STEP, _MOST_STEP))
        return _turned(draft, turns)


def _turned(draft: Draft, turns: dict[str, float]) -> Draft:
    knobs = draft.knobs._asdict()
    return replace(draft, knobs=Knobs(**knobs | {n: knobs[n] + by for n, by in turns.items()}))
