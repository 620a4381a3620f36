"""Time and memory against the number of welds, for a jacket in service. Run it from a clone's root.

    python -m benchmarks.scale [--components 100 1000 10000] [--iterations 20] [--workers 2]

Each weld has a fatigue life of its own and a log, and all are correlated. The limit on collapse and
the budget grow with their number. With --iterations every size gets the same search, and else the
default time. Each size runs in a fresh process. CPU time and memory are without any workers'.
"""

import argparse
import csv
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import dbnpomdp as dp
from dbnpomdp.maintenance import Case, advise

TODAY, SURVEYED = 22, (5, 10, 15, 20)
# The share of the welds, the range of their lives, the chance of a collapse, and whether by ropes.
FAMILIES = (
    (0.10, (40, 150), 2e-5, True),
    (0.38, (40, 150), 2e-5, False),
    (0.10, (150, 450), 1e-3, True),
    (0.30, (150, 450), 1e-3, False),
    (0.12, (450, 1100), 0.03, False),
)
COLUMNS = [
    "id", "deterioration.fatigue_life", "failure.collapse_probability", "inspections.acfm.cost",
    "inspections.flooded-member.campaign", "inspections.acfm.campaign", "repairs.grind.campaign",
]  # fmt: skip


def jacket(count: int, folder: Path) -> tuple[Case, Path]:
    """The case, and the path of its log. One in a hundred welds has shown a small crack."""
    rng, ends = np.random.default_rng(count), np.cumsum([one[0] for one in FAMILIES])
    welds: list[list[Any]] = [COLUMNS]
    log: list[list[Any]] = [["id", "year", "action", "outcome"]]
    for number in range(count):
        _, lives, collapse, by_ropes = FAMILIES[np.searchsorted(ends, (number + 0.5) / count)]
        name, life = f"W{number}", np.exp(rng.uniform(*np.log(lives)))
        welds.append([name, life, collapse, *([4, *["ropes"] * 3] if by_ropes else [""] * 4)])
        log += [[name, year, "flooded-member", "dry"] for year in SURVEYED]
        if number < count / 10:
            log.append([name, 10, "acfm", "no-detection"])
            log.append([name, 20, "acfm", "no-detection" if number % 10 else 1.9])
    for name, rows in (("welds.csv", welds), ("log.csv", log)):
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    return Case.from_dict(keys(count, folder / "welds.csv")), folder / "log.csv"


def keys(count: int, register: Path) -> dict[str, Any]:
    flooding = {"curve": "table", "sizes": [24.9, 25], "probabilities": [0, 0.95]}
    ground = {"distribution": "lognormal", "mean": 0.15, "std": 0.1}
    campaigns = {"ropes": 40, "rov": 150, "divers": 450, "construction": 700}
    return {
        "name": f"Jacket of {count} welds", "horizon": 40, "discount": 0.95,
        "deterioration": {
            "model": "sn", "fatigue_life": 100, "cycles_per_year": 5e6, "weibull_shape": 0.9,
            "curve": {"standard": "dnv-2016", "detail": "T", "environment": "cathodic"},
            "critical_size": 25,
        },
        "failure": {"cost": 300, "collapse_probability": 1e-4},
        "inspections": {
            "flooded-member": {
                "cost": 1, "campaign": "rov", "at_least_every": 5, "outcomes": ["dry", "flooded"],
                "pod": flooding,
            },
            "acfm": {
                "cost": 12, "campaign": "divers", "pod": {"curve": "offshore-poor"}, "noise": 0.5,
                "thresholds": [1, 3, 8],
            },
        },
        "repairs": {
            "grind": {
                "cost": 15, "campaign": "divers", "instant": True, "up_to": 3,
                "effect": "imperfect", "size": ground,
            },
            "clamp": {"cost": 400, "campaign": "construction", "preventive": False},
        },
        "structure": {
            "components": str(register), "budget": 15 * count,
            "correlation": {"deterioration.load_factor": 0.5},
            "collapse": {"cost": 150_000, "annual_probability": 1e-6 * count},
            "campaigns": {name: {"cost": cost} for name, cost in campaigns.items()},
        },
    }  # fmt: skip


def measure(count: int, options: dict[str, Any], keep: Path | None) -> str:
    """A row of the table. The stages are printed as they begin."""
    began, stages = time.perf_counter(), []

    def used() -> tuple[float, float, float]:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        return time.perf_counter() - began, time.process_time(), peak

    def progress(now: Any) -> None:
        if now.stage not in stages:
            stages.append(now.stage)
            print(
                "  {}: at {:.0f} s, {:.0f} CPU s, {:.2f} GiB".format(now.stage, *used()), flush=True
            )

    with tempfile.TemporaryDirectory() as scratch:
        case, log = jacket(count, Path(scratch))
        plan = case.plan(log=log, year=TODAY, progress=progress, **options)
        figures, path = used(), (keep or Path(scratch)) / f"jacket-{count}.plan"
        print("  planned: at {:.0f} s, {:.0f} CPU s, {:.2f} GiB".format(*figures), flush=True)
        plan.save(path)
        loading = time.process_time()
        str(advise(dp.load(path), log, year=TODAY))
        advising, size = time.process_time() - loading, path.stat().st_size / 1e6
    return (
        "| {:,} | {:.0f} | {:.0f} | {:.2f} ".format(count, *figures)
        + f"| {plan.value / count:.1f} ± {plan.value_ci95 / count:.1f} | {plan.lower / count:.1f} "
        f"| {plan.violations.past_limit:.0%} | {size:.0f} | {advising:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--components", type=int, nargs="+", default=[100, 1000, 10_000])
    parser.add_argument("--iterations", type=int, help="of the search, in place of a time limit")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--check", action="store_true", help="also on continuous cracks")
    parser.add_argument("--keep", type=Path, help="a folder for the plans")
    flags = parser.parse_args()
    options = {"workers": flags.workers, "check": flags.check}
    if flags.iterations:
        options |= {"time_limit": None, "max_iterations": flags.iterations}
    rows = []
    for count in flags.components:
        print(f"{count:,} welds", flush=True)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            rows.append(fresh.submit(measure, count, options, flags.keep).result())
    print("| welds | s | CPU s | GiB | cost per weld | lower bound | past limit | MB | advise, s |")
    print("|" + " --: |" * 9, *rows, sep="\n")


if __name__ == "__main__":
    main()
