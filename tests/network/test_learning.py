import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pgmpy.factors.discrete import TabularCPD

import dbnpomdp as dp
from dbnpomdp.errors import DbnPomdpWarning, InputError
from tests.network.small_diagrams import MOVES, PRIOR, SIGNAL, cpd, machine

X0, X1, A0 = ("x", 0), ("x", 1), ("a", 0)
SIZES = ["none", "small", "large"]
GROWING = {"x": np.array([[0, 0, 1, 2], [0, 1, 1, 1]])}


def long_frame(arrays, first_year=0):
    paths, slices = arrays["x"].shape
    columns = {name: array.ravel() for name, array in arrays.items()}
    index = {"id": np.arange(paths).repeat(slices), "year": np.tile(np.arange(slices), paths)}
    return pd.DataFrame(index | columns).assign(year=lambda f: f.year + first_year + f.id % 3)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 2]), st.booleans())
def test_every_form_of_data_gives_the_counts_of_a_plain_loop(seed, slice_, pooled):
    rng = np.random.default_rng(seed)
    x, a, weights = rng.integers(3, size=(9, 4)), rng.integers(2, size=(9, 4)), rng.random(9)
    missing = rng.random(x.shape) < 0.1
    parents = [("a", slice_), ("x", slice_ - 1)] if slice_ else [A0]
    counts = np.full((3, 2, 3 if slice_ else 1), 0.5)
    for path, t in itertools.product(range(9), [1, 2, 3] if pooled and slice_ == 1 else [slice_]):
        if not missing[path, max(t - 1, 0) : t + 1].any():
            counts[x[path, t], a[path, t], x[path, t - 1] if t else 0] += weights[path]
    expected = (counts / counts.sum(axis=0)).reshape(3, -1)

    arrays = {"x": np.where(missing, None, np.array(SIZES)[x]), "a": a}
    rows = long_frame(arrays | {"w": weights[:, None].repeat(4, axis=1)}, 1990)
    shuffled = rows.sample(frac=1, random_state=seed)
    wide = pd.DataFrame({(n, t): arrays[n][:, t] for n in arrays for t in (2, 0, 1, 3)})
    halves = (slice(4), slice(4, None))
    forms = [
        (arrays | {"w": weights}, {}),
        ({"x": arrays["x"].tolist(), "a": a.tolist(), "w": weights.tolist()}, {}),
        ({"x": np.where(missing, np.nan, x), "a": a.astype(np.uint8), "w": weights}, {}),
        (({"x": arrays["x"][h], "a": a[h], "w": weights[h]} for h in halves), {}),
        (wide.join(pd.DataFrame({("w", ""): weights})), {}),
        (shuffled, {"sequence": "id", "time": "year"}),
        (shuffled.set_index(["year", "id"]), {"sequence": "id", "time": "year"}),
        (rows.convert_dtypes(), {"sequence": "id"}),
    ]
    options = {"states": {"x": SIZES, "a": 2}, "weights": "w", "pseudo_count": 0.5}
    options["missing_at_random"] = True
    for data, columns in forms:
        learned = dp.learn_cpd(("x", slice_), data, parents, pooled=pooled, **options, **columns)
        assert isinstance(learned, TabularCPD)
        assert learned.get_values() == pytest.approx(expected)


def test_later_slices_stay_out_of_the_prior():
    assert dp.learn_cpd(X0, GROWING).values.tolist() == [1, 0, 0]


def test_no_step_is_counted_across_a_gap_or_between_sequences():
    frame = pd.DataFrame({"id": list("pppqq"), "year": [1, 2, 5, 6, 7], "x": [0, 0, 1, 1, 0]})
    learned = dp.learn_cpd(X1, frame, [X0], sequence="id", time="year", missing_at_random=True)
    assert learned.get_values().tolist() == [[1, 1], [0, 0]]


def forms_of(**paths):
    """Paths with NaN for what is missing, as arrays, masked arrays, rows, and rows with gaps."""
    arrays = {name: np.array(values, dtype=float) for name, values in paths.items()}
    masked = {
        n: np.ma.array(np.nan_to_num(a).astype(int), mask=np.isnan(a)) for n, a in arrays.items()
    }
    rows, columns = long_frame(arrays), {"sequence": "id", "time": "year"}
    return [
        (arrays, {}),
        (masked, {}),
        (rows, columns),
        (rows.dropna(how="all", subset=list(paths)), columns),
    ]


