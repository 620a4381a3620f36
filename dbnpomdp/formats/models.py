"""Model files in and out, whatever their format."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from dbnpomdp.arguments import checked_instance, checked_path
from dbnpomdp.display import some
from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Content, is_archive, open_archive, stored, write_archive
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.replacing import Kind, opening_with
from dbnpomdp.files.text import decode, format_suffix, naming, read_bytes, warn, write_text
from dbnpomdp.formats.cassandra.reading import parse_cassandra
from dbnpomdp.formats.cassandra.writing import cassandra_text
from dbnpomdp.formats.factored.assembly import assemble
from dbnpomdp.formats.markup import is_xml
from dbnpomdp.formats.other_files import refuse_case, refuse_diagram, refuse_structure_plan
from dbnpomdp.formats.packing import pack_pomdp, unpack_pomdp
from dbnpomdp.formats.pomdpx.reading import parse_pomdpx
from dbnpomdp.formats.pomdpx.writing import pomdpx_text
from dbnpomdp.formats.systems.factored import FACTORED, pack_factored, unpack_factored_model
from dbnpomdp.pomdp import POMDP
from dbnpomdp.pomdp.admissible import Admissible
from dbnpomdp.pomdp.ending import EndlessError
from dbnpomdp.pomdp.factored import FactoredPOMDP
from dbnpomdp.pomdp.model import A_MODEL, check_timing

TEXT_WRITERS = {".pomdp": cassandra_text, ".pomdpx": pomdpx_text}
# Only our own exports may be replaced. A model that somebody wrote is their source.
_EXPORT = opening_with(
    "a model that dbnpomdp wrote", rb"(?:# |<\?xml.{,200}<Description>)Written by dbnpomdp\."
)


def read_pomdp(
    path: FilePath, *, discount: float | None = None, horizon: int | None = None
) -> POMDP:
    """Read a ``.pomdp`` or POMDPX file, or the model of a native archive.

    Parameters
    ----------
    path : str or path-like
        The file, gzipped or not. Its content tells the format, whatever its name.
    discount : float, optional
        Replaces the file's discount.
    horizon : int, optional
        The number of steps. Text files have none. With a discount of 1 and no horizon, the model
        must end in a terminal state.

    Returns
    -------
    POMDP

    Raises
    ------
    InputError
        If the file is broken or past a limit. The message names the line.

    Warns
    -----
    DbnPomdpWarning
        For each kind of deviation from the format that was read all the same.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import dbnpomdp as dp
    >>> text = (
    ...     "discount: 0.9 values: cost states: sound worn actions: run observations: 1 "
    ...     "T: run identity O: run uniform R: run : worn : * : * 5"
    ... )
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pump.pomdp")
    ...     _ = path.write_text(text)
    ...     pomdp = dp.read_pomdp(path, horizon=10)
    >>> list(pomdp.hidden), pomdp.objective, pomdp.horizon
    (['sound', 'worn'], 'cost', 10)
    """
    path = checked_path("path", path)
    check_timing(0.5 if discount is None else discount, 1 if horizon is None else horizon)
    refuse_diagram(path)
    pomdp, stated = _read_archive(path) if is_archive(path) else _read_text(path, discount)
    discount = stated if discount is None else discount
    horizon = pomdp.horizon if horizon is None else horizon
    if isinstance(pomdp, FactoredPOMDP) and (discount, horizon) == (stated, pomdp.horizon):
        return pomdp
    if discount == 0 and horizon is None:
        warn(
            path, "the discount is 0, so only the first step counts. It was read as a horizon of 1."
        )
        discount, horizon = 1.0, 1
    with naming(path):
        try:
            return replace(pomdp, discount=discount, horizon=horizon)
        except EndlessError as error:
            raise InputError(
                f"the discount is 1, so the model must end, and {error.cause}. Give a number of "
                "steps with --horizon, or a --discount below 1. In Python, read_pomdp takes "
                "horizon= and discount=."
            ) from error


def _read_archive(path: FilePath) -> tuple[POMDP, float]:
    with open_archive(path) as (kind, content):
        refuse_structure_plan(kind, path)
        if FACTORED in content and kind in ("model", "solution"):
            return (factored := unpack_factored_model(content)), factored.discount
        if kind != "model" and (kind not in ("plan", "solution") or "model" not in content):
            raise InputError(f"{path}: holds a {kind}, not a model. Give a model or a plan.")
        pomdp = unpack_pomdp(content if kind == "model" else content["model"])
    return pomdp, pomdp.discount


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """A large XML tree has no cycles, yet the collector would search it again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read_text(path: FilePath, discount: float | None) -> tuple[POMDP, float]:
    """The model, and the file's discount.

    The model holds a stand-in discount, since the file's may be wrong or need the caller's horizon.
    """
    refuse_case(path)
    content: bytes | str
    if not is_xml(content := read_bytes(path)):
        content = decode(content, path, comment="#")
    with naming(path), _no_garbage_collection():
        model = parse_cassandra(content) if isinstance(content, str) else parse_pomdpx(content)
        pomdp = assemble(model, discount=0.5)
    for kind, remark in model.remarks.items():
        if kind != "discount" or discount is None:
            warn(path, remark)
    return pomdp, model.discount


