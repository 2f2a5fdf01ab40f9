"""suggest --paste, a batch on one screen, and the first screen of a sheet's report."""

import csv
import html
import io
import json
import random
import re
from pathlib import Path

import pytest

from tests.support.command import bpbopt, document
from tests.support.files import write
from tests.support.sheets import workbook

CONFIG = """
[problem]
objective = "Glanz"
maximize = true
[variables]
Temperatur = { low = 100.5, high = 180.5, step = 1 }
Anteil = { levels = [0.075, 0.125] }
Rest = { choices = ["=A1", "-OH", "1:1"] }
Primer = { choices = [true, false] }
Zusatz = { subset = ["wax", "silica", "talc"] }
"""
SHEET = """Probe;Glanz;Primer;Temperatur (°C);Anteil;Rest;Zusatz;Notiz
;G<i>U;;;;;;
P-1;81,5;WAHR;120,5;7,5%;'=A1;wax;gut
P-2;92,5;FALSCH;140,5;12,5%;'-OH;wax,talc;
P-3;77,0;WAHR;160,5;7,5%;1:1;silica;
P-4;70,5;FALSCH;170,5;12,5%;1:1;talc;
P-5;75,5;WAHR;110,5;12,5%;1:1;silica;
P-6;72,5;WAHR;175,5;7,5%;1:1;wax;
"""


def rows_in(text):
    return list(csv.reader(io.StringIO(text), delimiter="\t"))


def test_pasted_rows_are_in_the_sheets_manner_and_read_back_as_suggested():
    write("config.toml", CONFIG)
    write("s.csv", SHEET)
    done = bpbopt("suggest", "s.csv", "--paste", "-n", 12)
    rows = rows_in(done.stdout)
    assert len(rows) == 12 and Path("s.csv").read_text() == SHEET
    for name, gloss, primer, heat, share, rest, _, note in rows:
        assert name == gloss == note == "" and primer in ("WAHR", "FALSCH")
        assert re.fullmatch(r"1\d\d,5", heat) and share in ("7,5%", "12,5%")
        assert rest in ("'=A1", "'-OH", "'1:1")
    assert "(Probe P-2, row 4): Glanz = 92.5 G<i>U" in done.stderr and "cell A9" in done.stderr
    suggested = document("suggest", "s.csv", "-n", 12)["suggestions"]
    with Path("s.csv").open("a", newline="") as file:
        csv.writer(file, delimiter=";", lineterminator="\n").writerows(rows)
    assert [row["x"] for row in document("suggest", "s.csv")["pending_rows"]] == suggested


def test_a_workbook_takes_paste_in_place_of_append():
    write("config.toml", CONFIG.partition("Anteil")[0])
    Path("s.xlsx").write_bytes(workbook(data=[["Glanz", "Temperatur"], [80, 120.5]]))
    assert "--paste" in bpbopt("suggest", "s.xlsx", "--append", status=2).stderr
    assert "--decimal" in bpbopt("suggest", "s.xlsx", "--paste").stderr
    done = bpbopt("suggest", "s.xlsx", "--paste", "--decimal", "comma", "-q")
    assert re.fullmatch(r"(\t1\d\d,5\n){4}", done.stdout) and not done.stderr
    new = rows_in(bpbopt("suggest", "new.xlsx", "--paste").stdout)
    assert new[0] == ["Temperatur", "Glanz"] and len(new) == 5


@pytest.mark.parametrize("flags", [["--json"], ["--append"], ["--decimal", "dot"]])
def test_what_cannot_go_with_paste_is_refused_before_anything_is_written(flags):
    write("config.toml", CONFIG)
    done = bpbopt("suggest", "s.csv", "--paste", *flags, status=2)
    assert flags[0] in done.stderr and not Path("s.csv").exists()


