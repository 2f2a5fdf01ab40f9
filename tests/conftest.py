import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import processes
from tests.support.command import SERVER

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The installed command, mpirun, and the python3 of command objectives all come from here.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
# The idle threads of OpenBLAS and OpenMP spin, which is a third of the cost of a start. No module
# above has imported NumPy, so this holds for the test process too.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail every test that is skipped")


def pytest_collection_finish():
    # What has been imported lives to the end, and the garbage collector need not go through it.
    gc.freeze()


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _failed_if_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return _failed_if_skipped((yield), collector.config)


def _failed_if_skipped(report, config):
    if report.skipped and config.getoption("--no-skips") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"--no-skips was given. {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def alike_however_pytest_was_started():
    processes.give_children_default_signals()
    processes.adopt_orphans()
    # These would change how the command lays out and colours what it prints.
    for name in ("COLUMNS", "FORCE_COLOR", "TTY_COMPATIBLE"):
        os.environ.pop(name, None)
    yield
    SERVER.close()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def no_process_outlives_its_test():
    yield
    processes.end_descendants(spared=[SERVER.pid])
