"""The solver and its stored plans beside another installation, such as an earlier release.

    python benchmarks/releases.py other/bin/python examples lives warm plans
    python benchmarks/releases.py other/bin/python classics --models FOLDER

The two take turns, each in a process of its own, on all cores. Each learns its own default network.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import dbnpomdp as dp

EXAMPLES = ["fatigue", "fatigue-paper", "fatigue-detailed", "corrosion"]
FATIGUE = Path(__file__).parents[1] / "dbnpomdp/cases/examples/fatigue.toml"
LIVES = {"60 years": 60, "100 years": 100, "no end": "infinite"}
COSTS = {"inspections.nde.cost": 1, "repairs.replace.cost": 50, "failure.cost": 1000}
CLASSICS = [
    "hallway.POMDP", "hallway2.POMDP", "tiger-grid.POMDP", "tag_avoid.pomdp",
    "RockSample_7_8.pomdpx", "RockSample_11_11.pomdpx",
]  # fmt: skip


def timed(pomdp, **options):
    began = time.perf_counter()
    solution = dp.solve(pomdp, **options)
    return time.perf_counter() - began, solution


def solve_here(model, changes, options, seeds):
    """Runs in either installation. The time is the median over the seeds."""
    is_case = model in EXAMPLES
    pomdp = (
        dp.maintenance.load_case(model).replace(changes).pomdp()
        if is_case
        else dp.read_pomdp(model)
    )
    times = []
    for seed in seeds:
        seconds, solution = timed(pomdp, seed=seed, **options)
        times.append(seconds)
    return {
        **solution.summary(),
        "seconds": statistics.median(times),
        "to_2": next((row.seconds for row in solution.history if row.gap <= 0.02), None),
        "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def solve_in(python, model, changes=None, seeds=(0,), **options):
    job = json.dumps([str(model), changes or {}, options, list(seeds)])
    return json.loads(subprocess.check_output([python, __file__, "--job", job]))


def command(python, folder, *words):
    began = time.perf_counter()
    program = Path(python).with_name("dbnpomdp")
    subprocess.run([program, *words], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def interval(found):
    return f"{found['lower']:.4g} to {found['upper']:.4g}"


def examples(flags):
    yield "to 1%", "this release", "the other", "times as fast"
    for name in EXAMPLES:
        own, other = (
            solve_in(python, name, seeds=range(flags.repeats), time_limit=None)["seconds"]
            for python in flags.pythons
        )
        yield f"`{name}`", f"{own:.2f} s", f"{other:.2f} s", f"{other / own:.1f}"


def lives(flags):
    yield "life", "bounds", "gap", "2% at", "peak", "the other's gap", "its peak"
    for name, horizon in LIVES.items():
        turns = [
            solve_in(flags.pythons[0], "fatigue", {"horizon": horizon}, [seed])
            for seed in range(flags.repeats)
        ]
        own = sorted(turns, key=lambda found: found["gap"])[len(turns) // 2]
        other = solve_in(flags.pythons[1], "fatigue", {"horizon": horizon})
        yield (
            name, interval(own), f"{own['gap']:.1%}", f"{own['to_2']:.1f} s" if own["to_2"] else "",
            f"{own['peak']:.0f} MiB", f"{other['gap']:.1%}", f"{other['peak']:.0f} MiB",
        )  # fmt: skip


def warm(flags):
    yield "cost", "change", "cold", "warm", "times as fast", "warm promise over cold"
    case = dp.maintenance.load_case("fatigue")
    tables = case.learn()
    earlier = dp.solve(case.model(tables).pomdp)
    for key, cost in COSTS.items():
        for factor in (0.8, 1.2):
            pomdp = case.replace({key: cost * factor}).model(tables).pomdp
            turns = [
                [timed(pomdp, seed=seed, warm_start=start) for start in (None, earlier)]
                for seed in range(flags.repeats)
            ]
            cold, warmed = (statistics.median(turn[side][0] for turn in turns) for side in (0, 1))
            excess = statistics.median(turn[1][1].value / turn[0][1].value - 1 for turn in turns)
            yield (
                f"`{key}`", f"{factor - 1:+.0%}", f"{cold:.2f} s", f"{warmed:.3f} s",
                f"{cold / warmed:.1f}", f"{excess:+.2%}",
            )  # fmt: skip


def plan_and_report(python, text):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(text)
        planning = command(python, folder, "plan", "case.toml", "--out", "p")
        reporting = command(python, folder, "report", "p", "--out", "p.html")
        return planning, Path(folder, "p").stat().st_size / 1e6, reporting


def plans(flags):
    yield "life", "figure", "this release", "the other", "the other over this"
    for name, horizon in {"30 years": 30, "no end": '"infinite"'}.items():
        text = FATIGUE.read_text().replace("horizon = 30", f"horizon = {horizon}")
        turns = [
            [plan_and_report(python, text) for python in flags.pythons]
            for _ in range(flags.repeats)
        ]
        found = np.median(turns, axis=0)
        figures = {"`plan`": "s", "its file": "MB", "`report`": "s"}
        for (figure, unit), own, other in zip(figures.items(), *found, strict=True):
            yield name, figure, f"{own:.2f} {unit}", f"{other:.2f} {unit}", f"{other / own:.1f}"


def classics(flags):
    yield "model", "this release, 3 s", "the other, 6 s", "width over the other's"
    ratios = []
    for name in CLASSICS:
        own, other = (
            solve_in(python, flags.models / name, gap=1e-6, time_limit=seconds)
            for python, seconds in zip(flags.pythons, (3, 6), strict=True)
        )
        ratios.append((own["upper"] - own["lower"]) / (other["upper"] - other["lower"]))
        yield Path(name).stem, interval(own), interval(other), f"{ratios[-1]:.2f}"
    yield "geometric mean", "", "", f"{statistics.geometric_mean(ratios):.2f}"


def main():
    tables = {table.__name__: table for table in (examples, lives, warm, plans, classics)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", help="the Python of the other installation")
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--models", type=Path, default=Path(), help="the folder of the classics")
    parser.add_argument("--repeats", type=int, default=3, help="seeds, of which the median counts")
    flags = parser.parse_args()
    flags.pythons = [sys.executable, str(Path(flags.other).absolute())]
    for name in flags.tables:
        for number, cells in enumerate(tables[name](flags)):
            print(f"| {' | '.join(cells)} |", flush=True)
            if number == 0:
                print("|" + " --- |" * len(cells))
        print()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(solve_here(*json.loads(sys.argv[2]))))
    else:
        main()
