"""Timing, warm and side by side."""

import subprocess
import sys
import time

_CHILD = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def fastest(function, repeats):
    """Return the least time of several calls, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return min(times), result


def process(*arguments, repeats=1):
    """Return the least seconds and peak megabytes (on Linux) of Python run with these arguments."""
    command = [sys.executable, "-c", _CHILD, sys.executable, *map(str, arguments)]
    return min(tuple(map(float, subprocess.check_output(command).split())) for _ in range(repeats))
