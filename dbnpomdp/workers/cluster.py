"""Workers on dask.distributed: a cluster of the user's, or one that is started on this machine."""

import logging
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster
from distributed.comm import get_address_host

from dbnpomdp.errors import InputError, warn
from dbnpomdp.workers.pool import ClusterLostError, Job, WorkerDiedError, Workers
from dbnpomdp.workers.sending import packed

# Whoever reaches a Dask port can run code there, so ours are never open to the network.
_LOOPBACK = "127.0.0.1"
# Dask opens a web port even with no dashboard, on every interface unless it is given an address.
_NO_WEB_PORT = f"--no-dashboard --dashboard-address {_LOOPBACK}:0"
_CONNECT_SECONDS = 10
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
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
        yield Workers(lambda job: _submit(client, job), lambda: 2 * count)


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
        yield Workers(lambda job: _submit(client, job), room)


def _submit(client: Any, job: Job) -> Future:
    """A standard future for the job. The cluster forgets the result as soon as it is here."""
    future: Future = Future()

    def deliver(remote: Any) -> None:
        try:
            future.set_result(remote.result())
        except KilledWorker:
            future.set_exception(WorkerDiedError())
        except BaseException as error:
            is_lost = remote.cancelled() or client.status != "running"
            future.set_exception(_lost("the cluster") if is_lost else error)
        finally:
            remote.release()

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            client.submit(packed(job), pure=False).add_done_callback(deliver)
        except RuntimeError as error:
            raise _lost("the cluster") from error
    return future


def _lost(name: str) -> ClusterLostError:
    return ClusterLostError(
        f"The connection to {name} was lost. Plan again: a portfolio keeps the plans that are "
        "finished."
    )
