#!/usr/bin/env python3
"""Counts what each uncontended call costs, and compares that with the recorded counts.

The cases and the recorded counts are in benches/counts. It needs Linux and valgrind.
As root on Debian it installs valgrind.
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

sys.dont_write_bytecode = True
from baseline import Figure, Table, aligned, check

ROOT = Path(__file__).resolve().parent.parent
CRATE = ROOT / "benches/counts"
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()

COLUMNS = ["instructions", "atomics", "library calls"]
# The function in counts/src/case.rs whose callees are counted.
MARKER = "goll_counted"
FIRST_RELEASE = "e5227c74a5a18bf931025286cff54873d16286a6"
# A case that hangs fails after this many seconds.
CASE_LIMIT = 120


def output(*command: str | Path, env: dict[str, str] | None = None) -> str:
    """Runs a command in the checkout, and returns what it printed."""
    return subprocess.check_output(command, cwd=ROOT, env=env, text=True)


def build(crate: Path, target: Path, *flags: str) -> Path:
    """Builds the program in `crate`, without the compiler settings of the environment."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("CARGO_PROFILE_")}
    # This overrides RUSTFLAGS and cargo's configuration, which may name the machine's own CPU.
    env |= {"CARGO_ENCODED_RUSTFLAGS": "", "CARGO_INCREMENTAL": "0", "CARGO_TARGET_DIR": str(target)}
    manifest = crate / "Cargo.toml"
    output("cargo", "build", "--quiet", "--release", "--manifest-path", manifest, *flags, env=env)
    return target / "release/goll-counts"


def build_release(commit: str) -> Path:
    """Builds the checkout's cases against the library of `commit`."""
    env = os.environ | {"CARGO_TARGET_DIR": str(TARGET)}
    tree = Path(output(ROOT / "benches/unpack-release", commit, env=env).strip())
    crate = tree / CRATE.relative_to(ROOT)
    shutil.rmtree(crate, ignore_errors=True)
    # Cargo goes by file times, so the copies must be newer than any earlier build.
    shutil.copytree(CRATE, crate, ignore=shutil.ignore_patterns("target"), copy_function=shutil.copy)
    features = "first-release" if tree.name == FIRST_RELEASE else ""
    return build(crate, tree / "target", "--features", features)


def add_up(profile: str, program: Path) -> list[int]:
    """The total of each of COLUMNS in a callgrind profile.

    It leaves out the instructions of shared libraries, which vary with the machine, and counts the
    calls to them instead.
    """
    # How often the instruction at each address ran while callgrind was counting.
    executed: Counter[str] = Counter()
    atomics = 0
    library_call_sites = set()

    fields: dict[str, str] = {}
    lines = iter(profile.splitlines())
    for line in lines:
        is_ours = fields.get("ob") == str(program) and fields.get("fn") != MARKER
        key, _, value = line.partition("=")
        if key in ("ob", "fn", "cob"):
            fields[key] = value
        elif key == "calls":
            # Its own number includes calls made while callgrind was not counting. The next line has
            # the call's address, and costs that are listed under the callee too.
            address = next(lines).split()[0]
            # `cob` is given only for a call to another object.
            callee = fields.pop("cob", str(program))
            if is_ours and callee != str(program):
                library_call_sites.add(address)
        elif line.startswith("0x") and is_ours:
            # The events are Ir and Ge. Callgrind leaves out zeros at the end of a line.
            address, runs, locked, *_ = [*line.split(), "0", "0"]
            executed[address] += int(runs)
            atomics += int(locked)
    return [executed.total(), atomics, sum(executed[site] for site in library_call_sites)]


def count(program: Path, case: str) -> list[Figure]:
    """Runs one case in a process of its own. Returns its figures for each operation."""
    with tempfile.NamedTemporaryFile("r") as profile:
        command = [
            shutil.which("valgrind") or "valgrind",
            "--quiet",
            "--command-line-only=yes",
            "--vgdb=no",
            "--tool=callgrind",
            f"--toggle-collect={MARKER}",
            "--collect-bus=yes",
            "--dump-instr=yes",
            "--dump-line=no",
            "--compress-strings=no",
            "--compress-pos=no",
            f"--callgrind-out-file={profile.name}",
            str(program),
            case,
        ]
        operations = int(subprocess.check_output(command, env={}, timeout=CASE_LIMIT))
        totals = add_up(Path(profile.name).read_text(), program)
    if totals[0] < operations or operations == 0:
        raise ValueError(f"callgrind did not count the case '{case}'")
    return [Figure(round(total / operations, 2)) for total in totals]


def measure(program: Path, words: list[str]) -> Table:
    """Counts the cases whose names contain one of `words`, or all if there are none."""
    cases = output(program).splitlines()
    if len(set(cases)) != len(cases):
        raise ValueError("two cases have the same name")
    cases = [case for case in cases if not words or any(word in case for word in words)]

    # The locks adapt to the number of CPUs that a process starts with. So each worker confines
    # itself, and the processes that it starts, to one.
    cpus: SimpleQueue[int] = SimpleQueue()
    for cpu in os.sched_getaffinity(0):
        cpus.put(cpu)
    pool = ThreadPoolExecutor(cpus.qsize(), initializer=lambda: os.sched_setaffinity(0, [cpus.get()]))
    with pool:
        rows = pool.map(lambda case: count(program, case), cases)
        return Table(COLUMNS, dict(zip(cases, rows, strict=True)))


def side_by_side(released: Table, checkout: Table) -> str:
    """Each figure as `released -> checkout`, and the change in instructions."""
    lines = [["released -> checkout", *COLUMNS, "change in instructions"]]
    for name, new in checkout.rows.items():
        old = released.rows.get(name)
        if old is None:
            lines.append([name, *(f"none -> {figure}" for figure in new), ""])
            continue
        cells = [f"{before} -> {after}" for before, after in zip(old, new, strict=True)]
        lines.append([name, *cells, f"{new[0].value / old[0].value - 1:+.0%}"])
    return aligned(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only print the cases whose names contain these")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--update", action="store_true", help="record the counts")
    action.add_argument(
        "--against",
        nargs="?",
        const="",
        metavar="COMMIT",
        help="print the counts beside those of COMMIT, by default the latest release",
    )
    options = parser.parse_args()
    if options.update and options.words:
        parser.error("--update records every case, so it takes no names")

    if shutil.which("valgrind") is None:
        output(ROOT / ".ci/install", "valgrind")
    release = None if options.against is None else build_release(options.against)
    measured = measure(build(CRATE, TARGET / "counts", "--locked"), options.words)
    if not measured.rows:
        parser.error("no case has such a name")

    if release is not None:
        print(side_by_side(measure(release, options.words), measured), end="")
        return 0
    if options.words:
        print(measured, end="")
        return 0
    recorded = CRATE / f"{platform.machine()}.txt"
    if not recorded.exists():
        print(measured, end="")
        raise ValueError(f"no counts are recorded for this CPU. Save the table above as {recorded}")
    return 0 if check(recorded, measured, update=options.update) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        sys.exit(f"error: {error}")
