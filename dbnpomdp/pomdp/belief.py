"""What the planner knows at one moment."""

from dataclasses import dataclass, field
from typing import Optional

from dbnpomdp.pomdp.space import Label
from dbnpomdp.pomdp.tables import Floats

# Linked, newest first, so that an update costs the same however long the history is.
Trail = tuple[Label, Label, Optional["Trail"]]


@dataclass(frozen=True, eq=False)
class Belief:
    """A distribution over the hidden states, after ``step`` steps.

    ``block`` is the position of the known variables' values in ``pomdp.known``.
    """

    probabilities: Floats
    block: int = 0
    step: int = 0
    trail: Trail | None = field(default=None, repr=False)

    @property
    def history(self) -> list[tuple[Label, Label]]:
        """The (action, observation) pairs that led here, oldest first."""
        pairs = []
        trail = self.trail
        while trail is not None:
            action, observation, trail = trail
            pairs.append((action, observation))
        return pairs[::-1]
