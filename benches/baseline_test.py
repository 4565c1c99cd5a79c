#!/usr/bin/env python3
"""Tests baseline.py through its command line."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

RECORDED = """\
# A comment.
figure | bytes           | calls
free   | 100             | 0
capped | 1000 (max 1010) | 2
"""
FREE = "free|100|0"
CAPPED = "capped|1000|2"


class Baseline(unittest.TestCase):
    def expect(self, rows: list[str], status: int, message: str, *flags: str) -> str:
        """Compares `rows` with RECORDED, checks the result, and returns what the file then holds."""
        with tempfile.TemporaryDirectory() as directory:
            path = Path(directory, "figures.txt")
            path.write_text(RECORDED)
            result = subprocess.run(
                [sys.executable, Path(__file__).with_name("baseline.py"), path, *flags],
                input="\n".join(["figure|bytes|calls", *rows]),
                capture_output=True,
                text=True,
                check=False,
            )
            self.assertIn(message, result.stdout + result.stderr)
            self.assertEqual(result.returncode, status)
            return path.read_text()

    def test_small_changes_pass(self) -> None:
        self.expect(["free|103|0", "capped|1010|2"], 0, "All 4 figures agree")
        self.expect(["free|95|0", CAPPED], 0, "All 4 figures agree")

    def test_a_rise_fails_and_is_not_recorded(self) -> None:
        text = self.expect(["free|104|0", CAPPED], 1, "ROSE  free: from 100 to 104 bytes")
        self.assertEqual(text, RECORDED)

    def test_any_rise_from_zero_fails(self) -> None:
        self.expect(["free|100|0.01", CAPPED], 1, "ROSE  free: from 0 to 0.01 calls")

    def test_a_large_fall_fails(self) -> None:
        self.expect(["free|94|0", CAPPED], 1, "FELL  free")

    def test_new_and_missing_rows_fail(self) -> None:
        self.expect([FREE, CAPPED, "other|1|1"], 1, "NEW   other")
        self.expect([CAPPED], 1, "GONE  free")

    def test_a_max_holds_within_the_tolerance(self) -> None:
        self.expect([FREE, "capped|1011|2"], 1, "OVER  capped")

    def test_update_keeps_comments_and_limits(self) -> None:
        text = self.expect(["free|200|0", "capped|1005|2"], 0, "Updated", "--update")
        self.assertEqual(text, RECORDED.replace("100 ", "200 ").replace("1000", "1005"))

    def test_update_neither_passes_nor_drops_a_max(self) -> None:
        for rows in [FREE, "capped|1011|2"], [FREE, "renamed|1000|2"]:
            self.assertEqual(self.expect(rows, 1, "OVER  capped", "--update"), RECORDED)

    def test_a_broken_measurement_is_refused(self) -> None:
        for rows in [], ["free||0"], ["free|nan|0"], ["free|100"], [FREE, FREE]:
            self.assertEqual(self.expect(rows, 1, "error:", "--update"), RECORDED)


if __name__ == "__main__":
    unittest.main()
