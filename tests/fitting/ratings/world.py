"""Invented ratings, from a plain Gillespie simulator that shares no code with the fit."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

CONDITIONS = ("good", "fair", "poor", "bad")
RATES = np.diag([0.12, 0.08, 0.1], 1)
REPORTED = np.array(
    [[0.92, 0.08, 0, 0], [0.1, 0.84, 0.06, 0], [0, 0.12, 0.8, 0.08], [0, 0, 0.1, 0.9]]
)
UNLOGGED = np.array([[0, 0, 0, 0], [0.004, 0, 0, 0], [0.02, 0.01, 0, 0], [0.05, 0.02, 0.01, 0]])
PATCH = np.array([[1, 0, 0, 0], [0.5, 0.5, 0, 0], [0.3, 0.5, 0.2, 0], [0.2, 0.3, 0.3, 0.2]])


@dataclass(frozen=True)
class World:
    """After a rating of poor or bad, a patch is logged with the probability ``patching``.

    None follows within five years. It takes effect after an exponential time with the mean
    ``delay``. Before ``settled``, deterioration is three times as fast. ``speeds`` multiplies the
    rates of each group.
    """

    rates: np.ndarray = field(default_factory=RATES.copy)
    reported: np.ndarray = field(default_factory=REPORTED.copy)
    unlogged: np.ndarray = field(default_factory=UNLOGGED.copy)
    patching: float = 0.0
    delay: float = 0.0
    settled: float = 0.0
    speeds: tuple[float, ...] = (1.0,)
    shares: tuple[float, ...] | None = None

    def records(self, units, seed, years=20):
        """A row for each visit, one to three years after the last. ``truth`` is the condition."""
        random, rows = np.random.default_rng(seed), []
        for unit in range(units):
            group = _pick(random, self.shares or np.ones(len(self.speeds)))
            state, waits = _pick(random, [5, 3, 1.5, 0.5]), False
            year, patched = 2000 + int(random.integers(2)), 0
            while year <= 2000 + years:
                rating = _pick(random, self.reported[state])
                patch = rating >= 2 and year > patched + 5 and random.random() < self.patching
                names = CONDITIONS[rating], "patch" if patch else "", CONDITIONS[state]
                rows.append((f"B{unit}", year, f"kind {group}", *names))
                gap = int(random.integers(1, 4))
                if patch:
                    patched, waits = year, True
                for step in range(gap):
                    speed = self.speeds[group] * (3 if year + step < self.settled else 1)
                    state, waits = self._year(random, state, waits, speed)
                year += gap
        return pd.DataFrame(rows, columns=["id", "year", "kind", "rating", "repair", "truth"])

    def _year(self, random, state, waits, speed):
        time = 0.0
        while True:
            rates = speed * self.rates[state] + self.unlogged[state]
            showing = waits / max(self.delay, 1e-9)
            total = rates.sum() + showing
            if not total or (time := time + random.exponential(1 / total)) > 1:
                return state, waits
            if random.random() * total < showing:
                state, waits = _pick(random, PATCH[state]), False
            else:
                state = _pick(random, rates)


def _pick(random, weights):
    left = random.random() * sum(weights)
    for at, weight in enumerate(weights):
        if (left := left - weight) < 0:
            return at
    return len(weights) - 1


def covered(fit, world):
    """For each kind of figure, whether each interval holds the truth."""
    rates = np.multiply.outer(world.speeds, world.rates)
    pairs = {
        "rates": (fit.rates, rates),
        "misreadings": (fit.reported, world.reported * (1 - np.eye(4))),
        "unlogged repairs": (fit.unlogged, world.unlogged),
        **({"logged repairs": (fit.repairs["patch"], PATCH * (PATCH < 1))} if fit.repairs else {}),
    }
    return {
        name: ((one.low <= truth) & (truth <= one.high))[truth > 0]
        for name, (one, truth) in pairs.items()
    }
