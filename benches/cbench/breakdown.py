#!/usr/bin/env python3
"""Says what kinds of x86-64 instructions the programs run, after `cbench` has built them. See README.md."""

import argparse
import re
import statistics
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.dont_write_bytecode = True
from prepare import sh  # noqa: E402

REGISTER = r"%\w+"
# The first that matches counts. They read AT&T syntax, with the destination last.
KINDS = {
    "Frames and calls": r"push|pop|call|ret|leave|(add|sub) \$\w+,%rsp|mov %rsp,%rbp|mov %rbp,%rsp",
    "Stack loads and stores": r"v?mov\w* .*(\(%rsp\)|-0x\w+\(%rbp\))",
    "Register moves": rf"v?mov([au]p[sd]|dq[au])? (%r([a-z]+|\d+)|%xmm\d+),{REGISTER}$",
    "Extensions and narrow moves": rf"mov\w* {REGISTER},{REGISTER}$|cltq",
    "Constants": rf"mov(abs)? \$\w+,{REGISTER}$|xor ({REGISTER}),\2$|lea \S+\(%rip\)",
    "Other loads and stores": r"v?mov\w* .*\(",
    "Jumps": r"jmp",
    "Conditions as values": r"set|cmov",
    "Tests and branches": r"cmp|test|j|bt",
    "Additions": r"lea|add|sub|inc|dec",
    "The rest": r"",
}


def runs_by_address(executable: Path) -> Counter[int]:
    log, runs = executable.with_name("callgrind.out"), Counter[int]()
    options = ["--dump-instr=yes", "--dump-line=no", "--compress-pos=no", f"--callgrind-out-file={log}"]
    sh("valgrind", "--tool=callgrind", *options, executable)
    # The line after a call has the cost of the callee.
    own = re.sub(r"^calls=.*\n.*\n", "", log.read_text(), flags=re.MULTILINE)
    for address, count in re.findall(r"^0x(\w+) (\d+)", own, re.MULTILINE):
        runs[int(address, 16)] += int(count)
    return runs


def runs_by_kind(executable: Path) -> Counter[str]:
    runs, kinds = runs_by_address(executable), Counter[str]()
    code = sh("objdump", "--disassemble", "--no-show-raw-insn", executable)
    for address, text in re.findall(r"^ *([0-9a-f]+):\t([^#\n]*)", code, re.MULTILINE):
        if count := runs[int(address, 16)]:
            words = " ".join(text.split())
            kinds[next(kind for kind, pattern in KINDS.items() if re.match(pattern, words))] += count
    kinds["All"] = kinds.total()
    return kinds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", help="programs to average over")
    parser.add_argument("--variants", type=lambda text: text.split(","), default=["llvm-inline", "slots+opt"])
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir()) / "cbench")
    args = parser.parse_args()

    variants = ["clang", *args.variants]
    rows = [{own: runs_by_kind(args.work / "x86_64" / name / own) for own in variants} for name in args.names]
    print(f"{'For each 100 native instructions':34}", *(f"{variant:>16}" for variant in variants))
    for kind in [*KINDS, "All"]:
        means = (statistics.mean(100 * row[own][kind] / row["clang"]["All"] for row in rows) for own in variants)
        print(f"{kind:34}", *(f"{mean:16.1f}" for mean in means))


if __name__ == "__main__":
    main()
