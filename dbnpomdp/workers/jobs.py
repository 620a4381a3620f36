"""The loop that submits jobs to the workers and collects their outcomes."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial

from dbnpomdp import __version__
from dbnpomdp.workers.attempts import Done, attempt, error_line
from dbnpomdp.workers.pool import ClusterLostError, Job, Workers

# How often to report progress, and to look for workers that have joined a cluster.
_POLL_SECONDS = 0.2

# A job, and the callback that receives its outcome.
Task = tuple[Job, Callable[[Done], None]]


def run_tasks(
    next_task: Callable[[], Task | None],
    workers: Workers,
    poll: Callable[[], None] = lambda: None,
    shared: Sequence[object] = (),
) -> None:
    """Run tasks until none is ready or under way. A callback may make further tasks ready.

    Only a few are under way at once, so memory does not grow with their number.
    """
    under_way: dict[Future, Callable[[Done], None]] = {}
    while True:
        poll()
        room = workers.room()
        while len(under_way) < room and (task := next_task()):
            job, receive = task
            under_way[workers.submit(partial(attempt, __version__, job), *shared)] = receive
        if not under_way:
            return
        for future in wait(under_way, _POLL_SECONDS, FIRST_COMPLETED).done:
            under_way.pop(future)(_outcome(future))


def run_jobs(
    jobs: Sequence[Job], workers: Workers, progress: Callable[[int, int], None], *shared: object
) -> list[Done]:
    """Each job's outcome, in order. After an error no job starts, and its outcome is empty."""
    waiting = deque(range(len(jobs)))
    done: dict[int, Done] = {}

    def next_task() -> Task | None:
        if not waiting or any(one.error is not None for one in done.values()):
            return None
        number = waiting.popleft()
        return jobs[number], partial(done.__setitem__, number)

    run_tasks(next_task, workers, lambda: progress(len(done), len(jobs)), shared)
    return [done.get(number, Done()) for number in range(len(jobs))]


def _outcome(future: Future) -> Done:
    try:
        return future.result()
    except ClusterLostError:
        raise
    except Exception as error:
        return Done(error=error_line(error))
