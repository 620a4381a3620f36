"""Results go to standard output; progress goes to standard error, on a terminal only."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from dbnpomdp.solvers import Progress


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


@contextmanager
def progress_bar(
    label: str, total: float | None, has_thread: bool = True
) -> Iterator[Callable[[float, str], None]]:
    """Give a function that moves a bar to an amount out of ``total``, with a remark beside it.

    With no thread of its own, the bar is drawn at each move.
    """
    if not sys.stderr.isatty():
        yield lambda done, remark: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[remark]}", markup=False),
        console=Console(stderr=True),
        auto_refresh=has_thread,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=total, remark="")
        yield lambda done, remark: bar.update(
            task, completed=done, remark=remark, refresh=not has_thread
        )


@contextmanager
def solving_bar(time_limit: float | None) -> Iterator[Callable[[Progress], None]]:
    """Give a progress callback for ``solve``."""
    with progress_bar("Solving", time_limit) as move:
        yield lambda now: move(
            now.seconds, f"optimum from {now.lower:.5g} to {now.upper:.5g}, gap {now.gap:.2%}"
        )
