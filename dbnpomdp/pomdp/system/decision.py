"""What a planned policy for a system gives: its actions, and the reasons for them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.system.accounts import Codes
from dbnpomdp.pomdp.system.beliefs import Beliefs
from dbnpomdp.pomdp.system.model import SystemModel
from dbnpomdp.pomdp.system.pool import Flags, Indices, Singles
from dbnpomdp.pomdp.system.simulation import SimulatedStep
from dbnpomdp.pomdp.tables import Floats


@dataclass(frozen=True, eq=False)
class Decision:
    """The ``actions[episode, component]`` of one step.

    ``gains`` is what each component's best action is expected to save, valued at this step, beyond
    its own cost and before any campaign's. An action is ``forced`` by a limit or by a failure.
    ``details`` are the policy's own, for its ``control_variate``. A policy that the shield
    has changed has its ``reasons``, as bits of ``Reason``.
    """

    actions: Codes
    gains: Singles
    forced: Flags
    details: Any = None
    reasons: np.ndarray | None = None


class SystemPolicy:
    """A ``BatchPolicy`` that depends on the beliefs alone, and gives its reasons."""

    first_step: int = 0

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, as a kernel cannot be pickled."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __call__(self, beliefs: Beliefs) -> Codes:
        return self.decide(beliefs).actions

    def decide(self, beliefs: Beliefs) -> Decision:
        raise NotImplementedError

    def control_variate(self, now: SimulatedStep, decision: Decision, strata: Indices) -> Floats:
        """For each episode, the cost-to-go after the step's findings, less its expectation.

        These are martingale differences given the true z, whose place on its grid is ``strata``. So
        their mean is 0 however poor the value function is (Henderson and Glynn, 2002).
        """
        return np.zeros(len(strata))

    def on(self, model: SystemModel) -> "SystemPolicy":
        """The same policy, for a model that differs from its own in the values of z alone."""
        return self

    def check_step(self, step: int) -> None:
        if step < self.first_step:
            raise InputError(
                f"This policy was planned from step {self.first_step} on. For step {step}, plan "
                "again from an earlier start."
            )
