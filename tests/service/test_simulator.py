"""A user's own function, in this process and on workers."""

import functools
import importlib
import sys
import threading

import numpy as np
import pytest

from dbnpomdp import __version__
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Case, Simulator, plan_portfolio
from dbnpomdp.service.portfolio import jobs
from dbnpomdp.workers.attempts import attempt
from dbnpomdp.workers.sending import Packer

pytestmark = pytest.mark.filterwarnings("ignore::dbnpomdp.errors.DbnPomdpWarning")

QUICK = {"max_iterations": 3, "time_limit": None, "check": False}
MODULE = """
import numpy as np
RATE = 0.3
def wear(count, years, rng):
    return rng.gamma(4, RATE, (count, 1)) * np.arange(years + 1)
"""


def case_of(function):
    return Case(
        horizon=4,
        discount=0.9,
        deterioration=Simulator(function=function, critical_size=6),
        network={"samples": 5000},
        failure={"cost": 100},
        repairs={"replace": {"cost": 10}},
    )


def counting(rate):
    calls = []

    def wear(count, years, rng):
        calls.append(count)
        return rng.gamma(4, rate, (count, 1)) * np.arange(years + 1)

    return wear


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "own_wear.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("own_wear")
    sys.modules.pop("own_wear", None)


@pytest.mark.parametrize("scheduler", [None, "processes"])
def test_workers_make_the_plans_that_this_process_makes(scheduler, table, tmp_path):
    register, case = table("id,failure.cost", "A,20", "B,200"), case_of(counting(0.3))
    here = plan_portfolio(case, register, tmp_path / "here", **QUICK)
    there = plan_portfolio(
        case, register, tmp_path / "there", workers=2, scheduler=scheduler, **QUICK
    )
    assert [asset.status for asset in there.assets] == ["ok", "ok"]
    assert [asset.figures for asset in there.assets] == [asset.figures for asset in here.assets]


def test_tables_outlive_what_a_function_does_to_itself_but_not_a_new_global(module):
    case = case_of(counting(0.3))
    case.replace({"failure.cost": 5}).plan(tables=case.learn(), **QUICK)
    case = case_of(module.wear)
    tables = case.learn()
    module.RATE = 0.6
    with pytest.raises(InputError, match="learned for another physics"):
        case.plan(tables=tables, **QUICK)


@pytest.mark.parametrize("own_generator", [False, True])
def test_tables_serve_one_function_object_and_never_one_defined_anew(own_generator):
    def defined(shock):
        def wear(count, years, rng):
            rng = generator if own_generator else rng
            rates = rng.gamma(4, 0.3, (count, 1)) + 9 * (rng.random((count, 1)) < shock)
            return rates * np.arange(years + 1)

        return wear

    generator, wear = np.random.default_rng(0), defined(1e-9)
    tables = case_of(wear).learn()
    assert case_of(wear).plan(tables=tables, **QUICK).model.tables is tables
    with pytest.raises(InputError, match=r"case\.learn"):
        case_of(defined(2e-9)).plan(tables=tables, **QUICK)


def test_a_worker_whose_module_differs_refuses_and_the_cure_works(module, tmp_path):
    def on_a_worker(function):
        case = case_of(function)
        learn = functools.partial(jobs.learn, case, 1, case.tables_key())
        job = Packer().packed(functools.partial(attempt, __version__, learn), ())[0]
        sent = sys.modules.pop("own_wear")  # A worker imports it afresh.
        done = job()
        sys.modules["own_wear"] = sent
        return done

    module.RATE = 0.6
    assert "functools.partial" in on_a_worker(module.wear).error
    (tmp_path / "own_wear.py").write_text(MODULE.replace("rng):", "rng, RATE=RATE):"))
    importlib.reload(module)
    assert on_a_worker(functools.partial(module.wear, RATE=0.6)).error is None
    (tmp_path / "own_wear.py").unlink()
    assert "No module named 'own_wear'" in on_a_worker(module.wear).error


def test_a_function_that_cannot_be_sent_is_refused_and_the_cure_works(table, tmp_path):
    lock, wear = threading.Lock(), counting(0.3)

    def locked(*arguments):
        with lock:
            return wear(*arguments)

    run = functools.partial(
        plan_portfolio, case_of(locked), table("id", "A", "B"), tmp_path / "out"
    )
    with pytest.raises(InputError, match=r"cannot be sent to a worker.*lock.*workers=1"):
        run(workers=2, scheduler="processes", **QUICK)
    assert not run(workers=1, **QUICK).failed


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("wear", "is not a function"),
        (lambda count, years: 0, "cannot be called with three arguments"),
        (lambda count, years, rng: [[0], [0, 1]], "paths of different lengths"),
    ],
)
def test_a_wrong_function_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        case_of(function).learn()
