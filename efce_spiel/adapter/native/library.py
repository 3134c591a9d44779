"""Builds walker.cc with the system's compiler, and keeps the result on disk.

The cache only saves time, so no fault in it is fatal. A file in it is the compiled library and then
a digest. It is believed only if the digest fits, and if nobody else could have written it.
"""

import contextlib
import hashlib
import importlib.resources
import os
import platform
import shlex
import shutil
import stat
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyspiel

from efce_spiel.errors import EFCESpielError
from efce_spiel.runtime.atomic_files import replacing
from efce_spiel.runtime.child_process import ChildProcess, can_start_child
from efce_spiel.runtime.deadline import Deadline

SOURCE = importlib.resources.files(__package__) / "walker.cc"  # It may be in a zip file.

_COMPILERS = ("g++", "c++", "clang++")
# NDEBUG must be as in OpenSpiel's wheel, because it shapes the classes in the headers.
_FLAGS = ("-O2", "-std=c++20", "-DNDEBUG", "-ffp-contract=off", "-shared", "-fPIC", "-s")
_INCLUDED_FOLDERS = (".", "open_spiel/abseil-cpp", "open_spiel/json/include")
_PATIENCE_SECONDS = 300.0
_SHOWN_CHARACTERS = 1000  # Of what a failing compiler printed.
_DIGEST_BYTES = hashlib.sha256().digest_size

_ADVICE = (
    "Install a compiler for C++20, such as g++ 11 or later (on Debian: apt install g++), or name "
    "one in the variable CXX"
)

# What this process has built, or why it could not, by the name of the cache's file.
_libraries: dict[str, bytes] = {}
_failures: dict[str, str] = {}


class NativeUnavailableError(EFCESpielError):
    """The native walker cannot be used on this machine."""


def native_library(may_build: bool) -> bytes | None:
    """Returns the compiled walker. Returns None if it is not built yet, unless `may_build`.

    Raises:
        NativeUnavailableError: It cannot be built or run here.
    """
    _check_host()
    compiler = _find_compiler()
    name = _file_name(compiler)
    if library := _read_cache(name) or _libraries.get(name):
        return library
    if name in _failures:
        raise _unavailable(_failures[name])
    if not may_build:
        return None
    try:
        _libraries[name] = _build(compiler)
    except TimeoutError:  # From a signal handler of the user's. It is an OSError too.
        raise
    except (EFCESpielError, OSError) as error:
        _failures[name] = f"{shlex.join(compiler)} did not build it. {_ADVICE}. {error}"
        raise _unavailable(_failures[name]) from None
    _write_cache(name, _libraries[name])
    return _libraries[name]


def _unavailable(reason: str) -> NativeUnavailableError:
    return NativeUnavailableError(
        f'The native walker cannot be used, though walker="auto" can do without it: {reason}'
    )


def _check_host() -> None:
    if sys.platform != "linux":
        raise _unavailable("only on Linux does OpenSpiel offer its C++ functions to other code.")
    if not can_start_child():
        raise _unavailable("it needs a child process, and a frozen or embedded Python has none.")
    if not _openspiel_folder().joinpath("open_spiel", "spiel.h").is_file():
        raise _unavailable(
            f"OpenSpiel's headers are not in {_openspiel_folder()}. Install OpenSpiel from its "
            "wheel, which has them: pip install open_spiel."
        )


def _openspiel_folder() -> Path:
    return Path(pyspiel.__file__).parent


def _find_compiler() -> list[str]:
    """Returns the compiler's path, and any arguments that the variable CXX gives it."""
    chosen = os.environ.get("CXX", "").strip()
    for command in [chosen] if chosen else _COMPILERS:
        with contextlib.suppress(ValueError):  # An unclosed quote.
            program, *arguments = shlex.split(command)
            if path := shutil.which(program):
                return [os.path.abspath(path), *arguments]
    finding = f"CXX is {chosen!r}, which is no program" if chosen else "no compiler was found"
    raise _unavailable(f"{finding}. {_ADVICE}.")


