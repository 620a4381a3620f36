"""What the examples in the package's docstrings run in."""

import sys

import pytest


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
