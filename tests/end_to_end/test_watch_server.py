"""The server of `watch` stays small, however many connections are left open."""

import socket
import threading
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path

import psutil
import pytest

from bpbopt import Integers, minimize
from bpbopt.report.live_page import LivePage
from bpbopt.report.server import ADDRESS, WatchServer


@pytest.mark.parametrize(
    "sent",
    [b"", b"GET / HT", b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"],
    ids=["silent", "half a request", "never reading"],
)
def test_idle_connections_cost_little_and_keep_no_reader_out(sent, capfd):
    minimize(lambda x: x, Integers(0, 3), run_dir="a", seed=1)
    with WatchServer(LivePage(Path("a")), 0) as server, ExitStack() as stack:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        stack.callback(server.shutdown)
        threads, memory = threading.active_count(), psutil.Process().memory_info().rss
        for _ in range(300):
            stack.enter_context(socket.create_connection((ADDRESS, server.server_port))).send(sent)
        reader = HTTPConnection(ADDRESS, server.server_port, timeout=20)
        stack.callback(reader.close)
        reader.request("GET", "/")
        assert reader.getresponse().read() == server.page.page()
        assert threading.active_count() - threads < 50
        assert psutil.Process().memory_info().rss - memory < 150e6
    assert "Traceback" not in capfd.readouterr().err
