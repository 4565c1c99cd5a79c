"""The faults to plant: cargo-mutants' changes to the core, and weakened memory orderings."""

import json
import re
import subprocess
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import tree_sitter
import tree_sitter_rust

ROOT = Path(__file__).resolve().parents[2]

WEAKER = {
    b"Acquire": [b"Relaxed"],
    b"Release": [b"Relaxed"],
    b"AcqRel": [b"Acquire", b"Release"],
    b"SeqCst": [b"Relaxed", b"Acquire", b"Release"],
}
# What each of these refuses as its last ordering.
INVALID = {
    b"load": b"Release",
    b"store": b"Acquire",
    b"fence": b"Relaxed",
    b"compare_exchange": b"Release",
    b"compare_exchange_weak": b"Release",
}
# A call to one of these is left out instead.
FENCES = rb"(?!must_fence)(\w+_)?fence(_after_boost)?|order_marks|await_marks"
# Their atomics belong to a checker, not to a lock.
NOT_LOCKS = ("src/conformance/", "src/primitive/sim.rs")


@dataclass(eq=False)
class Fault:
    """A replacement for the bytes from `start` to `end` of a file."""

    path: str
    start: int
    end: int
    text: bytes
    what: str
    # What cargo-mutants calls it, if it comes from there.
    mutant: str = ""
    # Set by `named`. The name has no line in it, so it outlasts edits.
    name: str = ""
    number: int = 0

    def node(self):
        return parse(self.path).descendant_for_byte_range(self.start, self.end)

    def line(self):
        return source(self.path).count(b"\n", 0, self.start) + 1


@cache
def source(path):
    return (ROOT / path).read_bytes()


@cache
def parse(path):
    parser = tree_sitter.Parser(tree_sitter.Language(tree_sitter_rust.language()))
    return parser.parse(source(path)).root_node


def enclosing(node, *kinds):
    """The nearest of `node` and its ancestors that is of one of the `kinds`, if any."""
    while node and node.type not in kinds:
        node = node.parent
    return node


def named(faults):
    seen = Counter()
    for number, fault in enumerate(faults, 1):
        name = f"{fault.path}: {fault.what}"
        seen[name] += 1
        fault.name = name if seen[name] == 1 else f"{name} ({seen[name]})"
        fault.number = number
    return faults


def mutants():
    """What cargo-mutants makes of the files that `.cargo/mutants.toml` names."""

    def offset(path, place):
        lines = source(path).decode().splitlines(keepends=True)
        before = "".join(lines[: place["line"] - 1]) + lines[place["line"] - 1][: place["column"] - 1]
        return len(before.encode())

    listing = subprocess.check_output(["cargo", "mutants", "--list", "--json"], cwd=ROOT)
    faults = []
    for mutant in json.loads(listing):
        path, span, name = mutant["file"], mutant["span"], mutant["name"]
        what = re.sub(r"<impl .*?>::|<[A-Z', _a]+>(?=::)", "", name.split(": ", 1)[1])
        start, end = offset(path, span["start"]), offset(path, span["end"])
        fault = Fault(path, start, end, mutant["replacement"].encode(), what, name)
        if constant := enclosing(fault.node(), "const_item"):
            fault.what += " in " + constant.child_by_field_name("name").text.decode()
        faults.append(fault)
    return named(faults)


def orderings():
    """Each ordering of the library made weaker, and each fence left out."""

    def calls(node):
        if node.type == "call_expression":
            yield node
        for child in node.children:
            yield from calls(child)

    faults = []
    files = sorted([*ROOT.glob("src/**/*.rs"), *ROOT.glob("platform/**/*.rs")])
    for path in (str(file.relative_to(ROOT)) for file in files):
        if path.startswith(NOT_LOCKS):
            continue
        for call in calls(parse(path)):
            callee = re.split(rb"\.|::", call.child_by_field_name("function").text)[-1]
            owner = enclosing(call, "function_item")
            where = owner and owner.child_by_field_name("name").text.decode()
            if re.fullmatch(FENCES, callee):
                what = f"no {callee.decode()} in {where}"
                faults.append(Fault(path, call.start_byte, call.end_byte, b"()", what))
                if callee != b"fence":
                    continue
            for order in call.child_by_field_name("arguments").named_children:
                for weaker in WEAKER.get(order.text, []):
                    if weaker == INVALID.get(callee) and not order.next_named_sibling:
                        continue
                    what = f"{callee.decode()} {weaker.decode()} for {order.text.decode()} in {where}"
                    text = b"core::sync::atomic::Ordering::" + weaker
                    faults.append(Fault(path, order.start_byte, order.end_byte, text, what))
    return named(faults)
