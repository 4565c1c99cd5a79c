"""Tests of how commands are found. A command that is not found would go unchecked in silence."""

import contextlib
import io
import unittest

import main
import pages


def found(text: str) -> list[str]:
    return list(pages.commands(text, main.ROOT))


class Pages(unittest.TestCase):
    def test_every_line_of_a_shell_fence_is_a_command(self) -> None:
        text = "```sh\n# note\nnew-tool '#1'  # note\n\nqemu -M virt \\\n    -smp 4\n```\n"
        self.assertEqual(found(text), ["new-tool '#1'", "qemu -M virt -smp 4"])

    def test_a_fence_keeps_its_directory_and_its_exports(self) -> None:
        text = "```sh\ncd x\nexport A=1\nmake\n```\n```sh\nmake\n```\n"
        self.assertEqual(found(text), ["cd x && export A=1 && make", "make"])

    def test_output_and_other_languages_are_not_commands(self) -> None:
        text = "```console\n$ make\ndone\n```\n```rust,no_run\n// `cargo test`\n```\n"
        self.assertEqual(found(text), ["make"])

    def test_inline_commands_are_found_in_order(self) -> None:
        text = "`cargo\ntest`, `A='b c' .ci/run sim`\n```sh\nmake\n```\n`.ci/api` or `ls -l`"
        expected = ["cargo test", "A='b c' .ci/run sim", "make", ".ci/api", "ls -l"]
        self.assertEqual(found(text), expected)

    def test_a_script_that_is_gone_is_still_a_command(self) -> None:
        self.assertEqual(found("`benches/gone`"), ["benches/gone"])

    def test_optional_arguments_are_left_out(self) -> None:
        self.assertEqual(found(r"`.ci/soak [SECONDS [thread \| address]]`"), [".ci/soak"])
        self.assertEqual(found("```sh\ntrue && [ -d x ]\n```"), ["true && [ -d x ]"])

    def test_names_paths_and_rust_are_not_commands(self) -> None:
        text = '`test` `src/port` `src/` `src/lib.rs` `/proc` `git = "URL"` `usize::MAX / 16`'
        self.assertEqual(found(text), [])


class Rules(unittest.TestCase):
    def test_a_step_counts_only_for_what_it_always_runs_from_the_root(self) -> None:
        script = "step_a() {\n    one\n    (\n        two\n    )\n    cd x\n    three\n}\n"
        steps = main.commands_of_steps(script)
        self.assertEqual([steps.get(line) for line in ("one", "two", "three")], ["a", None, None])

    def test_a_pattern_without_a_command_is_reported(self) -> None:
        rules = [main.Rule(match=["make *", "gone"])]
        self.assertEqual(main.unused_patterns(rules, ["make all"]), ["gone"])

    def test_a_failure_is_never_hidden(self) -> None:
        cases = [
            ("true", main.Rule(), "ok"),
            ("false | true", main.Rule(), "FAILED"),
            ("true", main.Rule(setup="false"), "FAILED"),
            ("true", main.Rule(directory="gone"), "FAILED"),
            ("false", main.Rule(needs="true"), "FAILED"),
            ("false", main.Rule(needs="false"), "not run"),
            ("true", main.Rule(needs="false", instead="false"), "FAILED"),
        ]
        for command, rule, result in cases:
            with self.subTest(rule=rule), contextlib.redirect_stdout(io.StringIO()):
                self.assertEqual(main.run(command, rule, main.ROOT), result)
