"""Says what is at an address."""
from typing import Iterator, NamedTuple

from gdb_heap import Class, Heap, Slab, stack_and_outbox
from gdb_pages import CHANGING, KIND_ARENA, KIND_RUN, LIVE, PAGE_CLASS, Span, is_in_slab, kind_of
from gdb_slots import Slot, slot_at
from gdb_target import PAGE, Damaged, gdb


class Block(NamedTuple):
    """As the core sees it. In a checked build this is a slot, which has the user's block inside."""
    base: int
    size: int
    is_live: bool
    cls: "Class | None"  # none for pages that go straight back to the pool
    slab: "Slab | None" = None


def find_in_slab(slab: Slab, address: int) -> "Block | str":
    stride = slab.cls.record.stride
    index = (address - slab.record.base) // stride
    if index not in slab.blocks:
        return f"is in the slab at {slab.record.base:#x}, but in none of its blocks"
    return Block(slab.record.base + index * stride, slab.cls.size,
                 bool(slab.record.marks[index] & LIVE), slab.cls, slab)


def find_block(heap: Heap, span: Span, address: int) -> "Block | str":
    """The block at an address in a page of the pool, or else words for what is there."""
    page = address // PAGE
    if free := span.free_run_at(page):
        return f"is in the pool's free run of {free.size // 1024} KB at {free.base:#x}"
    if kind_of(span.descriptor(page)) == CHANGING:
        return "is in a page that a CPU was giving a new use"
    if is_in_slab(span.descriptor(page)):
        return find_in_slab(heap.slab_at(span, page), address)
    run = span.run_at(page)
    head = span.descriptor(run.first)
    if kind_of(head) == KIND_ARENA:
        return "is in the heap's bookkeeping"
    number = PAGE_CLASS - 1 + run.size // PAGE
    has_class = kind_of(head) != KIND_RUN and number < len(heap.classes)
    return Block(run.base, run.size, bool(head.mark & LIVE),
                 heap.classes[number] if has_class else None)


def state_of(heap: Heap, block: Block, slot: "Slot | None") -> str:
    if block.is_live:
        return "live"
    if slot and slot.is_in_quarantine():
        return "free, in quarantine"
    if slab := block.slab:
        if slab.has_in_stock((block.base - slab.record.base) // slab.cls.record.stride):
            return "free, in its slab"
    entry_size = heap.target.shape("qr_entry").size
    for cpu, magazine in enumerate(heap.magazines(block.cls) if block.cls else []):
        for entries, purpose in zip(stack_and_outbox(magazine), ("", ", on its way to its slab")):
            for index in entries:
                entry = heap.target.record("qr_entry", magazine.bottom + index * entry_size)
                if entry.block == block.base:
                    return f"free, cached by CPU {cpu}{purpose}"
    return "not live, and on no list: a CPU was moving it"


def byte_count(count: int) -> str:
    return "1 byte" if count == 1 else f"{count} bytes"


def position(address: int, base: int, size: int) -> str:
    block = f"the block of {byte_count(size)} at {base:#x}"
    if address < base:
        return f"{byte_count(base - address)} before {block}"
    if address == base:
        return f"the start of {block}"
    if address < base + size:
        return f"{byte_count(address - base)} into {block}"
    return f"{byte_count(address - base - size)} after {block}"


def source_of(caller: int) -> str:
    """A site is a return address, so the call is just before it."""
    try:
        scope = gdb.block_for_pc(caller - 1)
    except RuntimeError:  # as some versions of gdb say that there is none
        scope = None
    while scope and not scope.function:
        scope = scope.superblock
    line = gdb.find_pc_line(caller - 1)
    function = f", in {scope.function.print_name}" if scope else ""
    return f"{function} at {line.symtab.filename}:{line.line}" if line.symtab else function


def history(slot: Slot, page: int) -> Iterator[str]:
    """What only the debug build knows."""
    if label := slot.label:
        for deed, caller, cpu in (("allocated", label.allocator, label.allocator_cpu),
                                  ("freed", label.freer, label.freer_cpu)):
            if caller:
                yield f"  {deed} by {caller:#x} on CPU {cpu}{source_of(caller)}"
    # A freed block's other pages may be in new use, so only this one is looked at.
    if harm := slot.harm_in(slot.start // PAGE if slot.is_live else page):
        yield f"  damage: {harm.status} at {harm.address:#x}"


def block_lines(heap: Heap, address: int, block: Block, slot: "Slot | None") -> Iterator[str]:
    if slot and slot.label:
        yield f"{address:#x} is {position(address, slot.base, slot.size)}"
    elif heap.is_checked:
        extent = slot.extent if slot else block.size
        yield f"{address:#x} is in a slot of {extent} bytes at {block.base:#x}, which has no label"
    else:
        yield f"{address:#x} is {position(address, block.base, block.size)}"
    yield f"  state: {state_of(heap, block, slot)}"
    slab = f", in the slab at {block.slab.record.base:#x}" if block.slab else ""
    if not block.cls:
        yield "  class: none; it is whole pages of the pool"
    elif block.cls.cache:
        yield f"  cache: {block.cls.name}{slab}"
    else:
        yield f"  class: {block.cls.size}{slab}"


def is_slot_of(slot: Slot, block: Block) -> bool:
    """Pages that a CPU has cached may still have the notes of an earlier use."""
    return block.slab is not None or (slot.start, slot.extent) == (block.base, block.size)


def page_lines(heap: Heap, span: Span, address: int) -> Iterator[str]:
    found = find_block(heap, span, address)
    slot = slot_at(heap, span, address) if heap.is_checked else None
    is_same = isinstance(found, Block) and slot is not None and is_slot_of(slot, found)
    if isinstance(found, Block):
        yield from block_lines(heap, address, found, slot if is_same else None)
    else:
        yield f"{address:#x} {found}"
    if slot and slot.label and not is_same:
        yield f"  it was {position(address, slot.base, slot.size)}"
    if slot and heap.is_debug:
        yield from history(slot, address // PAGE)


def address_lines(heap: Heap, address: int) -> Iterator[str]:
    span = heap.span_at(address)
    if span and span.hands_out(address // PAGE):
        try:
            yield from page_lines(heap, span, address)
        except Damaged as damage:
            yield f"{address:#x} is in a page whose bookkeeping is damaged: {damage}"
    elif span and not span.record.is_open:
        yield f"{address:#x} is in memory that a CPU was adding to the heap"
    elif span and address < span.pages.base:
        yield f"{address:#x} is in the unused bytes before a region's first page"
    elif span or any(arena.has(address) for arena in heap.arenas):
        yield f"{address:#x} is in the heap's bookkeeping"
    else:
        yield f"{address:#x} is not in this heap"
