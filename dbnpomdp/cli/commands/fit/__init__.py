"""``dbnpomdp fit``. Each kind has a module here, whose ``run`` returns a fit. See ``shared``."""

from importlib import import_module

import typer

from dbnpomdp.cli.commands.fit.shared import as_command

KINDS: tuple[str, ...] = (
    "ratings",
    "gamma",
    "paris",
    "pod",
)  # fmt: skip


def group(arguments: list[str]) -> typer.Typer:
    """With only the kind that the ``arguments`` ask for, if they ask for one."""
    app = typer.Typer(no_args_is_help=True, callback=_fit)
    for kind in [kind for kind in arguments[:1] if kind in KINDS] or KINDS:
        app.command(kind)(as_command(import_module(f"{__name__}.{kind}").run))
    return app


def _fit() -> None:
    """Fit a model to inspection records, and write the tables of a case."""