def test_steps_that_cannot_be_counted_are_refused_with_their_share():
    # Rated every other year, and on failing: the steps that can be counted all end in failure.
    gap = np.nan
    for data, columns in forms_of(
        x=[[0, gap, 0, gap, 0], [0, gap, 0, 1, gap], [0, 1, gap, gap, gap]]
    ):
        diagram = dp.DynamicInfluenceDiagram([(X0, X1)])
        diagram.add_state("x", 2)
        with pytest.raises(InputError, match=r"3 of 5 records of 'x' \(60%\).*missing_at_random"):
            dp.learn_cpd(X1, data, [X0], **columns)
        with pytest.warns(DbnPomdpWarning, match="left out 3 records.*by EM"):
            diagram.fit(data, missing_at_random=True, unseen="stay", **columns)
        assert list(diagram.fit_result.left_out.values()) == [3]
        assert diagram.get_cpds(X1).get_values().tolist() == [[0, 0], [1, 1]]


def test_sequences_may_start_late_and_end_early():
    for data, columns in forms_of(x=[[np.nan, np.nan, 0, 0, 1], [0, 1, 1, np.nan, np.nan]]):
        learned = dp.learn_cpd(X1, data, [X0], **columns)
        assert learned.get_values()[:, 0] == pytest.approx([1 / 3, 2 / 3])


def test_a_reading_may_be_missing_but_not_the_state_that_it_is_of():
    for data, columns in forms_of(x=[[0, 0, 1, 1]], o=[[0, 0, np.nan, 1]]):
        assert dp.learn_cpd(("o", 1), data, [X1], **columns).values.tolist() == [[1, 0], [0, 1]]
    for data, columns in forms_of(x=[[0, np.nan, 1, np.nan]], o=[[0, 0, 1, 0]]):
        with pytest.raises(InputError, match="2 of 3 records of 'o'"):
            dp.learn_cpd(("o", 1), data, [X1], **columns)


def test_constants_of_a_path_and_of_a_slice():
    data = GROWING | {"k": np.array([1, 0]), "age": np.arange(4)[None, :]}
    states = {"x": 3, "k": 2, "age": 4}
    cpd = dp.learn_cpd(X1, data, [("k", 0), ("age", 0)], states=states, unseen="uniform")
    found = np.argwhere(cpd.get_values().T.reshape(2, 4, 3) == 1).tolist()
    assert found == [[0, 0, 1], [0, 1, 1], [0, 2, 1], [1, 0, 0], [1, 1, 1], [1, 2, 2]]


def test_states_come_from_the_data_or_its_categories():
    frame = pd.DataFrame({"x": ["small", "none", "small"]})
    assert dp.learn_cpd(X0, frame, sequence="x").state_names[X0] == ["none", "small"]
    frame["x"] = pd.Categorical(frame.x, SIZES)
    assert dp.learn_cpd(X0, frame, sequence="x").state_names[X0] == SIZES


def test_by_default_an_unseen_state_stays_and_says_so():
    with pytest.warns(DbnPomdpWarning, match=r"where \('x', 0\) is 'large': 1 of 3") as caught:
        learned = dp.learn_cpd(X1, GROWING, [X0], states={"x": SIZES}, sparse=True)
    assert caught[0].filename == __file__
    assert learned.get_values()[:, 2].tolist() == [0, 0, 1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("unseen", "column"),
    [
        ("stay", [0, 0, 1]),
        ("uniform", [1 / 3] * 3),
        ("overall", [1 / 6, 4 / 6, 1 / 6]),
        (cpd(X1, [[0.25], [0.75], [0]], names={X1: SIZES[::-1]}), [0, 0.75, 0.25]),
    ],
)
def test_choices_for_unseen_states(unseen, column):
    learned = dp.learn_cpd(X1, GROWING, [X0], states={"x": SIZES}, unseen=unseen).get_values()
    assert learned[:, 2] == pytest.approx(column)
    assert learned[:, 0] == pytest.approx([1 / 3, 2 / 3, 0])


