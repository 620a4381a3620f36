"""Running a job so that its error and its warnings come back as text."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from dbnpomdp import __version__
from dbnpomdp.errors import DbnPomdpError, DbnPomdpWarning


class Done(NamedTuple):
    """What a job made, or else its ``error``, and the warnings that it gave on the way."""

    made: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


def attempt(version: str, work: Callable[..., Any], *shared: object) -> Done:
    if version != __version__:
        return Done(error=f"a worker has dbnpomdp {__version__}. Install {version} there too.")
    with _listener.listen() as heard:
        try:
            return Done(work(*shared), warnings=tuple(dict.fromkeys(heard)))
        except Exception as error:  # Whatever goes wrong with one asset, the others go on.
            return Done(error=error_line(error))


def error_line(error: BaseException) -> str:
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
