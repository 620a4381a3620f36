"""How the gap closes on all cores: the bounds at set times, the time to set gaps, and peak memory.

    python benchmarks/convergence.py fatigue CASE_OR_MODEL ...

Each is solved once, in a process of its own, until the last time or a gap of 0.01%.
"""

import argparse
import multiprocessing
import resource
from pathlib import Path

from peers import after, interval, load

import dbnpomdp as dp

GAPS = [0.1, 0.01, 0.001]


def table_row(path, times):
    solution = dp.solve(load(path), gap=1e-4, time_limit=max(times))
    cells = [path.stem, *(interval(after(solution.history, seconds)) for seconds in times)]
    for gap in GAPS:
        reached = next((row.seconds for row in solution.history if row.gap <= gap), None)
        cells.append("" if reached is None else f"{reached:.1f} s")
    cells.append(f"{solution.solve_seconds:.1f} s")
    cells.append(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, nargs="+", default=[10, 50])
    flags = parser.parse_args()
    header = ["model", *(f"after {seconds:g} s" for seconds in flags.seconds)]
    header += [*(f"{100 * gap:g}% at" for gap in GAPS), "ended at", "peak"]
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for path in flags.models:
        with multiprocessing.get_context("spawn").Pool(1) as process:
            print(process.apply(table_row, (path, flags.seconds)), flush=True)


if __name__ == "__main__":
    main()
