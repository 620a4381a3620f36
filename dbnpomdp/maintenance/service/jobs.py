"""What a worker does for a portfolio: learn one physics, or plan one asset."""

import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from dbnpomdp import __version__
from dbnpomdp.errors import DbnPomdpError, DbnPomdpWarning
from dbnpomdp.maintenance.case import Case
from dbnpomdp.maintenance.plan import Plan, load_plan
from dbnpomdp.maintenance.service.results import Figures, figures_of


class Done(NamedTuple):
    """What a job made, or else its ``error``, and the warnings that it gave on the way."""

    made: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


def learn(version: str, case: Case, threads: int) -> Done:
    """Makes the tables of the case's network."""
    return _attempt(version, lambda: case.learn(threads=threads))


def plan(version: str, case: Case, tables: Any, options: Mapping[str, Any]) -> Done:
    """Makes the figures of the plan, and the bytes of its file."""
    return _attempt(version, lambda: _plan(case, tables, options))


def _plan(case: Case, tables: Any, options: Mapping[str, Any]) -> tuple[Figures, bytes]:
    made = case.plan(tables=tables, **options)
    if made.solution.stopped == "interrupt":
        raise KeyboardInterrupt  # Half a plan must not be stored as a finished one.
    return _packed(made)


def restate(path: Path, case: Case) -> tuple[Figures, bytes]:
    """A stored plan as that of a case which differs from its own in nothing but name and date."""
    stored = load_plan(path)
    return _packed(replace(stored, model=replace(stored.model, case=case)))


def _packed(made: Plan) -> tuple[Figures, bytes]:
    with tempfile.TemporaryDirectory(prefix="dbnpomdp-") as folder:
        path = Path(folder, "plan")
        made.save(path)
        return figures_of(made), path.read_bytes()


def _attempt(version: str, work: Callable[[], Any]) -> Done:
    if version != __version__:
        return Done(error=f"a worker has dbnpomdp {__version__}. Install {version} there too.")
    with _listener.listen() as heard:
        try:
            return Done(work(), warnings=tuple(dict.fromkeys(heard)))
        except Exception as error:  # Whatever goes wrong with one asset, the others go on.
            return Done(error=describe(error))


def describe(error: BaseException) -> str:
    """An error as one line of a table."""
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer workers, a shorter time limit or a smaller network."
    text = str(error) if isinstance(error, DbnPomdpError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())


class _Listener:
    """Collects the package's warnings by thread, as a Dask worker runs several jobs at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard: dict[int, list[str]] = {}
        self._installed = ExitStack()

    @contextmanager
    def listen(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._heard:
                self._install()
            heard = self._heard[threading.get_ident()] = []
        try:
            yield heard
        finally:
            with self._lock:
                del self._heard[threading.get_ident()]
                if not self._heard:
                    self._installed.close()

    def _install(self) -> None:
        self._installed.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", DbnPomdpWarning)
        pass_on = warnings.showwarning

        def show(message: Any, category: Any, *place: Any, **more: Any) -> None:
            heard = self._heard.get(threading.get_ident())
            if heard is not None and issubclass(category, DbnPomdpWarning):
                heard.append(" ".join(str(message).split()))
            else:
                pass_on(message, category, *place, **more)

        warnings.showwarning = show


_listener = _Listener()
