"""Whether the loop is alive, and telling systemd so by its notification protocol."""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_LONGEST_UNWATCHED_S = 60.0  # the guard runs several times a second, except while a round is set up
_LONGEST_TICK_S = 900.0  # planning a large site, or waiting for another writer, may take minutes


class Watchdog:
    """Call `beat` at each tick. `looked_at` returns when the guard last ran, by `time.monotonic`."""

    def __init__(self) -> None:
        self.looked_at: Callable[[], float] = time.monotonic
        self._ticked_at = time.monotonic()

    def beat(self) -> None:
        """Note a tick."""
        self._ticked_at = time.monotonic()

    @property
    def is_alive(self) -> bool:
        """Whether both the loop and the guard have run lately."""
        now = time.monotonic()
        return now - self._ticked_at < _LONGEST_TICK_S and now - self.looked_at() < _LONGEST_UNWATCHED_S

    @contextmanager
    def reported(self) -> Iterator[None]:
        """Tell systemd, if it is listening, that the service is ready, that it is alive, and then that it stops."""
        is_over = threading.Event()
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")

        def feed_the_watchdog() -> None:
            while not is_over.wait(int(watchdog_us) / 1e6 / 3):
                if self.is_alive:
                    _notify("WATCHDOG=1")

        _notify("READY=1")
        if watchdog_us.isdecimal() and int(watchdog_us):
            threading.Thread(target=feed_the_watchdog, name="watchdog", daemon=True).start()
        try:
            yield
        finally:
            is_over.set()
            _notify("STOPPING=1")


def _notify(text: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address or not hasattr(socket, "AF_UNIX"):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.settimeout(1)
        sender.sendto(text.encode(), "\0" + address[1:] if address.startswith("@") else address)
