"""Finds the commands in a Markdown page."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path

# A fence with no language is Rust, which the doctests run.
SHELL_LANGUAGES = {"sh", "bash", "shell", "console"}
FENCE = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
SPAN = re.compile(r"`([^`]+)`")
ASSIGNMENTS = re.compile(r"""^(\w+=('[^']*'|"[^"]*"|\S)* +)*""")
# Quoted text comes first, so that a `#` or a bracket inside it is kept.
QUOTED = r"""('[^']*'|"[^"]*")"""
COMMENT = re.compile(QUOTED + r"|(?:^|\s)#.*")
OPTIONAL_ARGUMENT = re.compile(QUOTED + r"| \[[^\[\]\s][^\[\]]*\]")
# These are commands even on a machine that does not have them yet.
TOOLS = re.compile(r"cargo|rustup|git|qemu-system-\w+")


def commands(text: str, root: Path) -> Iterator[str]:
    """Yields the page's commands in order, without comments and `[OPTIONAL]` arguments."""
    position = 0
    for fence in FENCE.finditer(text):
        yield from inline_commands(text[position : fence.start()], root)
        if fence[1] in SHELL_LANGUAGES:
            yield from fenced_commands(fence[2], has_output=fence[1] == "console")
        position = fence.end()
    yield from inline_commands(text[position:], root)


def fenced_commands(block: str, *, has_output: bool) -> Iterator[str]:
    """Each command runs in a new shell, so it repeats the `cd` and `export` lines above it."""
    context = ""
    for line in re.sub(r"\s*\\\n\s*", " ", block).splitlines():
        line = line.strip()
        if has_output and not line.startswith("$ "):
            continue
        command = bare(line.removeprefix("$ "))
        if re.fullmatch(r"(cd|export) [^&;]*", command):
            context += f"{command} && "
        elif command:
            yield context + command


def inline_commands(prose: str, root: Path) -> Iterator[str]:
    for span in SPAN.findall(prose):
        # A span may wrap, and a table escapes its bars.
        text = " ".join(span.replace("\\|", "|").split())
        if is_command(text, root):
            yield bare(text)


def is_command(span: str, root: Path) -> bool:
    """Whether an inline span is a command, rather than Rust, a name or the path of a file."""
    program, _, arguments = ASSIGNMENTS.sub("", span).partition(" ")
    if re.fullmatch(r"[\w.-]+(/[\w.-]+)+", program):
        path = root / program
        if path.exists():
            return path.is_file() and bool(path.stat().st_mode & 0o111)
        # A script that has been renamed must fail, and not drop out of the check.
        return not path.suffix and (root / program.partition("/")[0]).is_dir()
    if not arguments or arguments.startswith("= "):
        return False
    return bool(TOOLS.fullmatch(program) or shutil.which(program))


def bare(line: str) -> str:
    line = COMMENT.sub(r"\1", line)
    # Brackets nest, and each pass removes the innermost.
    while (shorter := OPTIONAL_ARGUMENT.sub(r"\1", line)) != line:
        line = shorter
    return line.strip()
