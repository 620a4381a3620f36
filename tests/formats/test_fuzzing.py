import pytest

from tests.formats.fuzzing import TARGETS, fuzz


@pytest.mark.parametrize("target", TARGETS)
def test_damaged_files_are_read_or_refused(target):
    outcomes = fuzz(target, examples=120)
    assert outcomes["read"] > 0 and outcomes["refused"] > 0
