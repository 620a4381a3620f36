"""Sending a job to another process, with any function of the user's that it holds.

Both kinds of worker get the same bytes. cloudpickle writes out what cannot be imported, such as a
lambda or a function from a notebook. What jobs share travels apart from them, once to each worker.
"""

import io
import pickle
import threading
from collections.abc import Sequence
from functools import partial
from typing import Any

import cloudpickle

from dbnpomdp.errors import InputError
from dbnpomdp.workers.attempts import Done, error_line
from dbnpomdp.workers.pool import Job

_ONE_AT_A_TIME = threading.Lock()  # or each thread of a worker would open a copy of its own


class Parcel:
    """A shared value as bytes. It may refer to those before it, as a policy does to its model."""

    def __init__(self, content: bytes) -> None:
        self.content, self._opened = content, list[Any]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.content,)

    def opened(self, earlier: Sequence[Any]) -> Any:
        with _ONE_AT_A_TIME:
            if not self._opened:
                self._opened.append(_Unpickler(self.content, earlier).load())
        return self._opened[0]


class Packer:
    """Keeps the parcels of the latest shared values, so that jobs in a row have the same ones."""

    def __init__(self) -> None:
        self._values: Sequence[Any] = ()
        self._parcels: list[Parcel] = []
        self._lock = threading.Lock()

    def packed(self, job: Job, shared: Sequence[Any]) -> tuple[Job, list[Parcel]]:
        """A function that any worker can receive, and the parcels to call it with."""
        with self._lock:
            kept = same_at_first(shared, self._values)
            new = [Parcel(_dumps(shared[n], shared[:n])) for n in range(kept, len(shared))]
            self._values, self._parcels = shared, self._parcels[:kept] + new
            return partial(_unpack_and_run, _dumps(job, ())), self._parcels


def same_at_first(some: Sequence[Any], others: Sequence[Any]) -> int:
    """How many objects both begin with."""
    return [*(one is other for one, other in zip(some, others, strict=False)), False].index(False)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, earlier: Sequence[Any]) -> None:
        super().__init__(file)
        self._places = {id(one): place for place, one in enumerate(earlier)}

    def persistent_id(self, one: Any) -> int | None:
        return self._places.get(id(one))


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, earlier: Sequence[Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._earlier = earlier

    def persistent_load(self, place: int) -> Any:
        return self._earlier[place]


def _dumps(value: Any, earlier: Sequence[Any]) -> bytes:
    try:
        _Pickler(file := io.BytesIO(), earlier).dump(value)
    except Exception as error:  # An object may refuse in any way.
        raise InputError(
            f"The simulator's function cannot be sent to a worker ({error_line(error)}). Open any "
            "file, lock or connection inside the function, or plan in this process, with "
            "workers=1 and no scheduler."
        ) from error
    return file.getvalue()


def _unpack_and_run(content: bytes, *parcels: Parcel) -> Any:
    shared: list[Any] = []
    try:
        job = cloudpickle.loads(content)
        for parcel in parcels:
            shared.append(parcel.opened(shared))
    except Exception as error:  # Unpacking imports the user's modules, which may raise anything.
        return Done(
            error=f"a worker cannot load the case ({error_line(error)}). Install the same Python, "
            "dbnpomdp and modules of your own there, or plan with one worker and no scheduler."
        )
    return job(*shared)
