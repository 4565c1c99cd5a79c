"""A copy of the crate with many faults in it, each behind a switch, so that one build serves all."""

import json
import os
import re
import subprocess
from collections import defaultdict

from faults import ROOT, enclosing, source

HEADER = b"#![feature(core_intrinsics, const_eval_select)]\n#![allow(warnings)]\n"
OPERATIONS = ("binary_expression", "unary_expression", "compound_assignment_expr")


def host(fault):
    """The expression that has one form with the fault and one without, or `None`."""
    node = fault.node()
    if not fault.mutant or fault.what.startswith("replace match guard"):
        return node
    if fault.what.startswith("delete match arm"):
        return enclosing(node, "match_expression")
    if fault.what.startswith("delete field"):
        return enclosing(node, "struct_expression")
    if not re.match(r"delete \W|replace \W+ with", fault.what):
        return enclosing(node, "function_item").child_by_field_name("body")
    # Another operator may bind differently, so take all its neighbours.
    while node.parent.type in OPERATIONS:
        node = node.parent
    return node if node.type in OPERATIONS else None


def switched(text, faults):
    """`text` with a `match` on the switch in place of each host."""
    hosts = defaultdict(list)
    for fault in faults:
        node = host(fault)
        hosts[node.start_byte, node.end_byte, node.type].append(fault)
    pending = sorted(hosts, key=lambda key: (key[0], -key[1]), reverse=True)

    def render(start, end):
        out = b""
        while pending and pending[-1][0] < end:
            first, last, kind = key = pending.pop()
            numbers = b",".join(b"%d" % fault.number for fault in hosts[key])
            # The original comes first, so that the compiler blames a wrong type on the fault.
            arms = b"0 => { %s\n}" % render(first, last)
            for fault in hosts[key]:
                rest = text[fault.end : last]
                if fault.what.startswith("delete field"):
                    rest = rest.removeprefix(b",")
                faulty = text[first : fault.start] + fault.text + rest
                arms += b"%d => /*<%d*/{ %s\n}/*>*/" % (fault.number, fault.number, faulty)
            choice = b"match crate::switch::pick(&[%s]) { %s _ => loop {} }" % (numbers, arms)
            out += text[start:first] + (b"{%s}" if kind in ("block", "match_expression") else b"(%s)") % choice
            start = last
        return out + text[start:end]

    return render(0, len(text))


def write_copy(folder, faults):
    """Brings `folder` up to date, and leaves unchanged files alone so that cargo can skip them."""
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    paths = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
    files = {
        path: switched(source(path), [fault for fault in faults if fault.path == path])
        for path in paths
        if (ROOT / path).is_file()
    }
    files["src/lib.rs"] = HEADER + files["src/lib.rs"] + b"mod switch;\n"
    files["src/switch.rs"] = files[".ci/faults/switch.rs"]
    for path, text in files.items():
        file = folder / path
        if not file.exists() or file.read_bytes() != text:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(text)


def blamed(folder, error):
    """The numbers of the faults that a compiler error points into."""
    for span in error["spans"]:
        while span["expansion"]:
            span = span["expansion"]["span"]
        before = (folder / span["file_name"]).read_bytes()[: span["byte_start"]]
        if span["is_primary"] and before.rfind(b"/*<") > before.rfind(b"/*>*/"):
            yield int(re.match(rb"\d+", before[before.rfind(b"/*<") + 3 :])[0])


def build(folder, faults, arguments, environment):
    """Runs `cargo test --no-run`. Returns the faults that compile, and the test programs."""
    faults = [fault for fault in faults if host(fault)]
    while True:
        write_copy(folder, faults)
        command = ["cargo", "test", "--no-run", "--quiet", "--message-format=json", *arguments]
        environment = os.environ | {"RUSTC_BOOTSTRAP": "1"} | environment
        result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        messages = [json.loads(line) for line in result.stdout.splitlines()]
        if result.returncode == 0:
            return faults, [message["executable"] for message in messages if message.get("executable")]
        errors = [m["message"] for m in messages if m.get("message", {}).get("level") == "error"]
        unviable = {number for error in errors for number in blamed(folder, error)}
        if not unviable:
            raise SystemExit("".join(error["rendered"] for error in errors) + result.stderr)
        faults = [fault for fault in faults if fault.number not in unviable]
