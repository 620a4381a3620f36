"""Choosing the workers that a user asks for."""

import re
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from importlib.metadata import PackageNotFoundError, version

from dbnpomdp.arguments import refusal
from dbnpomdp.errors import InputError
from dbnpomdp.workers.pool import Job, Workers
from dbnpomdp.workers.processes import local_processes

LOCAL_PROCESSES = "processes"
# An older one opens a web port on every interface. It may be installed without our extra.
OLDEST_DASK = (2024, 9)


def checked_scheduler(scheduler: object) -> str | None:
    if scheduler is None:
        return None
    if isinstance(scheduler, str) and (scheduler == LOCAL_PROCESSES or ":" in scheduler):
        return scheduler
    wanted = f"{LOCAL_PROCESSES!r}, or a Dask scheduler's address, such as 'tcp://127.0.0.1:8786'"
    raise refusal("The scheduler", scheduler, wanted)


def open_workers(scheduler: str | None, count: int) -> AbstractContextManager[Workers]:
    """The cluster at the address ``scheduler``, or else ``count`` workers on this machine."""
    has_dask = _dask_release() >= OLDEST_DASK
    if scheduler not in (None, LOCAL_PROCESSES):
        if not has_dask:
            oldest = ".".join(map(str, OLDEST_DASK))
            raise InputError(
                f"A scheduler needs Dask {oldest} or later. Install it with: "
                f'pip install "dask[distributed]>={oldest}"'
            )
        from dbnpomdp.workers.cluster import remote_cluster

        return remote_cluster(str(scheduler))
    if count == 1:
        return nullcontext(Workers(_run_here, lambda: 1))
    if has_dask and scheduler is None:
        from dbnpomdp.workers.cluster import local_cluster

        return local_cluster(count)
    return local_processes(count)


def _dask_release() -> tuple[int, ...]:
    try:
        return tuple(map(int, re.findall(r"\d+", version("distributed"))[:2]))
    except PackageNotFoundError:
        return ()


def _run_here(job: Job, *shared: object) -> Future:
    future: Future = Future()
    future.set_result(job(*shared))
    return future
