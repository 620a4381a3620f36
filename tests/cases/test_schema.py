"""The schema agrees with the reader of cases. The jsonschema library is the judge."""

import copy
import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from pydantic import TypeAdapter

import dbnpomdp
from dbnpomdp.cases.schema import case_schema
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Case
from dbnpomdp.settings import Settings

SCHEMA = case_schema(Case)
VALIDATOR = Draft7Validator(SCHEMA)
TABLES = {"Case": SCHEMA, **SCHEMA["definitions"]}
BUNDLED = sorted(Path(dbnpomdp.__file__).with_name("cases").glob("examples/*.toml"))
MANUAL = sorted((Path(__file__).parents[2] / "docs").glob("*.md"))

# Forms of keys that the bundled cases do not use.
RARER_FORMS = """
horizon = 20
discount = 0.95
in_service = 2020-01-01
failure.cost = { years = [0, 20], values = [900, 100] }
columns = { Tag = "id" }
repairs.weld = { cost = 5, effect = "imperfect", size = { distribution = "exponential", mean = 1 } }

[deterioration]
model = "sn"
curve = { standard = "eurocode-3", detail = 90 }
spectrum = { ranges = [20, 60], cycles = [2e6, 1e4] }
growth = { a = 2e-13, m = [3] }
geometry_factor = { sizes = [1, 20], values = [1.3, 1.1] }
critical_size = 20
persistent = "load_factor"

[structure]
components = 4
correlation.deterioration.initial_size = 0.5
failure = { cost = 1e4, tolerated = 1 }

[inspections.graded]
cost = 1
outcomes = ["clear", "small", "large"]
pod = [{ curve = "exponential", mean = 2 }, { curve = "exponential", mean = 9 }]
"""
CASES = {path.stem: path.read_text(encoding="utf-8") for path in BUNDLED} | {"rarer": RARER_FORMS}


def as_an_editor_sees(text):
    return json.loads(json.dumps(tomllib.loads(text), default=str))


def faults(keys):
    return [f"{error.json_path}: {error.message}" for error in VALIDATOR.iter_errors(keys)]


def tables_in(value, way=()):
    """Each table at any depth, with the way to it."""
    if isinstance(value, dict):
        yield way, value
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from tables_in(item, (*way, step))


def classes_below(base):
    for one in base.__subclasses__():
        yield one
        yield from classes_below(one)


def test_the_command_prints_a_valid_schema_or_writes_it(cli, tmp_path):
    printed = json.loads(cli("schema").out)
    Draft7Validator.check_schema(printed)
    run = cli("schema", "--out", tmp_path / "case.json")
    assert "#:schema ./case.json" in run.out
    assert json.loads((tmp_path / "case.json").read_bytes()) == printed == SCHEMA


@pytest.mark.parametrize("name", CASES)
def test_a_case_is_accepted(name):
    assert faults(as_an_editor_sees(CASES[name])) == []


def test_the_rarer_forms_are_a_true_case():
    assert Case.from_dict(tomllib.loads(RARER_FORMS)).deterioration.growth.a == (2e-13,)


def test_the_whole_cases_of_the_manual_are_accepted():
    text = "\n".join(page.read_text(encoding="utf-8") for page in MANUAL)
    blocks = re.findall(r'^```toml title=".*?"\n(.*?)^```', text, re.MULTILINE | re.DOTALL)
    assert blocks
    assert [fault for block in blocks for fault in faults(as_an_editor_sees(block))] == []


@pytest.mark.parametrize("name", CASES)
def test_a_misspelt_key_is_refused_at_any_depth(name):
    keys = as_an_editor_sees(CASES[name])
    named_by_the_user = {"inspections", "repairs", "columns", "groups", "campaigns"}
    for way, table in tables_in(keys):
        if "correlation" in way or (way and way[-1] in named_by_the_user):
            continue
        for key in list(table):
            table[f"{key}x"] = copy.deepcopy(table[key])
            assert not VALIDATOR.is_valid(keys), (way, key)
            del table[f"{key}x"]


@pytest.mark.parametrize(
    ("change", "is_good"),
    [
        ({"horizon": "infinite"}, True),
        ({"horizon": "long"}, False),
        ({"horizon": 1000}, False),
        ({"discount": 5}, False),
        ({"cost_timing": "yearly"}, False),
        ({"network": {"samples": 1e6}}, True),
        ({"network": {"classes": 2.5}}, False),
        ({"failure": {}}, False),
        ({"failure": {"cost": -1}}, False),
        ({"safety": {"reliability_index": 3.1}}, True),
        ({"safety": {"reliabilty_index": 3.1}}, False),
        ({"failure": {"cost": [1, 2]}}, False),
        ({"deterioration": {"shape": 1, "scale": 1, "critical_size": 9}}, False),
        ({"deterioration": {"model": "paris", "shape": 1, "scale": 1, "critical_size": 9}}, False),
        ({"deterioration": {"model": "gamma", "shape": 0, "scale": 1, "critical_size": 9}}, False),
    ],
)
def test_the_schema_and_the_reader_agree_on_a_value(change, is_good):
    keys = as_an_editor_sees(CASES["corrosion"]) | change
    assert VALIDATOR.is_valid(keys) == is_good
    if is_good:
        Case.from_dict(keys)
    else:
        with pytest.raises(InputError):
            Case.from_dict(keys)


def test_a_kind_that_reads_a_file_needs_only_its_name():
    paths = {"model": "paths", "file": "paths.csv", "critical_size": 9}
    assert faults(as_an_editor_sees(CASES["corrosion"]) | {"deterioration": paths}) == []


def test_every_key_has_a_description():
    bare = [
        f"{name}.{key}"
        for name, table in TABLES.items()
        for key, value in table["properties"].items()
        if not value.get("description")
    ]
    assert not bare, f"Describe these under Parameters, in their class's docstring: {bare}"


def test_a_list_for_which_one_number_may_stand_says_so():
    for table in (one for one in classes_below(Settings) if one.__name__ in TABLES):
        for key, value in TABLES[table.__name__]["properties"].items():
            if value.get("type") == "array" and "items" in value:
                reader = TypeAdapter(table.model_fields[key].rebuild_annotation())
                with pytest.raises(ValueError):
                    reader.validate_python(1)
                    pytest.fail(f"Check {table.__name__}.{key} with settings.one_or_more.")


def test_a_type_with_no_form_in_a_file_is_named():
    class Odd(Settings):
        hook: Callable

    with pytest.raises(TypeError, match=r"Odd\.hook: .* json_schema_input_type"):
        case_schema(Odd)
