"""What is promised for Windows, in fresh processes that `like_windows.py` prepares."""

import json
import re
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import openpyxl
import pytest

from bpbopt import Integers, minimize
from bpbopt.storage.folder import Folder
from tests.support.command import bpbopt

LIKE_WINDOWS = Path(__file__).parents[1] / "support" / "like_windows.py"
SHEET = "Temp (°C),σ₁ level,yield [%]\n" + "".join(
    f"{20 + 7 * row},{row * 5 % 7 + 0.5},{60 + row * 3 % 11}.5\n" for row in range(9)
)


def on_windows(script):
    Path("script.py").write_text(dedent(script), "utf-8")
    done = subprocess.run(
        [sys.executable, "-P", LIKE_WINDOWS, "script.py"],
        capture_output=True,
        encoding="cp1252",
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_imitation_breaks_code_that_needs_posix():
    on_windows("""
        import ctypes, os, signal
        from pathlib import Path

        Path("held").write_text("é\\n")
        assert Path("held").read_bytes() == b"\\xe9\\r\\n"
        held = open("held")
        for code in (
            "import fcntl", "import resource", "import mpi4py", "os.fork", "os.register_at_fork",
            "os.pread", "os.statvfs", "signal.SIGHUP", "signal.setitimer", "ctypes.CDLL(None)",
            "os.fsync(held.fileno())", "os.open('.', os.O_RDONLY)", "os.unlink('held')",
            "Path('script.py').replace('held')", "open('a:b', 'w')", "print('σ')",
            "Path('new').write_text('σ')",
        ):
            try:
                exec(code)
            except (ImportError, AttributeError, TypeError, OSError, UnicodeError):
                continue
            raise SystemExit(f"{code} still works")
    """)


def test_every_module_imports_and_the_python_interface_works():
    Path("pumps.csv").write_text("name,price\nσ₁,5\nP2,3\nP3,9\n", "utf-8")
    done = on_windows("""
        import importlib, pkgutil, time
        import matplotlib.figure
        import optuna
        import bpbopt
        from bpbopt import Catalogue, Integers, Optimizer, Reals, minimize

        for module in pkgutil.walk_packages(bpbopt.__path__, "bpbopt."):
            importlib.import_module(module.name)

        def run(name, f, space=Integers(0, 5), **options):
            return minimize(f, space, run_dir=name, seed=1, max_evals=30, **options)

        def in_steps(x):
            for step in range(1, 5):
                bpbopt.step(x + 1 / step)
            return x

        def fails_at_odd(x):
            if x % 2:
                raise RuntimeError("Unknown error")
            return x

        assert run("noise", lambda x, seed: x + seed % 3 / 10, noisy=True).x == 0
        assert run("instances", lambda x, instance: x + instance, instances=[1, 2]).x == 0
        assert run("steps", in_steps, steps=4).x == 0
        assert run("failures", fails_at_odd).x == 0
        fit = {"data": {"y": [2, 2]}, "objective": "sum((level - data.y)**2)"}
        assert run("data", lambda x: {"level": [x, x]}, **fit).x == 2
        assert run("items", lambda pump: pump["price"], Catalogue("pumps.csv")).fun == 3
        space = {"a": Reals(0, 1), "b": Integers(0, 5)}
        equal = run("equal", lambda x: x["a"], space, constraints=["2 * a + b == 3.5"])
        assert abs(2 * equal.x["a"] + equal.x["b"] - 3.5) < 1e-6
        assert run("wall", lambda x: time.sleep(0.01), objective="wall_seconds").fun >= 0.01
        assert run("cpu", lambda x: sum(range(10**5)), objective="cpu_seconds").fun > 0
        for name in ("noise", "instances", "steps", "data", "items"):
            command("report", name)

        with Optimizer(Integers(0, 3), run_dir="told", seed=1) as optimizer:
            points = optimizer.ask(4)
            optimizer.tell(points, [abs(x - 2) for x in points])
            assert optimizer.result().x == 2

        study = optuna.create_study(sampler=bpbopt.optuna.Sampler(seed=1))
        study.optimize(lambda trial: abs(trial.suggest_int("x", 0, 4) - 3), n_trials=12)
        assert study.best_params == {"x": 3}
    """)
    assert done.stderr.count("in steps of 16 ms") == 1


@pytest.mark.filterwarnings("ignore:the objective")
def test_a_run_with_a_torn_journal_goes_on_from_windows_to_linux():
    on_windows("""
        from bpbopt import Integers, minimize

        for budget in (5, 10):
            minimize(float, Integers(0, 99), run_dir="run", seed=1, max_evals=budget)
            with open("run/evaluations.jsonl", "ab") as journal:
                journal.write(b'{"run": 0, "x"')
    """)
    for name in ("config.toml", "run.json", "evaluations.jsonl"):
        assert b"\r" not in Path("run", name).read_bytes()
    called = []
    minimize(lambda x: called.append(x) or x, Integers(0, 99), run_dir="run", max_evals=12)
    assert len(called) == 2


def test_the_commands_for_sheets_and_python_objectives_work():
    Path("my lab.csv").write_text(SHEET, "utf-8")
    book = openpyxl.Workbook()
    for line in SHEET.splitlines():
        book.active.append(line.split(","))
    book.active.title = "Runs"
    book.save("book.xlsx")
    done = on_windows("""
        command("--help")
        command("speedup", "--help")
        command("init", "--from", "my lab.csv", "--maximize", "yield [%]")
        command("suggest", "my lab.csv", "-n", "2", "--append")
        command("suggest", "book.xlsx:Runs", "-n", "1")
        command("report", "book.xlsx:Runs")
        command("suggest", "new.csv", "--append")
        command("init", "program", "--command")
        command("init", "example", "--example", "calibrate")
        command("init", "study")
        command("check", "study")
        command("run", "study", "--max-evals", "6", "--out", "run")
        command("resume", "run", "--max-evals", "9")
        command("best", "run")
        command("report", "run")
        print("JSON:", flush=True)
        command("suggest", "my lab.csv", "-n", "1", "--json")
    """)
    assert 'bpbopt suggest "my lab.csv" -c config.toml' in done.stdout
    assert "sigma1 level" in done.stdout
    assert "σ₁ level" in json.loads(done.stdout.partition("JSON:")[2])["suggestions"][0]
    [warning] = [line for line in done.stderr.splitlines() if "WSL" in line]
    assert warning.startswith("warning: program/config.toml: command is not available")
    assert len(Path("my lab.csv").read_text("utf-8").splitlines()) == 12
    assert "σ₁ level" in Path("new.csv").read_text("utf-8")
    assert "σ₁ level" in Path("book.report.html").read_text("utf-8")
    assert len(Path("run/evaluations.jsonl").read_bytes().splitlines()) == 9
    assert Path("run/report.html").exists()


def test_files_and_folders_that_another_program_holds_lose_nothing():
    Path("lab.csv").write_text(SHEET, "utf-8")
    bpbopt("init", "--from", "lab.csv")
    minimize(float, Integers(0, 99), run_dir="run", seed=1, max_evals=4)
    with (
        Path("lab.csv").open("rb"),
        Path("run/evaluations.csv").open("rb"),
        Path("run/.status.json").open("wb"),
        Folder(Path("busy")),
    ):
        done = on_windows("""
            from pathlib import Path
            from bpbopt import Integers, minimize
            from bpbopt.storage.folder import is_in_use
            from bpbopt.storage.status import write_status

            command("suggest", "lab.csv", "--append", status=2)
            command("suggest", "lab.csv")
            write_status(Path("run"), {})
            minimize(float, Integers(0, 99), run_dir="run", max_evals=8)
            assert is_in_use(Path("busy")) and not is_in_use(Path("run"))
            try:
                minimize(float, Integers(0, 99), run_dir="busy")
            except ValueError as error:
                print(error)
        """)
    assert re.search(r"cannot append to \S+lab.csv: .* open in Excel", done.stderr)
    assert re.search(r"evaluations.csv: .* open in Excel.* No result is lost", done.stderr)
    assert "busy is in use by another bpbopt process" in done.stdout
    assert Path("lab.csv").read_text("utf-8") == SHEET
    assert len(Path("run/evaluations.jsonl").read_bytes().splitlines()) == 8


def test_all_else_is_refused_in_one_line_that_names_wsl_before_a_folder_is_made():
    function = 'python = "math:fsum"\n'
    problems = {
        "plain": function,
        "command": 'command = ["echo", "{x}"]\n',
        "timeout": f"{function}timeout = 5\n",
        "capping": f'{function}objective = "wall_seconds"\ncapping = true\n',
    }
    for name, problem in problems.items():
        Path(f"{name}.toml").write_text(
            f"[problem]\n{problem}[variables]\nx = {{ low = 0, high = 9 }}\n"
        )
    refused = [
        *(["run", f"{name}.toml"] for name in ("command", "timeout", "capping")),
        ["check", "command.toml"],
        ["run", "plain.toml", "--slaves", "2"],
        ["run", "plain.toml", "--parallel"],
        ["sweep", "10", "2"],
        ["speedup"],
    ]
    done = on_windows(f"""
        import os, sys
        from concurrent.futures import ThreadPoolExecutor
        from bpbopt import Integers, minimize

        for arguments in {refused}:
            command(*arguments, status=2)
        for options in (
            dict(workers=2), dict(timeout=5), dict(executor=ThreadPoolExecutor(2)),
            dict(capping=True, objective="wall_seconds"),
        ):
            try:
                minimize(float, Integers(0, 9), run_dir="run", **options)
            except ValueError as error:
                print(error, file=sys.stderr)
        os.environ["PMI_SIZE"] = "3"  # Microsoft's mpiexec sets this variable.
        command("run", "plain.toml", status=2)
    """)
    lines = done.stderr.splitlines()
    assert len(lines) == len(refused) + 5, done.stderr
    assert all("is not available on Windows: use WSL" in line for line in lines), done.stderr
    assert not [path for path in Path().iterdir() if path.is_dir()]
