"""What a program can see of the installed dbnpomdp: names, arguments, flags and JSON keys.

At a release, record it with that release's Python:

    python tests/promises/interface.py > tests/promises/interface-COMMIT.json

A record holds only what that release's manual and docstrings show.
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
SAFETY = "safety.annual_failure_probability = 0.02\n"
STRUCTURE = """
[structure]
components = 2
campaign_cost = 2
failure = { cost = 2000, tolerated = 1 }
"""
WELD = {"horizon": 4, "network": {"kind": "rate", "damage_states": 6, "samples": 5000}}
# The members of results, which api.md and other pages name beside the function that gives them.
MEMBERS = {
    "model": "case tables pomdp first_year age failure_probability solve",
    "tables": "kind",
    "policy": "edges",
    "check": "model_cost physics_cost ci95 annual_failure_probability warning "
    "highest_annual_failure_probability highest_ci95 safety_warning",
    "saving": "name estimate lower upper",
    "comparison": "policies rules best_rule do_nothing codes_rule",
    "compared": "name description cost ci95 split saving policy evaluation",
    "advice": "action is_likely_failed failure_probability next_inspection_year options history "
    "safety",
    "portfolio": "assets failed",
    "asset": "id status figures",
    "study": "networks noise",
    "studied": "error",
    "evaluation": "mean ci95 split exact amounts action_probabilities",
    "simulation": "mean ci95 split",
    "inference": "predicted filtered smoothed query log_likelihood",
    "progress": "seconds lower upper gap",
    "structure's check": "model_cost physics_cost ci95 warning safety_warning",
    "structure's comparison": "policies rules best_rule do_nothing codes_rule",
    "structure's compared": "name description cost ci95 split saving",
    "rule's cost": "mean ci95 split",
    "work list": "year work likely_failed past_limit beyond_repair state campaign_years departure "
    "notes describe summary save",
    "work line": "id action reason cost gain forced failure_probability "
    "annual_failure_probability limit",
    "state": "step annual_failure_probabilities",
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


def json_of(*arguments):
    return json.loads(run(*arguments, "--json"))


def outputs_on_a_case(folder, name, text):
    """The JSON of each command that takes any case, and the plan that it leaves as NAME.plan."""
    case, plan = folder / f"{name}.toml", folder / f"{name}.plan"
    case.write_text(text)
    # The keys do not depend on how far the search gets.
    planned = json_of("plan", case, "--max-iterations", 3, "--threads", 1, "--out", plan)
    return {
        "plan": planned,
        "compare": json_of("compare", plan, "--quick"),
        "validate": json_of("validate", plan, "--half-width", 1000),
        "advise": json_of("advise", plan, folder / "log.csv"),
    }


def json_keys(folder):
    (folder / "log.csv").write_text("id,year,action,outcome\n1,3,nde,detection\n")
    (folder / "all.csv").write_text("id,failure.cost\nA,500\n")
    outputs = outputs_on_a_case(folder, "a", CASE)
    for name, text in (("limit", CASE + SAFETY), ("structure", CASE + SAFETY + STRUCTURE)):
        found = outputs_on_a_case(folder, name, text)
        outputs |= {f"{command}: {name}": output for command, output in found.items()}
    outputs["plan: SN"] = dp.maintenance.load_case("weld").replace(WELD).plan(check=False).summary()
    portfolio = [folder / "a.toml", folder / "all.csv", "--out", folder / "out"]
    outputs["portfolio"] = json_of("portfolio", *portfolio, "--workers", 1, "--no-check")
    dp.write_pomdp(dp.load(folder / "a.plan").pomdp, folder / "a.model")
    outputs["solve"] = json_of("solve", folder / "a.model")
    run("advise", folder / "structure.plan", folder / "log.csv", "--out", folder / "out/work.csv")
    keys = {name: sorted(key_paths(output)) for name, output in outputs.items()}
    for table in ("summary.csv", "calendar.csv", "work.csv"):
        keys[table] = (folder / "out" / table).read_text("utf-8-sig").splitlines()[0].split(",")
    return keys


def results(folder):
    """One of each result in ``MEMBERS``. Call it after ``json_keys``."""
    m, log = dp.maintenance, folder / "log.csv"
    plan, structure = dp.load(folder / "a.plan"), dp.load(folder / "structure.plan")
    comparison, of_structure = (m.compare(one, quick=True) for one in (plan, structure))
    portfolio = m.plan_portfolio(plan.case, folder / "all.csv", folder / "out", check=False)
    study = m.study_discretisation(plan.case, {"coarse": {"damage_states": 4}}, samples=1000)
    work_list = m.advise(structure, log)
    return {
        "model": plan.model,
        "tables": plan.model.tables,
        "policy": plan.policy,
        "check": plan.check,
        "saving": m.value_of_information(plan)[0],
        "comparison": comparison,
        "compared": comparison.best_rule,
        "advice": m.advise(plan, log),
        "portfolio": portfolio,
        "asset": portfolio.assets[0],
        "study": study,
        "studied": study.networks[0],
        "evaluation": dp.evaluate(plan.pomdp, plan.policy),
        "simulation": dp.simulate(plan.pomdp, plan.policy, 10),
        "inference": dp.infer(plan.case.diagram(plan.model.tables), 1, actions={"action": "nde"}),
        "progress": plan.solution.history[-1],
        "structure's check": structure.check,
        "structure's comparison": of_structure,
        "structure's compared": of_structure.best_rule,
        "rule's cost": structure.cost_of(m.StructureRule("nde", every=2), lives=10),
        "work list": work_list,
        "work line": work_list.work[0],
        "state": structure.start(),
    }


def flags_in(help_text):
    """Those that open a line of the options. The text may also quote another command's."""
    lines = re.findall(r"^  (-.*?)(?:  |$)", help_text, re.MULTILINE)
    return sorted(set(re.findall(r"--[a-z][a-z-]+", " ".join(lines))))


def describe_interface(folder, listed_members):
    """``listed_members`` gives the names to look for on each public class and each result."""
    objects, keys = public_objects(), json_keys(folder)
    owners = objects | results(folder)
    return {
        "arguments": {name: arguments_of(value) for name, value in objects.items()},
        "members": {
            name: members_of(owners.get(name), names) for name, names in listed_members.items()
        },
        "flags": {command: flags_in(run(command, "--help")) for command in COMMANDS},
        "keys": keys,
    }


def _record(folder):
    """The interface, less what no page of the installed release shows."""
    root = Path(dp.__file__).parents[1]
    pages = {page.name: page.read_text("utf-8") for page in (root / "docs").glob("*.md")}
    in_code = re.findall(r"```.*?```|`.*?`", "\n".join(pages.values()), re.DOTALL)
    docstrings = [value.__doc__ or "" for value in public_objects().values()]
    shown = set(re.findall(r"\w+", " ".join(in_code + docstrings)))
    classes = {name.rpartition(".")[2]: name for name in public_objects()}
    rows = re.findall(r"^\| `(\w+)` \| (`.*`) \|$", pages["api.md"], re.MULTILINE)
    members = {classes[name]: re.findall(r"\w+", row) for name, row in rows if name in classes}
    members |= {name: [n for n in row.split() if n in shown] for name, row in MEMBERS.items()}
    found = describe_interface(folder, members)
    for name, value in public_objects().items():
        if inspect.isclass(value) and "Parameters\n" not in (value.__doc__ or ""):
            found["arguments"][name] = None  # a result, which users read and do not make
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = _record(Path(scratch))
    lines = [
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in table.items())
        + "\n}"
        for part, table in found.items()
    ]
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
