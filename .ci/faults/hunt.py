"""Finding a test that fails for each fault: among those that reach it, the quickest first."""

import os
import re
import select
import signal
import subprocess
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from itertools import accumulate, groupby
from math import inf
from pathlib import Path

# Tests share a process until it would take this many seconds.
BATCH_SECONDS = 0.5
HANGS = " (hangs)"


@dataclass
class Test:
    program: str
    name: str
    seconds: float
    # CPU time, which depends less on what else the machine is doing.
    cost: float
    # A byte for each fault's number, which is not zero if the test gets there.
    reached: bytes


def cpu_time(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def first_failure(program, names, environment, seconds, cost):
    """Runs tests in turn. Returns the one that fails, aborts or outlasts a limit, if any, and the cost."""
    command = [program, "--exact", "--test-threads=1", "-Zunstable-options", "--fail-fast", *names]
    with tempfile.TemporaryFile() as log:
        environment = os.environ | {"RUSTC_BOOTSTRAP": "1"} | environment
        child = subprocess.Popen(
            command, env=environment, stdout=log, stderr=subprocess.DEVNULL, process_group=0
        )
        hung, deadline = "", time.monotonic() + seconds
        with open(os.pidfd_open(child.pid)) as end:
            while not select.select([end], [], [], 0.05)[0]:
                if time.monotonic() > deadline or cpu_time(child.pid) > cost:
                    os.killpg(child.pid, signal.SIGKILL)
                    hung = HANGS
        _, child.returncode, usage = os.wait4(child.pid, 0)
        spent = usage.ru_utime + usage.ru_stime
        if child.returncode == 0:
            return None, spent
        log.seek(0)
        begun = [line.split() for line in log.read().decode(errors="replace").splitlines()]
        begun = [words[1] for words in begun if words[:1] == ["test"] and words[1] in names]
        return (begun or names)[-1] + hung, spent


def survey(programs, faults, environment, pool, budget, pattern):
    """Runs each test without a fault, to time it and see which faults it reaches."""

    def measure(program, name):
        with tempfile.NamedTemporaryFile() as map:
            map.truncate(max(fault.number for fault in faults) + 1)
            start = time.monotonic()
            failure, cost = first_failure(program, [name], environment | {"GOLL_FAULT_MAP": map.name}, 600, budget)
            if failure and cost < budget:
                raise SystemExit(f"{name} fails without a fault")
            return Test(program, name, time.monotonic() - start, cost, Path(map.name).read_bytes())

    jobs = [
        pool.submit(measure, program, line.removesuffix(": test"))
        for program in programs
        for line in subprocess.check_output([program, "--list", "--format=terse"], text=True).splitlines()
        if re.search(pattern, line)
    ]
    return sorted((job.result() for job in jobs), key=lambda test: test.cost)


def batches(tests):
    batch = []
    for test in tests:
        batch.append(test)
        if sum(test.seconds for test in batch) > BATCH_SECONDS or test is tests[-1]:
            batch.sort(key=lambda test: test.program)
            yield from (list(part) for _, part in groupby(batch, lambda test: test.program))
            batch = []


def hunt(programs, faults, environment, can_hang, budget, jobs, pattern):
    """Yields each fault with the test that catches it, or `None`.

    Unless the tests `can_hang`, a slow one proves nothing and is left to finish.
    """
    # For each file, the tests that have caught a fault in it. They are likely to catch the next.
    proven = defaultdict(set)

    def catch(fault):
        reaching = [test for test in tests if test.reached[fault.number] and test.cost < budget]
        reaching.sort(key=lambda test: test.cost / (20 if test.name in proven[fault.path] else 1))
        totals = accumulate(test.cost for test in reaching)
        faulty = environment | {"GOLL_FAULT": str(fault.number)}
        for batch in batches([test for test, total in zip(reaching, totals) if total <= budget]):
            seconds, cost = sum(test.seconds for test in batch), sum(test.cost for test in batch)
            limits = (3 + 5 * seconds, 0.4 + 5 * cost) if can_hang else (inf, inf)
            failure, _ = first_failure(batch[0].program, [test.name for test in batch], faulty, *limits)
            if failure:
                proven[fault.path].add(failure.removesuffix(HANGS))
                return fault, failure
        return fault, None

    with ThreadPoolExecutor(jobs) as pool:
        tests = survey(programs, faults, environment, pool, budget, pattern)
        yield from (job.result() for job in as_completed([pool.submit(catch, fault) for fault in faults]))
