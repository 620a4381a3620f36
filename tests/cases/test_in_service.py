"""The keys of a structure in service, and their refusals."""

from datetime import date
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnpomdp.cases.demands import check_demands
from dbnpomdp.cases.members import groups_of, read_members
from dbnpomdp.errors import DbnPomdpWarning, InputError, LimitError
from dbnpomdp.records.today import known_today
from tests.small_cases import tiny_case

SERVICE = {
    "conventions": "practice",
    "horizon": 10,
    "cost_unit": "kEUR",
    "in_service": "2004-06-01",
    "failure.collapse_probability": 1e-3,
    "inspections.look.campaign": "ROV",
    "inspections.look.at_least_every": 3,
    "repairs.replace.campaign": "divers",
    "structure": {
        "components": 2,
        "budget": 50,
        "collapse": {"cost": 1000, "annual_probability": 1e-4},
        "campaigns": {"rov": {"cost": 2}, "divers": {"cost": 5}, "2 boats": {"cost": 9}},
    },
}


def in_service(changes=None):
    return tiny_case(SERVICE).replace(changes or {})


def registered(tmp_path, text, changes=None):
    (tmp_path / "welds.csv").write_text(text)
    return in_service({"structure.components": str(tmp_path / "welds.csv"), **(changes or {})})


def test_a_register_sets_the_new_keys_in_its_own_units(tmp_path):
    text = (
        "id,failure.collapse_probability (per year),inspections.look.campaign,"
        "inspections.look.at_least_every (months),in_service,failure.yearly_cost (EUR)\n"
        "a,2%,2 Boats,24,2001-09-01,3000\nb,,,,2007-05-01,\nc,,,,,\n"
    )
    a, b, c = read_members(registered(tmp_path, text))
    look = a.case.inspections["look"]
    assert (look.campaign, look.at_least_every) == ("2 boats", 2)
    assert (a.case.failure.collapse_probability, a.case.failure.yearly_cost) == (0.02, 3)
    assert [a.offset, b.offset, c.offset] == [-3, 2, 0]  # never younger than it is
    assert b.case is c.case
    assert c.case.inspections["look"].campaign == "rov"


def test_who_does_the_work_and_how_often_changes_no_tables():
    other = in_service(
        {"inspections.look.campaign": "divers", "inspections.look.at_least_every": 2}
    )
    assert other.physics_key() == in_service().physics_key()
    assert other.fingerprint() != in_service().fingerprint()


def test_either_form_of_the_limit_replaces_the_other():
    collapse = in_service({"structure.collapse.reliability_index": 3.719}).structure.collapse
    assert collapse.limit == pytest.approx(1e-4, rel=1e-3)
    assert collapse.cost == 1000


def test_a_group_may_only_lead_to_collapse():
    case = in_service({"structure.failure.collapse_probability": 0.1})
    assert groups_of(case, read_members(case))[""][0].collapse_probability == 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"repairs.replace.campaign": "diver"}, r"repairs\.replace\.campaign.*'divers'"),
        ({"structure.campaigns": None}, r"inspections\.look\.campaign.*structure\.campaigns"),
        ({"structure.campaigns.rov.years": [3, 2010]}, r"rov\.years.*all as"),
        ({"structure.campaigns.rov.years": [999]}, r"rov\.years.*calendar year"),
        ({"structure.campaigns.rov.years": 2010, "in_service": None}, r"rov\.years.*in_service"),
        ({"structure.collapse": None}, r"failure\.collapse_probability.*collapse = "),
        ({"failure.collapse_probability": 0}, r"structure\.collapse.*collapse_probability"),
        ({"structure.collapse": {}}, r"structure\.collapse\.cost"),
        ({"structure.collapse.annual_probability": 3.7}, "reliability_index = 3.7"),
        ({"conventions": "paper"}, r"at_least_every.*practice"),
        ({"structure.campaigns.divers.years": 10}, r"replace\.campaign.*divers\.years"),
        ({"structure.campaigns.rov.years": [2007, 2011]}, r"at_least_every.*2008.*rov\.years"),
    ],
)
def test_refusals_name_the_key_and_the_cure(changes, message):
    with pytest.raises(InputError, match=message):
        in_service(changes).plan()


def test_the_kinds_of_campaign_are_limited():
    with pytest.raises(LimitError, match=r"campaigns.*8"):
        in_service({f"structure.campaigns.k{n}": {"cost": 1} for n in range(6)})


@pytest.mark.parametrize(
    ("column", "cell", "changes", "message"),
    [
        ("repairs.replace.campaign", "diver", {}, "'divers'"),
        ("in_service", "2014-07-01", {}, "2014"),
        ("in_service", "2010-07-01", {"in_service": None}, "structure's own"),
        ("inspections.look.at_least_every", 2, {"inspections.look.at_least_every": None}, "too"),
    ],
)
def test_a_bad_cell_is_refused_with_its_row(tmp_path, column, cell, changes, message):
    case = registered(tmp_path, f"id,{column}\na,\nb,{cell}\n", changes)
    with pytest.raises(InputError, match=f"row 3: {column}.*{message}"):
        read_members(case)


def test_a_row_with_no_figure_for_collapse_gets_a_warning(tmp_path):
    text = "id,failure.collapse_probability\na,0.1\nb,0\nc,\n"
    with pytest.warns(DbnPomdpWarning, match="for 'c', so"):
        read_members(registered(tmp_path, text, {"failure.collapse_probability": None}))


def test_one_component_has_no_campaign_and_no_collapse():
    with pytest.raises(InputError, match=r"collapse_probability.*\[structure\]"):
        in_service({"structure": None}).plan()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sets(st.integers(4, 10), min_size=1), st.integers(1, 5), st.integers(0, 4))
def test_a_survey_is_refused_just_when_no_schedule_holds_it(years, every, last):
    changes = {"structure.campaigns.rov.years": [*years], "inspections.look.at_least_every": every}
    case, first = in_service(changes), 4

    def holds(schedule):
        due = max(last + every, first + 1)
        for year in schedule:
            if due < min(year, 10):
                return False
            due = year + every
        return due >= 10

    later = sorted(year for year in years if year > first)
    is_possible = any(holds(one) for n in range(7) for one in combinations(later, n))
    try:
        check_demands(case, read_members(case), first, {(0, "look"): last, (1, "look"): last})
    except InputError:
        assert not is_possible
    else:
        assert is_possible


def test_a_date_says_which_year_it_is_and_which_rows_are_known():
    log = [
        {"date": d, "action": "look", "outcome": "no-detection"}
        for d in ("2008-07-01", "2009-03-01")
    ]
    with pytest.warns(DbnPomdpWarning, match="row 2.*2008-12-31"):
        known = known_today(in_service(), log, date(2008, 12, 31))
    assert (known.year, len(known.entries)) == (4, 1)
    assert known_today(in_service(), log, date(2009, 6, 1)).year == 5
    with pytest.raises(InputError, match="in_service"):
        known_today(tiny_case(), None, date(2009, 6, 1))
