"""A try with wider margins reuses the first solve, and is not cut short by the clock."""

import numpy as np
import pytest

from dbnpomdp.planning.component import limit
from dbnpomdp.solvers import solving
from tests.small_cases import tiny_case


@pytest.mark.parametrize("options", [{}, {"time_limit": 1e-9}, {"time_limit": None}])
def test_a_try_finds_the_best_plan_with_no_second_relaxation(monkeypatch, options):
    model = tiny_case({"safety": {"annual_failure_probability": 0.2}}).model()
    wider, exactly = np.full_like(model.margins, 4), {"gap": 0, "time_limit": None}
    loose = limit.solve_or_refuse(model, exactly)
    best = limit.solve_or_refuse(model.with_margins(wider), exactly)
    assert best.value > 1.01 * loose.value

    margins = iter([wider, None])

    def widened(*_):
        monkeypatch.delattr(solving, "prepare", raising=False)  # which any relaxation needs
        return next(margins)

    monkeypatch.setattr(limit, "_wider_margins", widened)
    plan = limit.solve_under_limit(model, {"gap": 0, **options})
    assert plan.value == pytest.approx(best.value) and plan.model.margins.max() == 4
    assert plan.lower <= loose.value + 1e-9
