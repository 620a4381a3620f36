"""A plan from half of Virkler's 68 cracks, run on the other half. Run it from a clone's root.

python -m benchmarks.virkler VIRKLER.csv [--splits 10]

The cracks are those of Virkler, Hillberry and Goel (1979). The costs, the cycles in a year and the
inspection are invented.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dbnpomdp.fitting.fit import Fit
from dbnpomdp.fitting.growth.paris import fit_paris
from dbnpomdp.maintenance import Case, Plan

SPECIMEN = {"stress_range": 48.26, "width": 152.4, "critical_size": 49.8, "size_unit": "mm"}
CYCLES, YEARS, DISCOUNT = 10_000, 50, 0.97
FAILURE, REPAIR, INSPECTION = 500, 100, 1
NOISE, THRESHOLDS = 1.0, [20, 24, 28, 32, 36]
_SETS_OF_A_DRAW, _RESAMPLES = 10, 400
_RAREST = 1e-6


class Result(NamedTuple):
    """The plan's ``stated`` cost, and that ``measured`` on the cracks that were held out.

    There are two tests. ``expected`` holds 95% of the costs on so many cracks if the model is
    right, and counts failures that 34 cracks are too few to show. But a model with too much scatter
    excuses any cost. So the other test takes its ``error`` from a bootstrap of the cracks alone.
    """

    stated: float
    measured: float
    expected: tuple[float, float]
    error: float

    @property
    def holds(self) -> bool:
        is_expected = self.expected[0] <= self.measured <= self.expected[1]
        return is_expected and abs(self.measured - self.stated) <= self.error


def halves(sheet: pd.DataFrame, seed: int) -> tuple[Fit, np.ndarray]:
    """The fit to a random half of the cracks, and ``sizes[age, crack]`` of the others."""
    lengths, *cracks = sheet.columns
    fitted, others = np.split(np.random.default_rng(seed).permutation(cracks), 2)
    fit = fit_paris(sheet[[lengths, *sorted(fitted)]], cycles_per_year=CYCLES, **SPECIMEN)
    cycles = CYCLES * np.arange(YEARS + 1)
    sizes = [np.interp(cycles, sheet[crack], sheet[lengths], right=np.inf) for crack in others]
    return fit, np.transpose(sizes)


def case_of(fit: Fit) -> Case:
    return Case(
        **fit.tables,
        horizon=YEARS,
        discount=DISCOUNT,
        cost_timing="immediate",
        failure={"cost": FAILURE, "noticed": True},
        inspections={"gauge": {"cost": INSPECTION, "noise": NOISE, "thresholds": THRESHOLDS}},
        repairs={"replace": {"cost": REPAIR}},
    )


def cases_of(fit: Fit, model: str) -> tuple[Case, list[Case]]:
    """One of the ``MODELS`` as a case, and as the cases of its draws."""
    case, draws = case_of(fit), fit.tables["draws"]
    rows = (dict(zip(draws, row, strict=True)) for row in zip(*draws.values(), strict=True))
    own, *drawn = (one.replace(MODELS[model](one)) for one in (case, *map(case.replace, rows)))
    return own, drawn


def _narrower(case: Case) -> dict[str, Any]:
    keys = case.deterioration.to_dict()
    return {f"deterioration.{key}.std": keys[key]["std"] / 3 for key in ("ln_c", "m")}


# The fitted model and some wrong ones, by what they change in a case.
MODELS = {
    "fitted": lambda _: {},
    "uncorrelated": lambda _: {"deterioration.correlation": None},
    "a third of the scatter": _narrower,
    "growth 10% slower": lambda _: {"deterioration.cycles_per_year": 0.9 * CYCLES},
}


def costs_on(plan: Plan, sizes: np.ndarray) -> np.ndarray:
    """The plan's cost on each set of ``sizes[age, set, crack]``, by no law of growth.

    Each new part is any of its set's cracks. Every crack goes down every branch of the plan,
    weighted by its probability of giving those readings, so that nothing is sampled.
    """
    (own,), outcomes = plan.ids, plan.case.inspections["gauge"].outcomes
    edges = np.array([-np.inf, *THRESHOLDS, np.inf])[:, None, None]
    is_sound, count = sizes < SPECIMEN["critical_size"], sizes.shape[2]
    costs, shares = np.zeros(sizes.shape[1]), np.zeros((YEARS + 1, sizes.shape[1]))
    shares[0], states, readings = 1, {0: plan.start()}, {}

    def follow(state: Any, year: int, age: int, weights: np.ndarray) -> None:
        if year == YEARS or weights.max() < _RAREST:
            return
        actions, worth = plan.decide(state), DISCOUNT**year
        is_replaced = actions.get(own) == "replace"
        ending = (weights if is_replaced else weights * ~is_sound[age + 1]).sum(axis=1)
        costs[:] += worth * ending * (REPAIR + FAILURE * (not is_replaced))
        shares[year + 1] += ending
        if year + 1 not in states:  # a new part is the same, whatever ended the last
            states[year + 1] = plan.update(state, {own: "replace"})
        if is_replaced:
            return
        sound = weights * is_sound[age + 1]
        if not actions:
            if sound.any():
                follow(plan.update(state, actions), year + 1, age + 1, sound)
            return
        costs[:] += worth * INSPECTION * weights.sum(axis=1)
        if age not in readings:
            seen = np.minimum(sizes[age + 1], SPECIMEN["critical_size"])
            readings[age] = np.diff(special.ndtr((edges - seen) / NOISE), axis=0)
        for outcome, some in zip(outcomes, sound * readings[age], strict=True):
            if some.max() >= _RAREST:
                follow(plan.update(state, actions, {own: outcome}), year + 1, age + 1, some)

    for year in range(YEARS):
        if year in states:
            follow(states[year], year, 0, np.outer(shares[year], np.full(count, 1 / count)))
    return costs


def tried(case: Case, draws: list[Case], sizes: np.ndarray, gap: float = 0.03) -> Result:
    """The draws stand for the error of the fitted half, and their sets for that of the other."""
    plan, count = case.plan(check=False, gap=gap, threads=1, time_limit=None), sizes.shape[1]
    picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    paths = [one.sample_paths(_SETS_OF_A_DRAW * count, seed=n) for n, one in enumerate(draws)]
    simulated = np.concatenate(paths).T.reshape(YEARS + 1, -1, count)
    costs = costs_on(plan, np.hstack([sizes[:, None], sizes[:, picks], simulated]))
    resampled, simulated = np.split(costs[1:], [_RESAMPLES])
    low, high = np.quantile(simulated, [0.025, 0.975])
    # The fitted half has as many cracks, and so as large an error again.
    return Result(plan.value, costs[0], (low, high), 1.96 * 2**0.5 * resampled.std())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("records", type=Path, help="lengths, and the cycles of each crack")
    parser.add_argument("--splits", type=int, default=10)
    flags = parser.parse_args()
    sheet, results = pd.read_csv(flags.records), {name: [] for name in MODELS}
    print("| split | model | stated | on the other half | 95% if the model holds | |")
    print("| --: | --- | --: | --: | --: | --- |")
    for seed in range(flags.splits):
        fit, sizes = halves(sheet, seed)
        for name in MODELS:
            results[name].append(one := tried(*cases_of(fit, name), sizes))
            measured = f"{one.measured:.1f} ± {one.error:.1f}"
            cells = (
                seed,
                name,
                f"{one.stated:.1f}",
                measured,
                "{:.1f} to {:.1f}".format(*one.expected),
            )
            print("|", *(f"{cell} |" for cell in cells), "holds |" if one.holds else "fails |")
    print("\n| model | mean stated | mean on the other half | splits in which it holds |")
    print("| --- | --: | --: | --: |")
    for name, some in results.items():
        stated, measured = np.mean([one[:2] for one in some], axis=0)
        held = sum(one.holds for one in some)
        print(f"| {name} | {stated:.1f} | {measured:.1f} | {held} of {len(some)} |")


if __name__ == "__main__":
    main()
