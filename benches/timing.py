"""Timing calls against each other on a machine whose speed drifts."""

import statistics
import time


def interleaved(calls, rounds=15, least_seconds=0.05, clock=time.perf_counter):
    """The median seconds of each call. They take turns, and a short one is repeated to fill its turn."""

    def timed(call, repeats):
        began = clock()
        for _ in range(repeats):
            call()
        return (clock() - began) / repeats

    # The first call pays for imports and compiling.
    repeats = [max(1, round(least_seconds / min(timed(call, 1), timed(call, 1)))) for call in calls]
    turns = [[timed(call, count) for call, count in zip(calls, repeats, strict=True)] for _ in range(rounds)]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def duration(seconds):
    size, unit = next((size, unit) for size, unit in ((1, "s"), (1e-3, "ms"), (0, "µs")) if seconds >= size)
    return f"{seconds / (size or 1e-6):.3g} {unit}"
