"""What the report's answers add to its time and size, and how many lives they cover."""

import time
from collections import defaultdict

from dbnpomdp.maintenance import load_case
from dbnpomdp.plots.report.answers import answers_of
from dbnpomdp.service.foresight import Stage, foresee

CASES = ("weld", "fatigue", "corrosion", "fatigue-detailed")


def unanswered(stages: list[Stage]) -> float:
    """The probability that a life comes to a finding for which the page has no answer."""
    reached, lost = defaultdict(float, {stages[0]: 1.0}), 0.0
    for stage in sorted(stages, key=lambda one: one.year):
        if stage.is_overruled:
            lost += reached[stage]
            continue
        for outcome, chance in stage.chances.items():
            if outcome in stage.sequels:
                reached[stage.sequels[outcome]] += reached[stage] * chance
            else:
                lost += reached[stage] * chance
    return lost


def main() -> None:
    print("| case | answers | seconds of CPU | kB | lives answered to their end |")
    print("| --- | --- | --- | --- | --- |")
    for name in CASES:
        plan = load_case(name).plan(check=False)
        began = time.process_time()
        size = len(answers_of(plan).content) / 1000
        seconds = time.process_time() - began
        stages = foresee(plan, plan.case.horizon)
        covered = 1 - unanswered(stages)
        print(f"| `{name}` | {len(stages):,} | {seconds:.1f} | {size:.0f} | {covered:.0%} |")


if __name__ == "__main__":
    main()
