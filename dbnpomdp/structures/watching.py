"""Lives under a policy that goes by the findings themselves, as a rule of practice does."""

from collections.abc import Iterator

from dbnpomdp.structures.beliefs import Beliefs
from dbnpomdp.structures.lives import BatchPolicy, Truth, Year, live


def live_watched(start: Beliefs, policy: BatchPolicy, truth: Truth) -> Iterator[Year]:
    """As ``live``. A policy with a method ``see(actions, findings)`` is shown each step's."""
    see = getattr(policy, "see", None)
    for year in live(start, policy, truth):
        if see:
            see(year.actions, year.events.findings)
        yield year
