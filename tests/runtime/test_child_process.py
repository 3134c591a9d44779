"""A child never outlives its parent, tells how it died, and is never the host program."""

import os
import subprocess
import sys
import time

import pytest

from efce_spiel import load_game, optimal_efce
from efce_spiel.numerics import linear_program
from efce_spiel.runtime.child_process import ChildDiedError, ChildProcess, can_start_child
from efce_spiel.runtime.deadline import Deadline
from tests.support.scripts import ends_soon, process_of, run_script, start_script

ERRANDS = "tests.support.errands"


def call(child, function, *arguments):
    return child.call(function, arguments, Deadline(None))


def test_a_dead_child_is_quoted_and_no_cause_is_guessed():
    with pytest.raises(ChildDiedError) as caught:
        call(ChildProcess(ERRANDS, "runs errands"), "crash")
    assert str(caught.value) == (
        "The process that runs errands ended with code 7. It printed:\nSome last words."
    )
    assert caught.value.progress == "halfway"


def test_a_child_whose_python_cannot_start_is_quoted():
    child = ChildProcess(ERRANDS, "runs errands", environment={"PYTHONHASHSEED": "none"})
    with pytest.raises(ChildDiedError, match="PYTHONHASHSEED must be"):
        call(child, "process_id")


def test_nothing_waits_on_the_childs_standard_input():
    """On Windows such a wait keeps NumPy from loading."""
    child = ChildProcess(ERRANDS, "runs errands")
    assert child.call("read_input", (), Deadline(60)) == ""


def test_an_argument_that_will_not_pickle_is_blamed():
    with pytest.raises(TypeError, match="pickle"):
        call(ChildProcess(ERRANDS, "runs errands"), "empty", sys)


def test_closing_ends_the_child_and_the_programs_that_it_started():
    with ChildProcess(ERRANDS, "runs errands") as child:
        family = [process_of(call(child, name)) for name in ("process_id", "start_a_program")]
    assert not child.is_ready
    assert all(map(ends_soon, family))
    with pytest.raises(ChildDiedError):
        call(child, "process_id")


@pytest.mark.posix
def test_a_child_that_loses_its_requests_first_still_ends_the_programs_that_it_started():
    with ChildProcess(ERRANDS, "runs errands") as child:
        program = process_of(call(child, "start_a_program"))
        child._process.stdin.close()
        assert ends_soon(program)


def test_a_child_that_hangs_in_c_dies_with_its_parent(tmp_path):
    pytest.importorskip("psutil")  # Before the parent starts, as only the test would end it.
    script = f"""
        import sys
        from efce_spiel.runtime.child_process import ChildProcess
        from efce_spiel.runtime.deadline import Deadline

        child = ChildProcess("{ERRANDS}", "runs errands")
        print(child.call("process_id", (), Deadline(None)), flush=True)
        child.call("hang_with_the_lock", (sys.argv[1],), Deadline(None))
    """
    with start_script(script, tmp_path / "hanging") as parent:
        child = process_of(int(parent.stdout.readline()))
        while not (tmp_path / "hanging").exists() and parent.poll() is None:
            time.sleep(0.01)
        parent.kill()
    assert ends_soon(child)


@pytest.mark.posix
def test_a_child_works_where_the_standard_descriptors_are_closed():
    script = f"""
        import contextlib, os
        from efce_spiel.runtime.child_process import ChildProcess
        from efce_spiel.runtime.deadline import Deadline

        os.close(0)
        os.close(2)
        child = ChildProcess("{ERRANDS}", "runs errands")
        with contextlib.suppress(OSError):
            os.write(2, b"What a library prints must not reach the child.")
        print(child.call("empty", ([1],), Deadline(60)))
    """
    assert run_script(script) == "[]"


@pytest.mark.posix
def test_a_dead_child_does_not_kill_a_program_that_heeds_sigpipe():
    script = f"""
        import os, signal
        from efce_spiel.runtime.child_process import ChildDiedError, ChildProcess
        from efce_spiel.runtime.deadline import Deadline

        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        child = ChildProcess("{ERRANDS}", "runs errands")
        os.kill(child.call("process_id", (), Deadline(None)), signal.SIGKILL)
        try:
            child.call("empty", ([bytes(2**20)],), Deadline(None))
        except ChildDiedError:
            print("alive", signal.pthread_sigmask(signal.SIG_BLOCK, []))
    """
    assert run_script(script) == "alive set()"


def test_what_sitecustomize_prints_is_no_reply(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to the cluster.', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    assert call(ChildProcess(ERRANDS, "runs errands", imports_site=True), "empty", [1]) == []


@pytest.fixture(params=["frozen", "embedded", "none", "empty", "host", "absent"])
def no_python_to_start(request, monkeypatch, tmp_path):
    def launch(*arguments, **options):
        pytest.fail("The host was launched.")

    (tmp_path / "host").touch()
    name, value = {
        "frozen": ("frozen", True),
        "embedded": ("orig_argv", []),
        "none": ("executable", None),
        "empty": ("executable", ""),
        "host": ("executable", str(tmp_path / "host")),
        "absent": ("executable", str(tmp_path / "python")),
    }[request.param]
    monkeypatch.setattr(sys, name, value, raising=False)
    monkeypatch.setattr(subprocess.Popen, "_execute_child", launch)
    monkeypatch.setattr(linear_program._own, "child", None)


def test_without_python_the_work_is_done_here_on_copies(no_python_to_start):
    assert not can_start_child()
    child, items = ChildProcess(ERRANDS, "runs errands"), [1]
    assert call(child, "process_id") == os.getpid()
    assert (call(child, "empty", items), items) == ([], [1])


def test_without_python_games_load_and_optima_are_found(no_python_to_start):
    assert load_game("kuhn_poker(players=9)").num_players() == 9
    assert optimal_efce(load_game("matrix_bos")).value == pytest.approx(5)
