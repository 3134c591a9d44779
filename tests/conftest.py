import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from tests.support.examples import USUAL

# The same examples on every run. No time limits, because the first example may compile kernels.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=USUAL,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("quick", settings.get_profile("repeatable"), max_examples=6)
settings.load_profile("repeatable")

# A shell starts a background job with Ctrl-C ignored, and several tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    if os.name != "posix" and item.get_closest_marker("posix"):
        pytest.skip("It needs fork, POSIX signals or POSIX files.")
