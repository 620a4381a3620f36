"""How long ``dbnpomdp advise`` takes on a structure, from the command to its last line.

The logs are those of one life under the plan, in which a tenth of the inspections find something.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import dbnpomdp as dp
from dbnpomdp.errors import ImpossibleObservationError


def logs(plan: dp.maintenance.StructurePlan) -> Iterator[tuple[int, list[tuple]]]:
    """Each year, with the log by then."""
    rng, state, rows = np.random.default_rng(0), plan.start(), []
    for year in range(plan.case.horizon):
        yield year, list(rows)
        actions = plan.decide(state)
        state = plan.update(state, actions, dict.fromkeys(actions))  # the findings follow
        for name, chosen in actions.items():
            _, technique, repair = plan.case.actions[chosen]
            rows += [(name, year, repair, "")] * bool(repair)
            if technique:
                outcomes = plan.case.inspections[technique].outcomes
                found = outcomes[int(rng.random() < 0.1)]
                try:
                    state = plan.observe(state, name, technique, found)
                except ImpossibleObservationError:
                    continue
                rows.append((name, year + 1, technique, found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", help="a structure's stored plan")
    path = parser.parse_args().plan
    plan = dp.load(path)
    print(f"{plan.case.name}\n\n| year | rows of the log | seconds |\n| --- | --- | --- |")
    shown = {plan.case.horizon * third // 3 - 1 for third in (1, 2, 3)}
    with tempfile.TemporaryDirectory() as folder:
        log, out = Path(folder, "log.csv"), Path(folder, "work.xlsx")
        for year, rows in (one for one in logs(plan) if one[0] in shown):
            with log.open("w", newline="", encoding="utf-8") as stream:
                csv.writer(stream).writerows([("id", "year", "action", "outcome"), *rows])
            command = ["-m", "dbnpomdp", "advise", path, log, "--year", year, "--out", out]
            began = time.perf_counter()
            subprocess.run([sys.executable, *map(str, command)], check=True, capture_output=True)
            print(f"| {year} | {len(rows):,} | {time.perf_counter() - began:.1f} |")


if __name__ == "__main__":
    main()
