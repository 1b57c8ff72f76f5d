"""Reads a list of calls back from the judge's words, and plays it."""
import re
import tempfile
from pathlib import Path

from judge.build import Builder
from judge.play import Player
from judge.script import MIB, Garbage, Heap, Script, Step, ballast
from judge.submission import ROOT, find

SCHEDULES = 400
GARBAGE = {"zeroes": Garbage.NONE, "garbage": Garbage.RANDOM, "0xff bytes": Garbage.ONES}


def read_step(cpu, call):
    if match := re.match(r"p(\d+) = alloc\((\d+)\)", call):
        return Step("a", cpu, int(match[1]), int(match[2]))
    if match := re.match(r"free\(p(\d+)\)", call):
        return Step("f", cpu, int(match[1]))
    return ballast(int(re.match(r"alloc.* then free the last (\d+)", call)[1]) * MIB)


def fails_on_replay(kernel, text):
    """Under some schedule: the list gives each CPU's calls, not how they interleave."""
    if whole := re.search("all of the calls: (.*)", text):
        text = Path(whole[1]).read_text()
    cpus, size, garbage, start = re.search(
        r"calls \((\d) CPUs?, (\d+) MiB of (.*) at (0x\w+)", text).groups()
    heap = Heap(int(start, 16), int(size) * MIB, GARBAGE[garbage])
    calls = re.findall(r"^ +CPU (\d)  (.*)", text, re.M)[1:]
    steps = tuple(read_step(int(cpu), call) for cpu, call in calls)
    with tempfile.TemporaryDirectory(dir=ROOT / "build/judge") as folder:
        player = Player(Builder(find(kernel), "native", Path(folder, "replay").relative_to(ROOT)))
        return any(player.play(Script(steps, heap, int(cpus), together="at once" in text, seed=seed,
                                      patience=1_000_000)).failed for seed in range(SCHEDULES))
