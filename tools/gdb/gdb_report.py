"""The text of quarry_report, to the letter: see src/inspect/report.h and src/debug/tour.h."""
from collections import Counter
from typing import Iterator, NamedTuple

from gdb_heap import Class, Heap, stack_and_outbox
from gdb_pages import LARGE_PIECE, LIVE, PAGE_CLASS, Pages, Span, is_in_slab
from gdb_slots import Harm, Slot, slots_by_page
from gdb_target import PAGE, Damaged, Record, gdb

PAGE_KB = PAGE // 1024
CLASS_SCALE = 8  # in class_of
LAST_RUN_ROW = 11
MOST_SELF_ALIGNMENT = 512  # in pages


class Counts(NamedTuple):
    """A class's blocks."""
    live: int
    stock: int
    parked: int


def count_class(heap: Heap, cls: Class) -> Counts:
    parked = sum(len(entries) for magazine in heap.magazines(cls)
                 for entries in stack_and_outbox(magazine))
    if heap.is_checked:
        parked += cls.cache.quarantined if cls.cache else heap.record.quarantined[cls.record.number]
    # In the middle of a change, the counts are of different moments.
    stock = min(cls.record.stock, cls.record.blocks)
    parked = min(parked, cls.record.blocks - stock)
    return Counts(cls.record.blocks - stock - parked, stock, parked)


class Census:
    """What a walk through the pages finds."""

    def __init__(self, heap: Heap) -> None:
        self.heap = heap
        self.live_bytes = self.large_blocks = self.large_bytes = 0
        self.free_runs: list[Pages] = []
        self.offered_runs: list[Pages] = []
        for span in heap.spans:
            try:
                self.count_span(span)
            except Damaged as damage:
                heap.pass_over(damage)

    def count_span(self, span: Span) -> None:
        self.free_runs += span.free_runs
        # A large piece offers nothing while any of it is in use.
        if span.kind != LARGE_PIECE or span.free_runs == [span.pages]:
            self.offered_runs += span.free_runs
        page = span.pages.first
        while page < span.pages.stop:
            try:
                page = (span.free_run_at(page) or self.count_taken(span, page)).stop
            except Damaged as damage:
                self.heap.pass_over(damage)
                page += 1

    def count_taken(self, span: Span, page: int) -> Pages:
        if is_in_slab(span.descriptor(page)):
            slab = self.heap.slab_at(span, page)
            self.live_bytes += slab.cls.size * sum(mark >= LIVE for mark in slab.marks())
            return slab.pages
        run = span.run_at(page)
        if span.descriptor(run.first).mark & LIVE:
            self.live_bytes += run.size
            if run.size > PAGE:
                self.large_blocks += 1
                self.large_bytes += run.size
        return run

    def largest_pages(self) -> int:
        longest = max((run.stop - run.first for run in self.offered_runs), default=0)
        pages = min(longest, max(int(self.heap.pool.free_pages - self.heap.pool.reserve), 0))
        if not pages or pages & (pages - 1):
            return pages
        # A power of two would have to be aligned to itself.
        alignment = min(pages, MOST_SELF_ALIGNMENT)
        fits = any((run.stop - pages) & -alignment >= run.first for run in self.offered_runs)
        return pages if fits else pages - 1


def columns(*values: int) -> str:
    return "".join(f" {value:12}" for value in values)


