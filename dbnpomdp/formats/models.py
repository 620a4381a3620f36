"""Model files in and out, whatever their format."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import is_archive, open_archive, write_archive
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.text import format_suffix, naming, read_text, warn, write_text
from dbnpomdp.formats.cassandra.reading import parse_cassandra
from dbnpomdp.formats.cassandra.writing import cassandra_text
from dbnpomdp.formats.factored.assembly import assemble
from dbnpomdp.formats.markup import is_xml
from dbnpomdp.formats.packing import pack_pomdp, unpack_pomdp
from dbnpomdp.formats.pomdpx.reading import parse_pomdpx
from dbnpomdp.formats.pomdpx.writing import pomdpx_text
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.model import check_timing

TEXT_WRITERS = {".pomdp": cassandra_text, ".pomdpx": pomdpx_text}


def read_pomdp(
    path: FilePath, *, discount: float | None = None, horizon: int | None = None
) -> POMDP:
    """Read a ``.pomdp`` or POMDPX file, gzipped or not, or the model of a native archive.

    The content tells the format, whatever the name. ``discount`` and ``horizon`` replace those of
    the file; a discount of 1 needs a horizon. A deviation from the format whose meaning is plain
    is read with a ``DbnPomdpWarning``.
    """
    check_timing(0.5 if discount is None else discount, 1 if horizon is None else horizon)
    pomdp, stated = _read_archive(path) if is_archive(path) else _read_text(path, discount)
    discount = stated if discount is None else discount
    horizon = pomdp.horizon if horizon is None else horizon
    with naming(path):
        if discount == 1 and horizon is None:
            raise InputError(
                "the discount is 1, so the total is finite only over a limited number of steps. "
                "Give that number with --horizon (horizon= in Python), or a --discount below 1."
            )
        return replace(pomdp, discount=discount, horizon=horizon)


def _read_archive(path: FilePath) -> tuple[POMDP, float]:
    with open_archive(path) as (kind, content):
        if kind not in ("model", "plan"):
            raise InputError(f"{path}: holds a {kind}, not a model. Give a model or a plan.")
        pomdp = unpack_pomdp(content if kind == "model" else content["model"])
    return pomdp, pomdp.discount


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The collector would pass over a large file's tree again and again, and find nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read_text(path: FilePath, discount: float | None) -> tuple[POMDP, float]:
    """The model under a stand-in discount, so that its faults are named first; and its own."""
    text = read_text(path, comment="#")
    with naming(path), _no_garbage_collection():
        model = parse_pomdpx(text) if is_xml(text) else parse_cassandra(text)
        pomdp = assemble(model, discount=0.5)
    for kind, remark in model.remarks.items():
        if kind != "discount" or discount is None:
            warn(path, remark)
    return pomdp, model.discount


def write_pomdp(pomdp: POMDP, path: FilePath) -> None:
    """Write a model, atomically, in the format that the name asks for.

    ``.pomdp`` is flat and ``.pomdpx`` keeps the known variables as fully observed; add ``.gz`` to
    pack either. Both hold costs as negative rewards, and a horizon as a count of steps in the
    state. Any other name gives the native archive, which keeps the model exactly.
    """
    if not isinstance(pomdp, POMDP):
        raise InputError(
            f"write_pomdp takes a POMDP and then a path, not a {type(pomdp).__name__}. "
            "Compile a diagram first, or take the .pomdp of a plan."
        )
    if format_suffix(path) not in TEXT_WRITERS:
        write_archive(path, "model", pack_pomdp(pomdp))
        return
    with write_text(path) as stream, naming(path):
        stream.writelines(TEXT_WRITERS[format_suffix(path)](pomdp))
