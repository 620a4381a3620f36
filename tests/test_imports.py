"""Imports stand at the top of a file, where they show what it needs."""

import ast
import re
from pathlib import Path

import dbnpomdp

# pgmpy, matplotlib and the extras, and those of our modules that load one of them.
SLOW_OR_OPTIONAL = (
    "pgmpy", "networkx", "matplotlib", "dbnpomdp.network", "dbnpomdp.plots",
    "dbnpomdp.workers.cluster", "pint", "rich",
)  # fmt: skip
# A model can solve itself, and its plan holds the model.
FOR_SOLVING_A_MODEL = "model.py", "dbnpomdp.planning.component.planner"
# Models and solvers load without pandas.
FOR_LABELS = "labelled.py", "pandas"


def late_imports(source):
    """The modules that are imported inside a function."""
    if not re.search(r"^ +(from \S+ )?import ", source, re.MULTILINE):  # parsing is slow
        return
    for scope in ast.walk(ast.parse(source)):
        for node in ast.walk(scope) if isinstance(scope, ast.FunctionDef) else ():
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (name.name for name in node.names)


def test_an_import_is_put_off_only_for_what_is_slow_or_optional():
    late = {
        (path.name, module)
        for path in Path(dbnpomdp.__file__).parent.rglob("*.py")
        for module in late_imports(path.read_text(encoding="utf-8"))
    }
    assert ("style.py", "matplotlib") in late
    others = {one for one in late if not one[1].startswith(SLOW_OR_OPTIONAL)}
    assert others == {FOR_SOLVING_A_MODEL, FOR_LABELS}
