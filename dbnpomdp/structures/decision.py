"""What every policy for a structure gives: its actions, and its reasons."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.beliefs import Beliefs, Codes
from dbnpomdp.structures.chain import Indices
from dbnpomdp.structures.lives import Year


@dataclass(frozen=True, eq=False)
class Decision:
    """The ``actions[life, component]`` of one step, and why.

    ``gains`` is what each component's best action is expected to save the structure, in money of
    this step, beyond its own cost and before the campaign's. A campaign is held if their
    ``total[life]`` passes ``threshold[life]``, or if a safety limit has ``forced`` a repair.
    ``workings`` are the policy's own, for its ``luck``.
    """

    actions: Codes
    gains: NDArray[np.float32]
    total: Floats
    threshold: Floats
    forced: NDArray[np.bool_]
    workings: Any = None


class StructurePolicy(Protocol):
    """A batch policy that gives its reasons, and has no memory."""

    def __call__(self, beliefs: Beliefs) -> Codes: ...

    def decide(self, beliefs: Beliefs) -> Decision: ...

    def luck(self, year: Year, decision: Decision, factor: Indices) -> Floats:
        """By how much the year's findings raised each life's expected cost.

        Its mean is exactly 0 given the true z, ``factor[life]``, however poor the expectation is.
        """
        ...
