"""Where jobs run: in this process, on local processes, or on a Dask cluster.

A job is a picklable function without arguments. It carries all that it needs and returns all that
it makes, so workers share no disk, and a job whose worker dies can simply be run again.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import find_spec
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, NamedTuple

from dbnpomdp.errors import DbnPomdpError, InputError

LOCAL_PROCESSES = "processes"
_ATTEMPTS = 3

Job = Callable[[], Any]


class Workers(NamedTuple):
    """``room()`` is how many jobs to keep under way, for no worker to stand idle."""

    submit: Callable[[Job], Future]
    room: Callable[[], int]


class WorkerDiedError(DbnPomdpError):
    """A job was tried several times, and its worker died each time."""

    def __str__(self) -> str:
        return (
            "its worker died at each try, most likely for lack of memory. Use fewer workers, a "
            "shorter time limit or a smaller network."
        )


class ClusterLostError(DbnPomdpError):
    """The scheduler went away, so no further job can run."""


def open_workers(scheduler: str | None, count: int) -> AbstractContextManager[Workers]:
    """The cluster at the address ``scheduler``, or else ``count`` workers on this machine."""
    has_dask = find_spec("distributed") is not None
    if scheduler not in (None, LOCAL_PROCESSES):
        if not has_dask:
            raise InputError(
                "A scheduler needs Dask. Install it with: pip install 'dbnpomdp[cluster]'"
            )
        from dbnpomdp.maintenance.service.cluster import remote_cluster

        return remote_cluster(str(scheduler))
    if count == 1:
        return nullcontext(Workers(_run_here, lambda: 1))
    if has_dask and scheduler is None:
        from dbnpomdp.maintenance.service.cluster import local_cluster

        return local_cluster(count)
    return _local_processes(count)


def _run_here(job: Job) -> Future:
    future: Future = Future()
    future.set_result(job())
    return future


@contextmanager
def _local_processes(count: int) -> Iterator[Workers]:
    """A thread for each process. In a process pool, one death would fail every job under way."""
    processes = [_Process() for _ in range(count)]
    idle: SimpleQueue[_Process] = SimpleQueue()
    for process in processes:
        idle.put(process)

    def run(job: Job) -> Any:
        process = idle.get()
        try:
            return process.run(job)
        finally:
            idle.put(process)

    with ThreadPoolExecutor(count) as threads:
        try:
            yield Workers(lambda job: threads.submit(run, job), lambda: 2 * count)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for process in processes:
                process.close()


class _Process:
    """One worker process, which starts when it is needed and again when it has died."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._closed = False
        self._running: tuple[Any, Connection] | None = None

    def run(self, job: Job) -> Any:
        for _ in range(_ATTEMPTS):
            pipe = self._start()
            try:
                pipe.send(job)
                return pipe.recv()
            except (EOFError, OSError):
                self._stop()
        raise WorkerDiedError

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _start(self) -> Connection:
        with self._lock:
            if self._closed:
                raise WorkerDiedError
            if self._running is None:
                context = multiprocessing.get_context("spawn")
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
                theirs.close()
                self._running = process, ours
            return self._running[1]

    def _stop(self) -> None:
        with self._lock:
            if self._running is not None:
                self._running[0].kill()
                self._running[0].join()
                self._running = None


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        while True:
            pipe.send(pipe.recv()())
    except (EOFError, BrokenPipeError):
        return


def _follow_parent() -> None:
    """Stop in mid-job when the parent is killed, as nobody is left to take the result."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
