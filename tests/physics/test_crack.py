"""Two stages, a threshold and the surface crack, against plain integration in blocks of cycles."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from dbnpomdp.maintenance import Crack, Paris
from dbnpomdp.physics import _kernels
from dbnpomdp.physics.importance import standard_normals
from dbnpomdp.physics.surface import plate_factors, toe_magnifications

RNG = np.random.default_rng(0)
# The mean laws, and those two standard deviations above, as BS 7910 prints them.
LAWS = {
    ("air", 0): ((4.80e-18, 5.10), (5.86e-13, 2.88), 63),
    ("air", 2): ((2.10e-17, 5.10), (1.29e-12, 2.88), 63),
    ("cathodic", 0): ((4.80e-18, 5.10), (6.00e-12, 2.67), 63),
    ("cathodic", 2): ((2.10e-17, 5.10), (2.02e-11, 2.67), 63),
    ("free-corrosion", 0): ((5.37e-14, 3.42), (5.67e-7, 1.11), 0),
    ("free-corrosion", 2): ((1.72e-13, 3.42), (7.48e-7, 1.11), 0),
}
EDGES = np.geomspace(1, 1000, 601)
WEIBULL = (
    {"spectrum": {"weibull_scale": 12, "weibull_shape": 0.8}, "cycles_per_year": 5e6},
    np.sqrt(EDGES[1:] * EDGES[:-1]),
    -5e6 * np.diff(stats.weibull_min(0.8, scale=12).sf(EDGES)),
)
RANGES, CYCLES = np.array([12.0, 25, 50, 110, 180]), np.array([8e6, 2e6, 2e5, 8e3, 100])
BLOCKS = {"spectrum": {"ranges": RANGES.tolist(), "cycles": CYCLES.tolist()}}, RANGES, CYCLES
CONSTANT = {"stress_range": 110, "cycles_per_year": 1e5}, np.array([110.0]), np.array([1e5])


@pytest.fixture(params=[0, 1])
def every_processor(request):
    if _kernels.use_loops(request.param) is None:
        pytest.skip("This processor runs only the portable loops.")
    yield
    _kernels.use_loops(0)


def newman_raju(a, c, t, angle, bending, attachment):
    """Y anywhere on the front, laid out as the JCSS code's annex has it."""
    s, sine, cosine = a / t, math.sin(angle), math.cos(angle)
    if a <= c:
        r = a / c
        m = 1.13 - 0.09 * r, 0.89 / (0.2 + r) - 0.54, 0.5 - 1 / (0.65 + r) + 14 * (1 - r) ** 24
        g, f = 1 + (0.1 + 0.35 * s * s) * (1 - sine) ** 2, ((r * cosine) ** 2 + sine**2) ** 0.25
        h1 = 1 - 0.34 * s - 0.11 * r * s
        g1, g2 = -1.22 - 0.12 * r, 0.55 - 1.05 * r**0.75 + 0.47 * r**1.5
    else:
        r = c / a
        m = r**0.5 * (1 + 0.04 * r), 0.2 * r**4, -0.11 * r**4
        g, f = 1 + (0.1 + 0.35 * r * s * s) * (1 - sine) ** 2, ((r * sine) ** 2 + cosine**2) ** 0.25
        h1 = 1 - (0.04 + 0.41 * r) * s + (0.55 - 1.93 * r**0.75 + 1.38 * r**1.5) * s * s
        g1, g2 = -2.11 + 0.77 * r, 0.55 - 0.72 * r**0.75 + 0.14 * r**1.5
    tension = (m[0] + m[1] * s**2 + m[2] * s**4) * g * f / math.sqrt(1 + 1.464 * r**1.65)
    h = h1 + (1 + g1 * s + g2 * s * s - h1) * sine ** (0.2 + r + 0.6 * s)
    toe, depth = (1, 1), s if angle else 0.15 / t
    if attachment:
        assert attachment > 2 * t
        toe = (
            0.615 * depth**-0.31 if depth <= 0.073 else 0.83 * depth**-0.20,
            0.45 * depth**-0.31 if depth <= 0.03 else 0.68 * depth**-0.19,
        )
    return tension * ((1 - bending) * max(toe[0], 1) + bending * h * max(toe[1], 1))


def integrate(law, ranges, cycles, factors, a, c, critical):
    """Years, depths and lengths, in blocks of cycles that each add little to the crack."""
    (slow, steep), (fast, shallow), threshold = law

    def yearly(sizes):
        k = np.outer(factors(*sizes), ranges) * math.sqrt(math.pi * sizes[0])
        return (np.minimum(slow * k**steep, fast * k**shallow) * (k > threshold)) @ cycles

    block = 0.02 if len(ranges) > 100 else 0.005  # few ranges make the growth jump
    rows = [np.array([0.0, a, c])]
    while rows[-1][1] < critical:
        sizes = rows[-1][1:]
        growth = yearly(sizes)
        years = block / (growth / sizes).max()
        rows.append(rows[-1] + years * np.array([1, *yearly(sizes + years * growth / 2)]))
    years, depths, halves = np.array(rows).T
    return years, depths, 2 * halves


