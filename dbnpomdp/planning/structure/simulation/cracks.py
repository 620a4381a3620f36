"""Continuous damage in many places, each with some weighted paths, and what findings do to it."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.physics.base import FAILED_SIZE, Scores, Sizes
from dbnpomdp.planning.structure.simulation.paths import Parts
from dbnpomdp.pomdp.tables import Floats

_TINY = 1e-300


@dataclass(eq=False)
class Cracks:
    """Each array ends in ``[place, path]``.

    ``sizes`` are as inspections see them, by whether they are lengths, in the last so many years up
    to the horizon. A path fails in its one of ``failing_steps``, which is negative if it was never
    sound. It has its own ``detectability``, and for each technique whose detections stay, the
    probability that it was truly ``found``. ``scores`` are those of the place's first part.
    """

    sizes: dict[bool, Sizes]
    failing_steps: np.ndarray
    weights: Floats
    detectability: Scores
    found: dict[str, Floats]
    scores: dict[str, Scores]

    @classmethod
    def of(
        cls,
        case: CaseData,
        parts: Parts,
        years: range,
        born: np.ndarray | int,
        detectability: Scores,
    ) -> Self:
        """Parts that are new in the years ``born[place]``, with their sizes in these ``years``."""
        born = np.reshape(born, (-1, 1))
        ages = np.maximum(np.array(years)[:, None] - born.T, 0)
        index = ages[:, 0] if (born == born[0]).all() else (ages, np.arange(len(born)))
        steps = born + parts.sound_ages - 1
        # A failure that was there when new is never charged, unless it is noticed.
        if case.failure.noticed:
            steps = np.maximum(steps, born)
        else:
            steps = np.where(parts.sound_ages > 0, steps, -1)
        found = {n: np.zeros(steps.shape) for n in case.inspections if case.stays_found(n)}
        sizes = {view: table[index] for view, table in parts.sizes.items()}
        return cls(sizes, steps.astype(np.int16), parts.weights, detectability, found, parts.scores)

    def take(self, *index: Any) -> Self:
        def part(table: Any) -> Any:
            if isinstance(table, dict):
                return {key: part(one) for key, one in table.items()}
            return table[..., *index] if len(index) == 2 else table[..., *index, :]

        return type(self)(*(part(getattr(self, one.name)) for one in fields(self)))

    def put(self, places: np.ndarray, new: "Cracks") -> None:
        """In these places, or where a mask over ``[place, path]`` says."""
        index = (..., places) if places.ndim == 2 else (..., places, slice(None))
        for name in ("failing_steps", "weights", "detectability"):
            getattr(self, name)[index] = getattr(new, name)
        for view, table in new.sizes.items():
            years = min(len(table), len(self.sizes[view]))
            self.sizes[view][-years:][index] = table[-years:]
        for own, others in ((self.found, new.found), (self.scores, new.scores)):
            for key in own.keys() & others.keys():
                own[key][index] = others[key]

    def hide(self, places: Any, rng: np.random.Generator) -> None:
        """After a repair nothing counts as found, and the detectability is drawn anew."""
        self.detectability[places] = rng.standard_normal(self.detectability[places].shape)
        for found in self.found.values():
            found[places] = 0

    def seen(self, case: CaseData, year: int, places: Any, of_length: bool = False) -> Floats:
        return self.sizes[of_length][year - (case.horizon or 0) - 1, places].astype(np.float64)

    def chances(
        self, case: CaseData, name: str, year: int, places: Any, finding: str | float | None = None
    ) -> tuple[Floats, Floats]:
        """``[place, path, outcome]``: the probability of each, and of it with a true detection.

        With a ``finding`` that is the only outcome. A measured size has a density, up to a factor.
        """
        technique = case.inspections[name]
        sizes = self.seen(case, year, places, technique.sees_length)
        if isinstance(finding, float):
            critical = case.deterioration.critical_size
            largest = FAILED_SIZE * technique.largest_seen(critical)
            given = technique.likelihoods(finding, sizes.ravel(), largest)
        elif name not in self.found:
            chances = technique.probabilities(sizes.ravel()).reshape(*sizes.shape, -1)
            chances = chances[..., [technique.outcomes.index(finding)]] if finding else chances
            return chances, chances
        elif finding == technique.outcomes[0]:  # the usual row, which no size bears on
            given = np.outer([1 - technique.false_alarm, 0], np.ones(sizes.size))
        else:
            given = technique.given_detection(sizes.ravel())
            given = given[..., technique.outcomes.index(finding)] if finding else given
        if name in self.found:
            earlier = self.found[name][places]
            anew = technique.detection(sizes, self.detectability[places])
            detected = (earlier + (1 - earlier) * anew)[..., None]
        else:
            detected = technique.detection(sizes)[..., None]
        falsely, truly = given.reshape(2, *sizes.shape, -1)
        return detected * truly + (1 - detected) * falsely, detected * truly

    def observe(self, name: str, places: Any, chances: Floats, truly: Floats) -> None:
        """Bayes' rule, given those two for the outcome that was seen. Nothing is normalised."""
        self.weights[places] *= chances
        if name in self.found:
            self.found[name][places] = truly / np.maximum(chances, _TINY)
