"""How time and memory follow the number of threads and the size of a workload, and the cost of importing."""

import ctypes
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import calls
import workloads
from timing import duration, interleaved

SIZED = {
    "peaks": (calls.batch, lambda k: workloads.peaks(100_000 * k)),
    "spots": (calls.batch, lambda k: workloads.spots(100_000 * k)),
    "large": (calls.single, lambda k: workloads.large(1_000_000 * k)),
    "dunham": (calls.dunham, lambda k: workloads.dunham(9552 * k)),
    "lines-1000": (calls.lines, lambda k: workloads.lines(1000 * k, 20)),
    "lines-100000": (calls.lines, lambda k: workloads.lines(100_000 * k, 10)),
    "adjustment": (calls.adjustment, lambda k: workloads.adjustment(2000 * k)),
}


def _twice_at_once(call, problem):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(call, [problem] * 2))


def threads():
    """What two unrelated one-thread calls gain by running at once shows how much the machine has to give."""
    yield "Workload", "One thread", "Two threads", "Gain", "Gain of two unrelated calls"
    for name in ("peaks", "spots", "large"):
        call, make = SIZED[name]
        problem = make(1)
        runs = [partial(call, problem, 1), partial(call, problem, 2), partial(_twice_at_once, call, problem)]
        one, two, both = interleaved(runs, rounds=25)
        yield f"`{name}`", duration(one), duration(two), f"{one / two:.2f}", f"{2 * one / both:.2f}"


def _resident_megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def extra_memory(call):
    """The rise of the peak resident memory during a call, results included. It needs Linux and glibc."""
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return "not measured"
    before = _resident_megabytes("VmRSS")
    call()
    return f"{_resident_megabytes('VmHWM') - before:.1f} MB"


def sizes():
    yield "Workload", "Time", "At ten times the size", "Growth", "Extra memory", "At ten times the size"
    for name, (call, make) in SIZED.items():
        runs = [partial(call, problem) for problem in (make(1), make(10))]
        small, large = interleaved(runs, rounds=3)
        yield f"`{name}`", duration(small), duration(large), f"{large / small:.1f}", *map(extra_memory, runs)


def imports():
    """Each is a whole new process."""
    scripts = ["import numpy", "import leastwise", "from leastwise import fit"]
    times = interleaved([partial(subprocess.run, [sys.executable, "-c", each], check=True) for each in scripts])
    yield "Statement", "Time", "Over numpy's"
    for script, time in zip(scripts, times, strict=True):
        yield f"`{script}`", duration(time), f"{time / times[0]:.2f}"
