"""Runs a few lines of Python in a new process, for tests that would disturb their own."""

import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def start_script(script, *arguments, environment=None, **options):
    """Starts a script, given as text or as a path. Its output is a pipe of text."""
    source = [script] if isinstance(script, Path) else ["-c", textwrap.dedent(script)]
    variables = os.environ | {"PYTHONPATH": str(ROOT)} | (environment or {})
    command = [sys.executable, *source, *map(str, arguments)]
    return subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True, **options)


def run_script(script, *arguments, environment=None):
    """Runs a script, which must succeed, and returns what it printed."""
    with start_script(script, *arguments, environment=environment) as process:
        try:
            output, _ = process.communicate(timeout=300)
        finally:
            process.kill()
    assert process.returncode == 0, output
    return output.strip()


def process_of(process_id):
    """A `psutil.Process`. Without that package, the test is skipped."""
    return pytest.importorskip("psutil").Process(process_id)


def has_ended(process):
    psutil = pytest.importorskip("psutil")
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def ends_soon(process):
    """Waits for a `psutil.Process` that is not our child. If it stays, kills it and says no."""
    for _ in range(600):
        if has_ended(process):
            return True
        time.sleep(0.05)
    process.kill()
    return False
