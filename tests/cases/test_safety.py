import pytest
from scipy import stats

from dbnpomdp.errors import InputError
from tests.small_cases import tiny_case


def test_an_index_stands_for_its_probability():
    case = tiny_case({"safety.reliability_index": 3.3})
    assert case.safety.limit == pytest.approx(stats.norm.sf(3.3), rel=1e-9)


def test_one_way_to_give_the_limit_replaces_the_other():
    case = tiny_case({"safety.reliability_index": 3.3})
    assert case.replace({"safety.annual_failure_probability": "5e-4"}).safety.limit == 5e-4
    assert case.replace({"safety": None}) == tiny_case()


def test_a_limit_changes_no_table():
    assert tiny_case({"safety.reliability_index": 3}).physics_key() == tiny_case().physics_key()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "missing"),
        ({"annual_failure_probability": 1e-3, "reliability_index": 3}, "Remove this key"),
        ({"annual_failure_probability": 0}, "such as 1e-3"),
        ({"annual_failure_probability": 3.1}, "write reliability_index = 3.1"),
        ({"reliability_index": 1e-3}, "write annual_failure_probability = 0.001"),
        ({"reliability_index": -3}, "such as 3.1"),
    ],
)
def test_a_bad_limit_gets_its_place_and_cure(table, message):
    with pytest.raises(InputError, match=rf"safety\..*{message}"):
        tiny_case({"safety": table})
