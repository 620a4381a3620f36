"""The keys of condition ratings, their sheet, and a register of them."""

import pickle

import numpy as np
import pytest

from dbnpomdp.cases.members import read_members
from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.maintenance import Case
from tests.small_cases import (
    CONDITIONS,
    PATCHED,
    REPORTS,
    SLOW_YEAR,
    YEAR,
    small_stock,
    solved,
    tiny_case,
    tiny_ratings,
)
from tests.structures.small import model_of

MATRIX, FAILS = "deterioration.matrix", {"failure": {"cost": 1}}
POD = {"curve": "exponential", "mean": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({MATRIX: [[0.8, 0.1, 0, 0], *YEAR[1:]]}, f"{MATRIX}: .*'good' total 0.9"),
        ({MATRIX: 100 * np.array(YEAR)}, f"{MATRIX}: .*0.9 for 90%"),
        ({MATRIX: np.transpose(YEAR)}, f"{MATRIX}: .*Transpose"),
        ({MATRIX: np.flip(YEAR)}, f"{MATRIX}: .*best to the worst"),
        ({MATRIX: YEAR[:3]}, f"{MATRIX}: .*Give 4 rows"),
        ({MATRIX: [[1.2, -0.2, 0, 0], *YEAR[1:]]}, f"{MATRIX}: .*from 0 to 1"),
        ({MATRIX: None}, f"{MATRIX}: .*missing"),
        ({MATRIX: [*YEAR[:3], [0.1, 0, 0, 0.9]]} | FAILS, f"{MATRIX}: .*recovers"),
        ({"deterioration.conditions": ["a", "b", "c", "A"]}, "conditions: 'A' is given twice"),
        ({"deterioration.groups.steel": {"matrix": [[1]]}}, "groups.steel.matrix: .*4 rows"),
        ({"deterioration.group": "steel"}, "deterioration.group: .*not known"),
        ({"condition.initial": "grim"}, "condition.initial: .*not on the scale"),
        ({"condition.initial": [50, 50, 0, 0]}, "condition.initial: .*0.9 for 90%"),
        ({"condition.yearly_cost": [1, 2]}, "condition.yearly_cost: .*one for each"),
        ({"condition.last_rated": 2020}, "condition.last_rated: .*in_service"),
        ({"horizon": "infinite"}, "condition.final_cost: .*infinite"),
        ({"inspections.visual.pod": POD}, "visual.pod: .*nothing for ratings"),
        ({"inspections.visual.correlation": 0.5}, "visual.correlation: .*nothing for ratings"),
        ({"inspections.visual.outcomes": ["a", "b"]}, "visual.matrix: .*of 2 numbers"),
        ({"inspections.visual": {"cost": 1, "outcomes": ["a", "b"]}}, "visual.matrix: .*missing"),
        ({"inspections.visual.bands": [80, 60, 70]}, "visual.bands: .*all falling"),
        ({"repairs.rebuild.up_to": 2}, "rebuild.up_to: .*nothing for ratings"),
        ({"repairs.new": {"cost": 1, "size": 1}}, "new.size: .*nothing for ratings"),
        ({"repairs.rebuild.effect": "imperfect"}, "rebuild.effect: .*Give a matrix"),
        ({"inspections.visual.thresholds": [70]}, "visual.thresholds: .*give bands"),
        ({"repairs.rebuild.instant": False}, "rebuild.instant: .*Remove"),
        ({"repairs.rebuild.matrix": np.flip(PATCHED)}, "rebuild.matrix: .*more harm"),
        ({"repairs.patch.preventive": False, "inspections": {}}, "patch.preventive: .*Add one"),
        ({"repairs.rebuild": None} | FAILS, "repairs: None of these mends"),
        ({"network.samples": 5000}, "network: .*Remove"),
        ({"safety.reliability_index": 3}, r"safety: .*add a \[failure\]"),
        ({"structure": {"components": 2, "failure": {"cost": 1}}}, "structure.failure: Nothing"),
        ({"structure": {"components": 2, "correlation": {"matrix": 0.5}}}, "independently"),
        ({"quantity": 0}, "quantity: .*positive"),
        ({"condition": None}, "condition: No condition costs more"),
        ({MATRIX: None, "deterioration.groups.a": {"matrix": YEAR}}, "deterioration.group: .*'a'"),
    ],
)
def test_a_bad_key_is_refused_with_its_cure(changes, message):
    with pytest.raises(InputError, match=message) as error:
        tiny_ratings(changes).learn()
    assert not any(word in str(error.value) for word in (" mm", "crack", "bin", "damage"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"condition.yearly_cost": [1]}, 'condition: .*"ratings"'),
        ({"inspections.look.matrix": REPORTS}, 'look.matrix: .*"ratings"'),
        ({"inspections.look.bands": [1]}, 'look.bands: .*"ratings"'),
        ({"inspections.look.pod": None}, "look.pod: This key is missing"),
        ({"failure": None}, "failure: This key is missing"),
    ],
)
def test_other_models_keep_their_own_keys(changes, message):
    with pytest.raises(InputError, match=message):
        tiny_case(changes)


def test_a_case_survives_its_keys_and_follows_a_change():
    case = tiny_ratings()
    assert Case.from_dict(case.to_dict()) == case == pickle.loads(pickle.dumps(case))
    assert not case.replace({"horizon": 2}).can_fail and "failure" not in case.to_dict()
    renamed = case.replace({"deterioration.conditions": [9, 7, 5, 3], "condition.initial": 5})
    assert renamed.inspections["visual"].outcomes == ("9", "7", "5", "3")
    assert renamed.first_conditions.tolist() == [0, 0, 1, 0]
    assert case.replace({"repairs.patch.matrix": None}).repairs["patch"].renews
    assert case.replace(FAILS).tables_key() != case.tables_key()


