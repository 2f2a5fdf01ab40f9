"""A file that lists instances is read as @FILE, and is otherwise pointed out."""

import pytest

from bpbopt import Integers, minimize
from tests.support.files import write


def instances_met(instances, **options):
    met = set()

    def cost(x, instance):
        met.add(instance)
        return x

    minimize(cost, Integers(0, 1), instances=instances, max_evals=12, seed=1, **options)
    return met


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_lines_are_paths_from_here_or_from_the_list_or_labels(encoding):
    write("a b.cnf", ""), write("sets/c.cnf", "")
    write("sets/all.txt", "").write_text("# Train\r\na b.cnf\r\n\r\n c.cnf \r\neasy", encoding)
    assert instances_met("@sets/all.txt") == {"a b.cnf", "sets/c.cnf", "easy"}


@pytest.mark.parametrize("given", ["all.txt", ["all.txt"]])
@pytest.mark.parametrize("content", ["one\ntwo\n", "# Elsewhere\ndata/1.cnf\ndata/2.cnf"])
def test_a_list_that_is_given_as_an_instance_stays_one_and_gets_a_note(given, content, caplog):
    write("one", ""), write("two", ""), write("all.txt", content)
    assert instances_met(given) == {"all.txt"}
    assert 'write instances = "@all.txt"' in caplog.text


def test_so_does_a_list_of_test_instances(caplog):
    write("test.txt", "1.cnf\n2.cnf")
    instances_met([1, 2], test_instances="test.txt")
    assert 'write test_instances = "@test.txt"' in caplog.text


@pytest.mark.parametrize("name", ["one.txt", "@one.txt"])
@pytest.mark.parametrize("content", ["p cnf 2 1\n1 -2 0", "1.5\n2.e3", "", "\0" * 9, "x" * 999])
def test_an_instance_that_is_a_text_file_gets_no_note(name, content, caplog):
    write(name, content)
    assert instances_met(name) == {name} and not caplog.text


def test_a_missing_or_empty_list_is_refused():
    write("empty.txt", "# Nothing yet\n")
    for name, words in [("@gone.txt", "cannot read the list"), ("@empty.txt", "lists nothing")]:
        with pytest.raises(ValueError, match=words):
            instances_met(name)
