"""Plays one script in a process of its own, under a time limit, and reads what the player told."""
import os
import re
import resource
import select
import signal
import subprocess
import threading
import time
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import IO, NamedTuple

from .build import Builder, clean_environment
from .script import MIB, Garbage, Script, Step
from .submission import ROOT, CannotJudge

# The player finds hangs by counting work. These are for what it cannot count, and the first is
# in seconds of CPU time, which a busy host does not use up.
CPU_LIMIT = {False: 20, True: 60}
WALL_LIMIT = 300
LONGEST_TEXT = {False: 120_000, True: 1023}  # of a script, without and with the machine's launcher
PLAYER_RAM = 160 * MIB

stopping = threading.Event()


class Call(NamedTuple):
    step: int  # -1 is pmm->init
    nth: int
    freeing: int
    interrupted: int


class Suspect(NamedTuple):
    """An atomic change to a word, by a call that has returned."""
    number: int
    word: int
    old: int
    adds: int
    cpu: int
    call: Call
    stack: list[int]


@dataclass
class Outcome:
    script: Script
    arch: str
    image: Path
    how: str = "silence"  # done, tired, or the name of a fault
    cpu: int = 0
    work: int = 0
    longest: int = 0  # work in one call
    pages: int = 0  # that the process touched
    cause: str = ""  # the machine's words for an exception or a panic
    said: str = ""  # the end of what the allocator printed on the CPU that reports
    array: str = ""  # the type of one that was indexed out of its bounds
    text: str = ""
    facts: dict[str, list[int]] = field(default_factory=dict)  # heap, block, other, writer, index
    counts: list[int] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    calls: dict[int, Call] = field(default_factory=dict)  # by CPU
    reached: dict[int, int] = field(default_factory=dict)  # by CPU: the last step that it began
    stacks: dict[int, list[int]] = field(default_factory=dict)  # by CPU: return addresses
    addresses: dict[int, int] = field(default_factory=dict)  # by step
    suspects: list[Suspect] = field(default_factory=list)
    kept: Suspect | None = None  # the taking of a lock that was never released

    @property
    def failed(self) -> bool:
        return self.how not in ("done", "tired")

    def progress(self) -> tuple[float, ...]:
        """Of calls that take turns, the one that failed; later ones compare as greater."""
        call = self.calls.get(self.cpu)
        return (float("inf"),) if not self.failed else call[:2] if call else (-1,)

    def gets_past(self, failure: "Outcome") -> bool:
        """Whether every call that was under way in another run of these steps has ended here."""
        return not self.failed or bool(self.calls) and all(
            self.calls[cpu][:2] > call[:2] if cpu in self.calls else self.reached[cpu] >= call.step
            for cpu, call in failure.calls.items())

    def brief_script(self) -> Script:
        """For experiments on a hang, which need not each wait as long as the first run did."""
        if self.how != "hang":
            return self.script
        patience = self.script.patience // 32 + 32 * self.longest
        return replace(self.script, patience=min(patience, self.script.patience))

    def begun(self) -> list[int]:
        """The steps that had begun when it ended, but for frees of blocks not yet asked for.

        Any of them may have caused a race, even one that is over and comes later in the script.
        """
        steps = [(at, step) for at, step in enumerate(self.script.steps)
                 if at <= self.reached.get(step.cpu, at)]
        blocks = {step.a for _, step in steps if step.op in ("a", "must")}
        return [at for at, step in steps if step.op != "f" or step.a in blocks]

    def note(self, word: str, rest: list[str]) -> None:
        if word in ("said", "array"):
            setattr(self, word, bytes.fromhex("".join(rest)).decode(errors="replace"))
        elif word == "step":
            self.steps.append(Step(rest[0], *map(int, rest[1:])))
        elif word == "end":
            self.how = rest[0]
            self.cpu, self.work, self.longest = map(int, rest[1:])
        else:
            self.note_numbers(word, [int(number) for number in rest])

    def note_numbers(self, word: str, numbers: list[int]) -> None:
        if word == "count":
            self.counts += numbers
        elif word == "call":
            self.calls[numbers[0]] = Call(*numbers[1:])
        elif word == "reached":
            self.reached[numbers[0]] = numbers[1]
        elif word == "stack":
            self.stacks[numbers[0]] = numbers[1:]
        elif word == "suspect":
            number, address, old, adds, cpu, step, nth, freeing, *stack = numbers
            call = Call(step, nth, freeing, interrupted=0)
            self.suspects.append(Suspect(number, address, old, adds, cpu, call, stack))
        elif word == "got":
            self.addresses[numbers[0]] = numbers[1]
        else:
            self.facts[word] = numbers

    def note_last_words(self) -> None:
        """The machine's own report tells an exception from a panic, and has the better stack."""
        words = re.search(r"(exception|panic) on CPU (\d): (.*)(?s:.*?)backtrace:([ 0-9a-fx]*)",
                          self.text)
        if not words or self.how not in ("halt", "silence"):
            return
        crashed = words[1] == "exception"
        self.how, self.cpu, self.cause = "crash" if crashed else "halt", int(words[2]), words[3]
        stack = [int(address, 16) for address in words[4].split()]
        if crashed and stack:
            stack[0] += 1  # the faulting instruction, made to look like a return address
        self.stacks[self.cpu] = stack

    def note_panic(self) -> None:
        """The course's panic and assert print their reason, and then halt."""
        words = re.search(r"(?:AM Panic: (.*) @ |Assertion fail at ).*:\d+ *\n\Z", self.said)
        if words and self.how == "halt" and not self.cause:
            self.cause, self.said = words[1] or "assertion failed", self.said[:words.start()]

    def read(self, text: str) -> None:
        self.text = text
        for word, rest in re.findall(r"@@ (\w+) ([-\w ]*)\r?\n", text):
            self.note(word, rest.split())
        self.note_last_words()
        self.note_panic()


