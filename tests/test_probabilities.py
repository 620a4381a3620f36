import numpy as np
import pytest
from scipy import sparse

from dbnpomdp import POMDP, DbnPomdpWarning, InputError
from dbnpomdp.probabilities import Fault, checked_distributions, find_fault

pytestmark = pytest.mark.filterwarnings("error")
forms = pytest.mark.parametrize("form", [np.array, sparse.csr_array])


def checked(rows):
    found = checked_distributions(rows, "Entries of row {}".format)
    return found.toarray() if sparse.issparse(found) else found


@forms
@pytest.mark.parametrize(("count", "share"), [(3, 0.333333), (6, 0.166667), (11, 0.09091)])
def test_rounding_is_rescaled_in_silence(form, count, share):
    rows = form([[share] * count])
    assert checked(rows) == pytest.approx(np.full((1, count), 1 / count), rel=1e-15)
    assert rows[0, 0] == share


@forms
@pytest.mark.parametrize("row", [[0.9999, 0], [0.5, 0.499], [0.5, 0.501], [1, 2e-5]])
def test_a_miss_that_could_hide_a_failure_warns_at_the_users_line(form, row):
    with pytest.warns(DbnPomdpWarning, match=f"row 1 total {sum(row):g}. .*scaled") as caught:
        found = checked(form([[1.0, 0], row, row]))
    assert [warning.filename for warning in caught] == [__file__]
    assert found[1] == pytest.approx(np.array(row) / sum(row), rel=1e-15)


@forms
@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ([0.5, 0.498], "total 0.998"),
        ([0, 0], "total 0"),
        ([1e308, 1e308], "total inf"),
        ([1.5, -0.5], "include -0.5"),
        ([1, np.nan], "include nan"),
        ([np.inf, 0], "include inf"),
    ],
)
def test_a_refusal_comes_before_a_warning(form, row, fault):
    with pytest.raises(InputError, match=f"row 2 {fault}"):
        checked(form([[0.9999, 0], [0, 1], row]))


def test_distributions_lie_along_the_last_axis():
    table = np.full((2, 3, 4), 0.25, dtype=np.float32)
    assert checked(table).dtype == np.float64
    assert checked(table[0, 0]).tolist() == [0.25] * 4
    table[1, 1, 2] = -1
    assert find_fault(table) == Fault(row=4, value=-1, column=2)


def test_arrays_follow_the_rule():
    with pytest.warns(DbnPomdpWarning, match="for action 0 and state 1 total 0.9999"):
        pomdp = POMDP.from_arrays(
            [[[1, 0], [0, 0.9999]]], [[[1], [1]]], cost=[[0, 1]], discount=0.5
        )
    assert pomdp.tensors(flat=True).transition.toarray().tolist() == [[[1, 0], [0, 1]]]
