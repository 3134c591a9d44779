"""How the command ends: its answer, its exit code, and what each failure is called."""

import enum
from typing import Any, NamedTuple

import efce_spiel


class Status(enum.IntEnum):
    """The command's exit codes."""

    SUCCESS = 0
    FAILURE = 1  # Of the disk, the memory or the cluster.
    BAD_INPUT = 2
    TARGET_NOT_REACHED = 3
    INTERRUPTED = 130  # 128 and the signal's number, as shells report it.
    TERMINATED = 143


class Answer(NamedTuple):
    """A subcommand's result, as a document for --json and as lines for people."""

    document: dict[str, Any]
    lines: list[str]
    status: Status = Status.SUCCESS


class UsageError(Exception):
    """Bad input that the command finds itself. Raising it does not load the library."""


class Diagnosis(NamedTuple):
    """The exit code and the message for a failure."""

    status: Status
    message: str


def diagnose(error: Exception) -> Diagnosis | None:
    """Explains a failure that users can mend. Returns None for a bug, which needs its traceback."""
    if isinstance(error, UsageError):
        return Diagnosis(Status.BAD_INPUT, str(error))
    if isinstance(error, MemoryError):
        message = "Out of memory. Choose smaller game parameters, or a larger machine."
        return Diagnosis(Status.FAILURE, message)
    if isinstance(error, OSError | efce_spiel.ClusterError):
        return Diagnosis(Status.FAILURE, str(error))
    if isinstance(error, efce_spiel.EFCESpielError):
        return Diagnosis(Status.BAD_INPUT, str(error))
    return None
