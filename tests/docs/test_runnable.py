"""Every example, and every code block of the README and the tutorials, runs as it is written.

A page's blocks run in order, in one folder and one namespace. ``python`` and ``sh`` blocks are
run; a block with ``title="name"`` is written to that file; any other block is only shown.
"""

import re
import runpy
import shlex
import shutil
import sys
from dataclasses import replace
from functools import wraps
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest

import dbnpomdp as dp
from dbnpomdp.cli.main import COMMANDS
from dbnpomdp.learning.classes import ClassTables
from dbnpomdp.planning.planners import make_plan

ROOT = Path(__file__).parents[2]
PAGES = [
    "README.md",
    "docs/tutorial.md",
    "docs/life-extension.md",
    "docs/stock.md",
    "docs/python.md",
    "docs/explaining.md",
    "docs/in-service.md",
    "docs/safety.md",
    "docs/structures.md",
    "docs/systems.md",
]
EXAMPLES = sorted(path.name for path in (ROOT / "examples").glob("*.py"))
DATA = {"ontario.py": ["records/ontario_bridges.csv"]}  # public, and not part of the project
GALLERY = sorted(path.name for path in (ROOT / "examples/gallery").glob("*.py"))
FENCE = re.compile(r"^```(\w*)(?: +title=\"([^\"]+)\")? *\n(.*?)^```", re.MULTILINE | re.DOTALL)
ITERATIONS, ITERATIONS_OF_A_STRUCTURE = 10, 2
CLASSES, SAMPLES = 30, 50_000
# One example keeps the usual sizes, so that the bundled weld is known to fit in them.
IN_FULL = "weld.py"


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch, request, brief_search, brief_branches):
    """An empty folder but for the examples, no windows, short searches and coarse networks."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    count_instead_of_timing(monkeypatch)
    shorten_a_stock(monkeypatch)
    if request.node.callspec.id != IN_FULL:
        learn_coarsely(monkeypatch)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def count_instead_of_timing(monkeypatch):
    """Searches end after a few iterations, and simulations after their least number of paths."""
    # Modules that load later would keep the stand-ins for good, so they load now.
    for package in (dp, dp.maintenance, dp.plots):
        for name in package.__all__:
            getattr(package, name)
    for command in COMMANDS:
        import_module(f"dbnpomdp.cli.commands.{command}")

    def swap(function, **fixed):
        @wraps(function)
        def stand_in(*arguments, **options):
            if isinstance(arguments[0], dp.FactoredPOMDP):
                return function(*arguments, **options | fixed | {"max_iterations": 1})
            return function(*arguments, **options | fixed)

        for name, module in list(sys.modules.items()):
            if name.startswith("dbnpomdp") and vars(module).get(function.__name__) is function:
                monkeypatch.setattr(module, function.__name__, stand_in)

    def plan(case, **options):
        iterations = ITERATIONS if case.structure is None else ITERATIONS_OF_A_STRUCTURE
        return timed_plan(case, **options | {"time_limit": None, "max_iterations": iterations})

    timed_plan = dp.maintenance.Case.plan
    swap(dp.solve, time_limit=None, max_iterations=ITERATIONS)
    swap(dp.maintenance.validate, time_limit=1e9, half_width=1e9)
    swap(dp.maintenance.sensitivity, time_limit=1e-9)  # only its first row
    monkeypatch.setattr(dp.maintenance.Case, "plan", plan)
    for kind in ("component", "structure"):  # a plan's own check
        monkeypatch.setattr(f"dbnpomdp.planning.{kind}.plan._QUICK_PRECISION", 1e9)


def shorten_a_stock(monkeypatch):
    """From the command line it gets a few years, no draws, and a brief report."""

    def briefly(request):
        if request.case.conditions and request.case.structure:
            case = request.case.replace({"horizon": 3, "draws": None})
            request = replace(request, case=case, options={"time_limit": None, "max_iterations": 1})
        return make_plan(request)

    monkeypatch.setattr("dbnpomdp.cli.commands.plan.make_plan", briefly)
    monkeypatch.setattr("dbnpomdp.plots.report.page._SECONDS_FOR_MORE", 0.1)
    monkeypatch.setattr("dbnpomdp.solvers.systems.priced.search._MOST_EPISODES", 16)
    monkeypatch.setattr("dbnpomdp.solvers.systems.solving._AT_PRICES", 100)


def learn_coarsely(monkeypatch):
    """Only the defaults shrink. A size that an example gives is kept."""
    few = {"classes": CLASSES, "samples": SAMPLES}
    monkeypatch.setattr(ClassTables, "defaults", lambda *_: few)
    fit = dp.DynamicInfluenceDiagram.fit

    @wraps(fit)
    def fit_to_few(diagram, data, *arguments, **options):
        usual = {"samples": SAMPLES} if isinstance(data, dp.GenerativeModel) else {}
        return fit(diagram, data, *arguments, **usual | options)

    monkeypatch.setattr(dp.DynamicInfluenceDiagram, "fit", fit_to_few)


def run_script(path, arguments, monkeypatch):
    quick = ["--quick"] if "--quick" in Path(path).read_text(encoding="utf-8") else []
    monkeypatch.setattr(sys, "argv", [path, *arguments, *quick])
    try:
        runpy.run_path(path, run_name="__main__")
    except SystemExit as stop:
        assert not stop.code, f"{path} exits with {stop.code}"


def run_shell(block, cli, monkeypatch):
    for line in block.replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case []:
                pass
            case ["dbnpomdp", *arguments]:
                run = cli(*arguments)
                assert run.status == 0, f"{line}\n{run.err}"
            case ["python", path, *arguments]:
                run_script(path, arguments, monkeypatch)
            case _:
                pytest.fail(f"{line!r} cannot be run here. Put it in a console block.")


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_and_shows_something(name, monkeypatch, capsys, request):
    before = set(Path().iterdir())
    data = [str(request.getfixturevalue("reference") / one) for one in DATA.get(name, [])]
    run_script(f"examples/{name}", data, monkeypatch)
    assert capsys.readouterr().out or set(Path().iterdir()) - before


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("name", GALLERY)
def test_an_example_of_the_gallery_has_a_title_and_a_picture(name, monkeypatch):
    from matplotlib import pyplot

    path = Path("examples/gallery", name)
    title = re.match(r'"""\n(.+)\n(=+)\n\n', path.read_text(encoding="utf-8"))
    assert title and len(title[1]) == len(title[2]), "open with a title, underlined with ="
    run_script(str(path), [], monkeypatch)
    assert pyplot.get_fignums(), "draw a figure with pyplot"
    assert [file.name for file in Path().iterdir()] == ["examples"], "leave no file"


@pytest.mark.parametrize("page", PAGES)
def test_the_code_of_a_page_runs(page, cli, monkeypatch):
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks = list(FENCE.finditer(text))
    assert 2 * len(blocks) == text.count("```"), "a block is indented, or its first line is unusual"
    assert {block[1] for block in blocks} & {"python", "sh"}
    assert not {block[1] for block in blocks} & {"py", "bash", "shell"}, "write python or sh"
    namespace = {"__name__": "__main__"}
    for block in blocks:
        language, title, code = block.groups()
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "sh":
            run_shell(code, cli, monkeypatch)
        elif language == "python":
            lines_above = "\n" * text.count("\n", 0, block.start(3))
            exec(compile(lines_above + code, str(ROOT / page), "exec"), namespace)
