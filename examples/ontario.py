"""From twenty years of ratings of Ontario's bridges to a programme of 30 years under a budget.

The file is the table of bridge conditions of the Ontario Ministry of Transportation, with a
condition index for each year from 2000 to 2020. It is not part of this project. It contains
information licensed under the Open Government Licence - Ontario.

Only the ratings, the dates of repairs, the materials and the decks' sizes are the Ministry's. Every
cost here is invented, and so is the budget. So the programme says nothing of any real bridge.

    python examples/ontario.py FILE [--quick] [--out FOLDER] [--budget 10]
"""

import argparse
import tempfile
import time
from datetime import date
from pathlib import Path

import pandas as pd

from dbnpomdp.maintenance import Case, compare, fit_ratings

CREDIT = (
    "Ratings: Ontario Ministry of Transportation. Contains information licensed under the Open "
    "Government Licence - Ontario. All costs and the budget are invented."
)
CONDITIONS, BANDS = ["excellent", "very good", "good", "fair", "poor"], [85, 75, 70, 60]

# Invented, in thousands of dollars for a square metre of deck.
CONDITION_COSTS = {"yearly_cost": [0, 0, 0.015, 0.09, 0.35], "final_cost": [0, 0.3, 0.7, 1.5, 3]}
INSPECTION = {"cost": 0.003, "at_least_every": 2}
REPAIR_COSTS = {"minor-rehab": 0.25, "major-rehab": 0.8, "replace": 3.5}
BUDGET = 10  # invented: dollars a year, for each square metre of the whole stock


def bridges(path: Path, quick: bool) -> pd.DataFrame:
    """With their deck areas. One that lacks its length or its width gets the median."""
    table = pd.read_csv(path, encoding="utf-8-sig")
    table = table[table["CATEGORY"] == "Bridge"].iloc[:: 20 if quick else 1]
    area = table["DECK / CULVERTS LENGTH (m)"] * table["WIDTH TOTAL (m)"]
    return table.assign(quantity=area.where(area > 0, area.median()).round())


def fitted_case(path: Path, folder: Path, quick: bool = False, budget: float = BUDGET) -> Case:
    """Writes the fit and the register into the folder."""
    table, register = bridges(path, quick), folder / "register.csv"
    options = {"starts": 1} if quick else {"group": "MATERIAL 1"}
    fit = fit_ratings(table, bands=BANDS, conditions=CONDITIONS, carry=["quantity"], **options)
    print(fit.describe(), end="\n\n")
    fit.save(folder / "fit.toml")
    fit.save_register(register)
    money = round(budget * table["quantity"].sum() / 1000, -2)
    fitted = fit.tables["repairs"]  # A replacement has no matrix, and so leaves the best condition.
    return Case(
        name="Ontario's bridges, with invented costs",
        in_service=date(2020, 1, 1),
        horizon=5 if quick else 30,
        discount=0.96,
        cost_unit="kCAD",
        deterioration=fit.tables["deterioration"],
        condition=CONDITION_COSTS,
        inspections={"visual": fit.tables["inspections"]["visual"] | INSPECTION},
        repairs={name: fitted.get(name, {}) | {"cost": one} for name, one in REPAIR_COSTS.items()},
        structure={"components": str(register), "budget": money},
        draws=fit.tables["draws"],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, help="the Ministry's table, as CSV")
    parser.add_argument(
        "--quick", action="store_true", help="every twentieth bridge, in one group, for 5 years"
    )
    parser.add_argument("--out", type=Path, help="keep the fit, the register and the plan here")
    parser.add_argument(
        "--budget", type=float, default=BUDGET, help="dollars for each square metre"
    )
    options = parser.parse_args()
    print(CREDIT, end="\n\n")
    with tempfile.TemporaryDirectory() as spare:
        folder = (options.out or Path(spare)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        case = fitted_case(options.file, folder, options.quick, options.budget)
        began = time.perf_counter()
        plan = case.plan(check=not options.quick, time_limit=2 if options.quick else "auto")
        print(plan.describe(), end="\n\n")
        seconds = time.perf_counter() - began
        if options.out:
            plan.save(folder / "ontario.plan")
    print(f"Planned in {seconds:.0f} s.")
    if plan.gap is not None:
        print(f"The gap to the lower bound is {plan.gap:.2%}.")
    for rule in compare(plan, quick=True, time_limit=2 if options.quick else None).rules:
        if rule.name.startswith("worst first"):
            print(f"It saves {rule.saving:.1%} on {rule.name}. {rule.description}")


if __name__ == "__main__":
    main()