def _file_name(compiler: list[str]) -> str:
    """Returns a name that changes with anything that the library depends on."""
    # A file's size and time stand for its version, which it would take a process to ask for.
    files = [os.stat(path) for path in (compiler[0], pyspiel.__file__)]
    versions = [(file.st_size, file.st_mtime_ns) for file in files]
    system = (os.uname().machine, platform.libc_ver())
    try:
        source = SOURCE.read_bytes()
    except FileNotFoundError:
        raise _unavailable(f"{SOURCE} is missing. Install efce_spiel again.") from None
    digest = hashlib.sha256(repr((compiler, _FLAGS, versions, system, source)).encode())
    return f"walker-{digest.hexdigest()[:32]}"


def _build(compiler: list[str]) -> bytes:
    includes = [f"-I{_openspiel_folder() / folder}" for folder in _INCLUDED_FOLDERS]
    arguments = ([*compiler, *_FLAGS, *includes], SOURCE.read_bytes())
    with ChildProcess(__name__, "builds the native walker") as child:
        library = child.call("_compile", arguments, Deadline(_PATIENCE_SECONDS))
    if library is None:
        raise EFCESpielError(f"It had not finished after {_PATIENCE_SECONDS:g} s.")
    return library


def _compile(report: object, command: list[str], source: bytes) -> bytes:
    """Runs in a child, with which the compiler dies."""
    with tempfile.TemporaryDirectory() as folder, _removing_if_killed(folder):
        source_file = Path(folder, "walker.cc")
        source_file.write_bytes(source)
        output = Path(folder, "walker.so")
        finished = subprocess.run(
            [*command, source_file, "-o", output],
            env=os.environ | {"TMPDIR": folder},  # Its own files go where they will be removed.
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
        library = output.read_bytes() if output.is_file() else b""
    if finished.returncode or not library:
        printed = finished.stdout.decode(errors="replace")[:_SHOWN_CHARACTERS]
        raise EFCESpielError(f"It ended with code {finished.returncode}.\n{printed}".strip())
    return library


@contextlib.contextmanager
def _removing_if_killed(folder: str) -> Iterator[None]:
    """Leaves a shell in a session of its own, which acts if our pipe closes without a word."""
    script = 'exec 3<&0; (read word <&3 || { sleep 1; rm -rf -- "$0"; }) &'
    command = ["/bin/sh", "-c", script, folder]
    reading, writing = os.pipe()
    subprocess.run(command, stdin=reading, start_new_session=True, check=False)
    yield
    os.write(writing, b"done\n")


def discard_library() -> None:
    """Removes from the cache a walker that does not load, so that a later process builds anew."""
    with contextlib.suppress(OSError, RuntimeError, NativeUnavailableError):
        (_cache_folder() / _file_name(_find_compiler())).unlink()


def _cache_folder() -> Path:
    """Raises RuntimeError if the user has no home."""
    if chosen := os.environ.get("EFCE_SPIEL_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "efce_spiel")


def _is_private(status: os.stat_result) -> bool:
    """Whether a file or folder is the user's, and nobody else may write to it."""
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _digest(name: str, library: bytes) -> bytes:
    return hashlib.sha256(name.encode() + library).digest()


def _read_cache(name: str) -> bytes | None:
    with contextlib.suppress(OSError, RuntimeError):
        path = _cache_folder() / name
        if not path.is_file() or not _is_private(path.parent.stat()):
            return None
        with open(path, "rb") as file:
            # The open file is asked, because its path could lead to another by now.
            content = file.read() if _is_private(os.fstat(file.fileno())) else b""
        library, digest = content[:-_DIGEST_BYTES], content[-_DIGEST_BYTES:]
        if digest == _digest(name, library):
            return library
    return None


def _write_cache(name: str, library: bytes) -> None:
    """Two processes may do this at once, since each replaces the file whole."""
    with contextlib.suppress(OSError, RuntimeError):
        folder = _cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder.stat()):
            with replacing(folder / name) as file:
                os.fchmod(file.fileno(), 0o600)
                file.write(library + _digest(name, library))
