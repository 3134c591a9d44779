"""Has the operating system end a child process when its parent ends, however that happens.

A thread of the child could watch for this, but it would never run while C++ code hangs with the
interpreter's lock in hand. So the parent holds a handle, which the system closes at its death.
On POSIX it is one end of a pipe, whose closing sends a signal. On Windows it is a *job*.
"""

import ctypes
import os
import signal
import sys

if sys.platform == "win32":
    _kernel32 = ctypes.WinDLL("kernel32")  # Our own copy, since we declare a type on it.
    _kernel32.CreateJobObjectW.restype = ctypes.c_void_p
    _EXTENDED_LIMITS = 9  # JobObjectExtendedLimitInformation.
    _KILL_ON_JOB_CLOSE = 0x2000
    _MAY_JOIN_A_JOB = 0x0101  # PROCESS_SET_QUOTA and PROCESS_TERMINATE.

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, on a 64-bit system."""

        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", ctypes.c_uint32),
            ("other_limits", ctypes.c_uint64 * 15),
        )

    class Lifeline:
        """A job, which kills its processes when it is closed."""

        child_end: int | None = None

        def __init__(self) -> None:
            self._job = ctypes.c_void_p(_kernel32.CreateJobObjectW(None, None))
            limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
            _kernel32.SetInformationJobObject(
                self._job, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)
            )

        def tie(self, process_id: int) -> None:
            """If the system refuses, the child still ends when it sees its input close."""
            process = ctypes.c_void_p(_kernel32.OpenProcess(_MAY_JOIN_A_JOB, False, process_id))
            _kernel32.AssignProcessToJobObject(self._job, process)
            _kernel32.CloseHandle(process)

        def close(self) -> None:
            _kernel32.CloseHandle(self._job)

    def die_when_cut(child_end: int | None) -> None:
        """The job needs nothing of the child."""

    def die_now() -> None:
        """The job ends whatever the child has started."""
        os._exit(1)

else:
    import fcntl

    class Lifeline:
        """A pipe on which nothing is ever written. The child must inherit `child_end`."""

        child_end: int | None

        def __init__(self) -> None:
            self.child_end, self._own_end = os.pipe()

        def tie(self, process_id: int) -> None:
            """Notes that the child has started."""
            self._close_child_end()

        def close(self) -> None:
            self._close_child_end()
            os.close(self._own_end)

        def _close_child_end(self) -> None:
            if self.child_end is not None:
                os.close(self.child_end)
                self.child_end = None

    def die_when_cut(child_end: int | None) -> None:
        """In the child, asks for a fatal signal when the pipe closes, for its own children too."""
        if child_end is None:
            return
        libc = ctypes.CDLL(None)
        libc.signal(signal.SIGIO, libc._exit)  # By default macOS ignores this signal.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGIO])
        fcntl.fcntl(child_end, fcntl.F_SETOWN, -os.getpgrp())
        fcntl.fcntl(child_end, fcntl.F_SETFL, os.O_ASYNC)

    def die_now() -> None:
        """Ends the child and all that it has started. If it left alone, no signal would come."""
        os.killpg(os.getpgrp(), signal.SIGKILL)
