"""Programs as objectives."""

import json
import re
from pathlib import Path

import pytest

from bpbopt.config.loading import Config
from bpbopt.objectives.command.objective import Execution
from tests.support.command import answer, bpbopt, document
from tests.support.files import journal, write
from tests.support.processes import TIMEOUT, is_gone, wait_for


def program(script, arguments='"{a}"', variables="a = { low = 0, high = 3 }", more=""):
    write("study é/sim", script).chmod(0o755)
    config = f'[problem]\ncommand = ["./sim", {arguments}]\n{more}\n[variables]\n{variables}'
    return write("study é/config.toml", config)


@pytest.mark.parametrize("options", [{}, {"ranks": 3}])
def test_values_arrive_as_whole_arguments_and_as_json(options):
    labels = ["two words", "$(touch x); {n}", "01"]
    script = """\
        #!/usr/bin/env python3
        import json, os, sys
        point = json.load(sys.stdin)
        assert sys.argv[1:4] == [point["label"], "--n=%d,%d" % tuple(point["n"]), "{label}"]
        assert os.path.exists("sim") and os.listdir(sys.argv[4]) == []
        open(sys.argv[4] + "/log", "w")
        print(len(point["label"]))
    """
    variables = f"label = {{ choices = {json.dumps(labels)} }}\nn = {{ permutation = 2 }}"
    config = program(script, '"{label}", "--n={n}", "{{label}}", "{workdir}"', variables)
    [run] = document("run", config, "--out", "a", **options)["runs"]
    assert (run["N"], run["failed"], run["x"]["label"]) == (6, 0, "01")
    assert len(list(Path("a/work").glob("*/bpbopt-point.json"))) == 6


def test_exit_status_and_unreadable_output_are_failures():
    script = (
        "#!/bin/sh\ncase $1 in 0) echo 0; echo why >&2; exit 7;; 1) echo oops;; *) echo $1; esac"
    )
    out = bpbopt("run", program(script), "--out", "a").stdout
    assert "Best value: 2" in out and "1 × exit status 7" in out and "1 × unreadable output" in out
    assert any("why" in line.get("detail", "") for line in journal("a"))


@pytest.mark.parametrize(("slaves", "ranks"), [("0", None), ("2", None), ("2", 3)])
def test_a_timeout_kills_the_whole_tree(slaves, ranks):
    script = """\
        #!/bin/sh
        if [ $1 = 0 ]; then (sleep 600 & echo $! > pids); echo $$ >> pids; sleep 600; fi
        echo $1
    """
    config = program(script, more=f"timeout = {TIMEOUT}")
    [run] = document("run", config, "--slaves", slaves, ranks=ranks)["runs"]
    assert (run["fun"], run["failures"]) == (1, {"timeout": 1})
    wait_for(lambda: all(map(is_gone, Path("study é/pids").read_text().split())))


def test_100_mb_of_output_does_not_fill_memory():
    # After printing, the program gives the peak memory of the process that reads it, in kB.
    script = "#!/bin/sh\nyes | head -c 100000000\nawk '/VmHWM/ {print $2}' /proc/$PPID/status"
    [run] = document("run", program(script), "--max-evals", "1", fresh=True)["runs"]
    assert 0 < run["fun"] < 90_000


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ('["./absent"]', 'found no program "./absent"'),
        ('["sim"]', 'write "./sim"'),
        ('["./sim --n 3"]', "a string of its own"),
        ('"./sim"', "must be a list"),
        ('["./sim", "{sped}"]', "Did you mean {speed}"),
        ('["./sim", "{seed}"]', "needs noisy = true"),
    ],
)
def test_a_command_that_cannot_work_is_refused(command, message):
    write("sim", "#!/bin/sh\necho 1").chmod(0o755)
    write("config.toml", f"[problem]\ncommand = {command}\n[variables]\nspeed.choices = [1]")
    error = bpbopt("run", status=2).stderr
    assert "line 2" in error and message in error


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (b"#!/bin/sh\r\necho 1\r\n", "CRLF"),
        (b"#!/usr/bin/env python3\r\nprint(1)\r\n", "CRLF"),
        (b"#!/no/such/python\nprint(1)\n", 'interpreter "/no/such/python"'),
        (b"#!/usr/bin/env no-such-python\nprint(1)\n", 'interpreter "no-such-python"'),
        (b"echo 1\n", "add a first line such as #!/bin/sh"),
        (b"\xef\xbb\xbf#!/bin/sh\necho 1\n", "byte-order mark"),
    ],
)
def test_a_script_that_cannot_start_gets_its_cause_and_cure(script, words):
    config = program("")
    Path("study é/sim").write_bytes(script)
    assert words in bpbopt("run", config, status=2).stderr


