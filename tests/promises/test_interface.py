"""A program that was written against a release keeps working."""

import json
from collections import defaultdict
from copy import deepcopy
from pathlib import Path

import pytest

from tests.promises.interface import describe_interface

RECORDS = {
    path.stem.removeprefix("interface-"): json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("interface-*.json"))
}
# The first record also has the constructors of results, which no page showed.
for result in ("Belief", "POMDP", "Policy", "Solution", "maintenance.Plan"):
    RECORDS["336494f"]["arguments"][result] = None
# The one default that has changed, as CHANGELOG.md says: the limit now covers all of a report.
for record in RECORDS.values():
    for argument in record["arguments"]["plots.write_report"]:
        if argument[0] == "time_limit":
            argument[2] = "'auto'"


def breaks(old, new):
    """Why a call that suited the arguments ``old`` might not suit ``new``."""
    now = {name: default for name, _, default in new}
    ordered = [[name for name, has_place, _ in side if has_place] for side in (old, new)]
    if ordered[0] != ordered[1][: len(ordered[0])]:
        yield f"the order was {ordered[0]}"
    for name, _, default in old:
        if name not in now:
            yield f"{name} is gone"
        elif default is not None and now[name] != default:
            yield f"{name} defaulted to {default}"
    known = {name for name, _, _ in old} | {"*", "**"}
    yield from (f"{n} is required" for n, default in now.items() if n not in known and not default)


def faults_between(then, now):
    tables = [("", then["arguments"], now["arguments"])]
    tables += [(f"{owner}.", old, now["members"][owner]) for owner, old in then["members"].items()]
    for owner, old, new in tables:
        for name in old:
            if name not in new:
                yield f"{owner}{name} is gone"
            elif old[name] is not None:  # None stands for a result's constructor, which is free
                yield from (f"{owner}{name}: {fault}" for fault in breaks(old[name], new[name]))
    for part in ("flags", "keys"):
        for command, old in then[part].items():
            new = now[part].get(command, [])
            yield from (f"{command}: {one} is gone" for one in old if one not in new)


@pytest.mark.usefixtures("brief_search", "brief_branches")
def test_every_name_argument_member_flag_and_key_is_still_there(tmp_path):
    members = defaultdict(set)
    for record in RECORDS.values():
        for owner, names in record["members"].items():
            members[owner].update(names)
    now = describe_interface(tmp_path, members)
    faults = {release: list(faults_between(then, now)) for release, then in RECORDS.items()}
    assert faults == {release: [] for release in RECORDS}


def test_the_guard_sees_what_is_gone():
    then = RECORDS["4386da8"]
    now = deepcopy(then)
    del now["arguments"]["maintenance.Plan"], now["members"]["work list"]["work"]
    now["keys"]["plan: structure"].remove(".value_ci95")
    now["arguments"]["POMDP"] = [["anything", True, None]]  # no break
    assert list(faults_between(then, now)) == [
        "maintenance.Plan is gone",
        "work list.work is gone",
        "plan: structure: .value_ci95 is gone",
    ]


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ([["b", True, "1"], ["a", True, "2"]], "the order was"),
        ([["a", True, None]], "b is gone"),
        ([["a", True, None], ["b", True, "2"]], "b defaulted to 1"),
        ([["a", True, None], ["b", True, "1"], ["c", False, None]], "c is required"),
    ],
)
def test_the_guard_sees_each_kind_of_break(new, fault):
    assert fault in " ".join(breaks([["a", True, None], ["b", True, "1"]], new))
