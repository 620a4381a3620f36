"""The ``dbnpomdp`` program: its commands, and how their errors reach the user."""

import atexit
import gc
import io
import os
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from dbnpomdp import __version__
from dbnpomdp.errors import DbnPomdpError, DbnPomdpWarning
from dbnpomdp.files.windows import IS_WINDOWS

COMMANDS = (
    "init", "fit", "plan", "compare", "validate", "report", "advise", "portfolio", "solve",
    "convert", "schema",
)  # fmt: skip


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dbnpomdp {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """When to inspect and when to repair, with a proof of how near to optimal the plan is."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _collect_garbage_seldom() -> None:
    """Imports make objects that never die. Looking them over can cost a second."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _write_utf8_on_windows() -> None:
    """Its console shows any letter, but a file or a pipe would get a code page that has few."""
    if IS_WINDOWS and not os.environ.get("PYTHONIOENCODING"):
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and exit: with 2 after bad input."""
    if arguments is None:  # the process is ours
        _collect_garbage_seldom()
        _write_utf8_on_windows()
        # If Typer fetched them on Windows, it would take "weld[1].toml" for a pattern, and could
        # open weld1.toml instead.
        arguments = sys.argv[1:]
        if arguments[:1] == ["report"]:  # it forks, which numpy's idle threads would forbid
            os.environ.setdefault("OMP_NUM_THREADS", "1")
            gc.set_threshold(1_000_000)  # it imports the most, and soon ends
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may have letters that the console lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(
        callback=_program,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    # A command's module loads all that it needs, so only the one that is asked for is imported.
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        module = import_module(f"dbnpomdp.cli.commands.{name}")
        if hasattr(module, "group"):
            app.add_typer(module.group(arguments[1:]), name=name)
        else:
            app.command(name)(module.run)
    with warnings.catch_warnings():
        warnings.simplefilter("default", DbnPomdpWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="dbnpomdp")
        except DbnPomdpError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print("Error: out of memory. Use a smaller model or a shorter time.", file=sys.stderr)
            sys.exit(1)
