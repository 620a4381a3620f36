"""Workers on dask.distributed: a cluster of the user's, or one that is started on this machine."""

import logging
import tempfile
import threading
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import dask
from distributed import Client, KilledWorker, LocalCluster
from distributed.comm import get_address_host

from dbnpomdp.errors import InputError, warn
from dbnpomdp.workers.pool import ClusterLostError, Job, WorkerDiedError, Workers
from dbnpomdp.workers.sending import Packer, Parcel

# Whoever reaches a Dask port can run code there, so ours are never open to the network.
_LOOPBACK = "127.0.0.1"
# Dask opens a web port even with no dashboard, on every interface unless it is given an address.
_NO_WEB_PORT = f"--no-dashboard --dashboard-address {_LOOPBACK}:0"
_CONNECT_SECONDS = 10
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Two tries among other jobs, and two alone.
    "distributed.scheduler.allowed-failures": 1,
    # Or it drops the workers' copies of a parcel whenever they pause.
    "distributed.scheduler.active-memory-manager.start": False,
    # How long it goes on asking a dead worker for a result.
    "distributed.comm.timeouts.connect": f"{_CONNECT_SECONDS}s",
    # The workers are busy with few, long jobs, and sampling them would only take their time.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


@contextmanager
def local_cluster(count: int) -> Iterator[Workers]:
    with (
        dask.config.set(_LOCAL_SETTINGS),
        tempfile.TemporaryDirectory(prefix="dbnpomdp-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host=_LOOPBACK,
            protocol="tcp://",
            dashboard_address=None,
            # Even without a dashboard a scheduler opens a web port, by default a fixed one.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=0,
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield Workers(_Jobs(client).submit, lambda: 2 * count)


@contextmanager
def remote_cluster(address: str) -> Iterator[Workers]:
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Check the address. To start "
            f"one at tcp://{_LOOPBACK}:8786, run: dask scheduler --host {_LOOPBACK} {_NO_WEB_PORT}"
        ) from error
    was_idle = False

    def room() -> int:
        nonlocal was_idle
        try:
            threads = sum(client.nthreads().values())
        except Exception as error:  # A closed client fails in several ways.
            raise _lost(address) from error
        if not threads and not was_idle:
            warn(
                f"{address} has no workers, so the plans wait. To start one on its machine, run: "
                f"dask worker {address} --host {get_address_host(address)} {_NO_WEB_PORT} "
                "--nthreads 1"
            )
        was_idle = not threads
        return max(2 * threads, 1)

    with client:
        yield Workers(_Jobs(client).submit, room)


class _Task(NamedTuple):
    job: Job
    parcels: list[Parcel]
    future: Future
    is_suspect: bool = False


class _Jobs:
    """Gives each job a standard future. The cluster forgets a result as soon as it is here.

    Dask blames a worker's death on every job that was queued there. So a job that it gives up is
    run again with no other under way, and fails only if its worker dies then too.

    A parcel is the result of a task, so Dask makes it again if all who held it die. Data that is
    scattered would be lost with them.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._lock = client, threading.Lock()
        self._waiting: deque[_Task] = deque()
        self._under_way: list[_Task] = []
        self._packer, self._sent = Packer(), dict[Parcel, Any]()

    def submit(self, job: Job, *shared: object) -> Future:
        task = _Task(*self._packer.packed(job, shared), Future())
        self._waiting.append(task)
        self._send_waiting()
        return task.future

    def _send_waiting(self) -> None:
        while task := self._next():
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    remote = self._client.submit(task.job, *self._remote(task), pure=False)
                remote.add_done_callback(partial(self._receive, task))
            except Exception as error:  # A closed client fails in several ways.
                self._fail(task, error, is_lost=isinstance(error, RuntimeError))
                self._finish(task)

    def _remote(self, task: _Task) -> list[Any]:
        """Its parcels on the cluster, which forgets all others."""
        with self._lock:
            sent = {one: far for one, far in self._sent.items() if far.status != "error"}
            self._sent = {
                one: sent.get(one) or self._client.submit(Parcel, one.content, pure=False)
                for one in task.parcels
            }
            return list(self._sent.values())

    def _next(self) -> _Task | None:
        with self._lock:
            if not self._waiting:
                return None
            if self._under_way and (self._waiting[0].is_suspect or self._under_way[0].is_suspect):
                return None
            self._under_way.append(self._waiting.popleft())
            return self._under_way[-1]

    def _receive(self, task: _Task, remote: Any) -> None:
        try:
            task.future.set_result(remote.result())
        except KilledWorker:
            if task.is_suspect:
                task.future.set_exception(WorkerDiedError())
            else:
                with self._lock:
                    self._waiting.appendleft(task._replace(is_suspect=True))
        except BaseException as error:
            self._fail(task, error, is_lost=remote.cancelled())
        finally:
            remote.release()
            self._finish(task)
            self._send_waiting()

    def _fail(self, task: _Task, error: BaseException, is_lost: bool) -> None:
        is_lost = is_lost or self._client.status != "running"
        task.future.set_exception(_lost("the cluster") if is_lost else error)

    def _finish(self, task: _Task) -> None:
        with self._lock:
            self._under_way = [other for other in self._under_way if other is not task]


def _lost(name: str) -> ClusterLostError:
    return ClusterLostError(
        f"The connection to {name} was lost. Plan again: a portfolio keeps the plans that are "
        "finished."
    )
