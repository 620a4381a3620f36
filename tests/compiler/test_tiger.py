import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "gallery" / "tiger.py"


def test_tiger_has_its_published_value_and_opens_after_two_growls():
    results = runpy.run_path(str(EXAMPLE))
    solution = results["solution"]
    assert (solution.lower, solution.upper) == pytest.approx((19.371, 19.371), abs=5e-4)
    assert (results["belief"].step, results["action"]) == (2, "open-right")
