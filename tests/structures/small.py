"""Small structures, and lives that know a plan only by ``start``, ``decide`` and ``update``."""

from dataclasses import replace

import numpy as np
from scipy import special

from dbnpomdp.cases.members import read_members
from dbnpomdp.planning.structure.assembly import assemble
from dbnpomdp.planning.structure.starts import known_with_all_in_service
from dbnpomdp.records.today import read_logs
from dbnpomdp.workers.opening import open_workers
from tests.small_cases import tiny_case

QUICK = {"time_limit": None, "max_iterations": 4, "threads": 1}


def tiny_structure(components=3, changes=None, **keys):
    """The tiny case with a sounder start, as a group that tolerates one failure."""
    structure = {
        "components": components,
        "campaign_cost": 1,
        "failure": {"cost": 900, "tolerated": 1},
    }
    usual = {"failure.cost": 20, "deterioration.initial": [0.8, 0.17, 0.03, 0]}
    structure = {key: value for key, value in (structure | keys).items() if value is not None}
    return tiny_case(usual | {"structure": structure} | (changes or {}))


def model_of(case, log=None, year=None):
    """That of a plan, without the search."""
    members = read_members(case)
    entries = read_logs(log, case, {one.id: one.case for one in members}) if log else []
    known = known_with_all_in_service(year, entries, case, members)
    with open_workers(None, 1) as workers:
        return replace(assemble(case, members, workers, lambda *_: None, False).model, known=known)


def too_many(chances, tolerated):
    counts = np.ones(1)
    for chance in chances:
        counts = np.convolve(counts, [1 - chance, chance])[: tolerated + 1]
    return 1 - counts.sum()


class PlainLives:
    """Lives of like components with given tables, one technique, and a perfect repair of a year.

    Every crack is drawn, so ``failures`` is what really happened. ``risk`` charges its probability
    given the findings and the true common factor instead, which has the same mean and far less
    noise. ``formula`` is how IMP-MARL charges it. Nothing here uses the package's own beliefs.
    """

    def __init__(self, case):
        self.case, self.structure, tables = case, case.structure, case.deterioration
        self.initial = tables.initial / tables.initial.sum()
        self.growth = tables.transitions / tables.transitions.sum(axis=2, keepdims=True)
        ((self.technique, self.inspection),) = case.inspections.items()
        ((_, self.repair),) = case.repairs.items()
        sizes = np.append((tables.edges[:-2] + tables.edges[1:-1]) / 2, 1.05 * tables.edges[-2])
        self.detection = self.inspection.pod[0](sizes)
        self.rho = self.structure.correlation.get("deterioration.initial_size", 0)
        self.late = case.discount if case.cost_timing == "year-end" else 1
        self.ids = [str(number + 1) for number in range(self.structure.components)]

    def run(self, plan, rng, z=0.0):
        """The discounted costs of one life."""
        case, count, group = self.case, len(self.ids), self.structure.failure
        marks = special.ndtri(np.clip(np.cumsum(self.initial)[:-1], 0, 1))
        first = np.diff([0, *special.ndtr((marks - self.rho**0.5 * z) / (1 - self.rho) ** 0.5), 1])
        beliefs, ages = np.tile(first, (count, 1)), np.zeros(count, dtype=int)
        cracks, state = _draw(beliefs, rng), plan.start()
        costs = dict.fromkeys(["work", "failures", "risk", "formula"], 0.0)
        costs["surprises"] = np.zeros(6)
        for step in range(case.horizon):
            actions, worth = plan.decide(state), self.late * case.discount**step
            chosen = np.array([actions.get(name, "") for name in self.ids])
            looks, new = chosen == self.technique, ~np.isin(chosen, ["", self.technique])
            work = self.late * self.inspection.cost * looks.sum() + self.repair.cost * new.sum()
            costs["work"] += worth * (work + self.structure.campaign_cost * bool(actions))
            at_first = too_many(beliefs[:, -1], group.tolerated)
            beliefs[new], ages[new] = self.initial, 0
            cracks[new] = _draw(beliefs[new], rng)
            before, was_failed = beliefs[:, -1].copy(), cracks == len(first) - 1
            tables = self.growth[np.minimum(ages[~new], len(self.growth) - 1)]
            beliefs[~new] = np.einsum("cs,cst->ct", beliefs[~new], tables)
            cracks[~new] = _draw(tables[np.arange(len(tables)), cracks[~new]], rng)
            ages[~new] += 1
            is_failed = cracks == len(first) - 1
            for name, old, now in (
                ("risk", before, beliefs[:, -1]),
                ("failures", was_failed, is_failed),
            ):
                old, now = old.astype(float), now.astype(float)
                rise = too_many(now, group.tolerated) - too_many(old, group.tolerated)
                costs[name] += worth * (group.cost * rise + case.failure.cost * (now - old).sum())
            at_last = too_many(beliefs[:, -1], group.tolerated)
            costs["formula"] += worth * group.cost * (at_last - at_first * (at_last >= at_first))
            found = rng.random(count) < self.detection[cracks]
            chances = beliefs[looks] @ self.detection
            by_chance = (found[looks] - chances) @ chances[:, None] ** [0, 0.5, 1]
            costs["surprises"] += worth * np.append(by_chance, by_chance * step / case.horizon)
            beliefs[looks] *= np.where(found[looks, None], self.detection, 1 - self.detection)
            beliefs /= beliefs.sum(axis=1, keepdims=True)
            names = self.inspection.outcomes
            findings = {self.ids[i]: names[int(found[i])] for i in np.flatnonzero(looks)}
            state = plan.update(state, actions, findings)
        return costs

    def costs(self, plan, lives, seed=0):
        """For each way of charging the risk, the mean cost and half its 95% interval."""
        rng = np.random.default_rng(seed)
        # The common factor is drawn high, where the risk is, and its lives weigh less.
        z = 0.8 + 1.3 * special.ndtri((np.arange(lives) + rng.random(lives)) / lives)
        weights = (
            1.3 * np.exp(((z - 0.8) / 1.3) ** 2 / 2 - z**2 / 2) if self.rho else np.ones(lives)
        )
        runs = [self.run(plan, rng, one) for one in z]
        # Detections less their probabilities have a mean of 0, and explain much of a life's cost.
        surprises = weights[:, None] * [run["surprises"] for run in runs]
        figures = {}
        for name in ("failures", "risk", "formula"):
            totals = weights * [run["work"] + run[name] for run in runs]
            if lives >= 200:
                steps = np.diff(surprises, axis=0), np.diff(totals)
                totals = totals - surprises @ np.linalg.lstsq(*steps, rcond=None)[0]
            # Each life has a stratum of z to itself, so neighbours show the noise.
            figures[name] = totals.mean(), 1.96 * np.sqrt(np.mean(np.diff(totals) ** 2) / 2 / lives)
        return figures


def _draw(rows, rng):
    return (rng.random((len(rows), 1)) > rows.cumsum(axis=1)[:, :-1]).sum(axis=1)
