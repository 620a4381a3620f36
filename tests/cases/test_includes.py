"""A case that includes files is the case that has their keys itself."""

import tomllib

import numpy as np
import pytest
from jsonschema import Draft7Validator

from dbnpomdp.cases.named_files import files_of_case
from dbnpomdp.cases.schema import case_schema
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Case, load_case

OWN = """
horizon = 4
discount = 0.95
size_unit = "mm"
deterioration.critical_size = 9
failure.cost = 100
inspections.NDE.cost = 1
"""
GROWTH = 'size_unit = "millimetres"\n[deterioration]\nmodel = "gamma"\nshape = 1\nscale = 0.5\n'
POD = '[Inspections.nde]\npod = { curve = "exponential", mean = 2 }\n'
BOTH = 'include = ["growth.toml", "fits/pod.toml"]'


@pytest.fixture
def write(tmp_path):
    def case_file(top=BOTH, end="", growth=GROWTH, pod=POD):
        (tmp_path / "fits").mkdir(exist_ok=True)
        texts = {"growth.toml": growth, "fits/pod.toml": pod, "case.toml": top + OWN + end}
        for name, text in texts.items():
            (tmp_path / name).write_text(text)
        return tmp_path / "case.toml"

    return case_file


def test_it_is_the_same_case_and_needs_the_files_no_longer(write, tmp_path):
    path, keys = write(), tomllib.loads(OWN)
    keys["deterioration"] |= {"model": "gamma", "shape": 1, "scale": 0.5}
    keys["inspections"]["NDE"]["pod"] = {"curve": "exponential", "mean": 2}
    case, whole = load_case(path), Case.from_dict({"name": "case", **keys})
    assert case.fingerprint() == whole.fingerprint()
    assert Case.from_dict({"name": "case", **tomllib.loads(BOTH + OWN)}, folder=tmp_path) == case
    (tmp_path / "growth.toml").unlink()
    assert Case.from_stored(case.to_dict(), "a plan") == case
    assert case.replace({"deterioration.scale": 0.7}).deterioration.scale == 0.7


def test_a_file_is_looked_for_beside_the_one_that_names_it(write, tmp_path):
    path = write(growth="", pod=POD + '[deterioration]\nmodel = "paths"\nfile = "paths.npy"')
    np.save(tmp_path / "fits/paths.npy", np.outer(np.linspace(1, 3, 2000), np.arange(1, 6)))
    files = set(files_of_case(load_case(path)))
    assert files >= {tmp_path / name for name in ("growth.toml", "fits/pod.toml", "fits/paths.npy")}


def test_no_output_replaces_an_included_file(write, cli, tmp_path):
    run = cli("plan", write(), "--out", tmp_path / "growth.toml", "--force")
    assert "is an input" in run.err and (tmp_path / "growth.toml").read_text() == GROWTH


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"end": "deterioration.Shape = 2"}, r"deterioration\.Shape.*twice.*growth\.toml"),
        ({"pod": GROWTH}, r"deterioration\.model.*twice.*pod\.toml"),
        ({"growth": GROWTH.replace("millimetres", "in")}, "size_unit.*--size-unit mm"),
        ({"top": "", "end": '[repairs.weld]\ninclude = "growth.toml"'}, "include: Move.*top"),
        ({"top": 'include = "case.toml"'}, "include of its own"),
        ({"top": 'include = "gone.toml"'}, r"case\.toml: include: .*gone\.toml.*no such file"),
        ({"top": "include = 3"}, "include is 3.*file name"),
        ({"pod": "a = 0,5"}, r"pod\.toml, line 1.*decimal point"),
    ],
)
def test_a_fault_names_its_place_and_cure(write, change, message):
    with pytest.raises(InputError, match=message):
        load_case(write(**change))


def test_the_schema_asks_for_missing_keys_only_without_an_include():
    validator = Draft7Validator(case_schema(Case))
    assert validator.is_valid(tomllib.loads(BOTH + OWN))
    assert not validator.is_valid(tomllib.loads(OWN))
    assert not validator.is_valid(tomllib.loads(BOTH + OWN + "deterioration.shapes = 1"))
