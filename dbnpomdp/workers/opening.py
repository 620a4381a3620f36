"""Choosing the workers that a user asks for."""

from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec

from dbnpomdp.errors import InputError
from dbnpomdp.workers.pool import Job, Workers
from dbnpomdp.workers.processes import local_processes

LOCAL_PROCESSES = "processes"


def open_workers(scheduler: str | None, count: int) -> AbstractContextManager[Workers]:
    """The cluster at the address ``scheduler``, or else ``count`` workers on this machine."""
    has_dask = find_spec("distributed") is not None
    if scheduler not in (None, LOCAL_PROCESSES):
        if not has_dask:
            raise InputError(
                "A scheduler needs Dask. Install it with: pip install 'dbnpomdp[cluster]'"
            )
        from dbnpomdp.workers.cluster import remote_cluster

        return remote_cluster(str(scheduler))
    if count == 1:
        return nullcontext(Workers(_run_here, lambda: 1))
    if has_dask and scheduler is None:
        from dbnpomdp.workers.cluster import local_cluster

        return local_cluster(count)
    return local_processes(count)


def _run_here(job: Job) -> Future:
    future: Future = Future()
    future.set_result(job())
    return future
