"""The fit of ratings: coverage of its intervals, growth of its time, and Ontario's bridges.

    python -m benchmarks.records coverage [--samples 100] [--units 500]
    python -m benchmarks.records scale
    python -m benchmarks.records ontario FILE

The first two use invented records, from the tests' simulator. Times are CPU seconds.
"""

import argparse
import time
from collections import defaultdict

import numpy as np

from dbnpomdp.fitting.ratings.fitting import fit_ratings
from tests.fitting.ratings.world import World, covered

WORLDS = {
    "unlogged repairs": World(),
    "logged too, a year late": World(patching=0.3, delay=1.0),
    "three groups": World(patching=0.3, speeds=(1.0, 1.5, 0.7), shares=(0.7, 0.25, 0.05)),
}
BANDS = ([70, 60], [80, 70, 60], [85, 75, 70, 60], [90, 80, 75, 70, 60])


def fitted(world, records):
    return fit_ratings(records, value="rating", group="kind" if len(world.speeds) > 1 else None)


def coverage(arguments):
    for name, world in WORLDS.items():
        hits, ratios, shortened = defaultdict(list), [], 0
        for seed in range(arguments.samples):
            fit = fitted(world, world.records(arguments.units, seed))
            for kind, inside in covered(fit, world).items():
                hits[kind].extend(inside)
            ratios.append(np.diag(fit.rates.value[0], 1) / np.diag(world.rates, 1))
            shortened += any("before" in one.reason for one in fit.left_out)
        print(f"{name}: rates are {np.mean(ratios, axis=0).round(3)} of the true ones")
        print("  " + ", ".join(f"{kind} {np.mean(one):.1%}" for kind, one in hits.items()))
        print(f"  early years were left out in {shortened} of {arguments.samples}")


def scale(_):
    world = WORLDS["three groups"]
    for units in (1_000, 10_000, 100_000):
        records = world.records(units, 0)
        start = time.process_time()
        fitted(world, records)
        print(f"{units:>7,} units, {len(records):>9,} ratings: {time.process_time() - start:.1f} s")


def ontario(arguments):
    for bands in BANDS:
        for group in (None, "MATERIAL 1"):
            start = time.process_time()
            fit = fit_ratings(arguments.file, bands=bands, where="CATEGORY=Bridge", group=group)
            print(f"bands {bands}, group {group}: {time.process_time() - start:.1f} s")
            print(f"  stays: {[round(one.value, 1) for one in fit.estimates[: len(bands)]]}")
            for name, score in fit.assessment.scores.items():
                print("  {}: {:.4f}, Brier {:.4f}, behind {:.4f} +/- {:.4f}".format(name, *score))
            print(f"  too worn, by decade of age: {[round(one.excess, 2) for one in fit.ages]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    parsers = {run: commands.add_parser(run.__name__) for run in (coverage, scale, ontario)}
    for run, own in parsers.items():
        own.set_defaults(run=run)
    parsers[coverage].add_argument("--samples", type=int, default=100)
    parsers[coverage].add_argument("--units", type=int, default=500)
    parsers[ontario].add_argument("file")
    given = parser.parse_args()
    given.run(given)
