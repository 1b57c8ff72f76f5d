"""Scripts for the player: a machine, a heap, and the calls to make."""
from dataclasses import dataclass, replace
from enum import Enum, IntEnum
from functools import cached_property
from typing import NamedTuple

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
PAGE = 4 * KIB
LARGEST = 16 * MIB  # that an allocator must serve


class Garbage(IntEnum):
    NONE = 0
    RANDOM = 1
    ONES = 2


class Waiver(Enum):
    """See waivers.py."""
    GARBAGE = 0
    ALIGNMENT = 1


class Order(IntEnum):
    OLDEST_FIRST = 0
    NEWEST_FIRST = 1
    EVERY_OTHER = 2


class Mix(IntEnum):
    """Those of harness/sizes.h. Where a mix is wanted, any larger number is that one size."""
    SMALL = 0
    KERNEL = 1
    WIDE = 2


class Heap(NamedTuple):
    offset: int  # natively the address itself; under QEMU, from a multiple of 32 MiB
    size: int
    garbage: Garbage = Garbage.RANDOM


# The course's machines start the heap on a multiple of 1 MiB, so only `ragged` may do otherwise.
COURSE = Heap(3 * MIB, 125 * MIB)  # their default
SMALLEST = Heap(5 * MIB, 64 * MIB)
ROUND = Heap(64 * MIB, 64 * MIB, Garbage.ONES)
UNEVEN = Heap(31 * MIB, 98 * MIB)
# The default heap again, where its addresses just fit 32 bits, and where they do not.
MIDDLE = Heap(3 * GIB + COURSE.offset, COURSE.size)
HIGH = Heap(4 * GIB + COURSE.offset, COURSE.size)
HUGE = Heap(2 * GIB + 3 * MIB, 4 * GIB)


class Step(NamedTuple):
    """One word of a script.

    a ID SIZE        allocate block ID
    must ID SIZE     the same, and NULL is a fault if no block is live
    f ID             free block ID once it has been allocated, if the script allocates it at all
    fill SIZE MOST   allocate until NULL, or MOST times if that is not 0, and tell the count
    ballast ROOM     take the heap in blocks of 1 MiB, and give only ROOM bytes back
    drain ORDER      free what the fills took
    bad ID OFFSET    free the address of block ID plus OFFSET, whether it is live or not
    wild OFFSET      free the address OFFSET past the heap's end, or NULL if that is 0
    time             tell the picoseconds that an alloc and a free take

    The player turns these into runs of the first three:
    each             allocate and free every boundary size, one at a time
    all LARGEST      hold every boundary size at once
    relay            see relay()
    churn            see churn()
    """
    op: str
    cpu: int
    a: int = 0
    b: int = 0
    c: int = 0

    def word(self) -> str:
        word = f"{self.op}:{self.cpu:d}:{self.a:d}:{self.b:d}:{self.c:d}"
        while word.endswith(":0"):
            word = word[:-2]
        return word


def churn(calls: int, mix: int, most_live: int, seed: int = 0) -> Step:
    """Random calls on every CPU, which end with all their blocks freed."""
    return Step("churn", calls, mix, most_live, seed)


def relay(blocks: int, size: int) -> Step:
    """CPU 0 allocates each block, and another CPU frees it."""
    return Step("relay", blocks, size)


def fill(size: int, cpu: int = 0, most: int = 0) -> Step:
    return Step("fill", cpu, size, most)


def drain(cpu: int = 0, order: Order = Order.OLDEST_FIRST) -> Step:
    return Step("drain", cpu, order)


def ballast(room: int) -> Step:
    return Step("ballast", 0, room)


def pair(op: str, size: int, cpu: int, block: int) -> tuple[Step, Step]:
    return Step(op, cpu, block, size), Step("f", cpu, block)


@dataclass(frozen=True)
class Script:
    steps: tuple[Step, ...]
    heap: Heap
    cpus: int = 2
    together: bool = False  # calls on different CPUs may overlap in time
    interrupts: bool = False
    threads: bool = False  # natively, real threads instead of CPUs in lockstep
    tsan: bool = False
    seed: int = 0
    # These two are in work: basic blocks, and memory accesses where CPUs may switch at them.
    patience: int = 150_000_000
    budget: int = 300_000_000
    unaligned: bool = False  # the rule of alignment is not checked
    watch: int = 0
    listing: bool = False
    locks: bool = False  # these two are for locks.py
    undo: int = 0

    @cached_property
    def text(self) -> str:
        settings = {
            **self.heap._asdict(), "together": self.together, "interrupts": self.interrupts,
            "lockstep": not self.threads, "seed": self.seed, "patience": self.patience,
            "budget": self.budget, "watch": self.watch, "list": self.listing,
            "unaligned": self.unaligned, "locks": self.locks, "undo": self.undo,
        }
        words = [f"{name}:{int(value)}" for name, value in settings.items() if value]
        return " ".join(words + [step.word() for step in self.steps])

    def is_lawful(self) -> bool:
        """Whether it asks only for what the course's rules let a caller ask."""
        return self.heap.offset % MIB == self.heap.size % MIB == 0 and not any(
            step.op in ("bad", "wild") or (step.op == "a" and step.b == 0) for step in self.steps)

    def takes_turns(self) -> bool:
        return self == self.in_turns()

    def in_turns(self) -> "Script":
        return replace(self, together=False, interrupts=False, threads=False, tsan=False)

    def on(self, heap: Heap) -> "Script":
        """With the garbage that it has now."""
        return replace(self, heap=heap._replace(garbage=self.heap.garbage))

    def waiving(self, waiver: Waiver) -> "Script":
        if waiver == Waiver.ALIGNMENT:
            return replace(self, unaligned=True)
        return replace(self, heap=self.heap._replace(garbage=Garbage.NONE))


def script(heap: Heap, cpus: int, *steps: Step) -> Script:
    return Script(steps, heap, cpus)
