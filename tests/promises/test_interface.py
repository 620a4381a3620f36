"""A program that was written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.promises.interface import MEMBERS, describe_interface

RELEASES = sorted(Path(__file__).parent.glob("interface-*.json"))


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


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.stem)
def then_and_now(request, tmp_path_factory):
    then = json.loads(request.param.read_text(encoding="utf-8"))
    classes = {name: list(found) for name, found in then["members"].items() if name not in MEMBERS}
    return then, describe_interface(tmp_path_factory.mktemp("interface"), classes)


def test_every_name_argument_member_flag_and_key_is_still_there(then_and_now):
    then, now = then_and_now
    tables = [("", then["arguments"], now["arguments"])]
    tables += [(f"{owner}.", old, now["members"][owner]) for owner, old in then["members"].items()]
    faults = [
        f"{owner}{name}: {fault}"
        for owner, old, new in tables
        for name in old
        for fault in (breaks(old[name], new[name]) if name in new else ["it is gone"])
    ]
    for part in ("flags", "keys"):
        for command, old in then[part].items():
            faults += [f"{command}: {one} is gone" for one in old if one not in now[part][command]]
    assert faults == []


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
