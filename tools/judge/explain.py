"""Puts a failure into words: the rule, the CPU, the allocator's own lines, and the calls."""
import hashlib
import os
import re
from bisect import bisect_left
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Iterator, NamedTuple

from .build import Builder, tool
from .play import Call, Outcome
from .script import KIB, MIB, Garbage, Order, Step
from .submission import ROOT

OURS = tuple(f"{ROOT / folder}/" for folder in ("tools/judge", "harness", "abstract-machine"))
MOST_FRAMES = 8
MOST_STEPS = 60  # a longer list goes to a file, and only an excerpt is printed
EXCERPT = 24
MOST_RACES = 3
ORDERS = {Order.OLDEST_FIRST: "free them all", Order.NEWEST_FIRST: "free them all, newest first",
          Order.EVERY_OTHER: "free every other one"}
GARBAGE = {Garbage.NONE: "zeroes", Garbage.RANDOM: "garbage", Garbage.ONES: "0xff bytes"}


class Frame(NamedTuple):
    function: str
    file: Path
    line: int


INTERRUPT = Frame("(an interrupt came here)", Path(), 0)


def amount(size: int) -> str:
    for unit, name in ((MIB, "MiB"), (KIB, "KiB")):
        if size and size % unit == 0:
            return f"{size // unit:,} {name}"
    return f"{size:,} B"


def indent(lines: list[str]) -> list[str]:
    return ["  " + line for line in lines]


def printable(text: str) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    return "".join(ch if ch.isprintable() else " " if ch.isspace() else "?" for ch in text).strip()


@cache
def symbolised(image: Path, *returns: int) -> str:
    return tool("addr2line", "-f", "-i", "-e", image, *(f"{pc - 1:#x}" for pc in returns))


def source_line(frame: Frame) -> str:
    try:
        line = frame.file.read_bytes().splitlines()[frame.line - 1]
    except (OSError, IndexError):
        return ""
    text = printable(line.decode(errors="replace"))
    return text if len(text) <= 70 else text[:67] + "..."


def step_text(step: Step, names: dict[int, str]) -> str:
    block = names.get(step.a, "?")
    if step.op in ("a", "must"):
        return f"{block} = alloc({step.b})"
    if step.op in ("f", "bad"):
        return f"free({block} + {step.b})" if step.b else f"free({block})"
    if step.op == "fill":
        return f"alloc({step.a}) " + (f"up to {step.b:,} times" if step.b else "until NULL")
    if step.op == "ballast":
        return f"alloc({MIB}) until NULL, then free the last {step.a // MIB}; the rest stay"
    if step.op == "drain":
        return ORDERS[Order(step.a)]
    if step.op == "wild":
        return f"free(heap.end + {step.a})" if step.a else "free(NULL)"
    raise ValueError(f"{step.op} is not a step that can be listed")


def call_name(call: Call) -> str:
    return "init()" if call.step < 0 else "free()" if call.freeing else "alloc()"


def call_text(outcome: Outcome, call: Call | None) -> str:
    if call is None:
        return ""
    if call.step >= len(outcome.script.steps):
        return " after the last call"
    name = call_name(call)
    return f" in an interrupt handler that cut into {name}" if call.interrupted else f" in {name}"


def block_fault(outcome: Outcome) -> str:
    address, size, detail = outcome.facts["block"]
    returned = f"alloc({size}) returned {address:#x}"
    if outcome.how == "alignment":
        return f"{returned}, which is not a multiple of {detail}"
    if outcome.how == "bounds":
        start, end = outcome.facts["heap"]
        return f"{returned}, and that block is not inside the heap [{start:#x}, {end:#x})"
    if outcome.how == "overlap":
        other = outcome.facts.get("other")
        where = f"the live block of {other[1]} bytes at {other[0]:#x}" if other else "a live block"
        return f"{returned}, which overlaps {where}"
    if outcome.how == "contents":
        return f"byte {detail} of the live block of {size} bytes at {address:#x} was overwritten"
    if outcome.how == "refusal":
        return f"alloc({size}) returned NULL although no block was live"
    return f"a call returned with interrupts {'on' if detail else 'off'}, unlike its caller's"


def crash_text(cause: str) -> str:
    """The address is worth telling only if it is what was accessed."""
    parts = re.match(r"(.*) \(cause \d+\), address (\w+), pc (\w+)", cause)
    if not parts:
        return printable(cause)
    name, address, pc = parts.groups()
    return name if address == pc or "protection" in name else f"{name} at address {address}"


