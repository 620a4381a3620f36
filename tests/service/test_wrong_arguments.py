"""A plausible wrong argument is refused in the package's words, or else works."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import advise, plan_portfolio

pytestmark = pytest.mark.filterwarnings("ignore::dbnpomdp.errors.DbnPomdpWarning")

WRONG = [
    None, True, -1, 0.5, float("nan"), "", "fatigue", b"x", "a\0b", [], [1], [{}], {}, {"year": 3},
    np.int64(1), np.float32(0.5), np.array(1), np.ones(2), pd.Series([1]), pd.DataFrame({"a": [1]}),
    object(),
]  # fmt: skip
SOLVING = ["gap", "time_limit", "threads", "max_iterations", "progress"]


@pytest.mark.parametrize("name", ["plan", "log", "year", *SOLVING])
def test_advise(plan, name):
    good = {"plan": plan, "log": [{"year": 6, "action": "nde", "outcome": "detection"}]}
    with pytest.raises(InputError):
        advise(**good | {"log": [], name: object()})
    for wrong in WRONG:
        with suppress(InputError):
            advise(**good | {name: wrong})


@pytest.mark.parametrize(
    "name", ["case", "register", "out", "workers", "scheduler", "method", "check", *SOLVING]
)
def test_plan_portfolio(case, table, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    good = {"case": case, "register": table("id", "A"), "check": False}
    with pytest.raises(InputError):
        plan_portfolio(**good | {"out": "out", name: object()})
    assert not Path("out").exists()
    for number, wrong in enumerate(WRONG):
        with suppress(InputError):
            assert not plan_portfolio(**good | {"out": f"out{number}", name: wrong}).failed


def test_the_manual_lists_every_key_of_the_advice(plan):
    page = (Path(__file__).parents[2] / "docs/command-line.md").read_text(encoding="utf-8")
    section = page.split("## advise")[1].split("\n## ")[0]
    assert [key for key in advise(plan, []).summary() if f"`{key}`" not in section] == []
