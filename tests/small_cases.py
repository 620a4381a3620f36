"""Cases that are small enough to work out by hand."""

from dataclasses import replace

import numpy as np

from dbnpomdp.maintenance import Case, load_case

EDGES = np.array([0, 2, 6, 10, np.inf])
MIDPOINTS = np.array([1, 4, 8, 10.5])
INITIAL = np.array([0.6, 0.3, 0.1, 0])
TRANSITIONS = np.array(
    [
        [[0.8, 0.2, 0, 0], [0, 0.7, 0.25, 0.05], [0, 0, 0.7, 0.3], [0, 0, 0, 1]],
        [[0.7, 0.2, 0.1, 0], [0, 0.6, 0.3, 0.1], [0, 0, 0.5, 0.5], [0, 0, 0, 1]],
        [[0.5, 0.3, 0.15, 0.05], [0, 0.3, 0.4, 0.3], [0, 0, 0.2, 0.8], [0, 0, 0, 1]],
    ]
)


def tiny_case(changes=None):
    """Four bins and three ages, given as tables, on the paper's conventions."""
    return Case(
        name="Tiny",
        horizon=4,
        discount=0.9,
        conventions="paper",
        deterioration={
            "model": "tables",
            "edges": EDGES,
            "initial": INITIAL,
            "transitions": TRANSITIONS,
        },
        failure={"cost": 100},
        inspections={"look": {"cost": 0.2, "pod": {"curve": "exponential", "mean": 5}}},
        repairs={"replace": {"cost": 25}},
    ).replace(changes or {})


def chain_paths(count, years, rng):
    """The chain of the tiny case as a physics, with each size at the midpoint of its bin."""
    states = [rng.choice(4, count, p=INITIAL)]
    for age in range(years):
        cumulative = TRANSITIONS[min(age, 2)].cumsum(axis=1)[states[-1], :-1]
        states.append((rng.random((count, 1)) > cumulative).sum(axis=1))
    return MIDPOINTS[np.array(states).T]


def quick_fatigue(changes=None):
    """The fatigue example, with a heavier load for a third of the years, and few samples.

    It is on the paper's conventions.
    """
    quick = {"horizon": 10, "deterioration.cycles_per_year": 4e6, "network.samples": 30_000}
    return load_case("fatigue").replace(quick | {"conventions": "paper"}).replace(changes or {})


def solved(case, **options):
    """A plan that does not depend on the speed of the machine."""
    usual = {"check": False, "threads": 1, "time_limit": None, "max_iterations": 25}
    return case.plan(**{**usual, **options})


def failure_probabilities(model, years):
    """By each year from 0, with no action."""
    beliefs = [model.pomdp.initial_belief()]
    for _ in range(years):
        beliefs.append(model.update(beliefs[-1], "do-nothing"))
    return np.array([model.failure_probability(belief) for belief in beliefs])


def with_solution(plan, **changes):
    """The plan, as if its search had given other figures."""
    return replace(plan, _solution=replace(plan._solution, **changes))


CONDITIONS = ["good", "fair", "poor", "bad"]
YEAR = [[0.8, 0.17, 0.03, 0], [0, 0.75, 0.2, 0.05], [0, 0, 0.7, 0.3], [0, 0, 0, 1]]
SLOW_YEAR = [[0.9, 0.1, 0, 0], [0, 0.88, 0.11, 0.01], [0, 0, 0.85, 0.15], [0, 0, 0, 1]]
REPORTS = [[0.9, 0.1, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.15, 0.75, 0.1], [0, 0, 0.1, 0.9]]
PATCHED = [[1, 0, 0, 0], [0.8, 0.2, 0, 0], [0.2, 0.6, 0.2, 0], [0, 0.1, 0.2, 0.7]]


def tiny_ratings(changes=None):
    """Four conditions over six years, with invented costs. Nothing can fail."""
    return Case(
        name="Deck",
        horizon=6,
        discount=0.95,
        deterioration={"model": "ratings", "conditions": CONDITIONS, "matrix": YEAR},
        condition={"yearly_cost": [0, 1, 6, 25], "final_cost": [0, 8, 25, 55]},
        inspections={"visual": {"cost": 0.4, "matrix": REPORTS}},
        repairs={"patch": {"cost": 12, "matrix": PATCHED}, "rebuild": {"cost": 55}},
    ).replace(changes or {})


def failing_ratings(changes=None):
    """The same, in which the last condition is failure."""
    return tiny_ratings({"failure": {"cost": 150}}).replace(changes or {})


def small_stock(folder, rows=12, changes=None):
    """Such decks in two groups, each with its own area and first belief, under a budget."""
    rng, path = np.random.default_rng(0), folder / "decks.csv"
    shares = [f"condition.initial.{name}" for name in CONDITIONS]
    lines = [",".join(["id", "deterioration.group", "quantity", *shares])]
    for row in range(rows):
        first = [f"{share:.8f}" for share in rng.dirichlet([0.8, 0.6, 0.4, 0.15])]
        area = f"{rng.uniform(0.5, 2):.4f}"
        lines.append(",".join([f"B{row + 1}", ["steel", "concrete"][row % 2], area, *first]))
    path.write_text("\n".join(lines) + "\n")
    stock = {
        "name": "Decks",
        "deterioration.matrix": None,
        "deterioration.groups": {"steel": {"matrix": YEAR}, "concrete": {"matrix": SLOW_YEAR}},
        "structure": {"components": str(path), "budget": max(5 * rows, 120)},
    }
    return tiny_ratings(stock).replace(changes or {})
