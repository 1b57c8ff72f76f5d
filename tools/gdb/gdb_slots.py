"""A checked build's slots, each with a label, padding and the user's block: see src/page/note.h and
src/debug/slot.h."""
from typing import Iterator, NamedTuple

from gdb_heap import Heap
from gdb_pages import LIVE, RAW, Span, is_in_slab
from gdb_target import PAGE, Damaged, Record, Target

NO_SLOT, RUN_SLOT, SLAB_SLOT, INTACT_SLOT = range(4)
FREED_JUNK, PAD_JUNK = b"\xd9", b"\xb3"
GOLDEN_RATIO = 0x9e3779b97f4a7c15


class Harm(NamedTuple):
    """The trace of a stray write."""
    status: str
    address: int


def scramble(target: Target, value: int) -> int:
    half = 4 * target.word
    value &= target.mask
    for _ in range(2):
        value = (value ^ value >> half) * GOLDEN_RATIO & target.mask
    return value ^ value >> half


def sum_words(target: Target, total: int, data: bytes) -> int:
    for at in range(0, len(data) - target.word + 1, target.word):
        total = scramble(target, total + int.from_bytes(data[at:at + target.word], target.order))
    return total


class Slot:
    """The slot that holds an address, or held it last. The page's note must have one there."""

    def __init__(self, heap: Heap, span: Span, note: Record, address: int) -> None:
        self.target = heap.target
        self.span = span
        self.kind: int = note.kind
        self.extent: int = note.extent
        self.start: int = address - (address - note.first) % max(self.extent, 1)
        if not self.extent or not span.hands_out(self.start // PAGE):
            raise Damaged(f"the note at {note.location:#x} is overwritten")
        self.label_size = 0 if self.kind == RUN_SLOT else note.label.shape.size
        self.label = self.find_label(note)

        # The user's block. With no label, all that is known is the slot.
        self.base, self.size = self.start, self.extent
        if self.label:
            lead = 1 << self.label.lead_shift if self.label.lead_shift else 0
            self.base += lead
            self.size -= lead + self.label.slack

        self.is_live = self.kind == RUN_SLOT and not (self.label and self.label.freed)
        self.is_raw = False
        self.cls = None
        if self.kind != RUN_SLOT and is_in_slab(span.descriptor(address // PAGE)):
            slab = heap.slab_at(span, address // PAGE)
            mark = slab.record.marks[(self.start - slab.record.base) // self.extent]
            self.is_live, self.is_raw = bool(mark & LIVE), mark == RAW
            self.cls = slab.cls

    def find_label(self, note: Record) -> "Record | None":
        label: Record = note.label
        if self.kind != RUN_SLOT:
            # The page where the slot starts may be in other use by now.
            start = self.span.note(self.start // PAGE)
            if (start.kind, start.extent) != (self.kind, self.extent):
                return None
            label = self.target.record("qr_label", self.start)
        field = label.shape.members["checksum"]
        summed = bytearray(label.contents())
        summed[field.offset:field.offset + field.shape.size] = bytes(field.shape.size)
        place = scramble(self.target, self.start) + self.extent
        is_whole = sum_words(self.target, place, summed) & 0xffffffff == label.checksum
        return label if is_whole else None

    def is_in_quarantine(self) -> bool:
        note = self.span.note(self.start // PAGE)
        index = (self.start - note.first) // self.extent
        return index >= 0 and bool(note.quarantined >> index & 1)

    def first_changed(self, start: int, stop: int, junk: bytes) -> int:
        """The first byte that is not this junk, or 0."""
        rest = self.target.read(start, max(stop - start, 0)).lstrip(junk)
        return stop - len(rest) if rest else 0

    def harm_to_padding(self) -> "Harm | None":
        if not self.label or self.first_changed(self.start + self.label_size, self.base, PAD_JUNK):
            return Harm("CORRUPT", self.base)
        if self.first_changed(self.base + self.size, self.start + self.extent, PAD_JUNK):
            return Harm("OVERFLOW", self.base)
        return None

    def harm_to_freed_object(self) -> "Harm | None":
        """A constructed object keeps its contents, and has a checksum of them in its last word."""
        cache = self.cls.cache if self.cls else None
        is_watched = cache and cache.construct and not cache.quiesce and not self.is_raw
        if not (is_watched and self.label and self.label.freed):
            return None
        last = self.start + self.extent - self.target.word
        total = sum_words(self.target, 1, self.target.read(self.base, last - self.base))
        is_whole = total == self.target.number(last, self.target.word)
        return None if is_whole else Harm("WRITE_AFTER_FREE", self.base)

    def harm_in(self, page: int) -> "Harm | None":
        """What quarry_check would find in the part of this slot that is in one page."""
        starts_here = self.start // PAGE == page
        if self.is_live:
            return self.harm_to_padding() if starts_here else None
        if self.kind == INTACT_SLOT:
            return self.harm_to_freed_object() if starts_here else None
        changed = self.first_changed(max(self.start + self.label_size, page * PAGE),
                                     min(self.start + self.extent, (page + 1) * PAGE), FREED_JUNK)
        return Harm("WRITE_AFTER_FREE", changed) if changed else None


def slot_at(heap: Heap, span: Span, address: int) -> "Slot | None":
    note = span.note(address // PAGE)
    is_in_slot = note.kind != NO_SLOT and address % PAGE < note.bytes
    return Slot(heap, span, note, address) if is_in_slot else None


def slots_by_page(heap: Heap) -> Iterator[tuple[int, Slot]]:
    """Each page's slots, live or not, in address order."""
    for span in heap.spans:
        for page in range(*span.pages):
            address = page * PAGE
            try:
                while address // PAGE == page and (slot := slot_at(heap, span, address)):
                    yield page, slot
                    address = slot.start + slot.extent
            except Damaged as damage:
                heap.pass_over(damage)