def check_against(crack, score, years, depths, lengths):
    scores, life = np.array([[float(score)]]), np.interp(crack.critical_size, depths, years)
    assert crack.lives(scores)[0] == pytest.approx(life, rel=0.005)
    sample = crack.paths(scores, math.ceil(1.01 * life), RNG)
    ages = np.arange(int(0.9 * life) + 1)
    # A size is right if the plain integration has it, to 0.1%, within 0.5% of the life.
    for found, expected in ((sample.sizes, depths), (sample.lengths, lengths)):
        if found is not None:
            low, high = (np.interp(ages + side * life / 200, years, expected) for side in (-1, 1))
            assert ((0.999 * low <= found[ages, 0]) & (found[ages, 0] <= 1.001 * high)).all()
    assert sample.sizes[-1, 0] == np.float32(1.05 * crack.critical_size)


@pytest.mark.parametrize("load", [WEIBULL, BLOCKS, CONSTANT], ids=["weibull", "blocks", "constant"])
@pytest.mark.parametrize(("environment", "score"), LAWS)
def test_two_stages_and_a_threshold_under_a_spectrum(load, environment, score):
    table = {"sizes": [0.2, 3, 20], "values": [1.6, 1.1, 1.3]}
    keys = {"initial_size": 0.2, "critical_size": 20, "geometry_factor": table, **load[0]}

    def factors(a, _):
        return [np.interp(a, *table.values()), 0]

    expected = integrate(LAWS[environment, score], *load[1:], factors, 0.2, 1, 20)
    check_against(Crack(growth={"environment": environment}, **keys), score, *expected)


@pytest.mark.parametrize(
    ("load", "aspect", "bending", "attachment"),
    [
        (WEIBULL, 0.62, 0, None),
        (WEIBULL, 1.6, 0.4, None),
        (WEIBULL, 0.3, 0.5, 60),
        (BLOCKS, 0.62, 0.2, 60),
        (CONSTANT, 0.2, 0, None),
    ],
)
@pytest.mark.parametrize("is_one_slope", [False, True])
def test_the_surface_crack(load, aspect, bending, attachment, is_one_slope):
    law = ((3e-13, 3), (3e-13, 3), 0) if is_one_slope else LAWS["air", 0]
    crack = Crack(
        growth={"a": 3e-13, "m": 3, "log_std": 0.2} if is_one_slope else {"environment": "air"},
        geometry="surface",
        thickness=25,
        critical_size=20,
        initial_size=0.25,
        aspect_ratio=aspect,
        bending_share=bending,
        attachment_length=attachment,
        **load[0],
    )

    def factors(a, c):
        return [newman_raju(a, c, 25, angle, bending, attachment) for angle in (math.pi / 2, 0)]

    check_against(crack, 0, *integrate(law, *load[1:], factors, 0.25, 0.25 / aspect, 20))


def test_geometry_factors_match_published_values():
    # Shallow cracks at their deepest point: the tests of easiGro (needsglasses/easigrow, beta.rs).
    tension, _ = plate_factors(np.zeros(2), np.array([1.0, 0.5]))
    assert tension[0] == pytest.approx([0.66254, 0.89596], abs=1e-5)
    # Example K-1-a-1 of the package FFSeval: a = 10, c = 30, t = 40, a half width of 100, a force
    # of 3.8e7 and a moment of 5e5. The finite width is put back here.
    tension, bending = plate_factors(np.array(10 / 40), np.array(10 / 30))
    width = math.cos(math.pi * 30 / 200 * math.sqrt(10 / 40)) ** -0.5
    stresses = 3.8e7 / (200 * 40) * tension + 3 * 5e5 / (100 * 40**2) * bending
    assert stresses * width * math.sqrt(math.pi * 10) == pytest.approx(
        [28383.37, 18391.93], rel=1e-5
    )


def test_geometry_factors_are_near_those_of_other_finite_elements():
    """Shiratori's (JSME, 1990), from FFSeval's table K-1-a-3. They are K / (S sqrt(pi a / Q))."""
    shares, aspects = np.array([0.2, 0.2, 0.4, 0.6, 0.6]), np.array([0.2, 1, 0.6, 0.4, 1])
    uniform = np.array([[1.162, 1.047, 1.143, 1.327, 1.106], [0.582, 1.145, 1.025, 1.060, 1.318]])
    # For a stress that falls from 1 at the surface to 0 at the crack's depth.
    falling = np.array([[0.490, 0.304, 0.418, 0.563, 0.342], [0.502, 0.960, 0.840, 0.850, 1.080]])
    tension, bending = np.array(plate_factors(shares, aspects)) * np.sqrt(1 + 1.464 * aspects**1.65)
    assert tension == pytest.approx(uniform, rel=0.05)
    assert bending == pytest.approx((1 - 2 * shares) * uniform + 2 * shares * falling, abs=0.05)


