"""Runs a few lines of Python in a new process, for tests that would disturb their own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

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
