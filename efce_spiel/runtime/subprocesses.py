"""What `subprocess` needs in order to start another Python like this one."""

import os
import sys


def can_start_python() -> bool:
    """False in a frozen or embedded Python, whose `sys.executable` is the host program."""
    is_frozen = getattr(sys, "frozen", False)
    is_embedded = not sys.orig_argv
    return bool(sys.executable) and not is_frozen and not is_embedded


def python_environment() -> dict[str, str]:
    """Our environment variables, with our search path for modules."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
