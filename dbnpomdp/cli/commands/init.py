"""``dbnpomdp init``."""

from pathlib import Path
from typing import Annotated

import typer

from dbnpomdp.cases.example_files import example_files
from dbnpomdp.cases.reading import EXAMPLES, find_example
from dbnpomdp.files.atomic import atomic_write, check_writable
from dbnpomdp.files.replacing import Kind
from dbnpomdp.phrases import listed

# A case and its register are there to be edited, so any that is there may hold somebody's work.
_NEW = Kind("empty", lambda _: False)


def run(
    example: Annotated[
        str,
        typer.Argument(help=f"One of {', '.join(EXAMPLES)}."),
    ] = "fatigue",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write it.", show_default="EXAMPLE.toml"),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is there.")] = False,
) -> None:
    """Write a commented case file to start from."""
    source = find_example(example)
    target = out or Path(source.name)
    check_writable(target, _NEW, force, [source])
    contents, commands = example_files(source, target)
    for path in contents:
        check_writable(path, _NEW, force, source.parent.rglob("*"))
    for path, content in contents.items():
        with atomic_write(path, _NEW, force) as stream:
            stream.write(content)
    what = "them to suit your structure" if len(contents) > 1 else "it to suit your component"
    lines = [" ".join(f'"{w}"' if " " in w else w for w in ("dbnpomdp", *one)) for one in commands]
    before = "\n  " if len(lines) > 1 else " "
    print(f"Wrote {listed(contents)}. Edit {what}, then run:{before}{before.join(lines)}")
