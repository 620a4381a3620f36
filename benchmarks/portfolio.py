"""How a portfolio scales with its rows and its workers, in time and in memory.

    python benchmarks/portfolio.py [--rows 20] [--seconds 0.4] [--scheduler processes]

Every row gets the same number of solver iterations, since under a time limit any solver would seem
to scale: as many as a middling row makes in ``--seconds``. Ten rows share each physics. Each run
is a new process, and its start is in its time.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import dbnpomdp as dp

ROWS_PER_PHYSICS = 10
MIB = 2**20


class Measure(NamedTuple):
    seconds: float
    own_bytes: int
    all_bytes: int


def small_case() -> "dp.maintenance.Case":
    return dp.maintenance.load_case("fatigue-paper").replace({"network.samples": 200_000})


def iterations_in(seconds: float) -> int:
    case = small_case().replace({"failure.cost": 1450})
    return case.plan(gap=0, time_limit=seconds, threads=1, check=False).solution.iterations


def plan_register(folder: Path, rows: int, workers: int, flags: argparse.Namespace) -> None:
    lines = ["id,failure.cost,network.seed"]
    for row in range(rows):
        physics, place = divmod(row, ROWS_PER_PHYSICS)
        lines.append(f"W{row},{1000 + 100 * place},{physics}")
    (folder / "register.csv").write_text("\n".join(lines))
    portfolio = dp.maintenance.plan_portfolio(
        small_case(),
        folder / "register.csv",
        folder / "plans",
        workers=workers,
        scheduler=flags.scheduler,
        gap=0,
        time_limit=None,
        max_iterations=flags.iterations,
        check=False,
    )
    if portfolio.failed:
        sys.exit(portfolio.failed[0].status)


def measure(rows: int, workers: int, flags: argparse.Namespace) -> Measure:
    """The time of a run, and the peak resident memory of its first process and of all of them."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = (Path(folder), rows, workers, flags)
        run = multiprocessing.get_context("spawn").Process(target=plan_register, args=arguments)
        began, own, total = time.perf_counter(), 0, 0
        run.start()
        first = psutil.Process(run.pid)
        while run.is_alive():
            with suppress(psutil.NoSuchProcess):
                sizes = [one.memory_info().rss for one in (first, *first.children(recursive=True))]
                own, total = max(own, sizes[0]), max(total, sum(sizes))
            run.join(0.2)
        found = Measure(time.perf_counter() - began, own, total)
    if run.exitcode:
        sys.exit(f"The run of {rows} rows failed.")
    print(
        f"| {rows} | {workers} | {found.seconds:.1f} | {own / MIB:.0f} | {total / MIB:.0f} |",
        flush=True,
    )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=20, help="rows of the small register")
    parser.add_argument("--seconds", type=float, default=0.4, help="of solving, for a row")
    parser.add_argument("--iterations", type=int, help="for a row, in place of --seconds")
    parser.add_argument("--scheduler", choices=["processes"], help="do without Dask")
    flags = parser.parse_args()
    few, many = flags.rows, 10 * flags.rows
    flags.iterations = flags.iterations or iterations_in(flags.seconds)

    print(f"Each row is solved for {flags.iterations} iterations.\n")
    print("| rows | workers | seconds | first process, MiB | all processes, MiB |")
    print("| --- | --- | --- | --- | --- |")
    runs = {(n, workers): measure(n, workers, flags) for workers in (1, 2) for n in (few, many)}
    print()
    for workers in (1, 2):
        small, large = runs[few, workers], runs[many, workers]
        print(
            f"{workers} worker(s): ten times the rows take {large.seconds / small.seconds:.2f} "
            f"times as long, and {large.all_bytes / small.all_bytes:.2f} times the memory."
        )
    speedup = runs[many, 1].seconds / runs[many, 2].seconds
    print(f"On {many} rows, two workers are {speedup:.2f} times as fast as one.")


if __name__ == "__main__":
    main()
