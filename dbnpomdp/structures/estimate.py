"""A plan's cost, from fresh lives of the network on which no choice was made."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.decision import StructurePolicy
from dbnpomdp.structures.lives import Ledger, NetworkTruth, Record, mean_and_ci95
from dbnpomdp.structures.trials import Bench, Trial, whole_luck


@dataclass(frozen=True, eq=False)
class Batch:
    """Some lives, with the record of what was done in them."""

    trial: Trial
    record: Record

    @classmethod
    def run(cls, bench: Bench, policy: StructurePolicy, truth: NetworkTruth) -> "Batch":
        ledger = Ledger(bench.start, truth)
        trial = bench.run(policy, truth, lambda year, *_: ledger.add(year))
        return cls(trial, ledger.record)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The expected cost is within ``ci95`` of ``value``, with 95% confidence.

    The arrays are the means of a ``Record``, over all the ``lives``. ``by_year`` sums to ``value``.
    """

    value: float
    ci95: float
    lives: int
    by_year: Floats
    by_component: Floats
    campaigns: Floats
    actions: Floats
    failures: Floats
    group_failures: Floats
    highest: Floats

    @classmethod
    def of(cls, batches: Sequence[Batch]) -> "Estimate":
        costs = np.concatenate([batch.record.costs for batch in batches], axis=1)
        trials = [batch.trial for batch in batches]
        luck = whole_luck(trials)
        weights = np.concatenate([trial.truth.weights for trial in trials]) / len(batches)
        strata = np.concatenate([trial.truth.factor for trial in trials])
        value, ci95 = mean_and_ci95(costs.sum(axis=0) - luck, weights, strata)
        means: dict[str, Any] = {
            one.name: sum(getattr(batch.record, one.name) for batch in batches) / len(batches)
            for one in fields(Record)
            if one.name not in ("costs", "highest")
        }
        # Each term gives up the mean luck in proportion to its own swings with it.
        sums = (costs * weights).sum(axis=1)
        swings = np.abs(((costs - sums[:, None]) * luck * weights).sum(axis=1)) * (sums > 0)
        corrected = sums - (sums.sum() - value) * swings / (swings.sum() or 1)
        factors = np.divide(corrected, sums, out=np.ones_like(sums), where=sums > 0)[:, None]
        means |= {name: factors * means[name] for name in ("by_year", "by_component")}
        highest = np.max([batch.record.highest for batch in batches], axis=0)
        return cls(value, ci95, len(luck), highest=highest, **means)
