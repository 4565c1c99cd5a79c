"""Plants faults, and reports those that no test catches. `run` has the usage."""

import argparse
import json
import os
import re
import subprocess
from collections import Counter
from dataclasses import dataclass, field
from math import inf

import faults as kinds
from faults import ROOT, enclosing
from hunt import hunt
from plant import build

WORK = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "faults"
UNVIABLE = "does not compile"
REBUILT = "rebuilt"


@dataclass
class Suite:
    arguments: str
    environment: dict = field(default_factory=dict)
    # The faults that it can see are in files that start with this.
    scope: str = "src/"
    can_hang: bool = True


HOST = subprocess.check_output(["rustc", "--print", "host-tuple"], text=True).strip()
SUITES = {
    "native": Suite("--features std,lock_api_04,trace --lib --test suite --test stress", {"GOLL_STRESS_ROUNDS": "200"}),
    "linux": Suite("--features std --test realtime --test process"),
    "sim": Suite(
        "--profile sim --features catalog --test sim",
        {"RUSTFLAGS": "--cfg goll_sim", "GOLL_SIM_SCHEDULES": os.environ.get("GOLL_SIM_SCHEDULES", "3000")},
    ),
    "loom": Suite(
        "--release --config profile.release.package.goll.opt-level=1 --features critical-section --test loom",
        {"RUSTFLAGS": "--cfg loom"},
        can_hang=False,
    ),
    "tsan": Suite(
        f"--features std,atomic-wait,trace --target {HOST} --test stress --test collector",
        {
            "RUSTUP_TOOLCHAIN": "nightly",
            "RUSTFLAGS": "-Zsanitizer=thread -Cunsafe-allow-abi-mismatch=sanitizer",
            "TSAN_OPTIONS": f"halt_on_error=1 suppressions='{ROOT}/tests/tsan.supp'",
        },
        "platform/",
    ),
}
STAGES = {"mutants": ["native", "linux", "sim", "loom", REBUILT], "orderings": ["loom", "tsan"]}


def switch_each(stage, faults, options):
    """Yields each fault with the test of the suite that catches it, if any."""
    suite = SUITES[stage]
    faults = [fault for fault in faults if fault.path.startswith(suite.scope)]
    if not faults:
        return
    environment = {"CARGO_TARGET_DIR": str(WORK / stage / "target"), "CARGO_PROFILE_DEV_DEBUG": "false"}
    environment |= suite.environment
    arguments = suite.arguments.split()
    if any(fault.path.startswith("src/catalog/") for fault in faults):
        arguments.append("--features=catalog")
    viable, programs = build(WORK / stage, faults, arguments, environment)
    for fault in faults:
        if fault not in viable and not needs_own_build(fault):
            yield fault, UNVIABLE
    yield from hunt(programs, viable, environment, suite.can_hang, options.seconds, options.jobs, options.tests)


def needs_own_build(fault):
    """Whether a switch may fall short: it is off in constants, and both sides must have one type."""
    node = fault.node()
    function = enclosing(node, "function_item")
    if not function or enclosing(node, "const_item", "const_block"):
        return True
    signature = function.text.split(b"{")[0]
    return b"const fn" in signature or (b"-> impl" in signature and "-> impl" in fault.what)


def rebuild_each(faults):
    """Leaves it to cargo-mutants itself, which builds the crate once for each."""
    faults = {fault.mutant: fault for fault in faults if needs_own_build(fault)}
    if not faults:
        return
    command = ["cargo", "mutants", "--no-shuffle", "--timeout=90", f"--jobs={os.cpu_count()}", f"--output={WORK}"]
    command += ["--re=^" + re.sub(r"([^\w <>'])", r"\\\1", name) + "$" for name in faults]
    environment = os.environ | {"GOLL_TEST_TIMEOUT": "15", "CARGO_PROFILE_DEV_DEBUG": "false"}
    environment.pop("CARGO_TARGET_DIR", None)
    subprocess.run(command, cwd=ROOT, env=environment)
    for outcome, verdict in [("caught", "a test"), ("timeout", "a test (hangs)"), ("unviable", UNVIABLE)]:
        for name in (WORK / "mutants.out" / f"{outcome}.txt").read_text().splitlines():
            if name in faults:
                yield faults[name], verdict


def main():
    parser = argparse.ArgumentParser(prog=".ci/faults/run")
    parser.add_argument("kind", choices=STAGES)
    parser.add_argument("--only", default="", help="a regular expression for the names of the faults to try")
    parser.add_argument("--tests", default="", help="a regular expression for the names of the tests to run")
    parser.add_argument("--stages", nargs="*", choices=[*SUITES, REBUILT], help="the suites to run")
    parser.add_argument("--resume", action="store_true", help="keep what the last run caught")
    parser.add_argument("--harmless", action="store_true", help="try the faults listed as harmless too")
    parser.add_argument("--seconds", type=float, default=inf, help="the CPU time for a fault's tests in each stage")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="how many faults to try at once")
    options = parser.parse_args()

    faults = getattr(kinds, options.kind)()
    listing = (ROOT / ".ci/faults" / f"harmless-{options.kind}.txt").read_text().splitlines()
    harmless = {line for line in listing if line and not line.startswith("#")}
    WORK.mkdir(parents=True, exist_ok=True)
    record = WORK / f"{options.kind}.json"
    verdicts = json.loads(record.read_text()) if options.resume and record.exists() else {}

    def open_faults():
        chosen = [fault for fault in faults if re.search(options.only, fault.name)]
        excused = set() if options.harmless else harmless
        return [fault for fault in chosen if fault.name not in verdicts and fault.name not in excused]

    for stage in STAGES[options.kind] if options.stages is None else options.stages:
        print(f"==> {stage}: {len(open_faults())} faults left", flush=True)
        results = rebuild_each(open_faults()) if stage == REBUILT else switch_each(stage, open_faults(), options)
        for fault, verdict in results:
            if verdict:
                verdicts[fault.name] = [stage, verdict]
                record.write_text(json.dumps(verdicts, indent=0))
            if verdict != UNVIABLE:
                print(f"{fault.name}: {f'fails {verdict}' if verdict else 'passes'}", flush=True)

    def fate(fault):
        stage, verdict = verdicts.get(fault.name, (None, None))
        if fault.name in harmless and not (options.harmless and verdict):
            return "listed as harmless"
        return UNVIABLE if verdict == UNVIABLE else f"caught by {stage}" if verdict else "not caught"

    print("==> summary")
    for name, count in sorted(Counter(map(fate, faults)).items()):
        print(f"{count:5} {name}")
    complaints = [f"not caught, line {f.line()}: {f.name}" for f in open_faults() if f.name not in harmless]
    complaints += [f"listed, but no such fault: {name}" for name in harmless - {f.name for f in faults}]
    raise SystemExit("\n".join(complaints) or None)


main()
