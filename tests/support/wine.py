"""Keeps OpenSpiel's printed exceptions from wrecking a process under Wine."""

import ctypes
import sys


def mend_standard_error():
    """Wine 8's C++ library misreads the streams of Microsoft's C library, which NumPy needs.

    It takes a stream's second word for the room in its buffer, and so `std::cerr` writes over other
    memory. Standard error is unbuffered, so that word is not otherwise used.
    """
    if sys.platform != "win32" or not hasattr(ctypes.WinDLL("ntdll"), "wine_get_version"):
        return
    stream_of = ctypes.CDLL("ucrtbase")["__acrt_iob_func"]
    stream_of.restype = ctypes.POINTER(ctypes.c_void_p)
    stream_of(2)[1] = None
