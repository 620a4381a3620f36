import shutil

import pytest

import dbnpomdp as dp
from tests.formats.models import SAMPLES


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("pump.pomdp", "POMDP"),
        ("gate.pomdpx", "POMDP"),
        ("pump.alpha", "Policy"),
        ("pump.policy", "Policy"),
        ("pump-braces.policy", "Policy"),
        ("version-1.model", "POMDP"),
        ("version-1.solution", "Solution"),
        ("version-1.policy-archive", "Policy"),
    ],
)
def test_the_content_tells_what_a_file_is(tmp_path, name, kind):
    assert type(dp.load(shutil.copy(SAMPLES / name, tmp_path / "unnamed"))) is getattr(dp, kind)


@pytest.mark.parametrize(
    ("read", "name", "message"),
    [
        (dp.load, "weld.toml", "this is a case"),
        (dp.load, "best.pg", "a policy graph cannot be read"),
        (dp.read_pomdp, "version-1.solution", "holds a solution, not a model"),
        (dp.read_policy, "version-1.model", "holds a model, not a policy"),
        (dp.read_pomdp, "pump.policy", "A model has <pomdpx>"),
        (dp.read_policy, "gate.pomdpx", "A policy has <Policy>"),
    ],
)
def test_another_kind_of_file_is_named(tmp_path, read, name, message):
    (tmp_path / name).touch()
    with pytest.raises(dp.DbnPomdpError, match=message):
        read(SAMPLES / name if (SAMPLES / name).exists() else tmp_path / name)
