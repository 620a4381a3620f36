"""A function's key tells it from every other, and is the same in every process."""

import functools
import importlib
import os
import subprocess
import sys
import threading

import cloudpickle
import pytest

from dbnpomdp.settings import digest

# Each is a notebook's cell that defines f from a number.
CELLS = [
    "def f(): return {}",
    "f = lambda: [{} for _ in 'ab']",
    "def f(rate={}): return rate",
    "def f(*, rate={}): return rate",
    "def make(rate): return lambda: rate\nf = make({})",
    "import functools\nf = functools.partial(lambda rate: rate, rate={})",
    "RATE = {}\ndef f(): return [RATE for _ in 'ab']",
    "RATE = {}\ndef g(n): return n and f()\ndef f(): return g(0) + RATE",
    "RATES = {{'a', 'b', 'c', {}}}\ndef f(): return 'a' in {{'a', 'b', 'c'}} and RATES",
    "import numpy as np\nA = np.zeros(5000); A[2500] = {}\ndef f(): return np.sum(A)",
    "class F:\n def __call__(self): return self.rate\nf = F(); f.rate = {}",
    "class F:\n rate = {}\n def go(self): return self.rate\nf = F().go",
    "class F:\n @property\n def rate(self): return {}\n def __call__(self): self.rate\nf = F()",
    "import dataclasses\n@dataclasses.dataclass(frozen=True)\nclass F:\n rate: int\n"
    " def __call__(self): return self.rate\nf = F({})",
    "import functools\n@functools.cache\ndef g(): return {}\ndef f(): return g.__wrapped__()",
    "import pandas as pd\nT = pd.DataFrame({{'a': [{}], 'b': ['x']}})\ndef f(): return T",
    "from scipy import stats\nD = stats.norm({})\ndef f(): return D.mean()",
]


def defined(cell, number):
    namespace = {"__name__": "__main__"}
    exec(cell.format(number), namespace)
    return namespace["f"]


def test_functions_have_the_same_key_only_if_they_are_the_same():
    functions = [defined(cell, number) for cell in CELLS for number in (1, 2)]
    assert len(set(map(digest, functions))) == len(functions)
    assert [digest(defined(cell, 1)) for cell in CELLS] == list(map(digest, functions[::2]))


def test_a_key_is_the_same_in_another_process():
    functions = [defined(cell, 1) for cell in CELLS if "functools.cache" not in cell]
    script = (
        "import pickle, sys; from dbnpomdp.settings import digest;"
        "print(*map(digest, pickle.load(sys.stdin.buffer)))"
    )
    there = subprocess.check_output(
        [sys.executable, "-c", script],
        input=cloudpickle.dumps(functions),
        env=os.environ | {"PYTHONHASHSEED": "7"},
    )
    assert there.decode().split() == list(map(digest, functions))


@pytest.mark.parametrize("reading", ["import own_rates", "from own_rates import rate"])
def test_a_change_in_the_users_own_module_changes_the_key(reading, tmp_path, monkeypatch):
    (tmp_path / "own_rates.py").write_text("RATE = 1\ndef rate(): return RATE")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("own_rates")
    call = "rate()" if "from" in reading else "own_rates.RATE"
    function = defined(f"{reading}\ndef f(): return {call}", None)
    before = digest(function)
    module.RATE = 2
    del sys.modules["own_rates"]
    assert digest(function) != before


def test_objects_that_show_no_content_are_told_apart():
    one, other = (functools.partial(print, threading.Lock()) for _ in range(2))
    assert digest(one) == digest(one) != digest(other)
