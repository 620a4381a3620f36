"""Workers as processes on this machine, with no need of Dask."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from queue import SimpleQueue
from typing import Any

from dbnpomdp.workers.pool import Job, WorkerDiedError, Workers
from dbnpomdp.workers.sending import Packer, Parcel, same_at_first

_ATTEMPTS = 3


@contextmanager
def local_processes(count: int) -> Iterator[Workers]:
    """A thread for each process. In a process pool, one death would fail every job under way."""
    processes, packer = [_Process() for _ in range(count)], Packer()
    idle: SimpleQueue[_Process] = SimpleQueue()
    for process in processes:
        idle.put(process)

    def run(job: Job, parcels: list[Parcel]) -> Any:
        process = idle.get()
        try:
            return process.run(job, parcels)
        finally:
            idle.put(process)

    with ThreadPoolExecutor(count) as threads:
        try:
            yield Workers(
                lambda job, *shared: threads.submit(run, *packer.packed(job, shared)),
                lambda: 2 * count,
            )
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
        self._held: list[Parcel] = []

    def run(self, job: Job, parcels: list[Parcel]) -> Any:
        for _ in range(_ATTEMPTS):
            process, pipe = self._start()
            try:
                _await_ready(process, pipe)
                kept, self._held = same_at_first(parcels, self._held), parcels
                pipe.send((job, kept, parcels[kept:]))
                return pipe.recv()
            except (EOFError, OSError):
                self._stop()
        raise WorkerDiedError

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _start(self) -> tuple[Any, Connection]:
        with self._lock:
            if self._closed:
                raise WorkerDiedError
            if self._running is None:
                context = multiprocessing.get_context("spawn")
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
                theirs.close()
                self._running, self._held = (process, ours), []
            return self._running

    def _stop(self) -> None:
        with self._lock:
            if self._running is not None:
                self._running[0].kill()
                self._running[0].join()
                self._running = None


def _await_ready(process: Any, pipe: Connection) -> None:
    """On Windows, the pipe of a process that dies while it starts is never closed."""
    if pipe not in wait([pipe, process.sentinel]):
        raise EOFError
    pipe.recv()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    gc.set_threshold(100_000)  # The first job imports much, and none of that is garbage.
    threading.Thread(target=_follow_parent, daemon=True).start()
    held: list[Parcel] = []
    try:
        while True:
            pipe.send("ready")
            job, kept, new = pipe.recv()
            held[kept:] = new
            pipe.send(job(*held))
    except (EOFError, BrokenPipeError):
        return


def _follow_parent() -> None:
    """Stop in mid-job when the parent is killed, as nobody is left to take the result."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