@pytest.mark.parametrize(
    "goal",
    [
        'objective = "gloss"\nmaximize = true\nconstraints = ["viscosity <= 900"]',
        'objectives = { gloss = "max", viscosity = "min" }',
    ],
)
def test_eight_points_of_ten_variables_fit_one_screen(goal):
    rng, solvents = random.Random(1), ["acetonitrile", "ethyl acetate", "tetrahydrofuran"]
    names = [f"ingredient_{letter}" for letter in "abcdefghi"]
    ranges = [f"{name} = {{ low = 0, high = 50, continuous = true }}" for name in names]
    variables = "\n".join([*ranges, f"solvent = {{ choices = {json.dumps(solvents)} }}"])
    write("config.toml", f"[problem]\n{goal}\n[variables]\n{variables}")
    rows = [["Sample ID", *(f"{name} (g)" for name in names), "solvent", "gloss (GU)", "viscosity"]]
    for number in range(14):
        x = [round(rng.uniform(0, 50), 1) for _ in names]
        results = [round(95 - abs(x[0] - x[1]), 1), round(500 + 9 * x[0] + rng.gauss(0, 20))]
        rows.append([f"S-{number}", *x, rng.choice(solvents), *results])
    write("s.csv", "\n".join(",".join(map(str, row)) for row in rows))
    done = bpbopt("suggest", "s.csv", "-n", 8)
    lines = (done.stderr + done.stdout).splitlines()
    assert len(lines) < 24 and max(map(len, lines)) <= 80, done.stdout
    assert all(word in done.stdout for word in (*names, "solvent", "gloss (GU)", "S-"))
    shown = set(re.findall(r"[\d.]*\d", done.stdout))
    for x in document("suggest", "s.csv", "-n", 8)["suggestions"]:
        assert {f"{x[name]:g}" for name in names} <= shown and x["solvent"] in done.stdout


def report_of(sheet):
    """Return the text of the first screen, and the columns of the table of rows."""
    page = Path(bpbopt("report", sheet).stdout.strip()).read_text()
    screen = page.partition('<section id="answer"')[2].partition("</section>")[0]
    assert "<i>" not in screen
    data = json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', page)[1])
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", screen)).split())
    return text, {column["name"]: column for column in data["tables"]["evaluations"]}


def test_a_sheets_report_leads_with_the_batch_that_suggest_gives():
    write("config.toml", CONFIG)
    write("s.csv", SHEET)
    text, columns = report_of("s.csv")
    heats = " ".join(str(x["Temperatur"]) for x in document("suggest", "s.csv")["suggestions"])
    parts = ["Next: run 4", "predicted Glanz (G<i>U)", f"Temperatur (°C) {heats}"]
    parts += ["bpbopt suggest s.csv --append", "Probe P-2", "Glanz = 92.5 G<i>U", "leads P-1 by 11"]
    assert sorted(parts, key=text.index) == parts
    assert columns["Probe"]["values"] == [f"P-{number}" for number in range(1, 7)]
    assert columns["Temperatur"]["unit"] == "°C"
    write("s.csv", SHEET + "P-7;;WAHR;130,5;7,5%;1:1;wax;\n")
    assert re.search("finish 1 pending row P-7 predicted .* 130.5 ", report_of("s.csv")[0])


def test_a_report_needs_neither_a_result_nor_a_method_that_suggests():
    write("config.toml", CONFIG)
    write("s.csv", SHEET.partition("\n")[0])
    assert "No row has a usable result" in report_of("s.csv")[0]
    write("config.toml", CONFIG + '[search]\nmethod = "random"')
    write("s.csv", SHEET)
    assert re.search("No batch can be suggested.*adaptive.*P-2", report_of("s.csv")[0])


def test_a_sheet_of_percentages_with_a_limit_and_a_gap():
    """The yield rises to 99.5% at the last heat tried, so a model would go on beyond 100%."""
    rows = [
        f"{heat},{hours},{10 * heat + hours - 3.5},{heat / 2 + 0.01 * hours}"
        for heat in range(1, 11)
        for hours in (1, 2, 3)
    ]
    rows[0] = "1,1,7.5,"
    write("s.csv", "\n".join(["Heat (K),Time (h),Yield (%),Impurity (%)", *rows]))
    bpbopt("init", "--from", "s.csv", "--maximize", "Yield")
    config = Path("config.toml").read_text().replace("# constraints =", "constraints =")
    config = re.sub(r'(?m)^"Heat.*', '"Heat (K)" = { low = 1, high = 14 }', config)
    write("config.toml", config)
    done = bpbopt("suggest", "s.csv", "--same", "Heat", "--fix", "Time=3")
    assert "It gave Impurity = 5.03 %" in done.stdout
    assert "row 2: Impurity (%) is missing" in done.stderr
    screen, _ = report_of("s.csv")
    assert "with 4.97 % to spare" in screen and "by 1 percentage point." in screen
    page = Path("s.report.html").read_text()
    assert '<td class="n">100%</td>' in page.partition('id="limits"')[2].partition("</table>")[0]
    figures = json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', page)[1])["figures"]
    assert 99 < max(figures["slice1-1"]["data"][0]["y"]) <= 100
