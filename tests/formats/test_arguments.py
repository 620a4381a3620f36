"""A plausible wrong argument gets one of our own errors."""

import io
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.environment import Environment
from tests.formats.models import SAMPLES, sample

PUMP = sample("pump.pomdp")
SOLUTION = dp.load(SAMPLES / "version-1.solution")
POLICY = dp.solve(PUMP, threads=1).policy
WRONG = [
    None, True, -1, 0, 2.5, 10**30, float("nan"), "", "text", "a\0b", "line\n" * 200, b"bytes", [],
    [1, 2], {}, np.zeros(3), np.array(1.5), io.StringIO("discount: 0.9"), Path(),
    Path("no", "folder"), PUMP, SOLUTION, POLICY, dp.POMDP, dp.read_pomdp,
]  # fmt: skip


def play(seed=0, action=0, **options):
    environment = Environment(**options)
    environment.reset(seed=seed)
    environment.step(action)


CALLS = [
    (dp.load, {"path": SAMPLES / "pump.pomdp"}),
    (dp.read_pomdp, {"path": SAMPLES / "pump.pomdp", "discount": 0.5, "horizon": 2}),
    (dp.read_pomdp, {"path": SAMPLES / "version-1.model", "discount": 0.5, "horizon": 2}),
    (dp.write_pomdp, {"pomdp": PUMP, "path": "m.pomdpx"}),
    (dp.read_policy, {"path": SAMPLES / "pump-braces.policy", "pomdp": PUMP}),
    (dp.read_policy, {"path": SAMPLES / "version-1.solution", "pomdp": None}),
    (dp.write_policy, {"policy": POLICY, "path": "p.pg", "pomdp": PUMP}),
    (dp.write_policy, {"policy": POLICY, "path": "p", "pomdp": None}),
    (play, {"pomdp": PUMP, "observe": "signal", "max_steps": 3, "render_mode": None}),
    (partial(play, pomdp=PUMP), {"seed": 0, "action": 0}),
]  # fmt: skip


@pytest.mark.filterwarnings("ignore::dbnpomdp.DbnPomdpWarning")
@pytest.mark.parametrize(("function", "good"), CALLS)
def test_any_one_wrong_argument_is_taken_or_refused_in_our_words(
    tmp_path, monkeypatch, function, good
):
    monkeypatch.chdir(tmp_path)
    function(**good)
    for name in good:
        for wrong in WRONG:
            with suppress(dp.DbnPomdpError):
                function(**{**good, name: wrong})
        with pytest.raises(dp.DbnPomdpError):
            function(**{**good, name: object()})