def cpu_seconds(pid: int) -> float:
    """Of a process and its descendants."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0
    own = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return own + sum(cpu_seconds(int(child)) for child in children)


def supervise(child: "subprocess.Popen[bytes]", lifeline: IO[bytes],
              cpu_limit: int) -> tuple[bool, resource.struct_rusage]:
    """Waits for the child, whose end closes the pipe `lifeline`.

    Says whether it ended within its limit, and what it used.
    """
    deadline = time.monotonic() + WALL_LIMIT
    overdue = False
    while not select.select([lifeline], [], [], 0.25)[0]:
        overdue = overdue or cpu_seconds(child.pid) > cpu_limit
        if overdue or stopping.is_set() or time.monotonic() > deadline:
            os.killpg(child.pid, signal.SIGKILL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if stopping.is_set() or time.monotonic() > deadline:
        raise CannotJudge(f"a check got almost no CPU time in {WALL_LIMIT} s: the host is too busy")
    return not overdue, usage


@cache
def garbage_file(garbage: Garbage) -> int:
    """The first player fills it, and the others find it ready to map."""
    return os.memfd_create(garbage.name)


class Player:
    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self.emulated = builder.arch != "native"
        self.played: dict[Script, Outcome] = {}

    def fits(self, script: Script) -> bool:
        return len(script.text) <= LONGEST_TEXT[self.emulated or script.tsan]

    def repeats_exactly(self, script: Script) -> bool:
        return not script.together or not (self.emulated or script.threads)

    def image(self, script: Script) -> Path:
        if any(step.op == "time" for step in script.steps):
            return self.builder.image("timed")
        switched = (script.together or script.interrupts) and not script.threads
        watched = not self.emulated and (switched or script.tsan or script.watch or script.locks)
        return self.builder.image("watched" if watched else "plain", script.tsan)

    def environment(self, script: Script) -> dict[str, str]:
        ram = script.heap.offset + script.heap.size + PLAYER_RAM if self.emulated else 64 * MIB
        return {
            "ARCH": self.builder.arch, "smp": str(script.cpus), "mem": f"{ram // MIB}M",
            "mainargs": script.text, "AM_LIMIT": str(2 * WALL_LIMIT),
            "TSAN_OPTIONS": "halt_on_error=0:symbolize=0:report_signal_unsafe=0",
        }

    def recall(self, script: Script) -> Outcome:
        """Plays a script only the first time."""
        if script not in self.played:
            self.played[script] = self.play(script)
        return self.played[script]

    def play(self, script: Script) -> Outcome:
        outcome = Outcome(script, self.builder.arch, self.image(script))
        launcher = ["abstract-machine/run.sh", "run"] if self.emulated or script.tsan else []
        garbage = garbage_file(script.heap.garbage)
        environment = self.environment(script) | {"JUDGE_GARBAGE": str(garbage)}
        if launcher:
            environment = clean_environment() | environment
        ours, theirs = os.pipe()
        with open(ours, "rb") as lifeline, open(os.memfd_create("output"), "rb", 0) as output:
            with open(theirs, "wb"):
                child = subprocess.Popen([*launcher, str(outcome.image)], cwd=ROOT, env=environment,
                                         stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                                         pass_fds=[garbage, theirs], start_new_session=True)
            in_time, usage = supervise(child, lifeline, CPU_LIMIT[self.emulated])
            outcome.pages = usage.ru_minflt
            output.seek(max(0, output.tell() - 16 * MIB))
            outcome.read(output.read().decode(errors="replace"))
        if not in_time and outcome.how == "silence":
            outcome.how = "timeout"
        elif outcome.how == "unmapped" or child.returncode == -signal.SIGKILL:
            raise CannotJudge(f"the host has no room for a heap of {script.heap.size // MIB} MiB")
        elif not script.listing and "heap" not in outcome.facts:
            raise CannotJudge(f"the machine did not start:\n{outcome.text.rstrip()}")
        return outcome
