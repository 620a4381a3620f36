"""Detection curves, against published figures, statsmodels, quadrature and simulated trials."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from dbnpomdp.errors import InputError
from dbnpomdp.fitting.pod.fit import fit_pod
from dbnpomdp.fitting.pod.likelihood import Cracks, Likelihood
from dbnpomdp.fitting.pod.looks import Axis, Looks, Shape
from dbnpomdp.fitting.pod.trials import TrialLayout, read_trials
from dbnpomdp.maintenance import load_case
from dbnpomdp.physics.detection import Curve

MEDIAN, SIGMA = 1.2, 0.5
A90 = MEDIAN * np.exp(SIGMA * special.ndtri(0.9))
CASE = """
include = "pod.toml"
horizon = 5
discount = 0.95
deterioration = { model = "gamma", shape = 1, scale = 0.5, critical_size = 9 }
failure.cost = 100
inspections.nde.cost = 1
"""


def scores(seed, cracks=80, looks=1, correlation=0.0):
    """Sizes, and ``[crack, look]``: what is above 0 for a hit."""
    rng = np.random.default_rng(seed)
    sizes = np.exp(rng.uniform(-1.2, 1.6, cracks)).round(3)
    shared, own = rng.standard_normal((cracks, 1)), rng.standard_normal((cracks, looks))
    errors = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
    return sizes, np.log(sizes / MEDIAN)[:, None] / SIGMA + errors


def trials(seed=0, **options):
    sizes, values = scores(seed, **options)
    looks = {f"look {at + 1}": 1 * (one > 0) for at, one in enumerate(values.T)}
    return pd.DataFrame({"depth (mm)": sizes, **looks})


def test_the_handbook_s_example(reference):
    path = reference / "records/hit_miss.csv"
    fit = fit_pod(path, size="length", size_scale="linear", size_unit="inch")
    intercept, slope = fit.estimates[-2:]
    assert (round(intercept.value, 4), round(slope.value, 3)) == (-4.5974, 39.765)
    sizes = fit.a50.value, fit.a90.value, fit.a90_95
    assert [round(one, 4) for one in sizes] == [0.1156, 0.1709, 0.1974]
    with pytest.raises(InputError, match=r"length\.inch.*depth\.inch.*--size"):
        fit_pod(path)


def test_the_handbook_s_repeated_looks(reference):
    fit = fit_pod(reference / "records/hit_miss_repeated.csv", size="CRACK LGTH")
    assert [round(one, 2) for one in fit.correlation[1:4]] == [0.41, 0.29, 0.55]
    assert any("differ from the curve" in one for one in fit.warnings)


@pytest.mark.parametrize(("link", "scale"), [("logit", "log"), ("probit", "linear")])
def test_single_looks_agree_with_statsmodels(link, scale):
    from statsmodels.discrete.discrete_model import Logit, Probit

    frame = trials()
    sizes, hits = frame.to_numpy().T
    design = np.column_stack([np.ones(len(sizes)), np.log(sizes) if scale == "log" else sizes])
    theirs = {"logit": Logit, "probit": Probit}[link](hits, design).fit(disp=False)
    fit = fit_pod(frame, link=link, size_scale=scale)
    assert [one.value for one in fit.estimates[-2:]] == pytest.approx(theirs.params, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(theirs.llf)
    assert fit.held_out.score > fit.held_out.others["the same chance at every size"] + 0.2
    assert not any("differ from the curve" in one for one in fit.warnings)


def test_signals_without_censoring_are_a_regression():
    sizes, values = scores(1, cracks=40)
    signals = 100 * np.exp(0.4 * values[:, 0])
    line = stats.linregress(np.log(sizes), np.log(signals))
    fitted = line.intercept + line.slope * np.log(sizes)
    deviation = np.std(np.log(signals) - fitted)
    fit = fit_pod(pd.DataFrame({"a": sizes, "ahat": signals}), threshold=100)
    a90 = (np.log(100) + special.ndtri(0.9) * deviation - line.intercept) / line.slope
    assert fit.a90.value == pytest.approx(np.exp(a90), rel=1e-4)
    density = stats.lognorm.logpdf(signals, deviation, scale=np.exp(fitted))
    assert fit.log_likelihood == pytest.approx(density.sum())


@pytest.mark.parametrize("shared", [0.0, 0.4, 0.98])
@pytest.mark.parametrize("sides", [(-1, 1, 1), (-1, 0, 0), (0, 0, 0), (1, 1, 0)])
def test_the_likelihood_of_repeated_looks_is_the_integral(shared, sides):
    signals, floor, ceiling, noise = np.array([0.1, 0.3, 0.25]), -0.1, 0.4, 0.7
    score, own = 0.3 + 2 * -0.2, noise * (1 - shared) ** 0.5

    def given(h):
        mean = noise * (score + shared**0.5 * h)
        density = np.exp(-(((signals - mean) / own) ** 2) / 2) / own / (2 * np.pi) ** 0.5
        tails = special.ndtr((floor - mean) / own), special.ndtr((mean - ceiling) / own)
        each = np.choose(np.add(sides, 1), [tails[0], density, tails[1]])
        return each.prod() * np.exp(-h * h / 2) / (2 * np.pi) ** 0.5

    cracks = Cracks.of(np.zeros(3, int), np.full(3, -0.2), signals, np.array(sides))
    ours = Likelihood(cracks, "probit", floor, ceiling, True)
    exact = integrate.quad(given, -8, 8, points=[0, 0.5], epsabs=0)[0]
    row = np.array([0.3, np.log(2), np.log(noise), shared])
    assert ours(row) == pytest.approx(np.log(exact), abs=1e-5)


def test_the_intervals_cover_the_truth():
    """Of 60 intervals at 95%, over 8 miss once in 400 runs. Half as wide, 20 would."""
    missed = np.zeros(2)
    for seed in range(60):
        sizes, values = scores(seed, cracks=50, looks=2, correlation=0.6)
        crack, values = np.repeat(np.arange(50), 2), values.ravel()
        side = -1 * (values < -3)
        looks = Looks(crack, sizes[crack], values > 0, values / 3, side, (-1.0, 0.0))
        axis = Axis.of(Shape("probit", True), sizes)
        maximum = axis.fit(looks, True)
        low, high = map(axis.size, maximum.interval(lambda row, a=axis: a.x_at(0.9, row)))
        least, most = maximum.correlation_interval()
        missed += not low < A90 < high, not least < 0.6 < most
    assert missed.sum() > 0 and missed.max() <= 8


def test_looks_with_no_correlation_get_an_interval_from_zero():
    fit = fit_pod(trials(2, cracks=40, looks=3))
    assert fit.correlation.low == 0 and fit.correlation.high < 0.7


def test_repeated_looks_give_one_fit_in_any_form():
    wide = trials(3, cracks=30, looks=2, correlation=0.6)
    long = wide.rename_axis("Crack ID").reset_index().melt(["Crack ID", "depth (mm)"])
    long = long.assign(value=long["value"].map({0: "Miss", 1: "HIT"})).sample(60, random_state=0)
    blocks = wide.iloc[:, [0, 1, 0, 2]].set_axis(["depth (cm)", "hit"] * 2, axis=1)
    blocks.iloc[:, [0, 2]] /= 10
    first, *others = (fit_pod(frame) for frame in (wide, long, blocks))
    for other in others:
        assert other.a90[1:4] == pytest.approx(first.a90[1:4], rel=1e-3)
        assert other.correlation[1:4] == pytest.approx(first.correlation[1:4], abs=1e-3)


def test_a_floor_is_found_where_signals_heap_up_or_are_marked():
    sizes, values = scores(4)
    signals = np.maximum(100 * np.exp(0.4 * values[:, 0]), 70).round(1)
    marked = ["<70" if one == 70 else one for one in signals]
    heaped, written = (
        fit_pod(pd.DataFrame({"size": sizes, "signal": one}), threshold=100)
        for one in (signals, marked)
    )
    assert heaped.tables == written.tables
    assert "floor is 70" in heaped.notes[-1] and heaped.a90.low < A90 < heaped.a90.high


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.head(8), "too few records.*Add cracks"),
        (lambda f: f.assign(**{"look 1": f.index > 2}), "too few misses.*smaller"),
        (lambda f: f.assign(**{"look 1": f.iloc[:, 0] > 1}), "separate.*Add trials"),
        (lambda f: f.assign(**{"look 1": 1 - f["look 1"]}), "larger cracks.*1 stands for a hit"),
        (lambda f: f.assign(**{"look 1": f.index}), "no column has hits.*--threshold"),
        (lambda f: f.assign(**{"look 1": [*f["look 1"][1:], "?!"]}), r"row 80.*'\?!'.*--missing"),
        (lambda f: f.assign(**{"depth (mm)": f.iloc[:, 0] - 1}), "row .*negative"),
        (lambda f: f.assign(**{"depth (mm)": f.iloc[:, 0] * 1e300}), "row 1.*too large"),
    ],
)
def test_trials_that_give_no_curve_are_refused_with_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        fit_pod(change(trials()))


def test_blanks_and_empty_cells_are_counted():
    rows = pd.DataFrame({"depth (mm)": [0, 0, 0, 0, 1, None], "look 1": [1, 0, 0, 0, None, 1]})
    fit = fit_pod(pd.concat([trials(), rows]))
    assert [one.number for one in fit.left_out] == [1, 1, 4]
    assert "false_alarm = 0.25" in fit.warnings[-1]


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("scale", ["log", "linear"])
def test_the_case_s_curve_is_the_fitted_one_but_for_false_alarms(link, scale):
    fit, sizes = fit_pod(trials(), link=link, size_scale=scale), np.linspace(0, 5, 11)
    found, fitted = Curve(**fit.tables["inspections"]["nde"]["pod"])(sizes), fit.probability(sizes)
    assert found[0] == 0
    assert fitted[0] + (1 - fitted[0]) * found == pytest.approx(fitted, abs=1e-5)


def test_the_command_writes_what_a_case_includes(cli, tmp_path):
    sheet, out = tmp_path / "trials\x7f.csv", tmp_path / "pod.toml"
    frame = trials(5, cracks=40, looks=2, correlation=0.5)
    frame.rename(columns={"depth (mm)": "depth (cm)"}).to_csv(sheet, index=False)
    summary = json.loads(cli("fit", "pod", sheet, "--out", out, "--json").out)
    assert summary["a50"] == pytest.approx(10 * MEDIAN, rel=0.25)
    assert tomllib.loads(out.read_text(encoding="utf-8")) == summary["tables"]
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "case.toml").write_text(CASE)
    case = load_case(tmp_path / "case.toml")
    drawn = case.replace({key: values[0] for key, values in case.draws.items()}).inspections["nde"]
    assert drawn.pod != case.inspections["nde"].pod and len(case.draws) == 3
    assert np.mean(case.draws["inspections.nde.pod.median"]) == pytest.approx(summary["a50"], 0.05)
    assert "input" in cli("fit", "pod", sheet, "--out", sheet, "--force").err
    assert "--force" in cli("fit", "pod", sheet, "--out", tmp_path / "case.toml").err


SIZES, HITS = [0.5, 1, 1.5, 2, 3, 4], np.array([0, 2, 4, 7, 9, 10])


@pytest.mark.parametrize(
    "counts",
    [
        {"found": [f"{hits} of 10" for hits in HITS]},
        {"result": [f"{hits}\u00a0/ 10" for hits in HITS]},
        {"hits": HITS, "trials": 10},
        {"no. of cracks": 10, "no. detected": HITS},
        {"hits": HITS, "misses": 10 - HITS},
    ],
)
def test_counts_are_read_as_their_looks(counts):
    layout = TrialLayout(None, [], None, None, [], False)
    read = read_trials(pd.DataFrame({"depth (mm)": SIZES, **counts}), layout)
    assert [read.result[read.size == size].sum() for size in SIZES] == HITS.tolist()
    assert len(set(read.crack)) == len(read.size) == 60
    named = pd.DataFrame({"crack id": list("abcdef"), "depth (mm)": SIZES, **counts})
    assert len(set(read_trials(named, layout).crack)) == 6


@pytest.mark.parametrize(
    ("last", "cause"),
    [("11 of 10", "row 6.*more than"), ("most", "row 6.*7 of 10"), ("1 of 999999999", "limit")],
)
def test_a_wrong_count_is_refused(last, cause):
    with pytest.raises(InputError, match=cause):
        fit_pod(pd.DataFrame({"depth (mm)": SIZES, "found": ["5 of 10"] * 5 + [last]}))
