import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import dbnpomdp as dp
from dbnpomdp import SparseCPD
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.network import conditional
from tests.network.small_diagrams import MOVES, PRIOR, chain, cpd

X0, X1, A0, K1 = ("x", 0), ("x", 1), ("a", 0), ("k", 1)


@settings(max_examples=50)
@given(arrays(float, (3, 8), elements=st.sampled_from([0, 0.25, 0.5, 1])))
def test_keeps_every_number_and_stores_equal_columns_once(values):
    table = SparseCPD(X1, 3, sparse.csc_matrix(values), [X0, A0], [4, 2])
    assert table.to_tabular() == cpd(X1, values, X0, A0, cards=[4, 2])
    assert table.conditional.distributions.shape[0] == len(np.unique(values.T, axis=0))


def test_a_collision_of_hashes_changes_no_number(monkeypatch):
    monkeypatch.setattr(conditional, "_row_hashes", lambda rows: np.zeros(rows.shape[0], np.uint64))
    assert SparseCPD(X1, 2, MOVES, [X0], [2]).get_values().tolist() == MOVES


def test_deterministic():
    age = SparseCPD.deterministic(X1, 3, [[1, 0], [2, 0], [2, 0]], [X0, A0])
    assert age.get_values().argmax(axis=0).tolist() == [1, 0, 2, 0, 2, 0]
    assert repr(age) == "<SparseCPD: P(('x', 1):3 | ('x', 0):3, ('a', 0):2), 3 stored>"


def test_the_cases_of_a_switch_have_their_own_parents():
    fresh = np.array([[1, 0.5, 0.1], [0, 0.5, 0.9]])
    cases = {"wait": cpd(X1, MOVES, X0), "repair": cpd(X1, fresh, K1, cards=[3])}
    table = SparseCPD.switch(A0, cases).to_tabular()
    assert table.variables == [X1, A0, X0, K1]
    assert table.state_names[A0] == ["wait", "repair"]
    assert (table.values[:, 0] == np.array(MOVES)[:, :, None]).all()
    assert (table.values[:, 1] == fresh[:, None, :]).all()


def test_a_case_may_depend_on_the_selector():
    table = SparseCPD.switch(X0, [cpd(X1, MOVES, X0), cpd(X1, PRIOR)])
    assert table.get_values().tolist() == [[0.8, 0.9], [0.2, 0.1]]


def test_cases_are_matched_by_name():
    diagram = chain()
    diagram.add_cpds(SparseCPD.switch(X0, {"bad": cpd(X1, [[0], [1]]), "good": cpd(X1, PRIOR)}))
    assert dp.infer(diagram, 1).predicted("x").loc[1, "bad"] == pytest.approx(0.1 + 0.9 * 0.1)


def test_a_case_without_names_is_not_read_in_another_cases_order():
    diagram, backwards = chain(), cpd(X1, PRIOR, names={X1: ["bad", "good"]})
    diagram.add_cpds(SparseCPD.switch(X0, [cpd(X1, PRIOR), backwards]))
    with pytest.raises(InputError, match="Use the declared order"):
        diagram.check_model()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SparseCPD(X1, 2, MOVES), r"shape \(2, 2\). It needs \(2, 1\)"),
        (lambda: SparseCPD(X1, 2, MOVES, [X0]), "for each of its 1 parents"),
        (lambda: SparseCPD(X1, 2, [[1, 0], [0]], [X0], [2]), "array of numbers"),
        (lambda: SparseCPD(X1, 2, MOVES, [X1], [2]), "its own parent"),
        (lambda: SparseCPD(X1, 2, PRIOR, state_names={X1: ["a"]}), "one name for each"),
        (lambda: SparseCPD.deterministic(X1, 2, [0, 2], [X0]), "from 0 to 1"),
        (lambda: SparseCPD.deterministic(X1, 2, [0, 1]), "one axis for each"),
        (lambda: SparseCPD.switch(A0, [cpd(X1, PRIOR), cpd(X0, PRIOR)]), "of one node"),
        (lambda: SparseCPD.switch(A0, [cpd(X1, PRIOR), cpd(X1, [[1]])]), "disagree"),
    ],
)
def test_bad_tables(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_what_would_not_fit_is_refused():
    keep = SparseCPD.deterministic(X1, 10_000, np.arange(10_000), [X0])
    with pytest.raises(LimitError, match="100,000,000 entries"):
        keep.to_tabular()
    with pytest.raises(LimitError, match="200,000,000 entries"):
        SparseCPD.switch(A0, [keep, SparseCPD.deterministic(X1, 10_000, np.arange(10_000), [K1])])