def headline(outcome: Outcome) -> str:
    if outcome.how == "hang":
        return "hang: no call ever returns"
    if outcome.how == "timeout":
        return "hang: the time limit ran out in code that calls nothing, such as a loop in asm"
    if outcome.how == "silence":
        return "crash: the machine stopped without a word"
    if "block" in outcome.facts:
        return f"{outcome.how}: on CPU {outcome.cpu}, {block_fault(outcome)}"
    where = f"on CPU {outcome.cpu}{call_text(outcome, outcome.calls.get(outcome.cpu))}"
    if outcome.how == "index":
        return (f"index: {where}, index {outcome.facts['index'][0]} is out of bounds for an array "
                f"of type {printable(outcome.array)}")
    if outcome.how == "crash":
        return f"crash: {where}, " + crash_text(outcome.cause)
    cause = printable(re.sub(r"(?s)(.*) \(/.*:\d+\)\s*$", r"\1", outcome.cause))
    return f"panic: {where}, {cause or 'the allocator called halt'}"


def events(outcome: Outcome) -> Iterator[tuple[Call, str]]:
    if outcome.kept:
        yield outcome.kept.call, "returns with the lock held"
    for cpu, call in outcome.calls.items() if outcome.failed else ():
        verb = "fails" if cpu == outcome.cpu else "is under way"
        yield call, "never returns" if outcome.how == "hang" else verb


def remark(outcome: Outcome, position: int, counts: list[int]) -> str:
    step = outcome.script.steps[position]
    result = ""
    if position in outcome.addresses:
        result = f"{outcome.addresses[position]:#x}" if outcome.addresses[position] else "NULL"
    elif step.op == "fill" and counts:
        result = f"got {counts.pop(0):,}"
    if any(call.step == position for call in outcome.calls.values()):
        result = ""
    many = step.op in ("fill", "drain", "ballast")
    marks = [f"<- call {call.nth:,} {verb}" if many else f"<- {verb}"
             for call, verb in events(outcome) if call.step == position]
    return " ".join(filter(None, (result, *marks)))


def setting(outcome: Outcome, arch: str) -> str:
    """All that it takes, besides the calls, to fail again."""
    script = outcome.script
    parts = {
        f"{script.cpus} CPU{'s' * (script.cpus > 1)}": True,
        f"{amount(script.heap.size)} of {GARBAGE[script.heap.garbage]} "
        f"at {outcome.facts['heap'][0]:#x}": True,
        "natively": outcome.arch == "native" != arch,
        "alignment not checked": script.unaligned,
        "the CPUs running at once": script.together,
        "on real threads": script.threads,
        "with interrupts that allocate": script.interrupts,
        f"seed {script.seed}": (script.together or script.interrupts) and not script.threads,
    }
    return ", ".join(words for words, holds in parts.items() if holds)


