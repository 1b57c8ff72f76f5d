"""Says why a request did not fit, from the heap as the refusal left it."""
from heap_model import PAGE, Refusal
from heap_words import counted

MOST_SELF_ALIGNMENT = 2 << 20  # as quarry_alloc promises it; the replay's base is aligned to this


def kib(size: int) -> str:
    """No rounder than this, or a request could seem to equal the room that it lacks."""
    return f"{size >> 10:,} KiB" if size >= 1024 or not size else f"{size} B"


def explain(refusal: Refusal) -> str:
    """The first of these reasons that holds, from the plainest to the subtlest."""
    extents = refusal.extents
    needed = -(-refusal.size // PAGE) * PAGE
    usable = sum(extent.size for extent in extents if extent.kind != "bookkeeping")
    if needed > usable:
        return f"even when empty, this heap has only {kib(usable)} for blocks"

    runs = [extent.size for extent in extents if extent.kind == "free"]
    unused = sum((extent.capacity - extent.live) * extent.block_size for extent in extents)
    pinned = f"; {kib(unused)} is unused in slabs that live blocks pin" if unused else ""
    if refusal.size <= PAGE and not runs:
        return f"no page is free, nor any block of its class{pinned}"
    if needed > sum(runs):
        return f"it needs {kib(needed)} of free pages, and the pool has {kib(sum(runs))}{pinned}"
    if needed > max(runs):
        return (f"{kib(sum(runs))} is free, but in {counted(len(runs), 'run')}, and the longest "
                f"is {kib(max(runs))}")
    alignment = min(refusal.size, MOST_SELF_ALIGNMENT)
    return (f"a free run has {kib(max(runs))}, but none has room at a multiple of "
            f"{kib(alignment)}, where a block of this size must start")
