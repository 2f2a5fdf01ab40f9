"""The report and `bpbopt watch` in a real browser."""

import json
import re
import signal
import socket
import time
from http.client import HTTPConnection
from pathlib import Path

import psutil
import pytest

from tests.support.browser import PHONE, chromium, hover_text, opened
from tests.support.command import bpbopt, document, finish, start
from tests.support.files import SMOKE, journal, lines, write
from tests.support.marks import needs
from tests.support.processes import wait_for

HOSTILE = [
    "</script><script>alert(1)</script>",
    "<img src=x onerror=alert(2)>",
    '<a href="x">%{x}</a> &lt; $\\frac{$',
]
MODEL = """
import time
from pathlib import Path

def cost(x):
    while Path("hold").exists() and len(Path("a/evaluations.jsonl").read_text().split("\\n")) > 24:
        time.sleep(0.02)
    assert x["<b>n"] > 0, "<img src=x onerror=alert(3)>"
    return {"cost": (x["<b>n"] - 6) ** 2 + x["t"] + len(x["label"]) / 10, "<i>heat": x["t"]}
"""
CONFIG = f"""
seed = 1
starts = [{{ "<b>n" = 0 }}, {{ "<b>n" = 9, t = 0.9, label = {json.dumps(HOSTILE[0])} }}]
[problem]
python = "model.py:cost"
objective = "cost"
constraints = ["`<i>heat` >= 0.2"]
[variables]
label = {{ choices = {json.dumps(HOSTILE)} }}
"<b>n" = {{ low = 0, high = 9 }}
t = {{ low = 0, high = 1, continuous = true }}
[stop]
max_evals = 60
"""


@pytest.fixture
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(autouse=True)
def study(in_an_empty_folder):
    write("model.py", MODEL)
    write("config.toml", CONFIG)


def column(page, name):
    index = page.locator("#evaluations th").all_text_contents().index(name)
    return page.locator(f"#evaluations td:nth-child({index + 1})").all_text_contents()


def watching(folder):
    process = start("watch", folder, "--port", 0, "--no-open")
    return process, re.search(r"http://\S+", process.stdout.readline())[0]


@needs("chromium")
def test_hovering_sorting_and_filtering_with_labels_that_stay_text(browser):
    [run] = document("run", "--out", "a")["runs"]
    bpbopt("report", "a")
    with opened(browser, Path("a/report.html")) as page:
        named = hover_text(page, "convergence1", "answer")
        assert f"label = {run['x']['label']}" in named and "<b>n = 6" in named
        assert "AssertionError" in hover_text(page, "convergence1", "failed")
        for plot in page.locator(".js-plotly-plot").all():
            assert "answer" in plot.evaluate("(plot) => plot.data.map((trace) => trace.name)")
        for plot in ("variable1", "parallel", "slice1-1", "fit1", "limit1"):
            assert page.locator(f"#plot-{plot} .trace").count()
        page.click("#evaluations th button:text-is('cost')")
        page.fill("#evaluations input", "state != infeasible, <b>n > 0")
        assert float(column(page, "cost")[0]) == pytest.approx(run["fun"])
        assert column(page, "state")[0] == "best"
        page.fill("#evaluations input", "assertionerror")
        assert column(page, "<b>n") == ["0"] * run["failed"]
        page.fill("#evaluations input", "onerror")
        assert set(column(page, "label")) == {HOSTILE[1]}
        assert not page.locator("#plot-regions1 svg").count()
        page.click("#search summary")
        page.wait_for_selector("#plot-regions1 .trace")
        assert not page.locator("main img, main a:not([href^='#']), main script, main i").count()
    with opened(browser, Path("a/report.html"), PHONE) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


@needs("chromium")
def test_a_live_update_keeps_the_readers_place(browser):
    write("hold", "")
    run = start("run", "--out", "a", "--slaves", 2)
    wait_for(lambda: len(lines("a/evaluations.jsonl")) >= 24)
    watch, address = watching("a")
    with opened(browser, address) as page:
        page.wait_for_selector("#slaves td:has-text('<b>n = ')")
        assert re.search(r"Still running: 2\d of 60 .* left", page.text_content("#progress"))
        assert "evaluations" not in page.text_content("#count")  # The progress has the one count.
        assert "alert(3)" in page.text_content("#under-way")
        progress = document("best", "a")["progress"]
        assert (
            progress["is_running"] and progress["max_evals"] == 60 and progress["seconds_left"] >= 0
        )
        page.click("#config summary")
        page.fill("#evaluations input", "evaluation > 20")
        top = page.locator("#evaluations").bounding_box()["y"]
        Path("hold").unlink()
        finish(run)
        page.wait_for_selector("#evaluations :text('of 40')")
        page.wait_for_selector("#count:has-text('budget of evaluations is spent')")
        assert "60 evaluations" in page.text_content("#count")
        assert page.input_value("#evaluations input") == "evaluation > 20"
        assert page.locator("#config[open]").count() and not page.text_content("#progress").strip()
        assert page.locator("#evaluations").bounding_box()["y"] == pytest.approx(top, abs=40)
    watch.send_signal(signal.SIGINT)
    finish(watch)
    assert document("best", "a")["progress"] == {
        "is_running": False,
        "evaluations": 60,
        "max_evals": 60,
        "seconds_left": None,
        "waits_because": None,
    }


