"""``dbnpomdp init``."""

from pathlib import Path
from typing import Annotated

import typer

from dbnpomdp.cases.reading import find_example
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import atomic_write


def run(
    example: Annotated[
        str, typer.Argument(help="weld, fatigue, corrosion, fatigue-paper or fatigue-detailed.")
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
    if target.is_file() and not force:
        raise InputError(
            f"{target}: this file is there already. Name another with --out, or add --force."
        )
    with atomic_write(target) as stream:
        stream.write(source.read_bytes())
    as_typed = f'"{target}"' if " " in str(target) else target
    print(f"Wrote {target}. Edit it to suit your component, then run: dbnpomdp plan {as_typed}")
