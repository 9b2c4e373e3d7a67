"""A read-only web server for the page, `/metrics` and `/healthz`."""

import json
import logging
import socket
import socketserver
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, Self

from beamcharge.errors import InputError, OutsideError
from beamcharge.live.status import metrics
from beamcharge.live.status.run_status import RunStatus

_LOOPBACK = "127.0.0.1"
_CLIENT_TIMEOUT_S = 10.0

_LOGGER = logging.getLogger(__name__)


class Web(socketserver.ThreadingTCPServer):
    """Binds when it is made, and serves while it is entered.

    Attributes:
        status: a frozen one, which the run replaces as it goes.
    """

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, address: str, page_of: Callable[[RunStatus], str], trouble: Callable[[], str]) -> None:
        """Take [HOST:]PORT, a function that draws the page, and one that says why the run is unhealthy, if it is."""
        host, _, port = address.rpartition(":")
        if not (port.isdecimal() and int(port) < 2**16):
            raise InputError("--http: expected PORT or HOST:PORT, such as 8080 or 0.0.0.0:8080")
        host = host.strip("[]") or _LOOPBACK
        self.status = RunStatus()
        self.page_of = page_of
        self.trouble = trouble
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, int(port)), _Handler)
        except OSError as error:
            raise OutsideError(f"--http: cannot listen on port {port}: {error.strerror}") from None

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.1,), name="web", daemon=True).start()
        host, port = self.socket.getsockname()[:2]
        _LOGGER.info("the page is at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is no event."""
        _LOGGER.debug("a request failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: Web
    timeout = _CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        status = self.server.status
        match self.path.partition("?")[0]:
            case "/" | "/report.html":
                self._answer(HTTPStatus.OK, "text/html; charset=utf-8", self.server.page_of(status).encode())
            case "/metrics":
                self._answer(HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.metrics_of(status))
            case "/healthz":
                trouble = self.server.trouble()
                body = json.dumps({"status": trouble or "ok", "num_alarms": len(status.alarms)}).encode()
                self._answer(HTTPStatus.SERVICE_UNAVAILABLE if trouble else HTTPStatus.OK, "application/json", body)
            case _:
                self._answer(HTTPStatus.NOT_FOUND, "text/plain", b"There are /, /metrics and /healthz.\n")

    def do_POST(self) -> None:
        self._answer(HTTPStatus.METHOD_NOT_ALLOWED, "text/plain", b"This server is read-only.\n")

    do_HEAD = do_GET
    do_PUT = do_PATCH = do_DELETE = do_POST

    def log_message(self, *_: Any, **__: Any) -> None:
        """A scrape every few seconds would drown the log."""

    def _answer(self, status: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Allow", "GET, HEAD")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
