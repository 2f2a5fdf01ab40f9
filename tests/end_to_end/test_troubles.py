"""What the command and the pages say of failures, and of trials that wait."""

import json
from pathlib import Path

from tests.support.command import bpbopt, document, finish, start
from tests.support.files import journal, write
from tests.support.processes import wait_for


def project(script, problem="", max_evals=40):
    write("run.sh", script)
    write(
        "config.toml",
        f"""\
        seed = 1
        [problem]
        command = ["sh", "run.sh", "{{sync}}", "{{n}}"]
        {problem}
        [variables]
        sync = {{ choices = ["on", "off", "local"] }}
        n = {{ low = 1, high = 99 }}
        [search]
        method = "random"
        [stop]
        max_evals = {max_evals}
        """,
    )


def test_the_summary_and_the_report_say_what_failed_points_share():
    project('[ $1 = off ] && { echo "FATAL: <bad> value" >&2; exit 1; }\necho $2\n')
    said = bpbopt("run", "--out", "run").stdout
    count = sum(line["x"]["sync"] == "off" for line in journal("run"))
    sentence = f"all {count} points with sync = off failed, and none of the {40 - count} others"
    assert sentence in said
    assert "| FATAL: <bad> value" in said
    [run] = json.loads(Path("run/result.json").read_text())["runs"]
    assert run["failure_details"]["exit status 1"]["shared"] == [sentence]
    bpbopt("report", "run")
    page = Path("run/report.html").read_text("utf-8")
    assert sentence in page
    assert "FATAL: &lt;bad&gt; value" in page


AWAY = '[ -e back ] || { echo "the licence server is down" >&2; exit 75; }\necho $2\n'


def test_a_run_says_why_it_waits_and_then_goes_on():
    project(AWAY, "try_again_codes = [75]", max_evals=5)
    process = start("run", "--out", "run")
    status = Path("run/.status.json")
    wait_for(lambda: status.exists() and json.loads(status.read_text())["waits_because"])
    bpbopt("report", "run")
    assert "Waiting: the licence server is down" in Path("run/report.html").read_text("utf-8")
    write("back", "")
    assert "Waiting: the licence server is down" in finish(process).stderr
    assert ["failure" in line for line in journal("run")] == [False] * 5


def test_a_run_that_has_waited_too_long_can_be_resumed():
    project(AWAY, "try_again_codes = [75]\ntry_again_seconds = 0.1", max_evals=5)
    said = bpbopt("run", "--out", "run", "--slaves", "2", status=1).stderr
    assert "the licence server is down" in said
    assert "bpbopt resume run" in said
    write("back", "")
    [run] = document("resume", "run")["runs"]
    assert (run["N"], run["failed"]) == (5, 0)


def test_a_status_cannot_mean_both_success_and_try_again():
    project(AWAY, "try_again_codes = [0]")
    assert "exit status of a success" in bpbopt("check", status=2).stderr
