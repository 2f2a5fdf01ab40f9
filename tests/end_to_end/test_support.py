"""The promises of tests/support on which the other tests rest."""

import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.command import SERVER, bpbopt, finish, start
from tests.support.processes import (
    end_descendants,
    give_children_default_signals,
    is_gone,
    wait_for,
)
from tests.support.seeds import assert_enough_seeds
from tests.support.studies import own_problem


def test_a_process_that_lost_its_parent_and_left_its_session_is_ended():
    script = "sleep 600 > /dev/null & echo $!"
    orphan = subprocess.check_output(["sh", "-c", script], start_new_session=True)
    assert not is_gone(orphan)
    end_descendants(spared=[SERVER.pid])
    assert is_gone(orphan)


def test_a_child_hears_a_signal_that_the_tests_were_told_to_ignore():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        give_children_default_signals()
        assert subprocess.run(["sh", "-c", "kill -HUP $$"]).returncode == -signal.SIGHUP
    finally:
        signal.signal(signal.SIGHUP, before)


def test_a_forked_command_prints_what_a_fresh_one_does():
    forked, fresh = (bpbopt("run", "absent.toml", status=2, fresh=way) for way in (False, True))
    assert (forked.stdout, forked.stderr) == (fresh.stdout, fresh.stderr)


@pytest.mark.parametrize("is_through_a_client", [False, True])
def test_a_fork_dies_of_a_kill_to_what_stands_for_it(is_through_a_client):
    own_problem("open(f'busy-{os.getpid()}', 'w')\ntime.sleep(600)")
    process = subprocess.Popen([*SERVER.client(), "run"]) if is_through_a_client else start("run")
    wait_for(lambda: list(Path().glob("busy-*")))
    process.kill()
    process.communicate(timeout=120)
    assert process.returncode == -signal.SIGKILL
    wait_for(lambda: is_gone(next(Path().glob("busy-*")).name.removeprefix("busy-")))


def test_a_variable_that_a_library_reads_as_it_loads_makes_the_start_fresh():
    process = start("--version", env={"OPENBLAS_NUM_THREADS": "2"})
    assert isinstance(process, subprocess.Popen) and finish(process).stdout


def test_too_few_good_seeds_fail():
    assert_enough_seeds(lambda seed: seed, lambda seed: seed >= 2, at_least=3, of=5)
    with pytest.raises(AssertionError):
        assert_enough_seeds(lambda seed: seed, lambda seed: seed >= 3, at_least=3, of=5)
