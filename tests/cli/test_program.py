import io
import sys

import pytest

from dbnpomdp.cli.main import main


def test_a_console_that_lacks_a_letter_shows_its_code(tmp_path, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    with pytest.raises(SystemExit) as stop:
        main(["init", "--out", str(tmp_path / "søm.toml")])
    assert not stop.value.code
    assert rb"s\xf8m.toml" in console.buffer.getvalue()


def test_the_command_that_init_suggests_can_be_pasted(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init", "--out", "my weld.toml").out.endswith('dbnpomdp plan "my weld.toml"\n')
