"""Runs the commands that the README and the manual show, as rules.toml directs.

Some of them write files, so they run in a copy of the working tree that shares its builds.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import pages

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent


@dataclass
class Rule:
    """An entry of rules.toml, which describes the fields."""

    match: list[str] = field(default_factory=list)
    exempt: str = ""
    quick: str = ""
    setup: str = ""
    directory: str = "."
    needs: str = ""
    lacks: str = ""
    instead: str = ""

    def matches(self, command: str) -> bool:
        return any(fnmatchcase(command, pattern) for pattern in self.match)

    def form_to_run(self, command: str) -> str:
        if not self.quick or {self.quick, "--help"} & set(command.split()):
            return command
        return f"{command} {self.quick}"


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True)


def working_tree() -> list[str]:
    """The files that git tracks, or would."""
    names = git("ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0")
    return sorted({name for name in names if (ROOT / name).is_file()})


def shown_commands(files: Iterable[str]) -> dict[str, str]:
    """Maps each command to the first page that shows it."""
    shown: dict[str, str] = {}
    for page in files:
        if page.endswith(".md"):
            for command in pages.commands((ROOT / page).read_text(encoding="utf-8"), ROOT):
                shown.setdefault(command, page)
    return shown


def commands_of_steps(script: str) -> dict[str, str]:
    """Maps each line that a step of `.ci/run` always runs from the root to that step."""
    steps: dict[str, str] = {}
    for step, body in re.findall(r"^step_(\S+)\(\) \{\n(.*?)^\}", script, re.DOTALL | re.MULTILINE):
        # A line that is indented further is inside a condition, a loop or a subshell.
        for line in re.findall(r"^    (\S.*)", body, re.MULTILINE):
            if line.startswith(("cd ", "export ")):
                break
            steps[line] = step
    return steps


def unused_patterns(rules: Iterable[Rule], commands: Iterable[str]) -> list[str]:
    patterns = [pattern for rule in rules for pattern in rule.match]
    used = {
        pattern for command in commands for pattern in patterns if fnmatchcase(command, pattern)
    }
    return [pattern for pattern in patterns if pattern not in used]


def copy_tree(files: Iterable[str], copy: Path) -> None:
    for name in files:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        # Cargo goes by file times, which this keeps.
        shutil.copy2(ROOT / name, copy / name)
    (copy / ".git").write_text(f"gitdir: {git('rev-parse', '--absolute-git-dir')}")
    target = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
    target.mkdir(parents=True, exist_ok=True)
    (copy / "target").symlink_to(target)
    for build in ROOT.glob("examples/*/target"):
        (copy / build.relative_to(ROOT)).symlink_to(build)


def succeeds(command: str, directory: Path) -> bool:
    # The pages name paths under `target`, and `cargo doc --open` starts the browser.
    settings = {**os.environ, "BROWSER": "true"}
    settings.pop("CARGO_TARGET_DIR", None)
    if not directory.is_dir():
        print(f"{directory} does not exist")
        return False
    shell = ["bash", "-e", "-o", "pipefail", "-c", command]
    return subprocess.call(shell, cwd=directory, env=settings, stdin=subprocess.DEVNULL) == 0


def run(command: str, rule: Rule, copy: Path) -> str:
    """Runs one command, and returns the word for its result."""
    if rule.setup and not succeeds(rule.setup, copy):
        return "FAILED"
    directory = copy / rule.directory
    if rule.needs and not succeeds(rule.needs, directory):
        print(f"skipped: {rule.lacks}")
        return "not run" if succeeds(rule.instead, directory) else "FAILED"
    return "ok" if succeeds(command, directory) else "FAILED"


def run_all(files: list[str], jobs: list[tuple[str, str, Rule]]) -> bool:
    summary, has_failed = [], False
    with tempfile.TemporaryDirectory() as scratch:
        # The manual calls the checkout `../goll`.
        copy = Path(scratch, "goll")
        copy_tree(files, copy)
        for page, command, rule in jobs:
            print(f"==> {page}: {command}")
            start = time.monotonic()
            result = run(command, rule, copy)
            has_failed |= result == "FAILED"
            summary.append(f"{result:<7} {time.monotonic() - start:4.0f} s  {page}: {command}")
    print("==> summary", *summary, sep="\n")
    return not has_failed


def main() -> None:
    parser = argparse.ArgumentParser(prog=".ci/commands", description=__doc__)
    parser.add_argument("--list", action="store_true", help="say what would run, and run nothing")
    options = parser.parse_args()

    files = working_tree()
    shown = shown_commands(files)
    entries = tomllib.loads((HERE / "rules.toml").read_text(encoding="utf-8"))["rule"]
    rules = [Rule(**entry) for entry in entries]
    if unused := unused_patterns(rules, shown):
        sys.exit(f"No page shows a command for these patterns of .ci/manual/rules.toml: {unused}")

    steps = commands_of_steps((ROOT / ".ci/run").read_text(encoding="utf-8"))
    jobs = []
    for written, page in shown.items():
        rule = next((rule for rule in rules if rule.matches(written)), Rule())
        command = rule.form_to_run(written)
        if rule.exempt:
            print(f"{page}: {command}: exempt, because {rule.exempt}")
        elif command in steps and rule.directory == ".":
            print(f"{page}: {command}: the step {steps[command]} runs it")
        else:
            print(f"{page}: {command}")
            jobs.append((page, command, rule))
    if not options.list and not run_all(files, jobs):
        sys.exit(1)


if __name__ == "__main__":
    main()
