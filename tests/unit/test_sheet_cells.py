"""Cells and rows that are easy to misread."""

import csv
import io
import os
import resource
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bpbopt import Choice, Integers, Levels, Reals
from bpbopt._util.decoding import decode, doubtful_word
from bpbopt.errors import InputError, RunError
from bpbopt.problem.codec import Codec
from bpbopt.problem.problem import Problem
from bpbopt.storage.sheets.appending import append_points
from bpbopt.storage.sheets.numbers import written
from bpbopt.storage.sheets.opening import open_grid
from bpbopt.storage.sheets.quotes import RowSplitter
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.storage.sheets.status import status_of
from tests.support.sheets import meaning, sheet_of, typed_into_a_workbook, workbook
from tests.support.studies import REACTION, suggested

PROBLEM = Problem(Codec({"T": Integers(0, 100)}), objective="yield")


def yields(sheet):
    return [y["yield"] if isinstance(y, dict) else y for _, y in meaning(sheet)]


def notes(sheet):
    return " ".join(sheet.remarks.notes())


@given(st.integers(-99, 99), st.sampled_from(["", "2.5×", "2.5 x ", "-3·"]), st.booleans())
def test_a_power_of_ten_is_read_as_one(power, factor, is_raised):
    raised = str(power).translate(str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"))
    text = f"{factor}10{raised if is_raised else f'^{power}'}"
    assert written(text).readings["."] == float(f"{factor.rstrip('×x· ') or 1}e{power}")


@given(st.integers(11, 999), st.sampled_from("⁰¹²³⁴⁹₀₂½¼①⑴⒈"), st.booleans())
def test_a_mark_beside_a_number_is_never_a_digit(number, mark, is_before):
    assert not written(f"{mark}{number}" if is_before else f"{number}{mark}").readings


def test_all_texts_in_place_of_results_are_named_at_once():
    with pytest.raises(InputError) as refusal:
        sheet_of("T,yield\n1,≥90%\n2,n.d.\n3,7\n4,<1\n5,n.d.\n6,45¹\n", PROBLEM)
    for rows, text in (("rows 3, 6", "n.d."), ("row 7", "45¹")):
        assert f'{rows}, column B ("yield"): "{text}"' in str(refusal.value)
    assert "<0.5 for n.d." in str(refusal.value) and "≥90" not in str(refusal.value)


@pytest.mark.parametrize("dittos", [1, 2, 3, 4])
def test_ditto_marks_swallow_no_row(dittos):
    rows = "".join(f'{row},{row},"\n' for row in range(dittos))
    assert yields(sheet_of(f"T,yield,note\n{rows}90,33,ok\n", PROBLEM)) == [*range(dittos), 33]


def test_a_ditto_mark_repeats_the_cell_above():
    sheet = sheet_of('T,note,yield\n70,a,1\n",",2\n〃,b,3\n', PROBLEM)
    assert meaning(sheet) == [({"T": 70}, {"yield": y}) for y in (1, 2, 3)]


def test_a_row_within_quotes_is_named():
    sheet = sheet_of('T,yield,note\n70,45,"wet\n80,99,pipe 2"\n90,33,"two\nlines"\n', PROBLEM)
    assert "row 2 makes the line 80,99,pipe 2" in notes(sheet) and "lines" not in notes(sheet)


@given(st.lists(st.lists(st.text('a,"\n ', max_size=4), min_size=3, max_size=3), max_size=4))
@example([[",,\na", "", "a\na"]])
def test_proper_quotes_are_kept(cells):
    rows = [["a", "b", "c"], *([cell.strip() for cell in row] for row in cells)]
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    assert list(RowSplitter(text.getvalue(), ",", strict=True)) == rows


@pytest.mark.parametrize("heading", ["state", "trial_status", "Status", "Run status", "outcome"])
def test_a_status_column_says_which_results_count(heading):
    meant = dict.fromkeys(["COMPLETE", "COMPLETED", "ok", "no errors", ""], 5)
    meant |= dict.fromkeys(["FAIL", "FAILED", "PRUNED", "invalid", "Run failed"], "failed")
    meant |= dict.fromkeys(["EARLY_STOPPED", "TrialState.FAIL", "timed out", "not OK"], "failed")
    meant |= dict.fromkeys(["running", "WAITING", "CANDIDATE", "not started"])
    sheet = sheet_of(f"T,yield,{heading}\n" + "".join(f"1,5,{word}\n" for word in meant), PROBLEM)
    assert yields(sheet) == list(meant.values()) and "success" not in notes(sheet)


def test_an_unknown_status_is_never_silently_best():
    found = suggested(
        [(5, "a", 1, "ok"), (10, "a", 9, "leaked")], 1, REACTION, "heat,base,yield,state"
    )
    assert found["best"]["rows"] == [3]
    assert any('row 3: state is "leaked"' in note for note in found["notes"])


@given(
    st.sampled_from(["failed", "PRUNED", "Error"]),
    st.text(" .:_-(", min_size=1),
    st.text("no ok1é"),
)
def test_a_failure_may_give_its_cause(word, gap, cause):
    assert status_of(f"{word}{gap}{cause}") == "failed"
    assert status_of(f"not {word}") != "failed"


def test_a_result_that_is_text_may_be_a_word_of_status():
    config = REACTION.replace("[variables]", "constraints = [\"flow != 'stopped'\"]\n[variables]")
    found = suggested([(5, "a", 1, "stopped")], 1, config, "heat,base,yield,flow")
    assert found["best"]["feasible"] is False


def test_errors_of_formulas_are_alike_in_both_formats():
    text = "T,yield\n1,#DIV/0!\n2,#N/A\n3,4\n4,#NAME?\n5,#NULL!\n"
    for content in (text, typed_into_a_workbook(text)):
        assert yields(sheet_of(content, PROBLEM)) == ["failed", None, 4, "failed", "failed"]


@pytest.mark.parametrize(
    ("variable", "cells", "values"),
    [
        (Levels([0.1, 0.5, 1]), "0.1% 0.5% 1%", [0.1, 0.5, 1]),
        (Reals(0, 1, step=0.1), "0.1% 0.5%", [0.1, 0.5]),
        (Reals(0, 1), "0% 0.37% 1%", [0, 0.37, 1]),
        (Reals(0, 1), "1% 85%", [0.01, 0.85]),
        (Levels([0.001, 0.005, 0.01]), "0.1% 0.5% 1%", [0.001, 0.005, 0.01]),
        (Reals(0.5, 1.5), "50% 150%", [0.5, 1.5]),
        (Reals(0, 50), "7% 12.345% 85%", [7, 12.345, 85]),
    ],
)
def test_percentages_are_read_as_the_range_has_them(variable, cells, values):
    problem = Problem(Codec({"load": variable}), objective="yield")
    text = "load,yield\n" + "".join(f"{cell},85.5%\n" for cell in cells.split())
    for content in (text, typed_into_a_workbook(text)):
        assert meaning(sheet_of(content, problem)) == [
            ({"load": x}, {"yield": 85.5}) for x in values
        ]


@settings(max_examples=15)
@given(st.integers(-(10**6), 10**6), st.sampled_from(["0%", "0.000%", '0.0"%"', r"0\%", "0.0"]))
def test_only_a_percent_format_scales_a_cell(thousandths, style):
    def restyle(book):
        book["data"]["B2"].number_format = style

    sheet = sheet_of(workbook(restyle, data=[["T", "yield"], [1, thousandths / 1e5]]), PROBLEM)
    assert yields(sheet) == [thousandths / (1e3 if style in ("0%", "0.000%") else 1e5)]


def test_merged_cells_hold_for_all_that_they_cover():
    def merge(book):
        for cells in ("A1:C1", "A3:A5", "B5:C5"):
            book["data"].merge_cells(cells)

    rows = [["Title"], ["T", "note", "yield"], [70, "", 1], [None, "", 2], [None, "failed"]]
    sheet = sheet_of(workbook(merge, data=rows), PROBLEM)
    assert meaning(sheet) == [({"T": 70}, y) for y in ({"yield": 1}, {"yield": 2}, "failed")]


def test_a_vast_worksheet_matters_only_if_it_is_asked_for():
    def stretch(book):
        book["log"]["A300000"] = 1
        book["data"]["XFD1048576"].number_format = "0%"

    sheet = sheet_of(
        workbook(stretch, log=[["t"]], data=[["T", "yield"], [1, 2]]), PROBLEM, "s.xlsx"
    )
    assert yields(sheet) == yields(Sheet.at(Path("s.xlsx:data"), PROBLEM)) == [2]
    assert "worksheet log is not read" in notes(sheet)
    with pytest.raises(InputError, match="limit is 250,000"):
        Sheet.at(Path("s.xlsx:log"), PROBLEM)


def test_a_long_cell_is_read():
    limit = csv.field_size_limit()
    assert yields(sheet_of(f"T;yield;log\n1;2;{'x' * 200_000}\n3;4;\n", PROBLEM)) == [2, 4]
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize(("word", "encoding"), [("Вода", "cp1251"), ("żółty", "cp1250")])
def test_another_code_page_gets_a_note(word, encoding):
    text = f"T,yield,note\n1,2,{word}\n"
    garbled = word.encode(encoding).decode("cp1252")
    assert f'"{garbled}" is garbled' in notes(sheet_of(text.encode(encoding), PROBLEM))
    assert not notes(sheet_of(text, PROBLEM))
    assert not notes(sheet_of("T (°C),yield\n1,2\n".encode("cp1252"), PROBLEM))


@given(st.text("a ,é°Вода水😀"), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_unicode_is_never_doubted(text, encoding):
    data = f"a,{text}".encode(encoding)
    assert doubtful_word(data, decode(data)[1]) is None


def test_a_code_is_not_matched_to_a_label_as_a_number():
    problem = Problem(Codec({"lot": Choice(["100", "A"])}))
    assert sheet_of("lot,value\n1D2,1.5D+02\n", problem).rows[0].x == {"lot": "1D2"}


def test_appending_keeps_the_file_itself():
    sheet = sheet_of("T,yield\n1,2\n", PROBLEM)
    os.link("s.csv", "link.csv")
    if os.geteuid() == 0:
        os.chown("s.csv", 1234, 1234)
    before = Path("s.csv").stat()
    append_points(Path("s.csv"), sheet, PROBLEM, PROBLEM.codec.encode({"T": 7})[None])
    after = Path("s.csv").stat()
    assert (after.st_uid, after.st_gid, after.st_nlink) == (before.st_uid, before.st_gid, 2)
    assert open_grid(Path("link.csv"), len).rows[-1] == ["7", ""]


def test_rows_that_cannot_all_be_written_are_taken_back():
    sheet = sheet_of("T,yield\n1,2\n", PROBLEM)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (13, limits[1]))
    try:
        with pytest.raises(RunError, match="cannot write"):
            append_points(Path("s.csv"), sheet, PROBLEM, PROBLEM.codec.encode({"T": 77})[None])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert Path("s.csv").read_text() == "T,yield\n1,2\n"
