import numpy as np
import pytest

from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import load_case, study_discretisation
from dbnpomdp.network import infer

FINDINGS = {18: ("nde", "no-detection"), 25: ("nde", "no-detection")}
NETWORKS = {"coarse": {"damage_states": 12}, "fine": {"damage_states": 30}}


@pytest.fixture(scope="module")
def case():
    return load_case("fatigue-paper").replace({"network.samples": 300_000})


@pytest.fixture(scope="module")
def study(case):
    return study_discretisation(case, NETWORKS, findings=FINDINGS, samples=300_000)


def test_the_reference_matches_rejection_sampling_of_the_closed_form(study):
    rng, count = np.random.default_rng(1), 400_000
    rate = np.exp(rng.normal(-35.2, 0.5, count)) * rng.normal(70, 10, count) ** 3.5
    start, slope = rng.exponential(1, count) ** -0.75, 0.75 * rate * np.pi**1.75 * 1e6
    kept, expected = np.ones(count, dtype=bool), []
    for year in range(31):
        size = np.maximum(start - slope * year, 21**-0.75) ** (-1 / 0.75)
        if year in FINDINGS:
            kept &= size < rng.exponential(8, count)
        expected.append(np.mean(size[kept] >= 20))
    deviations = np.sqrt(np.add(expected, 1 / count) * (1 / kept.sum() + 1 / 300_000))
    assert (np.abs(study.reference - expected) < 4 * deviations).all()


def test_the_error_is_the_mean_square_of_the_normalised_difference(study):
    coarse, fine = study.networks
    mean, deviation = study.reference.mean(), study.reference.std()
    ours, theirs = ((p - mean) / deviation for p in (coarse.failure_probability, study.reference))
    assert coarse.error == pytest.approx(np.mean((ours - theirs) ** 2))
    assert fine.error < coarse.error / 5
    assert (coarse.states, coarse.kind) == (12 * 31, "rate")


def test_a_network_is_filtered_as_inference_on_its_diagram_does(case, study):
    posterior = infer(
        case.diagram(),
        30,
        actions={year - 1: "nde" for year in FINDINGS},
        evidence={("outcome", year): "no-detection" for year in FINDINGS},
    )
    failed = posterior.filtered("crack").iloc[:, -1]
    assert study.networks[1].failure_probability == pytest.approx(failed.to_numpy())


def test_the_noise_is_the_error_between_references(case):
    runs = [study_discretisation(case, {}, samples=10_000, seed=seed) for seed in range(20)]
    references = np.array([run.reference for run in runs])
    between = references.var(axis=0, ddof=1).mean() / references.mean(axis=0).var()
    assert 0.5 < between / np.mean([run.noise for run in runs]) < 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"findings": {31: ("nde", "detection")}}, "from 1 to 30"),
        ({"findings": {3: "nde"}}, "inspection, outcome"),
        ({"findings": {3: ("ndt", "detection")}}, "Did you mean 'nde'"),
        ({"findings": {3: ("nde", "detected")}}, "Did you mean 'detection'"),
        ({"samples": 10}, "1000 or more"),
        ({"samples": 10**12}, "limit"),
        ({"networks": {"a": {"damage_state": 9}}}, "damage_states"),
    ],
)
def test_bad_input_is_refused(case, options, words):
    with pytest.raises(InputError, match=words):
        study_discretisation(case, **{"networks": {}, **options})
