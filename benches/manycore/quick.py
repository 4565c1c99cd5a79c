"""Asserts on scaling and on line transfers for each acquisition, which are the same in every run of the model."""

from programs import model


def point(lock, reads, threads, *options):
    return model("--lock", lock, "--reads", reads, "--threads", threads, *options)[lock, reads, threads]


def transfers(*case):
    return point(*case).transfers


def checks():
    """Each is a claim, a figure, and the figure's least and greatest values."""
    for lock in ("goll", "foll", "roll", "bravo"):
        yield f"{lock}: 256 readers move no line", transfers(lock, 100, 256), 0, 0
    linear = 256 * point("goll", 100, 1).rate
    yield "goll: 256 readers, as a share of linear", point("goll", 100, 256).rate / linear, 0.9, 1.01
    yield "solaris: one thread moves no line", transfers("solaris", 50, 1), 0, 0
    yield "solaris: 256 readers fight over the root", transfers("solaris", 100, 256), 1, 4
    yield "ksuh: 256 readers fight over the queue", transfers("ksuh", 100, 256), 4, 12
    # One point moves by a factor of two with any change of timing.
    crowds = [transfers("goll", 99, threads) for threads in range(28, 37)]
    yield "goll: 28 to 36 threads at 99% reads, on average", sum(crowds) / len(crowds), 0.1, 0.8
    # A convoy of sleepers takes over 100.
    for reads, most in ((99, 10), (95, 30)):
        yield f"goll: 256 threads at {reads}% reads", transfers("goll", reads, 256), 0.1, most

    asleep = transfers("foll", 95, 128, "--micros", 2000)
    awake = transfers("foll", 95, 128, "--micros", 2000, "--every-poll")
    yield "letting pollers sleep changes little, as a ratio", asleep / awake, 0.9, 1.1
    # Another lock runs first, so everything is allocated somewhere else.
    options = ("--reads", 80, "--threads", 128, "--micros", 1000)
    alone, second = (
        model("--lock", locks, *options)["goll", 80, 128].transfers for locks in ("goll", "ksuh,goll")
    )
    yield "addresses change nothing, as a difference", alone - second, 0, 0


def passes():
    passed = True
    for claim, figure, least, most in checks():
        holds = least <= figure <= most
        print(f"{'ok' if holds else 'FAILED':6} {claim}: {figure:g}, allowed {least} to {most}", flush=True)
        passed &= holds
    return passed
