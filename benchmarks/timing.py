"""Timing for the benchmarks."""

import time


def seconds(task, number=1, *, repeat=3, clock=time.process_time):
    """The least time of one call over `repeat` runs of `number` calls; CPU time by default."""
    times = []
    for _ in range(repeat):
        began = clock()
        for _ in range(number):
            task()
        times.append(clock() - began)
    return min(times) / number


def timed(task):
    """The result of one call, and its CPU time."""
    began = time.process_time()
    return task(), time.process_time() - began
