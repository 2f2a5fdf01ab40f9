"""The server of `bpbopt watch`. It listens on loopback, and has two addresses: / and /data."""

import re
import socket
import sys
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from bpbopt.report.live_page import LivePage

ADDRESS = "127.0.0.1"
#: A web page that points its own name at this machine would come with that name. The port may be
#: any, since a tunnel's end has its own.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.I | re.A)
#: Each connection has a thread. A browser opens up to six.
_MOST_CONNECTIONS = 24


class WatchServer(ThreadingHTTPServer):
    """When it is full, it drops an old connection, so that idle ones keep no reader out."""

    request_queue_size = socket.SOMAXCONN
    #: On Windows this option would let a second server take a port that is in use.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, page: LivePage, port: int) -> None:
        self.page = page
        #: Whether each open connection has made its request. The oldest comes first.
        self._has_asked: dict[socket.socket, bool] = {}
        self._changed = threading.Condition()
        super().__init__((ADDRESS, port), _Handler)

    def server_bind(self) -> None:
        """Bind the socket and note its port, without looking up the host's name.

        The base class does look the name up, which hangs where there is no name server.
        """
        TCPServer.server_bind(self)
        self.server_port = self.server_address[1]

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._changed:
            if len(self._has_asked) >= _MOST_CONNECTIONS:
                self._drop_one()
                self._changed.wait_for(lambda: len(self._has_asked) < _MOST_CONNECTIONS)
            self._has_asked[request] = False
        super().process_request(request, client_address)

    def _drop_one(self) -> None:
        """Drop the oldest of the larger group, so that a flood of one kind spares the other."""
        silent = [each for each, has_asked in self._has_asked.items() if not has_asked]
        asking = [each for each, has_asked in self._has_asked.items() if has_asked]
        with suppress(OSError):  # The other side has gone already.
            max(silent, asking, key=len)[0].shutdown(socket.SHUT_RDWR)

    def note_request(self, connection: socket.socket) -> None:
        with self._changed:
            self._has_asked[connection] = True

    def shutdown_request(self, request: Any) -> None:
        with self._changed:
            self._has_asked.pop(request, None)
            self._changed.notify()
        super().shutdown_request(request)


class _Handler(BaseHTTPRequestHandler):
    server: WatchServer
    timeout = 30

    def handle(self) -> None:
        with suppress(ConnectionError):  # The reader has closed the page, or has been dropped.
            super().handle()

    def do_GET(self) -> None:
        self.server.note_request(self.connection)
        path, _, query = self.path.partition("?")
        hosts = self.headers.get_all("Host") or []
        if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0].strip()):
            self._send(HTTPStatus.FORBIDDEN, "text/plain", b"Ask for 127.0.0.1 or localhost.")
        elif path == "/":
            self._send(HTTPStatus.OK, "text/html", self.server.page.page())
        elif path == "/data":
            update = self.server.page.update(query.removeprefix("version="))
            self._send(HTTPStatus.OK, "application/json", update)
        else:
            self._send(HTTPStatus.NOT_FOUND, "text/plain", b"There is only the report.")

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        """Keep requests out of the terminal, by logging nothing.

        The page sends a request each second, and a line for each would bury the server's address,
        which the user needs.
        """
