"""Loaded by each Python that has this folder on its path: no socket may leave loopback.

Every ``listen`` is noted in the file that LISTENERS names. One beyond loopback never takes place.
"""

import os
import socket

_listen, _connect = socket.socket.listen, socket.socket.connect
_UNIX = getattr(socket, "AF_UNIX", None)  # Windows' Python has none.


def listen(self, *backlog):
    host = self.getsockname()[0] if self.family != _UNIX else "127.0.0.1"
    with open(os.environ["LISTENERS"], "a") as notes:  # noqa: PTH123
        print(os.getpid(), host, file=notes)
    if host != "127.0.0.1":
        raise PermissionError(f"listening on {host}")
    _listen(self, *backlog)


def connect(self, address):
    if self.family != _UNIX and address[0] != "127.0.0.1":
        raise PermissionError(f"connecting to {address}")
    _connect(self, address)


if "LISTENERS" in os.environ:  # pytest also imports this file, in its search for doctests.
    socket.socket.listen, socket.socket.connect = listen, connect
