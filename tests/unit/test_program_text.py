"""Filling in a program's placeholders and templates, and scanning what it prints."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpbopt.config.loading import Config
from bpbopt.objectives.command import scanner
from bpbopt.objectives.command.inputs import Template
from bpbopt.objectives.command.last_line import read_number
from bpbopt.objectives.command.pattern_timer import PatternTimer
from bpbopt.objectives.command.placeholders import BRACES, Text
from bpbopt.objectives.command.scanner import Pattern, Scanner
from tests.support.files import write

VALUES = {"d": [4, 5, 6], "C1": 4.7e-9, "flags": ["-a", "", "b c"], "none": [], "n": 3.0}
NAMES = [*VALUES, "off"]


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("{d[1]}/{d[-1]:03}/{d}", ["5/006/4,5,6"]),
        ("{C1:.3g} {C1} {n:d}", ["4.7e-09 4.7e-09 3"]),
        ("{flags...}", ["-a", "b c"]),
        ("-I{d:x...}", ["-I4", "-I5", "-I6"]),
        ("{none...}", []),
        ("--off={off...}", []),
        ("--off={off}", ["--off="]),
        ("{{d}} {print $1} {d: 1} {other}", ["{d} {print $1} {d: 1} {other}"]),
    ],
)
def test_placeholders_in_an_argument(text, arguments):
    assert Text(text, NAMES, has_escapes=True).arguments(VALUES) == arguments


@pytest.mark.parametrize("delimiters", [BRACES, ("<<", ">>"), ("@", "@"), ("${", "}")])
@settings(max_examples=60)
@given(
    pieces=st.lists(st.text("{}<>@$\\\r\n\t é:[]x"), min_size=1, max_size=4),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_every_other_byte_of_a_template_stays(tmp_path_factory, delimiters, pieces, encoding):
    folder = tmp_path_factory.mktemp("t")
    (folder / "t").write_bytes("d[0]".join(delimiters).join(pieces).encode(encoding))
    Template("t", folder, NAMES, delimiters).write(folder / "work", VALUES)
    assert (folder / "work/t").read_bytes() == "4".join(pieces).encode(encoding)


@given(
    st.lists(
        st.sampled_from(["a = 1", "a = 2", "b=x", "Node", "7", "Node 8", "é", ""]), max_size=60
    ),
    st.integers(1, 30),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_what_is_found_does_not_depend_on_how_the_output_is_cut(rows, size, encoding):
    text, regex = "start\r\n" + "\r\n".join(rows), re.compile(r"Node\s(\d)", re.M)
    data = text.encode(encoding)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scanner, "_OVERLAP", 20)
        reader = Scanner({"all": Pattern(regex, True)}, (), PatternTimer())
        for start in range(0, len(data), size):
            reader.feed(data[start : start + size])
        reader.finish()
    assert reader.matched.get("all", []) == list(map(int, regex.findall(text.replace("\r", ""))))
    assert reader.assigned == dict(
        [("a", int(row[-1])) for row in rows if row.startswith("a")][-1:]
    )


@pytest.mark.parametrize(
    ("output", "value"),
    [
        (b"step 1\nstep 2\n 42 \n\n", 42),
        (b"1.0D+02\n", 100),
        (b"  -.5d-1", -0.05),
        (b"0.25-100\n", 0.25e-100),
        (b"caf\xe9\r\n3.5\r\n", 3.5),
        (b"10%\r100%\r7\n", 7),
        (b"\xef\xbb\xbf3\n", 3),
        (b"\x1b[32m3\x1b[0m\n", 3),
        ("log\r\n3.5\r\n".encode("utf-16"), 3.5),
        ("log\r\n3.5".encode("utf-16-be"), 3.5),
        ("−2".encode(), -2),
    ],
)
def test_numbers_as_programs_print_them(output, value):
    assert read_number(output) == {"value": value}


@pytest.mark.parametrize(
    ("output", "words"),
    [
        (b"", "printed nothing"),
        (b"3\ndone\n", "'done', is not a number"),
        (b"1,5\n", "comma is ambiguous"),
        (b"1_0\n", "not a number"),
        (b"2024-100\n", "not a number"),
        (b"NaN\n", "nan"),
        (b"1e999\n", "inf"),
    ],
)
def test_output_that_is_no_value(output, words):
    assert words in read_number(output).detail


def notes_on_a_template(text, variable, argument="1"):
    write("deck", text)
    problem = f'command = ["echo", "{argument}"]\ntemplates = ["deck"]\nnoisy = true'
    return (
        Config(write("c.toml", f"[problem]\n{problem}\n[variables]\nt = {variable}")).study(0).notes
    )


@pytest.mark.parametrize(
    ("text", "variable", "words"),
    [
        ("{t:8.3f}", "{ low = 0.01, high = 0.015, step = 0.0001 }", "format 8.4f keeps"),
        ("{t[1]:.3g}", "{ low = 1, high = 2000, size = 2 }", "format .4g keeps"),
        ("{t:.2f}", "{ low = 0.001, high = 1000, log = true }", "the same input"),
        ("{t:.2}", '{ choices = ["steel", "stone"] }', "Leave the format out"),
        ("{t:8.1f}", "{ levels = [70000, 2100000] }", "9 characters in a field of 8"),
        ("{t:03d}", "{ low = -100, high = 100 }", '"-100", which has 4'),
        ("{t} {seed:6d}", "{ low = 0, high = 1 }", "10 characters in a field of 6"),
        ("{t:8.4f} {t}", "{ low = -1, high = 1, step = 0.0001 }", None),
        ("{t:.3g}", "{ levels = [4.7e-9, 1e-8] }", None),
    ],
)
def test_a_format_that_merges_values_or_overflows_is_noted(text, variable, words):
    notes = notes_on_a_template(text, variable)
    assert [words in note for note in notes] == ([True] if words else [])


def test_an_argument_may_merge_values_but_has_no_field():
    [note] = notes_on_a_template("{t}", "{ low = 0, high = 1, step = 0.01 }", "{t:1.1f}")
    assert note.startswith('{t:1.1f} in the command writes both 0.0 and 0.01 as "0.0"')
