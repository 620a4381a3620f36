"""Sending a job to another process, with any function of the user's that it holds.

Both kinds of worker get the same bytes. cloudpickle writes out what cannot be imported, such as a
lambda or a function from a notebook.
"""

from functools import partial
from typing import Any

import cloudpickle

from dbnpomdp.errors import InputError
from dbnpomdp.workers.attempts import Done, error_line
from dbnpomdp.workers.pool import Job


def packed(job: Job) -> Job:
    """The job as one that any worker can receive."""
    try:
        return partial(_unpack_and_run, cloudpickle.dumps(job))
    except Exception as error:  # An object may refuse in any way.
        raise InputError(
            f"The simulator's function cannot be sent to a worker ({error_line(error)}). Open any "
            "file, lock or connection inside the function, or plan in this process, with "
            "workers=1 and no scheduler."
        ) from error


def _unpack_and_run(content: bytes) -> Any:
    try:
        job = cloudpickle.loads(content)
    except Exception as error:  # Unpacking imports the user's modules, which may raise anything.
        return Done(
            error=f"a worker cannot load the case ({error_line(error)}). Install the same Python, "
            "dbnpomdp and modules of your own there, or plan with one worker and no scheduler."
        )
    return job()
