#!/usr/bin/env python3
"""Compares measured figures with those that a file in the repository records.

The measured figures come on standard input. Both they and the file are a table:

    # A comment.
    figure       | bytes
    flash: locks | 8672 (max 8704)

A recorded figure may have a `max`, which holds even within the tolerance. `--update` keeps each
`max`, and refuses a figure that is over it. Only an edit of the file raises one.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

# A figure fails if it rises by more than this part of the recorded one.
RISE = 0.03
# It also fails if it falls by more than this, so that the gain is recorded and kept.
FALL = 0.05

CELL = re.compile(r"(\d+(?:\.\d+)?)(?: \(max (\d+)\))?")


@dataclass(frozen=True)
class Figure:
    """A number, and the most that it may ever be."""

    value: float
    limit: int | None = None

    @staticmethod
    def parse(cell: str) -> "Figure":
        match = CELL.fullmatch(cell)
        if match is None:
            raise ValueError(f"'{cell}' is not a figure")
        return Figure(float(match[1]), int(match[2]) if match[2] else None)

    def __str__(self) -> str:
        number = f"{self.value:.10g}"
        return number if self.limit is None else f"{number} (max {self.limit})"


@dataclass(frozen=True)
class Table:
    """Named rows, each with one figure for each column."""

    columns: list[str]
    rows: dict[str, list[Figure]]

    @staticmethod
    def parse(text: str) -> "Table":
        lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
        if len(lines) < 2:
            raise ValueError("the table has no figures")
        header, *body = ([cell.strip() for cell in line.split("|")] for line in lines)
        table = Table(header[1:], {})
        for name, *cells in body:
            if name in table.rows:
                raise ValueError(f"two rows are named '{name}'")
            if len(cells) != len(table.columns):
                raise ValueError(f"the row '{name}' does not have one figure for each column")
            table.rows[name] = [Figure.parse(cell) for cell in cells]
        return table

    def figures(self) -> dict[tuple[str, str], Figure]:
        """Each figure, by the names of its row and column."""
        return {
            (name, column): figure
            for name, row in self.rows.items()
            for column, figure in zip(self.columns, row, strict=True)
        }

    def __str__(self) -> str:
        body = [[name, *map(str, row)] for name, row in self.rows.items()]
        return aligned([["figure", *self.columns], *body])


def aligned(lines: list[list[str]]) -> str:
    """Lays out rows of cells in columns."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "".join(" | ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines)


def over_limits(recorded: Table, measured: Table) -> Iterator[str]:
    """Describes each measured figure that is over its `max`, and each `max` that has no figure."""
    new = measured.figures()
    for (name, column), old in recorded.figures().items():
        if old.limit is None:
            continue
        figure = new.get((name, column))
        if figure is None:
            yield f"OVER  {name}: {column} has a max, but was not measured"
        elif figure.value > old.limit:
            yield f"OVER  {name}: {figure} {column}, over the max of {old.limit}"


def changes(recorded: Table, measured: Table) -> Iterator[str]:
    """Describes each figure that is new, is gone, or has moved by more than the tolerance."""
    old, new = recorded.figures(), measured.figures()
    for (name, column), figure in new.items():
        if (name, column) not in old:
            yield f"NEW   {name}: {figure} {column}"
            continue
        before = old[name, column].value
        if figure.value > before * (1 + RISE):
            yield f"ROSE  {name}: from {Figure(before)} to {figure} {column}"
        elif figure.value < before * (1 - FALL):
            yield f"FELL  {name}: from {Figure(before)} to {figure} {column}"
    for name, column in old:
        if (name, column) not in new:
            yield f"GONE  {name}: {column}"


def with_limits(recorded: Table, measured: Table) -> Table:
    """The measured figures, each with the `max` of the recorded one."""
    limits = {key: figure.limit for key, figure in recorded.figures().items()}
    rows = {
        name: [
            replace(figure, limit=limits.get((name, column)))
            for column, figure in zip(measured.columns, row, strict=True)
        ]
        for name, row in measured.rows.items()
    }
    return Table(measured.columns, rows)


def check(path: Path, measured: Table, *, update: bool) -> bool:
    """Prints how `measured` differs from the file, and returns whether it passes.

    With `update` it rewrites the file's figures, and keeps its comments at the top.
    """
    text = path.read_text()
    recorded = Table.parse(text)
    over = list(over_limits(recorded, measured))
    changed = list(changes(recorded, measured))
    for line in changed + over:
        print(line)

    if over:
        print(f"FAILED: --update does not lift a max. Only an edit of {path.name} does.")
        return False
    if update:
        comments = "".join(line + "\n" for line in text.splitlines() if line.startswith("#"))
        path.write_text(comments + str(with_limits(recorded, measured)))
        print(f"Updated {path.name}.")
        return True
    if changed:
        print(f"FAILED: if these changes are meant, run again with --update and commit {path.name}.")
        return False
    print(f"All {len(measured.figures())} figures agree with {path.name}.")
    return True


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path, help="the recorded figures")
    parser.add_argument("--update", action="store_true", help="record the measured figures")
    options = parser.parse_args()
    try:
        return 0 if check(options.file, Table.parse(sys.stdin.read()), update=options.update) else 1
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    sys.exit(main())
