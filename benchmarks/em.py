"""EM on simulated records: how often its 95% intervals cover the truth, and how its time grows.

python -m benchmarks.em [--fits 100]
"""

import argparse
import time
import warnings

import numpy as np

import dbnpomdp as dp
from tests.network.decks import against_truth, fitted, simulated

# The units, the share of their rows that are dropped, and that of the other actions left empty.
CASES = [(500, 0, 0), (500, 0, 0.3), (500, 0.3, 0.3), (60, 0.3, 0.3)]


def coverage(fits: int) -> None:
    print(f"{fits} fits of each, over 15 years\n")
    print("| units | skipped | unknown | covered | least covered | largest bias | warned |")
    print("|" + " --: |" * 7)
    for units, skipped, unknown in CASES:
        found, warned = [], 0
        for seed in range(fits):
            diagram = fitted(simulated(units, 15, skipped, unknown, seed))
            found.append(against_truth(diagram))
            warned += bool(diagram.fit_result.warnings)
        truth, estimates, lower, upper = np.transpose(found, (1, 0, 2))
        covered = ((lower <= truth) & (truth <= upper)).mean(axis=0)
        bias = abs((estimates - truth).mean(axis=0)).max()
        print(
            f"| {units} | {skipped:.0%} | {unknown:.0%} | {covered.mean():.1%} "
            f"| {covered.min():.0%} | {bias:.3f} | {warned} |"
        )


def scaling(sizes: list[int]) -> None:
    print(
        "\n| units over 20 years | rows | CPU seconds | largest error |\n| --- | --- | --- | --- |"
    )
    for units in sizes:
        records, began = simulated(units, 20, 0.3, 0.3, seed=0), time.process_time()
        diagram = fitted(records)
        seconds = time.process_time() - began
        error = np.ptp(against_truth(diagram)[:2], axis=0).max()
        print(f"| {units:,} | {len(records):,} | {seconds:.2f} | {error:.3f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100, help="for each kind of records")
    warnings.simplefilter("ignore", dp.DbnPomdpWarning)
    coverage(parser.parse_args().fits)
    scaling([300, 3_000, 30_000])
