"""The commands for one component, and how well their promises hold.

python benchmarks/planning.py                              # the commands: time, memory and files
python benchmarks/planning.py --against other/bin/python   # the same, in turn with another release
python benchmarks/planning.py --promises                   # each promise beside its real cost

Words after the options keep only the rows whose names hold one of them.
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import psutil

import dbnpomdp as dp

MIB = 2**20
KEPT = {"deterioration.persistent": ["stress_range"]}
FINE_RATE = {"kind": "rate", "damage_states": 60, "smallest_size": 0.1}
PROMISES = {
    "`fatigue`": ("fatigue", {}),
    "`fatigue`, a failure cost of 5,000": ("fatigue", {"failure.cost": 5000}),
    "`fatigue`, 60 years": ("fatigue", {"horizon": 60}),
    "`fatigue`, 100 years": ("fatigue", {"horizon": 100}),
    "`fatigue`, no end": ("fatigue", {"horizon": "infinite"}),
    "`fatigue`, the load kept": ("fatigue", KEPT),
    "`fatigue`, failure noticed": ("fatigue", {"failure.noticed": True}),
    "`fatigue-detailed`, no grinding": (
        "fatigue-detailed",
        {"network": None, "repairs.grind": None},
    ),
    "`weld`": ("weld", {}),
    "`weld`, 60 years": ("weld", {"horizon": 60}),
    "`corrosion`, on its rate network": ("corrosion", {}),
    "`fatigue`, on the paper's rate network": ("fatigue-paper", {}),
    "`fatigue`, on 60 bins from 0.1 mm": ("fatigue", {"network": FINE_RATE}),
}
HALF_WIDTH = 0.003
COMMANDS = {
    "`plan fatigue`": "plan fatigue --out fatigue.plan",
    "`validate --half-width 0.04`": "validate fatigue.plan --half-width 0.04",
    "`advise`": "advise fatigue.plan log.csv",
    "`report`": "report fatigue.plan --out fatigue.html",
    "`compare`": "compare fatigue.plan",
    "`plan fatigue-paper`": "plan fatigue-paper --out paper.plan",
    "`plan`, with no end": "plan endless.toml --out endless.plan",
}
LOG = "year,action,outcome\n7,nde,no-detection\n10,nde,detection\n"


class Run(NamedTuple):
    seconds: float
    peak: int
    stored: int
    figures: dict


def run(python, command, folder):
    """In a folder of its own, away from the clone, whose package the other Python would import."""
    words = command.split()
    words += ["--json"] * (words[0] == "plan")
    with tempfile.TemporaryFile() as output:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen([python, "-m", "dbnpomdp", *words], cwd=folder, stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
        seconds = time.perf_counter() - began
        if process.returncode:
            sys.exit(f"{command} failed.")
        output.seek(0)
        figures = json.load(output) if "--json" in words else {}
    stored = Path(folder, words[words.index("--out") + 1]).stat().st_size if "--out" in words else 0
    return Run(seconds, peak, stored, figures)


def cells(runs):
    """The median time, and the other figures of the last run."""
    last, figures = runs[-1], runs[-1].figures
    return [
        f"{statistics.median(one.seconds for one in runs):.1f} s",
        f"{last.peak / MIB:.0f} MiB",
        f"{last.stored / 1e6:.2f} MB" if last.stored else "",
        f"{figures['solve_seconds']:.1f} s to {figures['gap']:.1%}" if figures else "",
        f"±{figures['ci95'] / figures['physics_cost']:.2%}" if figures else "",
    ]


def commands(rows, pythons, repeats, root):
    fatigue = resources.files("dbnpomdp.cases").joinpath("examples/fatigue.toml").read_text("utf-8")
    folders = [Path(root, str(number)) for number in range(len(pythons))]
    for folder in folders:
        folder.mkdir()
        endless = fatigue.replace("horizon = 30", 'horizon = "infinite"')
        (folder / "endless.toml").write_text(endless, "utf-8")
        (folder / "log.csv").write_text(LOG, "utf-8")
    print("| command | release | time | peak | file | solving | check |\n|" + " --- |" * 7)
    for name, command in rows.items():
        places = list(zip(pythons.values(), folders, strict=True))
        turns = [
            [run(python, command, folder) for python, folder in places] for _ in range(repeats)
        ]
        for release, runs in zip(pythons, zip(*turns, strict=True), strict=True):
            print(f"| {' | '.join([name, release, *cells(runs)])} |", flush=True)


def promises(rows):
    print("| case | promise | real cost | differ by |\n|" + " --- |" * 4)
    for name, (example, changes) in rows.items():
        plan = dp.maintenance.load_case(example).replace(changes).plan(check=False)
        width = HALF_WIDTH * plan.value
        check = dp.maintenance.validate(plan, half_width=width, time_limit=None, seed=1)
        real = f"{check.physics_cost:.2f} ± {check.ci95:.2f}"
        error = plan.value / check.physics_cost - 1
        print(f"| {name} | {plan.value:.2f} | {real} | {error:+.1%} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help="keep only the rows whose names hold one")
    parser.add_argument("--promises", action="store_true", help="check each promise")
    parser.add_argument("--against", metavar="PYTHON", help="another installation's interpreter")
    parser.add_argument("--repeats", type=int, default=3, help="turns, of which the median counts")
    flags = parser.parse_args()
    table = PROMISES if flags.promises else COMMANDS
    rows = {name: row for name, row in table.items() if any(w in name for w in flags.words or [""])}
    if flags.promises:
        promises(rows)
        return
    pythons = {"this": sys.executable} | ({"other": flags.against} if flags.against else {})
    with tempfile.TemporaryDirectory() as root:
        commands(rows, pythons, flags.repeats, root)


if __name__ == "__main__":
    main()
