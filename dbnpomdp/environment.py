"""Any POMDP as a Gymnasium environment, to set a learned policy against the certified optimum."""

from typing import Any, Literal

import numpy as np

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.pomdp import POMDP, Belief
from dbnpomdp.pomdp.tables import Floats

try:
    import gymnasium
    from gymnasium import spaces
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "The environment needs Gymnasium. Install it with: pip install 'dbnpomdp[gym]'",
        name=error.name,
    ) from error

_VIEWS = ("belief", "signal")


class Environment(gymnasium.Env):
    """One life of ``pomdp`` for each episode. An action is a position in ``pomdp.actions``.

    With ``observe="belief"`` the agent sees one vector: the belief over the hidden states, then a
    one-hot of each known variable, then the share of the horizon that has passed, if there is one.
    With ``"signal"`` it sees the positions of the observation and of the known state, and the step
    if there is a horizon; at the start, the observation is one past the last.

    A reward is that of the true state, so a cost counts negative, and it is not discounted: weigh
    step t by ``pomdp.discount ** t``. An episode terminates at the horizon, and is truncated after
    ``max_steps``, which without a horizon defaults to where the discount has fallen to 1e-4.
    ``belief`` is the planner's belief now, which any policy of this package can act on.
    """

    def __init__(
        self,
        pomdp: POMDP,
        *,
        observe: Literal["belief", "signal"] = "belief",
        max_steps: int | None = None,
    ) -> None:
        if observe not in _VIEWS:
            raise InputError(f"observe cannot be {observe!r}. {suggest(observe, _VIEWS)}")
        if max_steps is None:
            max_steps = pomdp.horizon or int(np.ceil(np.log(1e-4) / np.log(pomdp.discount)))
        elif not isinstance(max_steps, int | np.integer) or max_steps < 1:
            raise InputError(f"max_steps is {max_steps!r}. Give a whole number, 1 or more.")
        self.pomdp, self.max_steps, self._observe = pomdp, max_steps, observe
        self.action_space = spaces.Discrete(len(pomdp.actions))
        steps = [] if pomdp.horizon is None else [pomdp.horizon + 1]
        if observe == "signal":
            sizes = [len(pomdp.observations) + 1, len(pomdp.known), *steps]
            self.observation_space = spaces.MultiDiscrete(sizes)
        else:
            size = len(pomdp.hidden) + sum(pomdp.known.shape) + len(steps)
            self.observation_space = spaces.Box(0.0, 1.0, (size,), np.float32)
        self._starts = pomdp.initial_beliefs()
        self._belief: Belief | None = None
        self._state = 0

    @property
    def belief(self) -> Belief:
        if self._belief is None:
            raise InputError("The episode has not begun. Call reset first.")
        return self._belief

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        _, self._belief = self._starts[self._draw(np.array([mass for mass, _ in self._starts]))]
        self._state = self._draw(self._belief.probabilities)
        return self._view(len(self.pomdp.observations)), {"state": self._state}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """``info["state"]`` is the true hidden state, which is not for the agent."""
        pomdp, belief = self.pomdp, self.belief
        if not self.action_space.contains(action):
            raise InputError(f"The action is {action!r}. Give 0 to {len(pomdp.actions) - 1}.")
        if belief.step == pomdp.horizon:
            raise InputError("The episode is over. Call reset to begin another.")
        action = int(action)
        amount = float(pomdp.immediate(belief.block, action, belief.step)[self._state])
        block, self._state = self._move(belief.block, action)
        seen = self._draw(pomdp.emissions.at(block, action)[self._state])
        known = pomdp.known.assignment(block)
        self._belief = pomdp.update(belief, pomdp.actions[action], pomdp.observations[seen], known)
        is_over = self._belief.step == pomdp.horizon
        is_cut = not is_over and self._belief.step >= self.max_steps
        reward = 0.0 - amount if pomdp.objective == "cost" else amount
        return self._view(seen), reward, is_over, is_cut, {"state": self._state}

    def _move(self, block: int, action: int) -> tuple[int, int]:
        certain = np.zeros(len(self.pomdp.hidden))
        certain[self._state] = 1
        row = list(self.pomdp.branches.row(block * len(self.pomdp.actions) + action))
        chances = np.concatenate([weight * matrix.forward(certain) for _, weight, matrix in row])
        branch, state = divmod(self._draw(chances), len(certain))
        return row[branch][0], state

    def _draw(self, chances: Floats) -> int:
        totals = np.cumsum(chances)
        return int(np.searchsorted(totals, self.np_random.random() * totals[-1], side="right"))

    def _view(self, seen: int) -> np.ndarray:
        belief, known, horizon = self.belief, self.pomdp.known, self.pomdp.horizon
        if self._observe == "signal":
            return np.array([seen, belief.block] + ([] if horizon is None else [belief.step]))
        codes = zip(known.shape, known.codes[belief.block], strict=True)
        parts = [belief.probabilities, *(np.arange(size) == code for size, code in codes)]
        parts += [] if horizon is None else [np.array([belief.step / horizon])]
        return np.concatenate(parts).astype(np.float32)