def model_kind(path: FilePath) -> Kind:
    """What ``write_pomdp`` writes under this name."""
    return _EXPORT if format_suffix(path) in TEXT_WRITERS else stored("model")


def write_pomdp(pomdp: POMDP, path: FilePath, *, force: bool = False) -> None:
    """Write a model, atomically, in the format that the name asks for.

    Parameters
    ----------
    pomdp : POMDP
    path : str or path-like
        ``.pomdp`` is flat, and ``.pomdpx`` keeps the known variables as fully observed; add ``.gz``
        to pack either. Both hold costs as negative rewards, and a horizon as a count of steps in
        the state. Any other name gives the native archive, which keeps the model exactly.
        A ``FactoredPOMDP`` is flattened if it can be. To keep its components, store its diagram.
    force : bool, default False
        Replace a file that is there even if it is not a model that dbnpomdp wrote.

    Warns
    -----
    DbnPomdpWarning
        If a text file gets a discount of 1, which APPL refuses.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import dbnpomdp as dp
    >>> pomdp = dp.POMDP.from_arrays([[[1]]], [[[1]]], cost=[[3]], discount=0.5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dp.write_pomdp(pomdp, pathlib.Path(folder, "pump.pomdp"))
    ...     pathlib.Path(folder, "pump.pomdp").read_text().splitlines()[-1]
    'R: 0 : 0 : * : * -3.0'
    """
    checked_instance("pomdp", pomdp, POMDP, f"{A_MODEL}; and then the path")
    path = checked_path("path", path)
    if format_suffix(path) not in TEXT_WRITERS:
        write_archive(path, "model", _packed(pomdp), force)
        return
    pomdp = Admissible.of(pomdp.flattened()).replaced(pomdp.flattened())
    if demands := [name for name, one in pomdp.constraints.items() if one.is_demand]:
        raise InputError(
            f"{path}: This format cannot hold the demands {some(demands)}. Use the native archive, "
            "as with a name that ends in .model, or compile the diagram without them."
        )
    with write_text(path, _EXPORT, force) as stream, naming(path):
        stream.writelines(TEXT_WRITERS[format_suffix(path)](pomdp))
    if pomdp.constraints:
        warn(
            path,
            f"this format cannot hold the constraints {list(pomdp.constraints)}, so they are left "
            "out, and a policy made from the file may break them. The native archive keeps them.",
        )
    if pomdp.discount == 1:
        warn(
            path,
            "the discount is 1, which APPL refuses. For APPL, give the model a discount just below "
            "1, such as 0.9999, and write it again.",
        )


def _packed(pomdp: POMDP) -> Content:
    """Only the joint model serves every use without its diagram, so that is stored if it fits."""
    try:
        return pack_pomdp(pomdp.flattened())
    except InputError:
        assert isinstance(pomdp, FactoredPOMDP)
        return pack_factored(pomdp)
