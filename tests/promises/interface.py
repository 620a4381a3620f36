"""What a program can see of the installed dbnpomdp: names, arguments, flags and JSON keys.

At a release, record it with that release's Python:

    python tests/promises/interface.py > tests/promises/interface-COMMIT.json
"""

import contextlib
import inspect
import io
import json
import re
import sys
import tempfile
from functools import reduce
from pathlib import Path

import dbnpomdp as dp
from dbnpomdp import errors
from dbnpomdp.cli.main import COMMANDS, main
from dbnpomdp.environment import Environment

CASE = """
horizon = 6
discount = 0.95
in_service = 2020-01-01
deterioration = { model = "gamma", shape = 1, scale = 1, critical_size = 8 }
network = { damage_states = 6, samples = 20000 }
failure.cost = 1000
inspections.nde = { cost = 1, pod = { curve = "exponential", mean = 4 } }
repairs.replace.cost = 30
"""
# Members that the manual names, beyond the tables of api.md.
MEMBERS = {
    "model": "case tables pomdp age failure_probability solve",
    "tables": "kind",
    "policy": "edges",
    "check": "model_cost physics_cost ci95 annual_failure_probability warning",
    "saving": "name estimate lower upper",
    "comparison": "policies rules best_rule do_nothing",
    "compared": "name description cost ci95 split saving policy",
    "advice": "action failure_probability next_inspection_year options history",
    "portfolio": "assets failed",
    "evaluation": "mean ci95 split exact amounts action_probabilities",
    "simulation": "mean ci95 split",
    "inference": "predicted filtered smoothed query log_likelihood",
    "progress": "seconds lower upper gap",
}


def public_objects():
    found = {"environment.Environment": Environment}
    for module in (dp, dp.maintenance, dp.plots, errors):
        prefix = module.__name__.removeprefix("dbnpomdp").lstrip(".")
        names = getattr(module, "__all__", [n for n in vars(module) if n[0].isupper()])
        for name in names:
            value = getattr(module, name)
            if getattr(value, "__module__", "").startswith("dbnpomdp"):
                found[f"{prefix}.{name}".lstrip(".")] = value
    return found


def arguments_of(function):
    """Each argument as its name, whether it has a place in the order, and its default."""
    if fields := getattr(function, "model_fields", None):
        return [[key, False, None if f.is_required() else "..."] for key, f in fields.items()]
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [
            "**" if p.kind is p.VAR_KEYWORD else "*" if p.kind is p.VAR_POSITIONAL else p.name,
            p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD),
            None if p.default is p.empty else _plain(p.default),
        ]
        for p in parameters
    ]


def _plain(default):
    return repr(default) if isinstance(default, int | float | str | None) else "..."


def members_of(owner, names):
    """The arguments of each of the names that the owner has."""
    annotated = {
        key for base in getattr(owner, "__mro__", ()) for key in inspect.get_annotations(base)
    }
    present = [name for name in names if name in annotated or hasattr(owner, name)]
    members = {name: getattr(owner, name, None) for name in present}
    return {name: arguments_of(m) if inspect.isroutine(m) else [] for name, m in members.items()}


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([str(argument) for argument in arguments])
    return out.getvalue()


def key_paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, f"{prefix}[]")}
    if isinstance(value, dict):
        inner = (key_paths(item, f"{prefix}.{key}") for key, item in value.items())
        return reduce(set.union, inner, {f"{prefix}.{key}" for key in value})
    return set()


def json_keys(folder):
    case, plan, log, register = (folder / n for n in ("a.toml", "a.plan", "log.csv", "all.csv"))
    case.write_text(CASE)
    log.write_text("year,action,outcome\n1,nde,no-detection\n")
    register.write_text("id,failure.cost\nA,500\n")
    outputs = {
        "plan": run("plan", case, "--out", plan, "--json"),
        "compare": run("compare", plan, "--quick", "--json"),
        "validate": run("validate", plan, "--half-width", 1, "--json"),
        "advise": run("advise", plan, log, "--json"),
        "portfolio": run(
            "portfolio",
            case,
            register,
            "--out",
            folder / "out",
            "--workers",
            1,
            "--no-check",
            "--json",
        ),
    }
    dp.write_pomdp(dp.load(plan).pomdp, folder / "a.model")
    outputs["solve"] = run("solve", folder / "a.model", "--json")
    keys = {name: sorted(key_paths(json.loads(text))) for name, text in outputs.items()}
    for table in ("summary.csv", "calendar.csv"):
        keys[table] = (folder / "out" / table).read_text("utf-8-sig").splitlines()[0].split(",")
    return keys


def results(folder):
    """One of each result whose class has no public name. Call it after ``json_keys``."""
    plan = dp.load(folder / "a.plan")
    comparison = dp.maintenance.compare(plan, quick=True)
    return {
        "model": plan.model,
        "tables": plan.model.tables,
        "policy": plan.policy,
        "check": plan.check,
        "saving": dp.maintenance.value_of_information(plan)[0],
        "comparison": comparison,
        "compared": comparison.best_rule,
        "advice": dp.maintenance.advise(plan, folder / "log.csv"),
        "portfolio": dp.maintenance.plan_portfolio(
            plan.case, folder / "all.csv", folder / "out", check=False
        ),
        "evaluation": dp.evaluate(plan.pomdp, plan.policy),
        "simulation": dp.simulate(plan.pomdp, plan.policy, 10),
        "inference": dp.infer(plan.case.diagram(plan.model.tables), 1, actions={"action": "nde"}),
        "progress": plan.solution.history[-1],
    }


def flags_in(help_text):
    """Those that open a line of the options. The text may also quote another command's."""
    lines = re.findall(r"^  (-.*?)(?:  |$)", help_text, re.MULTILINE)
    return sorted(set(re.findall(r"--[a-z][a-z-]+", " ".join(lines))))


def describe_interface(folder, listed_members):
    """``listed_members`` gives the names to look for on each public class."""
    objects, keys = public_objects(), json_keys(folder)
    members = {name: members_of(objects[name], names) for name, names in listed_members.items()}
    members |= {
        name: members_of(one, MEMBERS[name].split()) for name, one in results(folder).items()
    }
    return {
        "arguments": {name: arguments_of(value) for name, value in objects.items()},
        "members": members,
        "flags": {command: flags_in(run(command, "--help")) for command in COMMANDS},
        "keys": keys,
    }


def _members_in_the_manual():
    page = (Path(dp.__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
    names = {name.rpartition(".")[2]: name for name in public_objects()}
    rows = re.findall(r"^\| `(\w+)` \| (`.*`) \|$", page, re.MULTILINE)
    return {names[name]: re.findall(r"\w+", members) for name, members in rows if name in names}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = describe_interface(Path(scratch), _members_in_the_manual())
    lines = [
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in table.items())
        + "\n}"
        for part, table in found.items()
    ]
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
