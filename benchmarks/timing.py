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


def side_by_side(*tasks, rounds=5, clock=time.process_time):
    """The least time of each task. They take turns, so that a slow spell falls on all alike."""
    turns = [[seconds(task, repeat=1, clock=clock) for task in tasks] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]


def timed(task):
    """The result of one call, and its CPU time."""
    began = time.process_time()
    return task(), time.process_time() - began
