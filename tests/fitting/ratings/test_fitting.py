"""``fit_ratings``: known answers, recovery of a simulated truth, and refusals."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from dbnpomdp.errors import InputError
from dbnpomdp.fitting.ratings import estimation
from dbnpomdp.fitting.ratings.fitting import fit_ratings
from tests.fitting.ratings.world import CONDITIONS, PATCH, RATES, REPORTED, World, covered

BOTH_WAYS = ["1:2", "1:4", "2:1", "2:3", "2:4", "3:2", "3:4"]
FIXED = dict(zip(BOTH_WAYS, [0.25, 0.25, 0.166, 0.166, 0.166, 0.25, 0.25], strict=True))


def fitted(records, **options):
    return fit_ratings(records, **{"value": "rating", "starts": 1, **options})


def rated(records, names):
    return records.assign(rating=records.rating.map(dict(zip(CONDITIONS, names, strict=True))))


@pytest.fixture(scope="module")
def records():
    return World(reported=0.5 * (REPORTED + np.eye(4))).records(80, 0)


@pytest.fixture(scope="module")
def plain(records):
    return fitted(records)


@pytest.mark.parametrize(
    ("options", "deviance"),
    [
        ({"transitions": BOTH_WAYS, "exact": 4, "misreadings": "none"}, 3968.797893),
        ({"rates": FIXED, "exact": 4, "misreadings": "none"}, 4908.816768),
        ({"rates": FIXED, "misreadings": "none"}, 4833.006406),
        ({"transitions": [(1, 2), (1, 4), (2, 3), (2, 4), (3, 4)], "exact": 4}, 3951.829199),
    ],
)
def test_the_likelihoods_of_msm_are_reproduced(reference, options, deviance):
    path = reference / "records" / "cav.csv"
    fit = fitted(path, time="years", value="state", priors=False, unlogged_repairs=False, **options)
    assert -2 * fit.log_likelihood == pytest.approx(deviance, abs=0.01)


def test_ontario_is_predicted_better_than_by_counting_or_no_change(reference):
    path = reference / "records" / "ontario_bridges.csv"
    fit = fit_ratings(path, bands=[85, 75, 70, 60], where="CATEGORY=Bridge", starts=1)
    ours, *others = fit.assessment.scores.values()
    assert all(one.behind > one.ci95 and one.brier > ours.brier for one in others)
    assert len(fit.units.ids) == 2993
    # Half of the unrepaired bridges are below 75 at an age of 20 to 25 years.
    assert 18 < fit.years.value[0, :2].sum() < 27


def test_the_truth_is_recovered_and_unlogged_repairs_stay_out_of_the_matrix():
    world = World(patching=0.3, delay=1.0)
    records = world.records(1000, 1)
    fit = fitted(records)
    pairs = (fit.rates, RATES), (fit.reported, REPORTED), (fit.repairs["patch"], PATCH)
    for (value, low, high), truth in pairs:
        assert (np.abs(value - truth) <= 0.75 * (high - low)).all()  # three standard errors
    assert (fit.rates.high <= 1.6 * fit.rates.low).all()
    assert fit.estimates[-1].value == pytest.approx(world.delay, rel=0.35)
    assert fit.unlogged.low[3, 0] > 0.02
    yearly = np.array(fit.tables["deterioration"]["matrix"])
    assert yearly == pytest.approx(expm(RATES - np.diag(RATES.sum(axis=1))), abs=0.01)
    assert not np.tril(yearly, -1).any()
    assert not fit.left_out
    assert fit.held_out.score > max(fit.held_out.others.values())

    # Of the units last seen today, the probabilities are calibrated, and beat the last rating.
    last = records.groupby("id").last().loc[list(fit.units.ids)]
    seen = (last.year == 2020) & (last.repair == "")
    truth, chances = last.truth[seen].map(CONDITIONS.index), fit.units.probabilities[seen]
    is_right = chances.argmax(axis=1) == truth
    assert is_right.mean() == pytest.approx(chances.max(axis=1).mean(), abs=0.04)
    assert is_right.mean() > (last.rating == last.truth)[seen].mean()
    patched = (last.year == 2020) & (last.repair == "patch")
    assert fit.units.probabilities[patched, :2].sum(axis=1).min() > 0.4


def test_the_intervals_cover_the_truth_about_as_often_as_they_should():
    world = World()
    hits = [covered(fitted(world.records(100, seed), since=0), world) for seed in range(10)]
    inside = np.concatenate([[*one["rates"], *one["misreadings"]] for one in hits])
    assert 0.89 < inside.mean() < 1


def test_groups_get_their_own_rates_and_a_small_one_stays_near_the_others():
    records = World(speeds=(1, 2)).records(300, 2)
    lone = records.id == "B0"
    records.loc[lone, ["kind", "rating"]] = "no. 3", "good"
    fit = fitted(records, group="kind", since=0)
    slow, fast, small = fit.years.value[:, 0]
    assert slow / fast == pytest.approx(2, rel=0.25)
    assert small < 2 * slow
    assert list(fit.groups) == ["kind 0", "kind 1", "no 3"]
    assert any("other groups: no 3" in warning for warning in fit.warnings)


def test_early_years_with_other_rates_are_left_out_unless_they_are_asked_for():
    records = World(settled=2005).records(500, 3)
    fit, whole = fitted(records), fitted(records, since=2000)
    assert (np.abs(fit.rates.value - RATES) <= 0.75 * (fit.rates.high - fit.rates.low)).all()
    assert fit.left_out[-1].number == len(records) - fit.counts[0] > 0
    assert any("--since 2000" in warning for warning in fit.warnings)
    assert whole.rates.value[0, 0, 1] > 1.4 * RATES[0, 1]


def test_a_fit_that_loses_says_so(records):
    fit = fitted(records, rates={"good:fair": 3, "fair:poor": 3, "poor:bad": 3}, misreadings="none")
    assert fit.held_out.score < fit.held_out.others["counting"]
    assert any('worse than "counting"' in warning for warning in fit.warnings)
    assert "worse than counting" in fit.describe()


def test_the_forecast_from_new_is_held_against_the_ages():
    records = World().records(200, 4)
    first = records.groupby("id").transform("first")
    new = records.assign(built=first.year)[first.truth == "good"]
    fit, older = fitted(new, since=0), fitted(new.assign(built=new.built - 30), since=0)
    assert [one.age for one in fit.ages] == [0, 10]
    assert max(abs(one.excess) for one in fit.ages) < 0.05
    assert any("rated better than the fit forecasts" in one for one in older.warnings)


def test_a_rebuilt_unit_is_new_and_its_earlier_ratings_count(records):
    rebuilt = records.assign(built=np.where(records.id == "B1", 2021, 1990))
    fit = fitted(rebuilt, today=2021)
    assert fit.counts[0] == len(records)
    assert fit.units.probabilities[fit.units.ids.index("B1"), 0] == 1


@pytest.mark.parametrize(
    ("names", "options", "best"),
    [
        ([9, 8, 7, 6], {}, "9"),
        ([1, 2, 3, 4], {}, "1"),
        ("ABCD", {"conditions": list("abcd")}, "a"),
        ([80, 79.9, 60, 31], {"bands": [60, 70, 80]}, "80 or more"),
        ([0.5, 2, 3, 7], {"bands": [4, 3, 2]}, "under 2"),
    ],
)
def test_every_form_of_a_scale_gives_the_same_fit(records, plain, names, options, best):
    fit = fitted(rated(records, names), since=0, **options)
    assert fit.conditions[0] == best
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood)


def test_what_the_records_cannot_tell_is_named(records, plain):
    fit = fitted(records, conditions=["new", *CONDITIONS])
    assert any("cannot tell" in one and "mean stay in new" in one for one in fit.warnings)
    assert not any("mean stay" in one for one in plain.warnings)


def shuffled(records):
    return rated(records, [1, 2, 3, 4]).assign(
        rating=lambda r: r.rating.sample(frac=1, random_state=0).values
    )


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (shuffled, {}, "--best high"),
        (lambda r: rated(r, "GYOR"), {}, "order.*--conditions"),
        (lambda r: rated(r, [1, 2, 3, 5]), {}, "not evenly spaced.*--missing"),
        (lambda r: r.assign(rating=np.arange(len(r)) % 50 + 50), {}, "--bands"),
        (lambda r: r.assign(rating="good"), {}, "no deterioration"),
        (lambda r: r.assign(rating="good"), {"conditions": CONDITIONS}, "too few.*worse 0 times"),
        (lambda r: r.head(25), {}, "too few records"),
        (lambda r: rated(r, [1, 2, 3, 4]), {"bands": [70]}, "one band"),
        (lambda r: rated(r, [1, 2, 3, 4]), {"conditions": [1, 2, 3, 4], "best": "high"}, "--best"),
        (None, {"conditions": CONDITIONS[::-1]}, "from best to worst"),
        (None, {"conditions": CONDITIONS[:3]}, "'bad' is not on the scale"),
        (None, {"bands": [70]}, "no number"),
        (None, {"bands": [70, 80, 60]}, "in order"),
        (None, {"bands": [70], "conditions": CONDITIONS}, "one fewer"),
        (None, {"misreadings": "none", "unlogged_repairs": False}, "row .*cannot give"),
        (None, {"transitions": ["good:fare"]}, "Did you mean 'fair'"),
        (None, {"exact": "fair"}, "none out of it"),
        (None, {"since": 2030}, "earlier --since"),
        (None, {"today": 2010}, "last reading is at 2020"),
    ],
)
def test_a_refusal_gives_the_cause(records, change, options, cause):
    with pytest.raises(InputError, match=cause):
        fitted(change(records) if change else records, **options)


def test_a_search_that_does_not_converge_is_refused(records, monkeypatch):
    monkeypatch.setattr(estimation.Posterior, "descend", lambda self, at, *_: (self(at)[0], at))
    with pytest.raises(InputError, match=r"did not converge.*do not settle .*(good|fair|poor|bad)"):
        fitted(records)


def test_letters_need_no_scale(records, plain):
    fit = fitted(rated(records, "ABCD"))
    assert fit.conditions == tuple("ABCD")
    assert fit.rates.value == pytest.approx(plain.rates.value)


def test_a_refusal_offers_a_scale_that_suits_the_sheet(records):
    with pytest.raises(InputError, match=r'--conditions.*"1,2\+,2,2-"'):
        fitted(rated(records, ["1", "2+", "2", "2-"]))
    with pytest.raises(InputError, match=r"--bands 1\.5,2,2\.5,3,3\.5\."):
        fitted(records.assign(rating=1 + records.index % 31 / 10))


def test_a_repair_gets_no_effect_where_it_was_never_tried():
    """A patch takes fair to good half of the time. A renewal is made only of poor units."""
    rows = []
    for unit in range(120):
        work, before, after = [("patch", 1, unit % 2), ("renewal", 2, 0), ("", 2, 3)][unit % 3]
        for year, rating in enumerate([before - 1, before, before, after, after, after]):
            rows.append((unit, year, CONDITIONS[rating], work * (year == 2)))
    fit = fitted(pd.DataFrame(rows, columns=["id", "year", "rating", "repair"]))
    patch, renewal = (
        np.array(fit.tables["repairs"][one]["matrix"]) for one in ("patch", "renewal")
    )
    assert patch[1, 0] == pytest.approx(0.5, abs=0.05)
    assert min(patch[2, 2], patch[3, 3]) > 0.95
    assert min(renewal[1, 0], renewal[2, 0], renewal[3, 1]) > 0.9
    assert any("patch" in one and "poor and bad" in one for one in fit.warnings)


def test_a_condition_that_nobody_had_is_named(records):
    fit = fitted(records, conditions=[*CONDITIONS, "failed"])
    assert any("No unit was rated failed" in one for one in fit.warnings)


@pytest.mark.parametrize(("oldest", "is_off"), [(10, True), (70, False)])
def test_stays_are_checked_against_the_pace_of_an_index(oldest, is_off):
    """Each band takes 10 years. Where no unit is old, few are seen to leave the later ones."""
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(2400), 12)
    index = 100 - 1.5 * (rng.uniform(0, oldest, 200)[unit] + year) + rng.normal(0, 0.3, 2400)
    fit = fitted(pd.DataFrame({"id": unit, "year": year, "rating": index}), bands=[85, 70, 55])
    assert any("10 years to cross '70 to 85'" in one for one in fit.warnings) == is_off


def test_the_stays_and_the_verdict_come_before_the_details(plain):
    text = plain.describe()
    places = [text.index(one) for one in ("mean stay", "predicts", "How the records", "misread")]
    assert places == sorted(places)
