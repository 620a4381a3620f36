"""How far a network's failure probability lies from that of the continuous deterioration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dbnpomdp.arguments import checked_instance, checked_mapping
from dbnpomdp.cases.data import CaseData
from dbnpomdp.display import Table, card
from dbnpomdp.errors import InputError, LimitError, suggest
from dbnpomdp.physics.base import Sample
from dbnpomdp.planning.component.compiling import compile_case, learn_tables
from dbnpomdp.planning.component.simulation.detection import Look, new_cracks
from dbnpomdp.planning.component.simulation.paths import physics_of
from dbnpomdp.pomdp.simulation import random_generator
from dbnpomdp.pomdp.tables import Floats, Integers

Findings = Mapping[int, tuple[str, str]]

MAX_STUDY_SAMPLES = 1_000_000_000
_FEWEST_SAMPLES = 1000
_SIZES_IN_MEMORY = 2**21
_FEWEST_CHUNKS = 20


@dataclass(frozen=True, eq=False)
class NetworkError:
    """One network's failure probability in each year, and its ``error`` against the reference."""

    name: str
    kind: str
    states: int
    failure_probability: Floats
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class DiscretisationStudy:
    """Networks beside Monte Carlo on the continuous model, from ``study_discretisation``.

    Attributes
    ----------
    years, reference : ndarray
        Monte Carlo's probability of having failed by each year, given the findings up to it.
    noise : float
        The error that its own sampling is expected to add. Smaller ones cannot be told apart.
    findings : dict
    networks : tuple
        Each has a ``name`` and an ``error``.
    """

    years: Integers
    reference: Floats
    noise: float
    findings: Findings
    networks: tuple[NetworkError, ...]

    def __repr__(self) -> str:
        errors = ", ".join(f"{network.name} {network.error:.2g}" for network in self.networks)
        return f"<DiscretisationStudy: {errors}; noise {self.noise:.1g}>"

    def _repr_html_(self) -> str:
        rows = [(one.name, one.kind, one.states, one.error) for one in self.networks]
        return card(
            "Discretisation study",
            Table(("network", "kind", "states", "error"), rows),
            f"Errors below {self.noise:.1g}, the noise of the sampling, cannot be told apart.",
        )


def study_discretisation(
    case: CaseData,
    networks: Mapping[str, Mapping[str, object]],
    *,
    findings: Findings | None = None,
    samples: int = 1_000_000,
    seed: int = 0,
) -> DiscretisationStudy:
    """Measure how far some networks' failure probabilities lie from those of the physics.

    The error is that of Morato and others (2022): the mean over the years of the squared difference
    from Monte Carlo, divided by the variance of that reference over the years.

    Parameters
    ----------
    case : Case
    networks : dict of str to dict
        For each name, the keys of a case's ``[network]``.
    findings : dict of int to (str, str), optional
        The inspection and its outcome, in some years.
    samples : int, default 1,000,000
        Paths of the reference.
    seed : int, default 0

    Returns
    -------
    DiscretisationStudy
        Its ``networks`` each have a ``name``, a ``failure_probability`` by year and an ``error``.
    """
    checked_instance("The case", case, CaseData, "a Case, such as load_case gives")
    networks = checked_mapping("networks", networks, "the keys of each network under a name")
    findings = dict(checked_mapping("findings", findings, "(inspection, outcome) by year"))
    _check(case, findings, samples)
    # The study is of the deterioration alone, so a failed component stays in place.
    case = case.replace({"failure.noticed": False})
    cases = {name: _with_network(case, keys) for name, keys in networks.items()}
    reference, variance = _monte_carlo(case, findings, samples, seed)
    scale = float(reference.var())
    if not scale:
        raise InputError(
            f"The failure probability of {samples:,} paths is the same in every year, so an error "
            "has no scale. Use more samples, or a longer horizon."
        )
    results = []
    for name, variant in cases.items():
        states, found = _filtered(variant, findings)
        error = float(np.mean((found - reference) ** 2)) / scale
        results.append(NetworkError(name, str(variant.chosen_network.kind), states, found, error))
    noise = float(variance.mean()) / scale
    return DiscretisationStudy(np.arange(len(reference)), reference, noise, findings, (*results,))


