"""What every kind of worker pool offers.

A job is a picklable function. It carries all that it needs and returns all that it makes, so
workers share no disk, and a job whose worker dies can simply be run again. Its only arguments are
large values that it shares with other jobs, and that none of them changes.
"""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from dbnpomdp.errors import DbnPomdpError

Job = Callable[..., Any]


class Workers(NamedTuple):
    """``submit(job, *shared)`` starts a job. With ``room()`` under way, no worker stands idle."""

    submit: Callable[..., Future]
    room: Callable[[], int]


class WorkerDiedError(DbnPomdpError):
    """A job was tried several times, and its worker died each time."""

    def __str__(self) -> str:
        return (
            "its worker died at each try, most likely for lack of memory. Use fewer workers, a "
            "shorter time limit or a smaller network. In a script, put the call under "
            "'if __name__ == \"__main__\":'."
        )


class ClusterLostError(DbnPomdpError):
    """The scheduler went away, so no further job can run."""
