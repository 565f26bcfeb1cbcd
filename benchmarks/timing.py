"""Timing for the benchmarks."""

import time


def seconds(task, repeat=3, number=1, clock=time.process_time):
    """The least time of one call over `repeat` runs of `number` calls; CPU time by default."""
    times = []
    for _ in range(repeat):
        began = clock()
        for _ in range(number):
            task()
        times.append(clock() - began)
    return min(times) / number