def lock_columns(lock: Record) -> str:
    return columns(lock.turn // 2, lock.spins)


def fault_line(status: str, address: int, base: int, size: int,
               sites: list[tuple[int, int]]) -> str:
    line = f"quarry: {status} at {address:#x}"
    if not base:
        return line
    line += f", in the block of {size} bytes at {base:#x}"
    for deed, (caller, cpu) in zip(("allocated", "freed"), sites):
        if caller:
            line += f", {deed} by {caller:#x} on CPU {cpu}"
    return line


def harm_line(harm: Harm, slot: Slot) -> str:
    label = slot.label
    if not label:
        return fault_line(*harm, 0, 0, [])
    return fault_line(*harm, slot.base, slot.size,
                      [(label.allocator, label.allocator_cpu), (label.freer, label.freer_cpu)])


def pending_fault_line(fault: Record) -> str:
    status = str(gdb.Value(fault.why).cast(fault.shape.members["why"].shape.type))
    block = fault.block
    return fault_line(status.rpartition("QUARRY_")[2], fault.address, block.base, block.size,
                      [(site.caller, site.cpu) for site in (block.allocated, block.freed)])


class Tour:
    """What a walk through a checked build's slots finds."""

    def __init__(self, heap: Heap) -> None:
        # By the cache's place among the caches, which is -1 for plain blocks, and the call site.
        self.blocks: Counter[tuple[int, int]] = Counter()
        self.sizes: Counter[tuple[int, int]] = Counter()
        pending = heap.pool.shadow.pending
        self.fault = pending_fault_line(pending) if pending.why else ""
        places = {cache: place for place, cache in enumerate(heap.caches)}
        for page, slot in slots_by_page(heap):
            if slot.is_live and slot.start // PAGE == page:
                place = places.get(slot.cls, -1) if slot.cls else -1
                key = place, slot.label.allocator if slot.label else 0
                self.blocks[key] += 1
                self.sizes[key] += slot.size
            try:
                if heap.is_debug and not self.fault and (harm := slot.harm_in(page)):
                    self.fault = harm_line(harm, slot)
            except Damaged as damage:
                heap.pass_over(damage)


def class_rows(heap: Heap, counts: dict[Class, Counts]) -> Iterator[str]:
    yield "class        slabs         live       cached          use           KB"
    # Without fine_classes, no size leads to most of them.
    in_use = [cls for cls in heap.classes[1:PAGE_CLASS + 1]
              if heap.record.class_of[cls.size] == cls.record.number * CLASS_SCALE]
    for cls in in_use + heap.caches:
        live, _, parked = counts[cls]
        use = 100 * live // max(cls.record.blocks, 1)
        row = (f"{cls.size:5}{columns(cls.record.slabs, live, parked)}{use:12}%"
               f"{columns(cls.record.pages * PAGE_KB)}")
        yield f"{row}  {cls.name}" if cls.cache else row


def pool_rows(heap: Heap, census: Census, parked: int) -> Iterator[str]:
    yield (f"large blocks: {census.large_blocks} in {census.large_bytes // 1024} KB; "
           f"parked by CPUs: {parked // 1024} KB")
    yield "free runs from KB        count"
    rows = Counter(min((run.stop - run.first).bit_length() - 1, LAST_RUN_ROW)
                   for run in census.free_runs)
    for row, count in sorted(rows.items()):
        yield f"{PAGE_KB << row:17}{columns(count)}"
    yield (f"pool: {heap.pool.free_pages * PAGE_KB} KB free; "
           f"largest run {census.largest_pages() * PAGE_KB} KB")


def cpu_rows(heap: Heap) -> Iterator[str]:
    yield "  cpu acquisitions        spins      refills       steals remote frees"
    for number, cpu in enumerate(heap.cpus):
        work = columns(cpu.refills, cpu.steals, cpu.remote_frees)
        yield f"{number:5}{lock_columns(cpu.lock)}{work}"
    yield f" pool{lock_columns(heap.pool.lock)}"


def debug_rows(heap: Heap, tour: Tour) -> Iterator[str]:
    yield f"blocks in quarantine: {heap.pool.shadow.quarantined}"
    yield "  live blocks        bytes  allocated by"
    for (place, caller), count in sorted(tour.blocks.items()):
        row = f"{columns(count, tour.sizes[place, caller])}  {caller:#x}"
        yield f"{row}  {heap.caches[place].name}" if place >= 0 else row
    if tour.fault:
        yield tour.fault


def report_lines(heap: Heap) -> Iterator[str]:
    census = Census(heap)
    tour = Tour(heap) if heap.is_checked else None
    counts = {cls: count_class(heap, cls) for cls in heap.classes[1:] + heap.caches}
    parked = sum(cls.size * count.parked for cls, count in counts.items())
    if heap.is_checked:
        parked += heap.pool.shadow.quarantined_runs
    stock = sum(cls.size * count.stock for cls, count in counts.items())
    free = heap.pool.free_pages * PAGE + stock + parked
    live = sum(tour.sizes.values()) if tour else census.live_bytes
    yield f"quarry: {heap.pool.bytes >> 10} KB in all, {live >> 10} KB live, {free >> 10} KB free"
    yield from class_rows(heap, counts)
    yield from pool_rows(heap, census, parked)
    yield from cpu_rows(heap)
    if tour and heap.is_debug:
        yield from debug_rows(heap, tour)
