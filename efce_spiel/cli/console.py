"""The command's exit codes, and its two streams: results on one, all else on the other."""

import contextlib
import enum
import errno
import os
import sys
from typing import TextIO

import efce_spiel
from efce_spiel.text import label

_MESSAGE_LENGTH = 2000  # A message may quote a label of any length.


class Status(enum.IntEnum):
    """The command's exit codes."""

    SUCCESS = 0
    FAILURE = 1  # Of the disk, the memory or the cluster.
    BAD_INPUT = 2
    TARGET_NOT_REACHED = 3
    INTERRUPTED = 130  # 128 and the signal's number, as shells report it.
    TERMINATED = 143


class UsageError(Exception):
    """Bad input that the command finds itself. Raising it does not load the library."""


def diagnose(error: Exception) -> tuple[Status, str] | None:
    """The exit code and message of a failure that users can mend. None for a bug."""
    if isinstance(error, MemoryError):
        return Status.FAILURE, "Out of memory. Choose smaller game parameters, or a larger machine."
    if isinstance(error, UsageError):  # Before the library's errors, whose names load it.
        return Status.BAD_INPUT, str(error)
    if isinstance(error, OSError | efce_spiel.ClusterError):
        return Status.FAILURE, str(error)
    if isinstance(error, efce_spiel.EFCESpielError):
        return Status.BAD_INPUT, str(error)
    return None


def say(message: str) -> None:
    """One line on standard error. Having nowhere to say it is no reason to stop the work."""
    with contextlib.suppress(OSError):
        write(sys.stderr, f"efce-spiel: {label(message, _MESSAGE_LENGTH)}\n")


def write(stream: TextIO | None, text: str) -> None:
    """Writes and flushes, spelling out the characters that the stream's encoding lacks."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Python flushes again on exit.
        # A reader such as `head` has seen enough. Windows calls that an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise
