"""Finding a test that fails for each fault: among those that reach it, the quickest first."""

import os
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

# Tests share a process until it would take this many seconds.
BATCH_SECONDS = 0.5


@dataclass
class Test:
    program: str
    name: str
    seconds: float
    # A byte for each fault's number, which is not zero if the test gets there.
    reached: bytes


def first_failure(program, names, environment, seconds):
    """Runs tests in turn. Returns the one that fails, aborts or outlasts `seconds`, if any."""
    command = [program, "--exact", "--test-threads=1", "-Zunstable-options", "--fail-fast", *names]
    with tempfile.TemporaryFile() as log:
        environment = os.environ | {"RUSTC_BOOTSTRAP": "1"} | environment
        child = subprocess.Popen(
            command, env=environment, stdout=log, stderr=subprocess.DEVNULL, process_group=0
        )
        try:
            if child.wait(seconds) == 0:
                return None
            hung = ""
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()
            hung = " (hangs)"
        log.seek(0)
        begun = [line.split() for line in log.read().decode(errors="replace").splitlines()]
        begun = [words[1] for words in begun if words[:1] == ["test"] and words[1] in names]
        return (begun or names)[-1] + hung


def survey(programs, faults, environment, pool):
    """Runs each test without a fault, to time it and see which faults it reaches."""

    def measure(program, name):
        with tempfile.NamedTemporaryFile() as map:
            map.truncate(max(fault.number for fault in faults) + 1)
            start = time.monotonic()
            if first_failure(program, [name], environment | {"GOLL_FAULT_MAP": map.name}, 600):
                raise SystemExit(f"{name} fails without a fault")
            return Test(program, name, time.monotonic() - start, Path(map.name).read_bytes())

    jobs = [
        pool.submit(measure, program, line.removesuffix(": test"))
        for program in programs
        for line in subprocess.check_output([program, "--list", "--format=terse"], text=True).splitlines()
    ]
    return sorted((job.result() for job in jobs), key=lambda test: test.seconds)


def batches(tests):
    batch = []
    for test in tests:
        batch.append(test)
        if sum(test.seconds for test in batch) > BATCH_SECONDS or test is tests[-1]:
            batch.sort(key=lambda test: test.program)
            yield from (list(part) for _, part in groupby(batch, lambda test: test.program))
            batch = []


def hunt(programs, faults, environment, can_hang):
    """Yields each fault with the test that catches it, or `None`.

    Unless the tests `can_hang`, a slow one proves nothing and is left to finish.
    """

    def catch(fault):
        reaching = [test for test in tests if test.reached[fault.number]]
        faulty = environment | {"GOLL_FAULT": str(fault.number)}
        for batch in batches(reaching):
            names, limit = [test.name for test in batch], 2 + 5 * sum(test.seconds for test in batch)
            if failure := first_failure(batch[0].program, names, faulty, limit if can_hang else None):
                return fault, failure
        return fault, None

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        tests = survey(programs, faults, environment, pool)
        yield from pool.map(catch, faults)
