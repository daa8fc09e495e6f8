"""Serves the console on loopback."""

import contextlib
import errno
import socket
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sequences.errors import InputError

if TYPE_CHECKING:
    from instrument.console.station import Station

LOOPBACK = "127.0.0.1"


def listen(port: int) -> socket.socket:
    """Port 0 takes any free one."""
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} is in use, perhaps by another console.",
                f"Look at http://{LOOPBACK}:{port}, or choose another port with --port N.",
            ) from None
        raise InputError(
            f"Port {port} cannot be opened: {error.strerror}.", "Choose another with --port N."
        ) from None


@contextlib.contextmanager
def serving(station: "Station", listener: socket.socket) -> Iterator[str]:
    """Yields the address once it answers. NiceGUI allows this once in a process."""
    import uvicorn

    from instrument.console.application import build_application

    config = uvicorn.Config(
        build_application(station),
        log_level="warning",
        proxy_headers=False,
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    # On a thread of its own uvicorn leaves Ctrl-C to us, so the RF stops before the page does.
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    thread.start()
    try:
        while not server.started:
            thread.join(0.02)
            if not thread.is_alive():
                raise InputError("The web server did not start.", "Report the lines above.")
        yield "http://{}:{}".format(*listener.getsockname())
    finally:
        server.should_exit = True
        thread.join(10)