def _check(case: CaseData, findings: Findings, samples: int) -> None:
    if case.why_no_physics:
        raise InputError(f"There is no continuous model to compare with. {case.why_no_physics}")
    if case.horizon is None:
        raise InputError("The study needs a finite life. Use case.replace({'horizon': 30}).")
    if not isinstance(samples, int | np.integer) or samples < _FEWEST_SAMPLES:
        raise InputError(f"samples is {samples!r}. Give a whole number, {_FEWEST_SAMPLES} or more.")
    if samples > MAX_STUDY_SAMPLES:
        raise LimitError(f"{samples:,} samples are past the limit of {MAX_STUDY_SAMPLES:,}.")
    for year, finding in findings.items():
        if not isinstance(year, int | np.integer) or not 1 <= year <= case.horizon:
            raise InputError(
                f"A finding is in year {year!r}. Give a year from 1 to {case.horizon}."
            )
        if not isinstance(finding, tuple | list) or len(finding) != 2:
            raise InputError(f"Give the finding of year {year} as (inspection, outcome).")
        name, outcome = finding
        if not isinstance(name, str) or name not in case.inspections:
            raise InputError(
                f"Year {year}: no inspection {name!r}. {suggest(name, case.inspections)}"
            )
        outcomes = case.inspections[name].outcomes
        if not isinstance(outcome, str) or outcome not in outcomes:
            raise InputError(f"Year {year}: no outcome {outcome!r}. {suggest(outcome, outcomes)}")


def _with_network(case: CaseData, keys: object) -> CaseData:
    given = checked_mapping("A network", keys, "its keys, such as {'kind': 'rate'}")
    return case.replace({f"network.{key}": value for key, value in given.items()})


def _monte_carlo(
    case: CaseData, findings: Findings, samples: int, seed: int
) -> tuple[Floats, Floats]:
    """The failure probability in each year, and the variance of that estimate."""
    chunks = max(_FEWEST_CHUNKS, math.ceil(samples * (case.horizon or 1) / _SIZES_IN_MEMORY))
    seeds = random_generator(seed).integers(2**53, size=chunks).tolist()
    draw = physics_of(case).sampler(case.longest_age)
    sums = [
        _weighted_failures(case, findings, draw((samples + i) // chunks, rng), rng)
        for i, rng in enumerate(map(random_generator, seeds))
    ]
    failed, weight = np.transpose(sums, (1, 0, 2))
    if not weight.sum(axis=0).all():
        raise InputError(f"None of {samples:,} paths could give these findings. Check them.")
    estimate = failed.sum(axis=0) / weight.sum(axis=0)
    residuals = (failed - estimate * weight) / weight.mean(axis=0)
    return estimate, residuals.var(axis=0, ddof=1) / chunks


def _weighted_failures(
    case: CaseData, findings: Findings, sample: Sample, rng: np.random.Generator
) -> Floats:
    """The likelihood of the findings so far, summed over the failed paths and over all paths."""
    physics = physics_of(case)
    weights, sums = np.ones(len(sample.weights)), np.empty((2, len(sample.sizes)))
    detectability, found = new_cracks(case, np.zeros(len(weights), dtype=np.int64), rng)
    for year, now in enumerate(sample.sizes):
        if year in findings:
            name, outcome = findings[year]
            seen = physics.seen_in(sample, case.inspections[name].sees_length)[year]
            chances, found = Look(case, name, seen, detectability).weigh(outcome, found)
            weights *= chances
        sums[:, year] = weights[physics.has_failed(now)].sum(), weights.sum()
    return sums


def _filtered(case: CaseData, findings: Findings) -> tuple[int, Floats]:
    """The number of states of the case's network, and its failure probability in each year."""
    model = compile_case(case, learn_tables(case))
    belief = model.pomdp.initial_belief()
    found = [model.failure_probability(belief)]
    for year in range(1, (case.horizon or 0) + 1):
        inspection, outcome = findings.get(year, (None, None))
        belief = model.update(belief, case.action(inspection), outcome)
        found.append(model.failure_probability(belief))
    return len(model.pomdp.known) * len(model.pomdp.hidden), np.array(found)
