"""A region or a piece, and what each of its pages is used for: see src/page/."""
import bisect
import functools
import re
from typing import NamedTuple

from gdb_target import PAGE, Damaged, Record

# Compilers may leave enumerators out of the debug information, so these repeat the core's.
REGION, PIECE, LARGE_PIECE = range(3)
CHANGING, KIND_SLAB, KIND_TAIL, KIND_INNER, KIND_SHORT, KIND_RUN, KIND_ARENA = 0, 1, 2, 6, 8, 10, 12
KIND_BITS, CLASS_SHIFT, CLASS_BITS, PAGE_CLASS = 15, 6, 63, 31
RAW, LIVE = 2, 0x80
LINE = 64


class Pages(NamedTuple):
    """Neighbouring pages, by number."""
    first: int
    stop: int

    @property
    def base(self) -> int:
        return self.first * PAGE

    @property
    def size(self) -> int:
        return (self.stop - self.first) * PAGE


def kind_of(descriptor: Record) -> int:
    return int(descriptor.state & KIND_BITS)


def is_in_slab(descriptor: Record) -> bool:
    return kind_of(descriptor) in (KIND_SLAB, KIND_TAIL)


def run_pages(descriptor: Record) -> int:
    """The length of the run that starts at a page, or 0 if none does."""
    if kind_of(descriptor) == KIND_SHORT:
        return int(descriptor.state >> CLASS_SHIFT & CLASS_BITS) - PAGE_CLASS + 1
    return int(descriptor.link) if kind_of(descriptor) in (KIND_RUN, KIND_ARENA) else 0


class Span:
    """Bytes that the host has given or lent, or an arena."""

    def __init__(self, record: Record, kind: int) -> None:
        self.record = record
        self.kind = kind
        self.base: int = record.node.first
        self.last: int = record.node.last
        self.pages = Pages(0, 0)
        if kind <= LARGE_PIECE and record.is_open:
            self.pages = Pages(record.first, record.first + record.count)
            if not self.base <= self.pages.base <= self.last + 1 - self.pages.size:
                raise Damaged(f"the span at {record.location:#x} has pages outside its bytes")

    def has(self, address: int) -> bool:
        return self.base <= address <= self.last

    def hands_out(self, page: int) -> bool:
        return self.pages.first <= page < self.pages.stop

    def descriptor(self, page: int) -> Record:
        descriptor: Record = self.record.descriptors[page - self.pages.first]
        return descriptor

    @functools.cached_property
    def free_runs(self) -> list[Pages]:
        """From the bitmap, since the summaries above it may lag."""
        tree, target = self.record.tree, self.record.target
        width = 8 * target.word
        start = self.pages.first - self.pages.first % width
        leaves = (target.number(tree.leaves + index * target.word, target.word)
                  for index in range(-(-(self.pages.stop - start) // width)))
        bits = "".join(f"{leaf:0{width}b}"[::-1] for leaf in leaves)
        runs = re.compile("1+").finditer(bits, self.pages.first - start, self.pages.stop - start)
        return [Pages(start + run.start(), start + run.end()) for run in runs]

    def free_run_at(self, page: int) -> "Pages | None":
        index = bisect.bisect(self.free_runs, (page + 1,)) - 1
        return self.free_runs[index] if index >= 0 and page < self.free_runs[index].stop else None

    def run_at(self, page: int) -> Pages:
        """The block or arena that holds a page which is neither free nor in a slab."""
        # Some page that this loop passes leads to the run's start: see src/page/run.h.
        at = page
        while at >= self.pages.first:
            start = at
            descriptor = self.descriptor(at)
            if kind_of(descriptor) == KIND_INNER and descriptor.link <= at - self.pages.first:
                start -= descriptor.link
            stop = start + run_pages(self.descriptor(start))
            if stop > self.pages.stop:
                raise Damaged(f"the run at {start * PAGE:#x} ends outside the heap")
            if page < stop:
                return Pages(start, stop)
            at &= at - 1
        return Pages(page, page + 1)

    @functools.cached_property
    def notes(self) -> int:
        """Where a checked build's notes start: after the top pair of the tree's summaries."""
        tree, target = self.record.tree, self.record.target
        height = (tree.first_leaf ^ tree.last_leaf).bit_length()
        level = target.number(tree.levels + height * target.word, target.word)
        end = level + ((tree.first_leaf >> height & ~1) + 2) * target.shape("qr_summary").size
        return int(end + LINE - 1) & -LINE & target.mask

    def note(self, page: int) -> Record:
        target = self.record.target
        offset = (page - self.pages.first) * target.shape("qr_note").size
        return target.record("qr_note", self.notes + offset)
