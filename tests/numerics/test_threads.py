"""Helper threads serve for as long as their caller lives, and keep nothing."""

import os
import subprocess
import sys
import threading
import weakref
from pathlib import Path

import numpy as np
import pytest

from efce_spiel.numerics.threads import run_together


def test_helpers_work_after_the_main_thread_has_ended():
    script = (
        "import threading\n"
        "from efce_spiel.numerics.threads import run_together\n"
        "def work():\n"
        "    threading.main_thread().join()\n"
        "    done = []\n"
        "    run_together(done.append, [(1,), (2,)])\n"
        "    print(sorted(done))\n"
        "threading.Thread(target=work).start()\n"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-c", script]
    assert subprocess.check_output(command, text=True, env=environment, timeout=60) == "[1, 2]\n"


def test_helpers_end_with_their_caller():
    threads = []
    calls = (lambda: threads.append(threading.current_thread()), [()] * 3)
    caller = threading.Thread(target=run_together, args=calls)
    caller.start()
    caller.join()
    for thread in threads:
        thread.join(30)
    assert [thread.is_alive() for thread in threads] == [False] * 3


def test_an_idle_helper_keeps_no_arguments():
    array, freed = np.zeros(1), threading.Event()
    weakref.finalize(array, freed.set)
    run_together(len, [(array,), (array,)])
    del array
    assert freed.wait(30)


def test_a_helpers_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_together(divmod, [(1, 1), (1, 0)])
    run_together(divmod, [(1, 1), (1, 1)])


@pytest.mark.posix
def test_no_idle_helper_is_alive_at_a_fork():
    helpers = []
    run_together(lambda: helpers.append(threading.current_thread()), [()] * 3)
    helpers.remove(threading.current_thread())
    child = os.fork()
    if child == 0:
        os._exit(0)
    os.waitpid(child, 0)
    assert [helper.is_alive() for helper in helpers] == [False, False]
    done = []
    run_together(done.append, [(1,), (2,)])
    assert sorted(done) == [1, 2]
