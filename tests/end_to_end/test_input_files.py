"""A program's templates, files, work folders and outputs."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

from bpbopt import Integers, minimize
from bpbopt.config.loading import Config
from bpbopt.errors import InputError
from bpbopt.study.actions.check import try_one_point
from tests.support.command import bpbopt, document
from tests.support.files import journal, write


def config(problem, more="", variables="a = { low = 3, high = 3 }"):
    return write("config.toml", f"[problem]\n{problem}\n{more}\n[variables]\n{variables}")


def checked(*arguments):
    return try_one_point(Config(config(*arguments)).study(0), keeps_files=False)


def printing(text, problem='objective = "a"', more=""):
    Path("out.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return checked(f'command = ["cat", "out.txt"]\n{problem}', more)


@pytest.mark.parametrize(
    ("printed", "outputs"),
    [
        (
            'log\n{"cost": 2, "p": [1, NaN], "s": {"t": "x"}}\n',
            {"cost": 2, "p": [1, None], "s.t": "x"},
        ),
        ('{\n  "cost": 2\n}\n', {"cost": 2}),
        ("cost = 1\n  v(out)  =  2.5D+01 at= 3\nsay x = 4\ncost=2 m\n", {"cost": 2, "v(out)": 25}),
        ("cost = 1\nmode = fast\n7\n", {"cost": 1, "value": 7}),
        ("cost = 1\ncost = failed\nb = 1,5\nc = 4.7k\nd = 1;", {"cost": "failed", "d": 1}),
        ("\x1b[1mcost\x1b[0m = −2\r\n".encode("utf-16"), {"cost": -2}),
        ("größe = 2\r\n".encode("cp1252"), {"größe": 2}),
    ],
)
def test_outputs_as_programs_print_them(printed, outputs):
    assert printing(printed)["outputs"] == outputs


def test_a_log_with_no_value_at_its_end_is_still_a_failure():
    failure = printing("speed = 3\ndiverged\n", problem="")["failure"]
    assert "'diverged', is not a number" in failure and "objective`: speed" in failure


def test_patterns_and_files():
    write("net.rpt", "Node 1  31.5\r\nNode 2  30\r\n")
    write("sum.json", '{\n"mass": 4}')
    script = "cp net.rpt $0/copy.rpt; cp sum.json $0;"
    script += "echo Total cost 1; echo Total cost 2; echo took 9 >&2"
    rules = r"""
        [outputs]
        cost = 'Total cost\s+(\S+)'
        took = '^took (\d+)$'
        pressure = { file = "copy.rpt", pattern = 'Node \d+\s+(\S+)$', all = true }
        mass.file = "{workdir}/sum.json"
    """
    found = checked(f'command = ["sh", "-c", "{script}", "{{workdir}}"]\nobjective = "cost"', rules)
    assert found["outputs"] == {"cost": 2, "took": 9, "pressure": [31.5, 30], "mass": 4}


def test_a_file_left_by_an_earlier_evaluation_is_not_read():
    problem = 'command = ["sh", "-c", "[ $0 = 2 ] || echo $0 > out.txt", "{a}"]'
    path = config(
        problem, '[start]\na = 0\n[outputs]\nvalue.file = "out.txt"', "a = { low = 0, high = 5 }"
    )
    bpbopt("run", "--out", "a")
    assert {line["x"]["a"]: line["value"] for line in journal("a")} == {
        0: 0,
        1: 1,
        2: None,
        3: 3,
        4: 4,
        5: 5,
    }
    with pytest.raises(InputError, match=r"all slaves would write the same out\.txt"):
        Config(path).study(2)


def test_one_output_file_for_each_slave_does_not_excuse_a_shared_one():
    problem = 'command = ["true"]\nobjective = "u + v"'
    outputs = '[outputs]\nu.file = "u{slave}.txt"\nv.file = '
    Config(config(problem, outputs + '"v{slave}.txt"')).study(2)
    with pytest.raises(InputError, match=r"all slaves would write the same v\.txt"):
        Config(config(problem, outputs + '"v.txt"')).study(2)


def test_an_output_before_10_mb_of_log():
    problem = 'command = ["sh", "-c", "echo cost = 4; yes | head -c 10000000"]\nobjective = "cost"'
    assert checked(problem)["fun"] == 4


def study(more=""):
    write("my study/deck/in.txt", "depth <<a>> {a} on <<slave>>\n")
    write("my study/lib/offset", "100\n")
    script = '#!/bin/sh\n[ $1 -lt 8 ] && exit 3\ngrep -q "{a} on $BPBOPT_SLAVE" deck/in.txt\n'
    write("my study/sim", script + "echo $(($(cat lib/offset) + $1)) > result; echo 0 > lib/offset")
    Path("my study/sim").chmod(0o755)
    problem = f"""
        seed = 1
        [problem]
        command = [["./sim", "{{a}}"], ["cat", "result"]]
        templates = ["deck/in.txt"]
        files = ["lib"]
        delimiters = ["<<", ">>"]
        {more}
        [variables]
        a = {{ low = 0, high = 19 }}
    """
    return write("my study/config.toml", problem)


@pytest.mark.parametrize(("slaves", "ranks"), [(0, None), (2, None), (2, 3)])
def test_only_the_best_folder_and_a_few_failures_are_kept(slaves, ranks):
    bpbopt("run", study(), "--out", "a", "--slaves", slaves, "--max-evals", "6", ranks=ranks)
    [run] = document("resume", "a", "--max-evals", "20", ranks=ranks)["runs"]
    assert (run["fun"], run["failed"]) == (108, 8)
    named = {line["workdir"]: line for line in journal("a")}
    assert sorted(named) == [f"work/{number:04}" for number in range(1, 21)]
    kept = [named[f"work/{path.name}"]["value"] for path in Path("a/work").iterdir()]
    assert sorted(kept, key=str) == [108] + [None] * 5
    [best] = [name for name, line in named.items() if line["value"] == 108]
    assert re.fullmatch(r"depth 8 \{a\} on [01]\n", Path("a", best, "deck/in.txt").read_text())


def test_all_folders_are_kept_on_request_and_in_a_sweep_they_do_not_collide():
    bpbopt("run", study('keep = "all"'), "--out", "a")
    assert len(list(Path("a/work").iterdir())) == 20
    rows = document("sweep", "4,5", "1", "-c", study(), "--slaves", "2", "--out", "b")["rows"]
    assert [row["fun"] for row in rows] == [108, 108] and len(list(Path("b/work").iterdir())) == 2


def test_check_shows_what_ran_and_what_was_read():
    write("deck.txt", "cost = {a:.2f}\nnear {A}\n")
    write("helper.txt", "")
    config(
        'command = [["true", "helper.txt", "two words"], ["cat", "deck.txt"]]',
        'templates = ["deck.txt"]\nobjective = "cost"',
    )
    done = bpbopt("check", "--show")
    deck = Path(re.search(r"^  (/.*deck\.txt)$", done.stdout, re.M)[1])
    assert deck.read_text() == "cost = 3.00\nnear {A}\n"
    shutil.rmtree(deck.parent.parent)
    assert (
        "true helper.txt 'two words'\n  cat deck.txt" in done.stdout and "cost = 3.0" in done.stdout
    )
    assert "Did you mean {a}?" in done.stderr and "helper.txt is not in the work" in done.stderr


def test_a_declared_output_that_never_matches_stops_the_run():
    config(
        'command = ["echo", "{a}"]', "[outputs]\nmass = 'Mass (.*)'", "a = { low = 0, high = 99 }"
    )
    assert 'no output "mass". It gave: value' in bpbopt("run", "--out", "a", status=1).stderr
    assert len(journal("a")) == 3


def test_a_python_objective_is_told_its_slave():
    f = lambda x: int(os.environ["BPBOPT_SLAVE"])  # noqa: E731
    for workers, numbers in ((0, {0}), (2, {0, 1})):
        result = minimize(f, Integers(0, 7), workers=workers)
        assert {row["value"] for row in result.evaluations} == numbers
    assert "BPBOPT_SLAVE" not in os.environ


ECHO = 'command = ["echo", "1"]\n'


@pytest.mark.parametrize(
    ("problem", "line", "words"),
    [
        (ECHO + 'templates = ["absent"]', 3, "cannot read the template"),
        (ECHO + 'files = ["."]', 3, "holds the config itself"),
        (ECHO + 'templates = "t"\nfiles = "t"', 4, "would both become t"),
        (ECHO + 'delimiters = ["<<", ">>"]', 3, "only for templates"),
        (ECHO + 'templates = ["t"]\ndelimiters = "<<>>"', 4, "two texts"),
        (ECHO + 'keep = "all"', 3, "needs work folders"),
        (ECHO + "[outputs]\ncost = '(a'", 4, "no regular expression"),
        (ECHO + "[outputs]\ncost = '(a)(b)'", 4, "2 groups"),
        (ECHO + "[outputs]\ncost = { patern = 'a' }", 4, 'Did you mean "pattern"'),
        (ECHO + "[outputs]\na = 'a'", 4, "a is a variable"),
        (ECHO + 'constraints = ["a = 3"]', 3, "Compare with =="),
        ('command = ["echo", "{a[1]}"]', 2, "a has no entries"),
        ('command = ["echo", "{a:s}"]', 2, "cannot have the format s"),
        ('command = ["echo", "{a...}{a...}"]', 2, "more than one"),
        ('command = [["echo"], ["no-such-program"]]', 2, "found no program"),
        ('command = [["echo"], "1"]', 2, "each command a list"),
        ('python = "json:dumps"\ntemplates = ["t"]', 3, "only for a command"),
    ],
)
def test_what_cannot_work_is_refused_with_its_line(problem, line, words):
    write("t", "{a}")
    with pytest.raises(InputError, match=f"line {line}: .*{words}"):
        Config(config(problem)).study(0)


def test_the_point_on_standard_input_has_real_values():
    variables = "a = { levels = [0.5] }\nb = { low = 1, high = 2, when = 'a > 1' }"
    found = checked('command = ["cat"]\nobjective = "a"', "", variables)
    assert json.dumps(found["outputs"]) == '{"a": 0.5}'