def test_memory_does_not_grow_with_the_chunks():
    def peak(count):
        chunks = ({"x": np.zeros((5_000, 10), dtype=np.int8)} for _ in range(count))
        tracemalloc.start()
        cpd = dp.learn_cpd(X1, chunks, [X0], states={"x": 3}, pseudo_count=1)
        assert cpd.get_values()[1, 0] == pytest.approx(1 / (count * 45_000 + 3))
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    assert peak(30) < 1.2 * peak(3)


def test_fit_recovers_the_cpds_that_made_the_data():
    rng, paths, slices = np.random.default_rng(0), 4000, 6
    x, a = np.zeros((paths, slices), dtype=int), rng.integers(2, size=(paths, slices))
    x[:, 0] = rng.random(paths) < PRIOR[1][0]
    for t in range(slices - 1):
        x[:, t + 1] = rng.random(paths) < np.array(MOVES[1])[x[:, t]] * (a[:, t] == 0)
    o = np.where(rng.random(x.shape) < np.array(SIGNAL[1])[x], "alarm", "quiet")
    truth, diagram = machine(), machine()
    diagram.remove_cpds(*diagram.get_cpds())
    diagram.add_edges_from([(A0, X1), (X0, X1), (X1, ("o", 1))])
    diagram.fit(long_frame({"x": x, "a": a, "o": o}), sequence="id", time="year")
    assert diagram.check_model()
    for table in truth.get_cpds():
        assert diagram.get_cpds(table.variable).values == pytest.approx(table.values, abs=0.03)


def test_fit_keeps_apart_the_slices_of_an_unrolled_diagram():
    diagram = dp.DynamicInfluenceDiagram()
    diagram.add_state("x", 3)
    diagram.add_edges_from((("x", t), ("x", t + 1)) for t in range(3))
    diagram.fit(iter([GROWING]), unseen="stay")
    expected = [[1, 0, 0], [0.5, 0.5, 0], [0, 1, 0], [0, 0.5, 0.5]]
    assert dp.infer(diagram, 3).predicted("x").to_numpy() == pytest.approx(np.array(expected))


ROWS = long_frame(GROWING)
BY_ROWS = {"sequence": "id", "time": "year"}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (GROWING, {"unseen": "error"}, r"never shows \('x', 1\) where \('x', 0\) is 2"),
        (GROWING, {"unseen": "stays"}, "Did you mean 'stay'"),
        (GROWING, {"unseen": cpd(X0, PRIOR)}, "to fall back on"),
        (GROWING, {"states": {"x": 2}}, "has no state 2"),
        (GROWING, {"states": {"x": [1, 2, 3]}}, "has no state 0"),
        ({"x": -GROWING["x"]}, {"states": {"x": 3}}, "has no state -2"),
        ({"x": [["none", "Small"]]}, {"states": {"x": SIZES}}, "Did you mean 'small'"),
        ({"x": [[0.1, 0.7]]}, {}, "Give the edges"),
        ({"x": [[0, 1], [0]]}, {}, "Pad short paths"),
        ({"x": [[0], [1]]}, {}, "nothing to learn from"),
        ({"x": [0, 1, 1, 0]}, {}, "no slices"),
        ({"X": [[0, 1]]}, {}, "Did you mean 'X'"),
        (GROWING["x"], {}, "not as a ndarray"),
        ([GROWING], {}, "needs states="),
        (GROWING, {"pseudo_count": -1}, "0 or more"),
        (GROWING | {"w": [1, -1]}, {"weights": "w"}, "finite numbers, 0 or more"),
        (GROWING | {"w": [1, 1, 1]}, {"weights": "w"}, "number of paths"),
        (pd.DataFrame(GROWING["x"], columns=np.arange(4)), {}, "has no column 'x'"),
        (ROWS, {}, "sequence='id'"),
        (ROWS, {"time": "year"}, "both of time 1 in one sequence"),
        (ROWS.assign(year=ROWS.year / 2), BY_ROWS, "must be whole numbers"),
        (ROWS.assign(id=None), BY_ROWS, "Row 0 of the data names no sequence"),
        (ROWS[:0], BY_ROWS | {"states": {"x": 3}}, "nothing to learn from"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises(InputError, match=message):
        dp.learn_cpd(X1, data, [X0], **options)
