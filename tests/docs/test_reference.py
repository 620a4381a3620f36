"""The reference pages keep up with the code, and the manual's links lead somewhere."""

import inspect
import re
from pathlib import Path

import pytest

from dbnpomdp.cli.commands.fit import KINDS
from dbnpomdp.cli.main import COMMANDS
from docs.site.public_names import member_rows, public_names, results, sections

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = (ROOT / "docs/api.md").read_text(encoding="utf-8")
PUBLIC = {name.rpartition(".")[2]: value for name, value in public_names().items()}


def test_the_api_page_has_every_public_name():
    assert {name for name in PUBLIC if not re.search(rf"`(dbnpomdp\.)?{name}[`(]", API)} == set()


def test_the_api_page_has_only_real_arguments_and_members():
    row, by_module = re.compile(r"^\| `(\w+)\((.*?)\)`", re.MULTILINE), public_names()
    calls = [(module, *call) for module, text in sections(API) for call in row.findall(text)]
    for module, name, arguments in calls:
        real = inspect.signature(by_module[f"{module}.{name}"]).parameters
        listed = re.findall(r"(\w+)(=?)", arguments)
        assert {argument for argument, _ in listed} <= set(real), name
        positional = [argument for argument, keyword in listed if not keyword]
        assert positional == list(real)[: len(positional)], name
    classes = {result.__name__: result for result in results().values()} | PUBLIC
    for name, members in member_rows().items():
        owner = classes[name]
        real = {
            *dir(owner),
            *(key for base in owner.__mro__ for key in inspect.get_annotations(base)),
        }
        assert set(members) <= real, name


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_line_page_has_every_option(command, cli):
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    sections = dict(part.split("\n", 1) for part in page.split("\n## "))
    text = sections[command]
    text += sections["Options for solving"] * ("#options-for-solving" in text)
    calls = [("fit", kind) for kind in KINDS] if command == "fit" else [(command,)]
    helps = "".join(cli(*call, "--help").out for call in calls)
    options = set(re.findall(r"(?:\n  | / )(--[a-z-]+)", helps))
    assert options == set(re.findall(r"--[a-z][a-z-]*", text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    prose = re.sub(r"```.*?```|`.*?`", "x", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_nothing_tells_users_to_install_from_pypi():
    """The project is not there, so the name could be anyone's."""
    files = [*PAGES, *(ROOT / "dbnpomdp").rglob("*.py"), *(ROOT / "examples").rglob("*.py")]
    by_name = re.compile(r"""pip install \\?['"]?dbnpomdp(?![-_])""")
    assert [file for file in files if by_name.search(file.read_text(encoding="utf-8"))] == []
