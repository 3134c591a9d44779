"""Functions for a `ChildProcess` to serve in the tests."""

import os
import re
import subprocess
import sys
from pathlib import Path


def process_id(report):
    return os.getpid()


def empty(report, items):
    report("started")
    items.clear()
    return items


def crash(report):
    report("halfway")
    print("Some last words.")
    os._exit(7)


def read_input(report):
    return sys.stdin.read()


def start_a_program(report):
    return subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid


def hang_with_the_lock(report, signal_file):
    """No other thread runs during a search, and this one takes years."""
    Path(signal_file).touch()
    re.match("(a+)+b", "a" * 100)
