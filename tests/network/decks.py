"""Invented records of decks: misread ratings, and repairs that follow bad ones."""

import numpy as np
import pandas as pd

import dbnpomdp as dp

START, NEXT, READING, ACTION = ("deck", 0), ("deck", 1), ("rating", 1), ("work", 0)
WEAR = np.array([[0.88, 0.11, 0.01], [0, 0.9, 0.1], [0, 0, 1]])
REPAIR = np.array([[1, 0, 0], [0.9, 0.1, 0], [0.75, 0.25, 0]])
# All are invented. A row of each table is one state of its parents.
TRUTH = {
    START: np.array([[0.6, 0.3, 0.1]]),
    NEXT: np.vstack([WEAR, REPAIR]),
    READING: np.array([[0.85, 0.15, 0], [0.1, 0.8, 0.1], [0.005, 0.145, 0.85]]),
}
REPAIRED_AFTER = np.array([0.02, 0.1, 0.5])


def simulated(units: int, years: int, skipped: float, unknown: float, seed: int) -> pd.DataFrame:
    rng, frames = np.random.default_rng(seed), []

    def drawn(rows: np.ndarray) -> np.ndarray:
        return (rng.random((units, 1)) > rows.cumsum(axis=1)[:, :-1]).sum(axis=1)

    deck = drawn(TRUTH[START])
    for year in range(years):
        rating = drawn(TRUTH[READING][deck])
        work = rng.random(units) < REPAIRED_AFTER[rating]
        logged = np.where(rng.random(units) < unknown, np.nan, work)
        frame = pd.DataFrame({"id": range(units), "year": year, "rating": rating, "work": logged})
        frames.append(frame[rng.random(units) >= skipped * (year > 0)])
        deck = drawn(TRUTH[NEXT][3 * work + deck])
    return pd.concat(frames)


def fitted(records: pd.DataFrame, **options) -> dp.DynamicInfluenceDiagram:
    """The start knows only that wear never mends, and that a repair never harms."""
    diagram = dp.DynamicInfluenceDiagram([(NEXT, READING)])
    diagram.add_state("deck", 3)
    diagram.add_decision("work", 2)
    diagram.add_observation("rating", 3)
    possible = np.vstack([np.triu(np.ones((3, 3))), np.tril(np.ones((3, 3)))])
    diagram.add_cpds(dp.SparseCPD(NEXT, 3, possible.T / possible.sum(1), [ACTION, START], [2, 3]))
    return diagram.fit(records, sequence="id", time="year", **options)


def against_truth(diagram: dp.DynamicInfluenceDiagram) -> np.ndarray:
    """The rows truth, estimate, lower and upper, with a column for each learned probability."""
    parts = [
        np.reshape(
            [truth.T, diagram.get_cpds(n).get_values(), *diagram.fit_result.intervals(n)], (4, -1)
        )
        for n, truth in TRUTH.items()
    ]
    found = np.hstack(parts)
    return found[:, found[3] > found[2]]
