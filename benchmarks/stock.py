"""A stock of invented bridges under a budget: the gap to the lower bound, the saving, the time.

    python -m benchmarks.stock --components 3000 --money 2

The stock is that of ``tests/solvers/systems/stocks.py``. All its figures are invented.
"""

import argparse
import time

import numpy as np

from dbnpomdp.solvers.systems import solve_system, tune_rules
from tests.solvers.systems.stocks import stock


def measure(seed: int, components: int, money: float, traffic: float, with_rules: bool) -> str:
    start, began = (
        stock(seed, components, money or None, traffic=traffic).start,
        time.process_time(),
    )
    solution = solve_system(
        start.model, start=start, time_limit=600, quantities=np.ones(components)
    )
    seconds, estimate, lower = time.process_time() - began, solution.estimate, solution.lower
    assert lower is not None
    cells = [f"{components:,}", f"{money or 'none'}", f"{seconds:.0f}"]
    cells += [f"{estimate.value / lower - 1:.2%} ± {estimate.ci95 / lower:.2%}", ""]
    if with_rules:
        options = estimate.value, True, seed, lambda _: None
        rules = tune_rules(start, *options, by_condition=True, plan=solution.policy)
        cells[-1] = f"{1 - estimate.value / min(one.estimate.value for one in rules):.1%}"
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--components", type=int, nargs="+", default=[3000])
    parser.add_argument(
        "--money",
        type=float,
        nargs="+",
        default=[2.0],
        help="a year's budget, in percent of the cost of replacing all; 0 is no budget",
    )
    parser.add_argument(
        "--traffic",
        type=float,
        default=0.0,
        help="the scatter of the cost of a bad condition, for one size",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-rules", action="store_true")
    given = parser.parse_args()
    print("| components | budget, % | CPU seconds | above the bound | saving on worst first |")
    print("| --- " * 5 + "|")
    for components in given.components:
        for money in given.money:
            print(
                measure(given.seed, components, money, given.traffic, not given.no_rules),
                flush=True,
            )


if __name__ == "__main__":
    main()
