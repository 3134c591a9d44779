"""Compiles walker.cc with the system's compiler, and caches the result on disk."""

import contextlib
import ctypes
import functools
import hashlib
import importlib.resources
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import platformdirs
import pyspiel

from efce_spiel.errors import EFCESpielError
from efce_spiel.runtime.atomic_files import replacing
from efce_spiel.runtime.subprocesses import can_start_python

_SOURCE = importlib.resources.files(__package__) / "walker.cc"
_PYSPIEL = Path(pyspiel.__file__)
# NDEBUG must be as in OpenSpiel's wheel, because it shapes the classes in the headers.
_FLAGS = ("-O2", "-std=c++20", "-DNDEBUG", "-ffp-contract=off", "-shared", "-fPIC", "-s")
_INCLUDED_FOLDERS = (".", "open_spiel/abseil-cpp", "open_spiel/json/include")
_TRIAL = "import ctypes, sys; sys.exit(ctypes.CDLL(sys.argv[1]).count_kuhn_poker_nodes() != 58)"


class NativeUnavailableError(EFCESpielError):
    """The native walker cannot be used on this machine."""


def load_library(may_build: bool) -> ctypes.CDLL | None:
    """Returns the compiled walker. Returns None if it is not built yet, unless `may_build`.

    Raises:
        NativeUnavailableError: It cannot be built or loaded here.
    """
    if sys.platform != "linux" or not (_PYSPIEL.parent / "open_spiel/spiel.h").is_file():
        raise NativeUnavailableError(
            "The native walker needs Linux, and the headers that come with OpenSpiel's wheel. "
            'walker="auto" can do without it.'
        )
    path = _cache_path()
    try:
        if path.is_file():
            return ctypes.CDLL(str(path.absolute()))
        return _build(path) if may_build else None
    except TimeoutError:  # From a signal handler of the user's. It is an OSError too.
        raise
    except (OSError, subprocess.CalledProcessError) as error:
        printed = getattr(error, "stderr", "")[:1000]
        raise NativeUnavailableError(
            'The native walker could not be built or loaded; walker="auto" can do without it. '
            "Install a compiler for C++20, such as g++ 11 or later (on Debian: apt install g++), "
            f"or name one in the variable CXX. If {path} exists, delete it. {error}\n{printed}"
        ) from error


def _cache_path() -> Path:
    """Returns a path whose name changes with anything that the library depends on."""
    folder = os.environ.get("EFCE_SPIEL_CACHE_DIR") or platformdirs.user_cache_dir("efce_spiel")
    openspiel = (str(_PYSPIEL), _PYSPIEL.stat().st_size, _PYSPIEL.stat().st_mtime_ns)
    inputs = (_SOURCE.read_bytes(), _FLAGS, openspiel, platform.machine(), platform.libc_ver())
    return Path(folder, f"walker-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:32]}")


@functools.cache  # For a process that cannot write to the cache.
def _build(path: Path) -> ctypes.CDLL:
    """Compiles the walker, tries it out, and saves it as `path`."""
    default = shutil.which("g++") or shutil.which("c++") or shutil.which("clang++") or "g++"
    compiler = shlex.split(os.environ.get("CXX", "")) or [default]
    includes = [f"-I{_PYSPIEL.parent / folder}" for folder in _INCLUDED_FOLDERS]
    run = functools.partial(subprocess.run, check=True, capture_output=True, errors="replace")
    with tempfile.TemporaryDirectory() as folder, importlib.resources.as_file(_SOURCE) as source:
        built = Path(folder, "walker.so")
        run([*compiler, *_FLAGS, *includes, str(source), str(_PYSPIEL), "-o", str(built)])
        # A walker that does not fit this OpenSpiel may crash, so another process tries it first.
        if can_start_python():
            run([sys.executable, "-c", _TRIAL, str(built)])
        with contextlib.suppress(OSError, EFCESpielError):  # The cache only saves time.
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(built.read_bytes())
        return ctypes.CDLL(str(built))
