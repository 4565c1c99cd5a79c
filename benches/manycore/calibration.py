"""Compares the model with the real benchmark, at two threads on this machine.

A virtual machine's costs drift, so each short real run is set against a model that has the costs
probed just before it.
"""

import csv
import json
import os
import sys
from itertools import combinations
from statistics import median

from programs import READS, ROOT, TARGET, model, output

ROUNDS = 5
# A run is made again if other programs took more than this fraction of a core.
DISTURBED = 0.15
TRIES = 10
# The benchmark's names, and the model's for the same locks.
SAME = ("goll-strict", "ksuh", "queue-fair", "cohort-neutral", "cohort-reader-pref", "cohort-writer-pref")
NAMES = {
    "goll": "goll",
    "goll-compact": "solaris",
    **{name: f"{name}-default" for name in ("foll", "roll", "bravo")},
    **{name: name for name in SAME},
}


def build_benchmark():
    command = "cargo bench --all-features --bench locks --no-run --message-format json"
    messages = map(json.loads, output(*command.split(), cwd=ROOT).splitlines())
    return next(message["executable"] for message in messages if message.get("executable"))


def measure(benchmark, reads):
    """The costs, and then each lock's real rate."""
    costs, path = output(TARGET / "release/probe"), TARGET / "real.csv"
    options = f"empty --threads 2 --runs 1 --millis 40 --reads {reads} --lock {','.join(NAMES)}"
    output(benchmark, *options.split(), "--output", path)
    rows = csv.DictReader(path.read_text().splitlines())
    return costs, {row["lock"]: float(row["value"]) for row in rows if row["metric"] == "mops"}


def foreign_seconds():
    """The CPU time of every process but this one and its children, plus a constant."""
    with open("/proc/stat") as stat:
        user, nice, system = map(int, stat.readline().split()[1:4])
    return (user + nice + system) / os.sysconf("SC_CLK_TCK") - sum(os.times()[:4])


def measure_undisturbed(benchmark, reads):
    for _ in range(TRIES):
        start, foreign = os.times().elapsed, foreign_seconds()
        result = measure(benchmark, reads)
        if foreign_seconds() - foreign < DISTURBED * (os.times().elapsed - start):
            return result
    sys.exit("the machine is too busy for a comparison")


def simulate(costs, reads):
    path = TARGET / "costs.txt"
    path.write_text(costs)
    points = model("--costs", path, "--threads", 2, "--reads", reads, "--lock", ",".join(NAMES.values()))
    return {real: points[name, reads, 2].rate for real, name in NAMES.items()}


def medians(runs):
    return {name: median(run[name] for run in runs if name in run) for name in runs[0]}


def compare():
    benchmark = build_benchmark()
    runs = [(reads, *measure_undisturbed(benchmark, reads)) for _ in range(ROUNDS) for reads in READS]
    probed = [dict(map(str.split, costs.splitlines())) for _, costs, _ in runs]
    for name in probed[0]:
        values = sorted(float(costs[name]) for costs in probed)
        print(f"{name}: {values[0]:g} to {values[-1]:g} ns, median {median(values):g}")
    errors, pairs, table = [], [], {name: [] for name in NAMES}
    for reads in READS:
        real = medians([rates for ratio, _, rates in runs if ratio == reads])
        simulated = medians([simulate(costs, reads) for ratio, costs, _ in runs if ratio == reads])
        for name in NAMES:
            errors.append(max(real[name] / simulated[name], simulated[name] / real[name]))
            table[name].append(f"{real[name]:.1f} / {simulated[name]:.1f}")
        for pair in combinations(NAMES, 2):
            slow, fast = sorted(pair, key=real.get)
            pairs.append((real[fast] / real[slow], simulated[fast] > simulated[slow]))
    print("\n| Real / simulated |", " | ".join(f"{reads}%" for reads in READS), "|")
    print("|---|" + "--:|" * len(READS))
    for name, cells in table.items():
        print(f"| {name} |", " | ".join(cells), "|")
    print(f"\nError: a factor of {median(errors):.2f} at the median, and {max(errors):.1f} at worst")
    for gap in (1, 2):
        agreed = [agrees for ratio, agrees in pairs if ratio >= gap]
        print(f"Same order for {sum(agreed)} of the {len(agreed)} pairs that are really {gap}x apart or more")
