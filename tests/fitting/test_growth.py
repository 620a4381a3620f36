"""Fits of a gamma process and of Paris' law, on invented paths and on published ones."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from benchmarks import virkler
from dbnpomdp.errors import InputError
from dbnpomdp.fitting.growth import posterior
from dbnpomdp.fitting.growth.gamma import fit_gamma
from dbnpomdp.fitting.growth.noisy_steps import noisy_step
from dbnpomdp.fitting.growth.paris import fit_paris
from dbnpomdp.maintenance import Case, load_case
from tests.fitting import simulated_paths as true
from tests.fitting.simulated_paths import cracks, wear

REST = {"horizon": 30, "discount": 0.95, "failure": {"cost": 100}, "repairs": {"new": {"cost": 5}}}
REST["inspections"] = {"look": {"cost": 1, "pod": {"curve": "exponential", "mean": 2}}}


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    for name, value in {"_FEWEST_DRAWS": 400, "_MOST_DRAWS": 800, "_ENOUGH": 150}.items():
        monkeypatch.setattr(posterior, name, value)


def by_name(fit):
    return {one.name: one for one in fit.estimates}


def values(fit):
    return [one.value for one in fit.estimates]


def covered(fit, truths):
    return [
        by_name(fit)[name].low <= one <= by_name(fit)[name].high for name, one in truths.items()
    ]


def case_and_draws(fit):
    case, draws = Case(**fit.tables, **REST), fit.tables["draws"]
    rows = zip(*draws.values(), strict=True)
    return case, [case.replace(dict(zip(draws, row, strict=True))) for row in rows]


@pytest.mark.parametrize("shape", [0.05, 0.7, 40])
@pytest.mark.parametrize(("seen", "error"), [(-0.3, 0.2), (0.02, 0.01), (0.5, 0.2), (1.2, 0.003)])
def test_a_noisy_step_is_the_convolution(shape, seen, error):
    scale = 1 / shape**0.8

    def moment(power):
        def weighted(step):
            return step**power * np.exp(-step / scale) * stats.norm.pdf(seen - step, 0, error)

        low, high = max(seen - 12 * error, 0), max(seen, 0) + 12 * error
        if low or shape > 1:
            return integrate.quad(lambda x: x ** (shape - 1) * weighted(x), low, high, epsabs=0)[0]
        return integrate.quad(weighted, 0, high, weight="alg", wvar=(shape - 1, 0), epsabs=0)[0]

    total, first, second = map(moment, range(3))
    exact = np.log(total) + stats.gamma.logpdf(1, shape, scale=scale) + 1 / scale
    density, mean, variance = noisy_step(*np.array([[seen], [shape], [scale], [error]]))
    assert density == pytest.approx(exact, abs=0.02)
    assert mean == pytest.approx(first / total, rel=0.02)
    assert variance == pytest.approx(second / total - (first / total) ** 2, rel=0.04)


def test_the_likelihood_of_a_gamma_fit_is_that_of_brute_force():
    frame = wear(0, units=5)
    fit = fit_gamma(frame, exponent=1)
    shape, scale, scatter = values(fit)[:3]
    spread, total = np.log1p((scatter / 100) ** 2) ** 0.5, 0
    scores = np.linspace(-7, 7, 701)
    scales = scale * np.exp(spread * scores[:, None] - spread**2 / 2)
    for _, own in frame.groupby("id"):
        years, steps = (np.diff(own[key], prepend=0) for key in ("years", "loss"))
        given = stats.gamma.pdf(steps, shape * years, scale=scales).prod(axis=1)
        total += np.log(np.trapezoid(given * stats.norm.pdf(scores), scores))
    assert fit.log_likelihood == pytest.approx(total, abs=0.01)


def test_the_intervals_of_a_gamma_process_cover_the_truth():
    truths = {"shape": true.SHAPE, "scale": true.SCALE, "scatter of the scale": 30.7}
    found = [covered(fit_gamma(wear(seed, 5, 6), exponent=1), truths) for seed in range(10)]
    assert np.mean(found) >= 0.86


def test_many_noisy_paths_give_the_true_process():
    fit = fit_gamma(wear(0, 60, 6, noise=0.1), exponent=1)
    assert values(fit) == pytest.approx([true.SHAPE, true.SCALE, 30.7, 0.15, 0.1], rel=0.25)
    assert fit.held_out.score > fit.held_out.others["no scatter"]


def test_readings_that_tie_by_rounding_give_the_growth_of_exact_ones():
    frame = wear(0)
    exact, rounded = (
        by_name(fit_gamma(one, exponent=1)) for one in (frame, (frame * 2).round({"loss": 0}) / 2)
    )
    assert rounded["mean growth"].value == pytest.approx(exact["mean growth"].value, rel=0.1)
    assert rounded["shape"].low < exact["shape"].value < rounded["shape"].high
    assert rounded["error of a reading"].value == pytest.approx(0.5 / 12**0.5, rel=0.2)


def test_units_that_do_not_belong_are_named():
    frame = wear(0)
    frame.loc[7, "loss"] *= 10
    assert any("more growth" in one and "'1'" in one for one in fit_gamma(frame).warnings)
    frame = cracks(0)
    frame.loc[frame["id"] == 2, "length"] = true.START
    assert any("No growth" in one and "'2'" in one for one in fit_paris(frame).warnings)


def test_an_exponent_is_fitted_only_where_the_paths_bend():
    fit = fit_gamma(wear(0, shape=6, exponent=0.6), critical_size=9)
    assert all(covered(fit, {"shape": 6, "exponent": 0.6}))
    assert case_and_draws(fit)[0].deterioration.exponent == pytest.approx(0.6, abs=0.05)
    assert "exponent" not in fit_gamma(wear(0)).tables["deterioration"]


@pytest.mark.parametrize(
    ("fitted", "key"),
    [
        (lambda: fit_gamma(wear(1, 4), critical_size=6), "scale"),
        (lambda: fit_paris(cracks(1, 4), m=3, critical_size=40, cycles_per_year=1e4), "ln_c"),
    ],
)
def test_the_doubt_of_a_fit_to_few_paths_reaches_the_case(fitted, key):
    fit = fitted()
    case, draws = case_and_draws(fit)
    spreads = [getattr(one.deterioration, key).std for one in draws]
    assert len(draws) == 40
    assert getattr(case.deterioration, key).std > 1.15 * np.median(spreads)
    assert any("4 units" in warning for warning in fit.warnings)


def test_hours_are_turned_into_years_only_when_told_how(tmp_path):
    years = wear(2)
    hours = years.assign(years=years["years"] * 2000).rename(columns={"years": "hours"})
    with pytest.raises(InputError, match=r"hours.*--per-year"):
        fit_gamma(hours).save(tmp_path / "fit.toml")
    assert not list(tmp_path.iterdir())
    shapes = [
        fit.tables["deterioration"]["shape"]
        for fit in (fit_gamma(hours, per_year=2000), fit_gamma(years))
    ]
    assert shapes[0] == pytest.approx(shapes[1], rel=1e-3)


def test_a_thickness_in_inches_gives_the_fit_of_the_loss_in_mm():
    loss = wear(3)
    wall = loss.assign(loss=(12 - loss["loss"]) / 25.4).rename(columns={"loss": "wall (in)"})
    with pytest.raises(InputError, match="--nominal"):
        fit_gamma(wall)
    fit = fit_gamma(wall, nominal=12, size_unit="mm")
    assert values(fit) == pytest.approx(values(fit_gamma(loss)), rel=1e-3)
    assert fit.tables["size_unit"] == "mm"


def test_dates_with_no_age_give_the_growth_between_readings():
    frame = wear(4, units=20)
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta((frame["years"] * 365.25).round(), "D")
    dated = pd.DataFrame({"id": frame["id"], "date": dates, "loss": frame["loss"] + 5})
    fit = fit_gamma(dated)
    assert all(covered(fit, {"mean growth": 0.15}))
    assert "initial_size" not in fit.tables["deterioration"]
    built = fit_gamma(dated.assign(built="2000-01-01"), initial_size=5)
    assert values(built) == pytest.approx(values(fit_gamma(frame)), rel=0.01)


def test_a_fall_is_refused_unless_a_repair_is_logged():
    frame = wear(5, visits=14)
    frame.loc[13, "loss"] = 0.05
    with pytest.raises(InputError, match=r"row 1\d, '1': .*falls.*--repairs"):
        fit_gamma(frame)
    fit = fit_gamma(frame.assign(repaired=["yes" if n == 13 else "" for n in frame.index]))
    assert fit.readings >= len(frame) - 2
    assert [one.reason for one in fit.left_out] == ["from a repair on"]


def test_the_intervals_of_paris_law_cover_the_truth():
    truths = {"ln C": true.LN_C, "m": true.M, "deviation of m": true.M_STD}
    truths |= {"correlation of ln C and m": true.CORRELATION, "error of a reading": 1}
    found = [covered(fit_paris(cracks(seed, 6), stress_range=60), truths) for seed in range(6)]
    assert np.mean(found) >= 0.86


def test_cracks_under_their_own_stress_from_their_own_flaws_give_the_true_law():
    frame = cracks(0, 45, 8, start_std=0.2, stresses=[40, 60, 90] * 15, first=1)
    fit = fit_paris(frame, stress_range="stress")
    truths = [true.LN_C, true.LN_C_STD, true.M, true.M_STD, true.CORRELATION, true.START, 0.2, 1]
    assert values(fit)[:8] == pytest.approx(truths, rel=0.25)
    assert values(fit)[:3:2] == pytest.approx(truths[:3:2], rel=0.03)
    assert "stress_range" not in fit.tables["deterioration"]


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({}, {"stress_range": 60, "width": 200, "cycles_per_year": 2e4}),
        ({"cycles": (1e-6, "megacycles")}, {"cycles_per_year": 2e4}),
        ({"cycles": (5e-5, "years")}, {}),
        ({"cycles": (0.1, "hours")}, {"per_year": 2000, "geometry_factor": 1.12}),
        ({"cycles": (5e-5, "years"), "length": (1e-3, "length (m)")}, {"critical_size": 0.03}),
    ],
)
def test_the_case_has_the_lives_of_the_records_in_any_units(change, options):
    frame = cracks(7, 20, 6, error=0.003).drop(columns="stress")
    for column, (factor, heading) in change.items():
        frame = frame.assign(**{column: frame[column] * factor}).rename(columns={column: heading})
    case, _ = case_and_draws(fit_paris(frame, **{"critical_size": 30} | options))
    lives = case.deterioration.lives(np.random.default_rng(0).normal(size=(2, 4000)))
    own = true.lives(7, 20, size=30) / 2e4
    assert np.median(lives) == pytest.approx(np.median(own), rel=0.06)
    assert np.log(lives).std() == pytest.approx(np.log(own).std(), rel=0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_gamma(wear(0, units=2)), "too few records"),
        (lambda: fit_paris(cracks(0, units=2)), "too few records"),
        (lambda: fit_gamma(wear(0, noise=0.3), noise=0), "row .*--noise"),
        (lambda: fit_gamma(wear(0, 12, 1).eval("loss = 12 - loss")), "--nominal"),
        (lambda: fit_gamma(wear(0), group="id"), "--where"),
        (lambda: fit_gamma(wear(0), initial_size=0.01, critical_size=0.005), "critical_size"),
        (lambda: fit_paris(cracks(0).eval("length = length / 10 ** (index == 3)")), "row .*falls"),
        (lambda: fit_paris(cracks(0), width=50), "width: .*half lengths"),
        (lambda: fit_paris(cracks(0), width=200, geometry_factor=1.1), "Leave out one"),
        (lambda: fit_paris(cracks(0), per_year=10), "--cycles-per-year"),
        (lambda: fit_paris(cracks(0).rename(columns={"cycles": "time"})), "--time-unit"),
        (lambda: fit_paris(wear(0, 5, shape=30, exponent=0.5)), "fit gamma"),
    ],
)
def test_what_cannot_be_fitted_gets_its_cure(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_what_the_command_writes_goes_straight_into_a_case(tmp_path, cli):
    cracks(0, 5).to_csv(tmp_path / "cracks.csv", index=False)
    flags = "--stress-range", "60 MPa", "--geometry-factor", "40=1.1", "--geometry-factor", "0=1"
    run = cli(
        "fit", "paris", tmp_path / "cracks.csv", *flags, "--out", tmp_path / "fit.toml", "--json"
    )
    written = tomllib.loads((tmp_path / "fit.toml").read_text())
    assert json.loads(run.out)["tables"] == written
    assert (tmp_path / "fit.png").stat().st_size
    (tmp_path / "case.toml").write_text(
        'include = "fit.toml"\nhorizon = 30\ndiscount = 0.95\nfailure.cost = 100\n'
        "repairs.new.cost = 5\n[deterioration]\ncritical_size = 40\ncycles_per_year = 1e4\n"
    )
    physics = load_case(tmp_path / "case.toml").deterioration
    assert physics.correlated_pairs[0][2] < -0.9
    assert (physics.stress_range, physics.geometry_factor.values) == (60, (1, 1.1))


def test_the_lasers_give_the_known_gamma_process(reference):
    path = reference / "records" / "gaaslaser.csv"
    known = pytest.approx([0.028784, 0.070801], abs=5e-7)
    assert values(fit_gamma(path, scatter=False))[:2] == known
    assert [one.value for one in fit_gamma(path).without_scatter[:2]] == known


def test_cracks_that_stop_at_failure_give_the_share_that_failed(reference):
    path = reference / "records" / "alloya.csv"
    case, _ = case_and_draws(fit_paris(path, critical_size=1.6, cycles_per_year=1e4))
    frame, sizes = pd.read_csv(path), case.sample_paths(4000)
    for year in (9, 10, 11, 12):
        failed = frame[(frame["inches"] >= 1.6) & (frame["megacycles"] < year / 100 + 1e-6)]
        share = (sizes[:, year] >= 1.6).mean()
        assert stats.binomtest(failed["specimen"].nunique(), 21, share).pvalue > 0.05


def test_virklers_cracks_give_their_counted_life(reference):
    fit = fit_paris(reference / "records" / "virkler.csv", **virkler.SPECIMEN)
    assert fit.reached == pytest.approx((49.8, 257_164, 18_447), abs=0.5)
    assert all(covered(fit, {"mean life to 49.8 mm": 257_164, "deviation of that life": 18_447}))
    assert by_name(fit)["correlation of ln C and m"].value < -0.99


def test_a_plan_from_half_of_virklers_cracks_holds_on_the_others(reference):
    fit, sizes = virkler.halves(pd.read_csv(reference / "records" / "virkler.csv"), seed=0)
    assert virkler.tried(*virkler.cases_of(fit, "fitted"), sizes, gap=0.1).holds
    assert not virkler.tried(*virkler.cases_of(fit, "growth 10% slower"), sizes, gap=0.1).holds


def test_walls_of_two_nominal_thicknesses():
    rng, nominal = np.random.default_rng(0), np.repeat([0.5] * 6 + [0.375] * 2, 4)
    losses = rng.gamma([16, 8, 8, 8], 0.002, (8, 4)).cumsum(axis=1).ravel()
    columns = {"id": np.repeat(range(8), 4), "age (years)": [8, 12, 16, 20] * 8}
    columns |= {"Nominal thickness (in)": nominal, "Thickness (in)": nominal - losses}
    own, one = (
        fit_gamma(pd.DataFrame(columns), nominal=given, size_unit="mm", exponent=1)
        for given in ("nominal thickness", 12.7)
    )
    assert np.concatenate([sizes[1:] for _, sizes in own.paths]) == pytest.approx(25.4 * losses)
    assert not any("--nominal" in warning for warning in own.warnings)
    assert any("'6' and '7'" in warning and "--nominal" in warning for warning in one.warnings)


def test_units_with_no_crack_are_not_passed_over_in_silence():
    sheet = cracks(0, 5)
    sheet.loc[sheet.iloc[:, 0] == sheet.iloc[0, 0], sheet.columns[2]] = 0
    assert any("1 unit of 5 had no crack" in one for one in fit_paris(sheet, m=3).warnings)