def excerpt(rows: list[str], failing: int) -> list[str]:
    """Other CPUs may have run far ahead of the one that failed."""
    end = min(len(rows), max(EXCERPT, failing + EXCERPT // 3))
    start = max(0, end - EXCERPT)
    return ([f"... {start:,} earlier calls"] * (start > 0) + rows[start:end]
            + [f"... {len(rows) - end:,} later calls"] * (end < len(rows)))


def in_full(rows: list[str]) -> Path:
    """Named after its text, so that the same failure always gives the same file."""
    text = "".join(row + "\n" for row in rows).encode()
    path = ROOT / f"build/judge/calls-{hashlib.sha256(text).hexdigest()[:12]}.txt"
    path.write_bytes(text)
    return path


def sequence(outcome: Outcome, arch: str) -> list[str]:
    script, begun = outcome.script, outcome.begun()
    steps = [script.steps[at] for at in begun]
    blocks = [step.a for step in steps if step.op in ("a", "must")]
    names = {block: f"p{number}" for number, block in enumerate(blocks, 1)}
    counts = list(outcome.counts)
    rows = [f"CPU {step.cpu}  {step_text(step, names):<30} {remark(outcome, at, counts)}".rstrip()
            for at, step in zip(begun, steps)]
    whole = [f"calls ({setting(outcome, arch)}):", *indent(["CPU 0  init()", *rows])]
    if len(rows) <= MOST_STEPS:
        return whole
    call = outcome.calls.get(outcome.cpu)
    failing = bisect_left(begun, call.step) if call and outcome.failed else len(rows)
    return [*whole[:2], *indent(excerpt(rows, failing)), f"all of the calls: {in_full(whole)}"]


class Explainer:
    def __init__(self, builder: Builder) -> None:
        self.builder = builder

    def frames(self, image: Path, returns: list[int]) -> list[Frame]:
        """The allocator's own, innermost first."""
        if not returns:
            return []
        text = symbolised(image, *returns)
        found = re.findall(r"(?s)(\S+)\n(.*?):(\d+|\?)(?: \(discriminator \d+\))?\n", text)
        frames = [Frame(function, Path(os.path.normpath(file)), int(line) if line != "?" else 0)
                  for function, file, line in found if file.startswith("/")]
        return [INTERRUPT if frame.function == "calls_interrupt" else frame for frame in frames
                if frame.function == "calls_interrupt" or not str(frame.file).startswith(OURS)]

    def place(self, frame: Frame) -> str:
        if frame == INTERRUPT:
            return frame.function
        home = self.builder.submission.home
        file = frame.file.relative_to(home) if frame.file.is_relative_to(home) else frame.file
        return f"{frame.function} at {printable(str(file))}:{frame.line}"

    def stack(self, title: str, image: Path, returns: list[int]) -> list[str]:
        frames = [frame for frame, _ in groupby(self.frames(image, returns))][:MOST_FRAMES]
        width = max((len(self.place(frame)) for frame in frames), default=0)
        rows = [f"{self.place(frame):<{width}}   {source_line(frame)}".rstrip() for frame in frames]
        return [title, *indent(rows)] if rows else []

    def stacks(self, outcome: Outcome) -> list[str]:
        lines = []
        if kept := outcome.kept:
            title = (f"CPU {kept.cpu} returned from {call_name(kept.call)} with a lock held, "
                     "which it took here:")
            lines += self.stack(title, outcome.image, kept.stack)
        for cpu, returns in sorted(outcome.stacks.items()):
            title = f"CPU {cpu} spins{call_text(outcome, outcome.calls.get(cpu))}:"
            title = title if outcome.how == "hang" else "stack:"
            lines += self.stack(title, outcome.image, returns)
        if "writer" in outcome.facts:
            cpu, *returns = outcome.facts["writer"]
            lines += self.stack(f"last written by CPU {cpu}:", outcome.image, returns)
        return lines

    def lines_of(self, outcome: Outcome) -> object:
        """Equal for two failures at the same lines. None for one with no stack."""
        stacks = {tuple(self.frames(outcome.image, returns)) for returns in outcome.stacks.values()}
        if outcome.how == "hang":
            # A loop may be caught at any of its lines. Its callers tell one deadlock from another,
            # but where the calls take turns they are only the next to come by.
            depth = 1 if outcome.script.takes_turns() else None
            stacks = {(stack[0]._replace(line=0), *stack[1:depth]) for stack in stacks if stack}
        return (outcome.how, frozenset(stacks)) if any(stacks) else None

    def explain(self, outcome: Outcome) -> list[str]:
        said = [printable(line) for line in outcome.said.splitlines() if line.strip()][-3:]
        printed = ["it last printed:", *indent(said)] if said and outcome.how == "halt" else []
        if not outcome.calls and outcome.failed:
            return self.stacks(outcome)  # the player never said how far it had come
        if any(step.op == "time" for step in outcome.script.steps):
            return printed + self.stacks(outcome)  # the clock decided how many calls were made
        return printed + self.stacks(outcome) + sequence(outcome, self.builder.arch)

    def races(self, outcomes: list[Outcome]) -> list[list[str]]:
        """TSan's reports, one for each pair of the allocator's lines."""
        found: dict[frozenset[Frame], list[str]] = {}
        for outcome in outcomes:
            for report in outcome.text.split("WARNING: ThreadSanitizer: data race")[1:]:
                if len(found) < MOST_RACES:
                    found.setdefault(*self.race(outcome.image, report))
                    found.pop(frozenset(), None)
        return list(found.values())

    def race(self, image: Path, report: str) -> tuple[frozenset[Frame], list[str]]:
        lines: list[str] = []
        places = set()
        accesses = re.findall(r"(?i)((?:atomic )?(?:read|write)) of size \d+ at .*\n((?: +#.*\n)*)",
                              report)
        for kind, stack in accesses[:2]:
            returns = [int(pc, 16) + 1 for pc in re.findall(r"tsan\.elf\+(0x\w+)", stack)]
            frames = self.frames(image, returns)[:1]
            places.update(frames)
            where = [f"in {self.place(frame)}   {source_line(frame)}" for frame in frames]
            lines.append(f"{'  and ' if lines else ''}{kind.lower()} "
                         + (where[0] if where else "by the owner of a block"))
        return frozenset(places), lines
