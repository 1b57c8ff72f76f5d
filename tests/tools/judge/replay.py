"""Runs the judge, then reads each list of calls back from its words alone, and plays it.

It prints what the judge did and exits as the judge did, but with 3 if a list does not fail as its
account says.
"""
import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

import judge.__main__ as program
from judge.play import Player, stopping
from judge.script import KIB, MIB, Garbage, Heap, Order, Script, Step, ballast, drain, fill

PATIENCE = 10_000_000  # no call of the tests' allocators that ends comes near it
GARBAGE = {"zeroes": Garbage.NONE, "garbage": Garbage.RANDOM, "0xff bytes": Garbage.ONES}
UNITS = {"B": 1, "KiB": KIB, "MiB": MIB}
ORIGINS = {"native": 0, "x86_64-qemu": 32 * MIB, "riscv64-qemu": 2080 * MIB}  # of a heap's offset
ORDERS = {"free them all": Order.OLDEST_FIRST, "free them all, newest first": Order.NEWEST_FIRST,
          "free every other one": Order.EVERY_OTHER}
KINDS = "alignment|bounds|overlap|contents|refusal|mask|index|hang|crash|panic"
LIST = re.compile(r"^ +calls \((.*)\):\n((?: +(?:CPU \d  |\.\.\. |all of the calls: ).*\n)+)", re.M)
ROW = re.compile(r"^ +CPU (\d)  (.*?) *((?:0x\w+|(?<!until )NULL|got \S+)? ?(?:<- .*)?)$", re.M)


def number(text):
    return int(text.replace(",", ""))


def read_step(cpu, call, freed, refused):
    if match := re.fullmatch(r"p(\d+) = alloc\((\d+)\)", call):
        return Step("must" if refused else "a", cpu, int(match[1]), int(match[2]))
    if match := re.fullmatch(r"free\(p(\d+)(?: \+ (\d+))?\)", call):
        block, offset = int(match[1]), int(match[2] or 0)
        op = "bad" if offset or block in freed else "f"
        freed.add(block)
        return Step(op, cpu, block, offset)
    if match := re.fullmatch(r"free\((?:NULL|heap.end \+ (\d+))\)", call):
        return Step("wild", cpu, int(match[1] or 0))
    if match := re.fullmatch(r"alloc\((\d+)\) (?:until NULL|up to (\S+) times)", call):
        return fill(int(match[1]), cpu, number(match[2] or "0"))
    if match := re.fullmatch(r"alloc.* then free the last (\d+); the rest stay", call):
        return ballast(int(match[1]) * MIB)
    return drain(cpu, ORDERS[call])


def read_script(setting, rows, arch, kind):
    cpus, size, unit, garbage, start = re.match(
        r"(\d) CPUs?, (\S+) (\w+) of (.*) at (0x\w+)", setting).groups()
    heap = Heap(int(start, 16) - ORIGINS[arch], number(size) * UNITS[unit], GARBAGE[garbage])
    freed = set()
    steps = tuple(read_step(int(cpu), call, freed, kind == "refusal" and "fails" in remark)
                  for cpu, call, remark in rows)
    seed = re.search(r"seed (\d+)", setting)
    return Script(steps, heap, int(cpus), together="at once" in setting,
                  interrupts="with interrupts" in setting, threads="real threads" in setting,
                  unaligned="alignment not checked" in setting, seed=int(seed[1]) if seed else 0,
                  patience=PATIENCE)


def replay(builders, arch, account, setting, listed):
    """Says what is amiss, if anything."""
    arch = "native" if "natively" in setting else arch
    if "at once" in setting and (arch != "native" or "real threads" in setting):
        return None
    if whole := re.search("all of the calls: (.*)", listed):
        listed = Path(whole[1]).read_text()
    rows = ROW.findall(listed)[1:]
    told = re.search(rf"(?:^ +|; )({KINDS}): ", account, re.M)
    kind = told[1].replace("panic", "halt") if told else "done"
    outcome = Player(builders[arch]).play(read_script(setting, rows, arch, kind))
    counts = [number(count) for *_, remark in rows for count in re.findall(r"got (\S+)", remark)]
    marked = {at for at, (*_, remark) in enumerate(rows)
              if re.search("fails|under way|never returns", remark)}
    stopped = {call.step for call in outcome.calls.values() if 0 <= call.step < len(rows)}
    expected, found = (kind, counts, marked), (outcome.how, outcome.counts, stopped)
    return None if found == expected else f"the list says {expected}, but its replay {found}"


def judge_and_replay(path, arch, checks, folder):
    output = io.StringIO()
    try:
        with redirect_stdout(output):
            status = real_judge(path, arch, checks, folder)
    finally:
        print(output.getvalue(), end="")
    stopping.clear()
    text, start = output.getvalue(), 0
    lists = list(LIST.finditer(text))
    assert len(lists) == text.count("CPU 0  init()"), "a list was not understood"
    for found in lists:
        account = re.split(r"(?m)^(?:FAIL|warn) ", text[start:found.start()])[-1]
        start = found.end()
        if amiss := replay(builders, arch, account, *found.groups()):
            print(f"REPLAY: {amiss}:\n{found[0]}")
            return 3
    return status


class KeptBuilder(program.Builder):
    """So that a replay builds nothing anew."""

    def __init__(self, submission, arch, folder, *rest):
        super().__init__(submission, arch, folder, *rest)
        builders.setdefault(arch, self)


builders = {}
real_judge, program.judge, program.Builder = program.judge, judge_and_replay, KeptBuilder
sys.exit(program.main())