@needs("chromium")
def test_a_long_run_a_test_function_and_a_sheet(browser):
    bpbopt("run", "--out", "long", "--max-evals", 4)
    line = journal("long")[1]
    rows = (line | {"x": line["x"] | {"t": t / 60_000}} for t in range(1, 60_000))
    write("long/evaluations.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
    bpbopt("run", SMOKE, "--repeats", 2, "--out", "paper")
    write(
        "s.csv",
        "label,<b>n,t,cost,<i>heat\n"
        + "".join(f"{HOSTILE[1]},{n}.1,0.5,{n},{'' if n < 3 else 1}\n" for n in range(9)),
    )
    for source in ("long", "paper", "s.csv"):
        bpbopt("report", source)
    with opened(browser, Path("long/report.html")) as page:
        assert "of 59,999" in page.text_content("#evaluations")
    with opened(browser, Path("paper/report.html")) as page:
        assert page.locator("#plot-convergence1 .trace").count() == 2
    with opened(browser, Path("s.report.html")) as page:
        assert "row 5: best" in hover_text(page, "convergence1", "answer")
        assert sorted(column(page, "<b>n")) == [f"{n}.1" for n in range(9)]


def test_the_server_serves_only_its_page_to_its_own_host_and_runs_no_code():
    bpbopt("run", "--out", "a", "--max-evals", 8)
    write("model.py", "open('ran', 'w')")
    before = {path: path.stat().st_mtime_ns for path in Path("a").rglob("*")}
    watch, address = watching("a")
    port = int(address.split(":")[2].strip("/"))

    def status(path, host=f"127.0.0.1:{port}", method="GET"):
        connection = HTTPConnection("127.0.0.1", port)
        connection.request(method, path, headers={"Host": host})
        return connection.getresponse().status

    assert status("/") == status("/data") == status("/", "localhost:9000") == 200
    for host in ("example.org", f"127.0.0.1.example.org:{port}", "localhost@example.org", ""):
        assert status("/", host) == status("/data", host) == 403
    for path in ("/config.toml", "/evaluations.jsonl", "/../model.py", "/data/../run.json"):
        assert status(path) == 404
    assert status("/", method="POST") == 501
    assert [
        each.laddr.ip
        for each in psutil.Process(watch.pid).net_connections()
        if each.status == "LISTEN"
    ] == ["127.0.0.1"]
    assert f"cannot listen on {port}" in bpbopt("watch", "a", "--port", port, status=2).stderr
    watch.send_signal(signal.SIGINT)
    finish(watch)
    assert not Path("ran").exists()
    assert before == {path: path.stat().st_mtime_ns for path in Path("a").rglob("*")}
    assert "not a run folder" in bpbopt("watch", ".", status=2).stderr


def test_a_run_on_another_machine_is_running_until_it_falls_silent():
    bpbopt("run", "--out", "a", "--max-evals", 8)
    status = {
        "evaluations": 9,
        "max_evals": 20,
        "seconds_left": 500,
        "slaves": 1,
        "tasks": [],
        "longest_silence": 1,
    }
    for host, age, is_running in [
        ("node7", 5, True),
        ("node7", 5000, False),
        (socket.gethostname(), 5, False),
    ]:
        write("a/.status.json", json.dumps(status | {"host": host, "time": time.time() - age}))
        assert document("best", "a")["progress"]["is_running"] == is_running


def test_a_redirected_log_gets_a_line_now_and_then():
    write(
        "model.py",
        "import time\ndef cost(x):\n    return time.sleep(0.7) or {'cost': 1, '<i>heat': 1}",
    )
    logged = re.findall(
        r"\d+/17 evaluations .* s elapsed, .* left", bpbopt("run", "--max-evals", 17).stderr
    )
    assert len(logged) == 1