@pytest.mark.parametrize("structure", [None, {"components": 2}])
def test_a_quantity_multiplies_every_cost_of_any_model(structure):
    case = tiny_case({"conventions": "practice", "failure.yearly_cost": 3, "structure": structure})
    one, seven = (solved(case.replace({"quantity": n}), max_iterations=3) for n in (None, 7))
    assert seven.value == pytest.approx(7 * one.value, rel=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "0.8,0.17,0.03,0\n0,0.75,0.2,0.05\n0,0,0.7,0.3\n0,0,0,1",
        "Decks\n\n;Good;Fair;Poor;Bad;Total\ngood;0,8;0,17;0,03;;1\nfair;;0,75;0,2;0,05;1\n"
        "poor;;;0,7;0,3;1\nbad;-;-;-;1;1\nTotal;0,8;0,92;0,93;1,35;4",
        "from,bad,poor,fair,good\nbad,100%,0%,0%,0%\ngood,0%,3%,17%,80%\npoor,30%,70%,0%,0%\n"
        "fair,5%,20%,75%,0%",
        '"good" "fair" "poor" "bad"\n"good" 80 17 3 0\n"fair" 0 75 20 5\n"poor" 0 0 70 30\n'
        '"bad" 0 0 0 100',
        ",1,2,3,4\n1,0.8,0.17,0.03,0\n2,0,0.75,0.2,0.05\n3,0,0,0.7,0.3\n4,0,0,0,1",
    ],
)
def test_a_sheet_gives_the_matrix_however_it_is_saved(text, tmp_path):
    (tmp_path / "year.csv").write_text(text)
    case = tiny_ratings().replace({"deterioration.file": "year.csv"}, tmp_path)
    assert case.deterioration.transitions == pytest.approx(np.array(YEAR))
    grouped = {"deterioration.groups.a": {"file": "year.csv"}, "deterioration.group": "A"}
    case = case.replace(grouped | {MATRIX: SLOW_YEAR})
    assert case.deterioration.transitions == pytest.approx(np.array(YEAR))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("good,fair,por,bad\n" + "1,0,0,0\n" * 4, "row 1: one column must be headed 'poor'"),
        ("good,1,0,0,0\n" * 4, "row 1: 'good' has two rows"),
        ("1,0,0,0\n" * 3, "3 rows of numbers for 4"),
        ("1,0,0\n" * 4, "3 columns of numbers for 4"),
        ("\n".join(",".join(map(str, row)) for row in np.transpose(YEAR)), "Transpose"),
    ],
)
def test_a_bad_sheet_gets_its_cause(text, message, tmp_path):
    (tmp_path / "year.csv").write_text(text)
    with pytest.raises(InputError, match=f"deterioration.file: .*{message}"):
        tiny_ratings().replace({"deterioration.file": "year.csv"}, tmp_path)


def stock_of(folder, text, changes=None):
    case = small_stock(folder, 1, changes)
    (folder / "decks.csv").write_text(text)
    return case


def test_rows_are_the_cases_that_replace_makes_and_share_chains(tmp_path):
    case = small_stock(tmp_path, 30)
    model, rows = model_of(case), (tmp_path / "decks.csv").read_text().splitlines()
    for row, member in zip(rows[1:4], model.members, strict=False):
        changes = dict(zip(rows[0].split(",")[1:], row.split(",")[1:], strict=True))
        assert member == case.replace(changes | {"structure": None})
    assert [(chain.blocks, chain.states) for chain in model.system.chains] == [(1, 4)] * 2
    firsts = np.array([one.first_conditions for one in model.members])
    assert model.new_state().conditions() == pytest.approx(firsts)


def test_a_register_in_the_users_own_words(tmp_path):
    text = "Tag;Deck area (m2);Type;Rating;Built\n"
    text += "A;1.200,5;STEEL;3;1990-01-01\nB;80;concrete;;2024-01-01"
    keys = "id", "quantity", "deterioration.group", "condition.initial", "in_service"
    columns = dict(zip(text.split("\n")[0].split(";"), keys, strict=True))
    model = model_of(stock_of(tmp_path, text, {"columns": columns, "in_service": "2026-01-01"}))
    assert [one.quantity for one in model.members] == [1200.5, 80]
    # A rating already tells what the years have done.
    expected = [[0, 0, 1, 0], np.array(SLOW_YEAR[0]) @ SLOW_YEAR]
    assert model.new_state().conditions() == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("B,,1,1,0", "deterioration.group: This key is missing"),
        ("B,wood,1,1,0", "deterioration.group: .*'wood' is not known"),
        ("B,steel,,1,0", "quantity: The cell is empty"),
        ("B,steel,-4,1,0", "quantity: .*positive"),
        ("B,steel,1,0.5,0.2", "condition.initial: .*total 0.7"),
    ],
)
def test_a_bad_row_is_refused(row, message, tmp_path):
    shares = ",".join(f"condition.initial.{name}" for name in CONDITIONS[:2])
    text = f"id,deterioration.group,quantity,{shares}\nA,steel,1,70%,30%\n{row}"
    with pytest.raises(InputError, match=f"decks.csv, row 3: {message}"):
        read_members(stock_of(tmp_path, text))


def test_a_row_with_no_condition_gets_a_warning(tmp_path):
    text = "id,deterioration.group,condition.initial\nA,steel,poor\nB,steel,"
    with pytest.warns(DbnPomdpWarning, match="condition.initial: None is given for 'B'"):
        read_members(stock_of(tmp_path, text))
