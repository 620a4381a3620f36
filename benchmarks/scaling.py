"""How the solver's time and memory grow with the horizon, the hidden states and the threads.

    python benchmarks/scaling.py                  # the bundled paper case, and ten times its size
    python benchmarks/scaling.py --threads CASE ...

Each size runs in a process of its own, whose peak memory is reported.
"""

import argparse
import multiprocessing
import os
import resource
import statistics
import time
from pathlib import Path

import dbnpomdp as dp

SIZES = [(30, 30), (100, 30), (300, 30), (30, 100), (30, 300)]  # years, hidden states


def solve_size(years, states, gap, seconds):
    settings = {"network.samples": 1_000_000, "network.damage_states": states}
    pomdp = dp.maintenance.load_case("fatigue-paper").replace(settings).pomdp().with_horizon(years)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    solution = dp.solve(pomdp, gap=gap, time_limit=seconds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    first = solution.history[0].seconds
    return (
        f"{first:.2f} s | {solution.gap:.1%} after {solution.solve_seconds:.1f} s | "
        f"{solution.value:.4g} | {before / 1024:.0f} MiB | {peak / 1024:.0f} MiB"
    )


def by_size(gap, seconds):
    print("| size | first bounds | gap | cost | peak before solving | peak |\n|" + " --- |" * 6)
    for years, states in SIZES:
        with multiprocessing.get_context("spawn").Pool(1) as process:
            cells = process.apply(solve_size, (years, states, gap, seconds))
        print(f"| {years} years, {states} states | {cells} |", flush=True)


def time_to_gap(pomdp, gap, threads):
    began = time.perf_counter()
    dp.solve(pomdp, gap=gap, time_limit=None, threads=threads)
    return time.perf_counter() - began


def by_threads(cases, gap, repeats):
    counts = sorted({1, 2, os.cpu_count()})
    print(f"| case | {' | '.join(f'{n} thread(s)' for n in counts)} |")
    print("|" + " --- |" * (len(counts) + 1))
    for case in cases:
        pomdp = dp.maintenance.load_case(case).pomdp()
        turns = [[time_to_gap(pomdp, gap, n) for n in counts] for _ in range(repeats)]
        times = [statistics.median(column) for column in zip(*turns, strict=True)]
        cells = [f"{seconds:.2f} s ({times[0] / seconds:.2f}x)" for seconds in times]
        print(f"| {Path(case).stem} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--threads", nargs="+", metavar="CASE", help="time these to the gap")
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--seconds", type=float, default=20, help="the limit for each size")
    parser.add_argument("--repeats", type=int, default=5, help="turns, of which the median counts")
    flags = parser.parse_args()
    if flags.threads:
        by_threads(flags.threads, flags.gap, flags.repeats)
    else:
        by_size(flags.gap, flags.seconds)


if __name__ == "__main__":
    main()