@pytest.mark.parametrize(
    ("command", "content", "words"),
    [
        ('["./{a}"]', b"#!/bin/sh\r\necho 1\r\n", "CRLF"),
        ('["./sim"]', b"\x7fELF\0\0\0\0", "built for another system"),
        ('["sh", "sim"]', b"if true\r\nthen echo 1\r\nfi\r\n", "CRLF"),
        ('["./sim"]', b"#!/bin/sh\necho 'no licence' >&2\n", "no licence"),
        ('["./sim"]', b"#!/bin/sh\necho done; echo 'no licence' >&2\n", "no licence"),
    ],
)
def test_a_cause_that_shows_only_when_it_runs(command, content, words):
    write("sim", "").chmod(0o755)
    Path("sim").write_bytes(content)
    write("config.toml", f'[problem]\ncommand = {command}\n[variables]\na.choices = ["sim"]')
    assert words in bpbopt("check", status=1).stderr


def test_a_near_miss_and_the_equal_values_that_it_gives_are_noted():
    script, variables = "#!/bin/sh\necho 1", "R1 = { low = 0, high = 9 }"
    notes = bpbopt("run", program(script, '"set r {r1}", "{ R1 }", "{print $1}"', variables)).stderr
    assert notes.count("Did you mean {R1}?") == 2 and "All 10 values are equal" in notes
    notes = bpbopt("run", program("#!/bin/sh\necho $1", '"{R1}"', variables)).stderr
    assert "Did you mean" not in notes and "equal" not in notes


def test_a_command_gets_its_seed_on_every_back_end():
    script = """read json; case $json in *'"seed": '$2*) echo $(($1 + $2 % 3));; esac"""
    write("sim.sh", script)
    write(
        "config.toml",
        """
        seed = 1
        [problem]
        command = ["sh", "sim.sh", "{a}", "{seed}"]
        noisy = true
        [variables]
        a = { low = 0, high = 5 }
        [stop]
        max_evals = 60
        """,
    )
    [serial], [mpi] = document("run")["runs"], document("run", ranks=3)["runs"]
    assert answer(serial) == answer(mpi) and (serial["x"], serial["failed"]) == ({"a": 0}, 0)


def printing(text, more):
    write("study é/printed", text + "\n")
    return program("#!/bin/sh\ncat printed", more=more)


def result_of(config):
    """Run the program from this process, which costs far less than `check`."""
    return Execution(Config(config).study(0).recipe, {"a": 0}, None).run()


def failure_of(config):
    return document("check", config, status=1)["failure"]


@pytest.mark.parametrize(
    "text",
    [
        "epoch 2: accuracy=0.3\nepoch 3: accuracy=0.4",
        "epoch 3, accuracy: 0.4, val_accuracy: 0.2\ndone",
        "Final accuracy 0.4.",
    ],
)
def test_the_pattern_that_is_advised_works(text):
    config = printing(text, 'objective = "accuracy"')
    table = result_of(config).detail.partition("config:")[2]
    config.write_text(config.read_text() + table)
    assert result_of(config) == {"accuracy": 0.4}


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("epoch 3: accuracy=0.4", 'objective = "accuracy"'),
        ("0.4", 'objective = "accuracy"'),
        ("0,4", 'objective = "accuracy"'),
        ("loss = 2\nepoch 3: accuracy=0.4", 'objective = "accuracy"'),
        ("", 'objective = "accuracy"\nconstraints = ["loss < 2"]'),
        ("done", 'objective = "`top 5`"'),
    ],
)
def test_the_lines_that_are_advised_work(text, more):
    config = printing(text, more)
    result = result_of(config)
    advice = failure_of(config) if isinstance(result, dict) else result.detail
    lines = re.findall(r'{.*}|(?<=")\w+ = 1\.5', advice)
    assert "alone" not in advice
    outputs = result_of(printing("\n".join([text, *lines]), more))
    assert {outputs[name] for name in Config(config).study(0).recipe.named_outputs} == {1.5}


def test_a_run_gives_the_advice_too_and_no_pattern_that_would_misread():
    config = printing("0.4", 'objective = "accuracy"')
    assert 'Print "accuracy = 1.5"' in bpbopt("run", config, status=1).stderr
    config = printing("epoch 3: accuracy=0,4", 'objective = "accuracy"')
    assert "config:" not in result_of(config).detail


@pytest.mark.parametrize(("timeout", "file"), [("", ""), ("timeout = 2.9", ', file = "out"')])
def test_a_pattern_that_backtracks_is_stopped_and_named(timeout, file):
    rule = rf"cost = {{ pattern = '^(?:\w+\s*)+= (\S+)'{file} }}"
    more = f'objective = "cost"\n{timeout}\n[outputs]\n{rule}'
    config = program(f"#!/bin/sh\necho {'a' * 60}! | tee out", more=more)
    assert failure_of(config).startswith("slow pattern: the pattern of cost under [outputs]")
