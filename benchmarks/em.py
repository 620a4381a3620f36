"""EM on simulated records: how often its 95% intervals cover the truth, and how its time grows.

python -m benchmarks.em [--fits 200]
"""

import argparse
import time
import warnings

import numpy as np

import dbnpomdp as dp
from tests.network.decks import against_truth, fitted, simulated

# The shares of the rows that are dropped, and of the other rows' actions that are blanked.
CASES = {
    "hidden state": (0, 0),
    "and 30% of actions unknown": (0, 0.3),
    "and 30% of years skipped": (0.3, 0.3),
}


def coverage(fits: int, units: int) -> None:
    print(f"{fits} fits of {units} units over 15 years\n")
    print("| records | covered | least covered entry | mean width | largest bias | warned |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, shares in CASES.items():
        found, warned = [], 0
        for seed in range(fits):
            diagram = fitted(simulated(units, 15, *shares, seed))
            found.append(against_truth(diagram))
            warned += bool(diagram.fit_result.warnings)
        truth, estimates, lower, upper = np.transpose(found, (1, 0, 2))
        covered = ((lower <= truth) & (truth <= upper)).mean(axis=0)
        width, bias = (upper - lower).mean(), abs((estimates - truth).mean(axis=0)).max()
        print(
            f"| {name} | {covered.mean():.1%} | {covered.min():.0%} | {width:.3f} | {bias:.3f} | "
            f"{warned} |"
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
    parser.add_argument("--fits", type=int, default=200, help="for each kind of records")
    warnings.simplefilter("ignore", dp.DbnPomdpWarning)
    coverage(parser.parse_args().fits, units=500)
    scaling([300, 3_000, 30_000])