@pytest.mark.parametrize("attachment", [0.5, 1, 2, 3])
def test_the_toes_magnification_falls_smoothly_to_one(attachment):
    for magnification in toe_magnifications(np.geomspace(1e-3, 1, 2000), attachment):
        assert magnification[0] > 3 and magnification[-1] == 1
        assert np.abs(np.diff(np.log(magnification))).max() < 0.05


def test_a_crack_below_the_threshold_stands_still():
    keys = {"initial_size": 0.2, "critical_size": 20, "stress_range": 70, "cycles_per_year": 1e7}
    crack = Crack(growth={"environment": "air"}, **keys)
    sample = crack.sampler(30, favour_failure=True)(100, RNG)
    assert sample.sizes == pytest.approx(0.2, rel=1e-5)
    assert np.isinf(crack.lives(sample.scores)).all()


def test_rare_failures_are_found_though_nearly_all_cracks_stand_still():
    stress = {"distribution": "normal", "mean": 50, "std": 6}
    keys = {"initial_size": 0.2, "critical_size": 20, "cycles_per_year": 1e9}
    crack = Crack(growth={"environment": "air"}, stress_range=stress, **keys)
    sample = crack.sampler(30, favour_failure=True)(20_000, np.random.default_rng(0))
    above_threshold = stats.norm(50, 6).sf(63 / math.sqrt(math.pi * 0.2))
    found = np.mean(crack.has_failed(sample.sizes[-1]) * sample.weights)
    assert found == pytest.approx(above_threshold, rel=0.1) and found < 1e-6


@pytest.mark.parametrize("paths", [0, 1, 13, 1000])
def test_stepping_agrees_with_the_closed_form(every_processor, paths):
    keys = {
        "initial_size": {"distribution": "exponential", "mean": 1},
        "load_factor": {"distribution": "normal", "mean": 1, "std": 0.4},
        "critical_size": 20,
        **WEIBULL[0],
    }
    stepped, closed = (
        Crack(growth={"a": 1e-13, "m": 3}, **keys),
        Paris(ln_c=math.log(1e-13), m=3, **keys),
    )
    scores = 2 * standard_normals(2, paths, RNG)
    lives = closed.lives(scores)
    assert stepped.lives(scores)[lives < 1e9] == pytest.approx(lives[lives < 1e9], rel=0.003)
    # The reciprocal root of the size is linear in time, so it shows an error as one of time.
    found, expected = (
        np.minimum(crack.paths(scores, 30, RNG).sizes, 20) ** -0.5 for crack in (stepped, closed)
    )
    assert (np.abs(found - expected) <= 0.003 * expected[0]).all()


def test_scores_are_independent_standard_normals(every_processor):
    scores = standard_normals(2, 500_001, np.random.default_rng(3))
    assert stats.kstest(scores.ravel()[::5], "norm").pvalue > 0.01
    assert (np.abs(scores) > 3.5).mean() == pytest.approx(2 * special.ndtr(-3.5), rel=0.15)
    assert abs(np.corrcoef(scores)[0, 1]) < 0.005
    assert abs(np.corrcoef(scores**2)[0, 1]) < 0.005


def spread(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    environment=st.sampled_from(["air", "cathodic", "free-corrosion"]),
    scale=spread(0.01, 1e4),
    shape=st.floats(0.3, 5),
    thickness=spread(3, 500),
    bending=st.sampled_from([0, 0.5, 1]),
    attachment=st.none() | spread(1, 1000),
)
def test_any_surface_crack_grows_soundly(environment, scale, shape, thickness, bending, attachment):
    crack = Crack(
        growth={"environment": environment},
        spectrum={"weibull_scale": scale, "weibull_shape": shape},
        cycles_per_year=5e6,
        load_factor={"distribution": "normal", "mean": 1, "std": 0.4},
        geometry="surface",
        thickness=thickness,
        critical_size=thickness,
        bending_share=bending,
        attachment_length=attachment,
    )
    scores = 2.5 * standard_normals(4, 200, np.random.default_rng(0))
    sample, lives = crack.paths(scores, 30, RNG), crack.lives(scores)
    for sizes in (sample.sizes, sample.lengths):
        assert np.isfinite(sizes).all() and (sizes[1:] >= sizes[:-1] * (1 - 1e-5)).all()
    is_clear = np.abs(lives / 30 - 1) > 0.01
    assert (crack.has_failed(sample.sizes[-1]) == (lives <= 30))[is_clear].all()
