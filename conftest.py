"""What every test runs in, and the examples in the package's docstrings."""

import gc
import os
import sys

import pytest

# Tests run on every core already, where BLAS's idle threads would only spin. numpy reads this once.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests keep millions of objects, which Python's default would look over again and again.
gc.set_threshold(50_000, 5, 5)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The modules and the tests live to the end, so they are never looked over for garbage."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(autouse=True)
def _doctest_workplace(request):
    """An empty folder, and figures that open no window and are closed afterwards."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    import matplotlib

    matplotlib.use("agg")
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
