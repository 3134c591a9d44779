"""How the command ends: its exit code, and what each failure is called."""

import enum

import efce_spiel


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
