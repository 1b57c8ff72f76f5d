"""A heap: its spans, classes, caches, slabs and magazines. It may have stopped in the middle of a
change, or have been overwritten, so no loop here relies on its bookkeeping to end."""
import functools
import re
from typing import Iterator, NamedTuple

from gdb_pages import LARGE_PIECE, Pages, Span
from gdb_target import PAGE, Damaged, Record, Target, gdb

MOST_HOLES = 8  # a slab can give up only its first so many pages


class Class:
    """A size class, or an object cache."""

    def __init__(self, record: Record, cache: "Record | None" = None) -> None:
        self.record = record
        self.cache = cache
        self.size: int = cache.size if cache else record.stride

    @property
    def name(self) -> str:
        """Of a cache. It is the user's text, and must not break a line or steer the terminal."""
        assert self.cache
        name = self.cache.name.contents().partition(b"\0")[0].decode(errors="replace")
        return re.sub("[\0-\x1f\x7f]", "?", name) or "(unnamed)"


class Slab(NamedTuple):
    """Neighbouring pages of a slab. One that has given up pages has several such parts."""
    record: Record
    cls: Class
    pages: Pages
    blocks: range  # the indexes of those that lie wholly in these pages

    def marks(self) -> bytes:
        return self.record.target.read(self.record.marks.location + self.blocks.start,
                                       len(self.blocks))

    def has_in_stock(self, index: int) -> bool:
        target = self.record.target
        word, bit = divmod(index, 8 * target.word)
        bits = target.number(self.record.location - (word + 1) * target.word, target.word)
        return bool(bits >> bit & 1)


def stack_and_outbox(magazine: Record) -> tuple[range, range]:
    """The indexes of a magazine's entries."""
    size = magazine.target.shape("qr_entry").size
    top = min((magazine.top - magazine.bottom) // size, magazine.capacity)
    return (range(magazine.stolen, top),
            range(magazine.capacity + magazine.out_stolen, magazine.out_top // size))


def serial_number(cache: Record) -> int:
    return int(cache.node.first)


class Heap:
    def __init__(self, target: Target, address: int) -> None:
        self.target = target
        self.record = target.record("quarry", address)
        self.pool: Record = self.record.pool
        self.damage: list[str] = []  # what had to be passed over
        count = self.record.config.cpus
        if not count or any(self.record.cpus[cpu].heap != address for cpu in (0, count - 1)):
            raise gdb.GdbError(f"quarry: there is no heap at {address:#x}, or it is overwritten.")
        self.cpus: list[Record] = [self.record.cpus[cpu] for cpu in range(count)]
        classes = self.record.classes
        self.classes = [Class(classes[number]) for number in range(classes.array_length())]

        # A checked build is the debug build or one under ASan. Only the first has call sites, and
        # what shows that in the types is the room for them in a fault's message.
        self.is_checked = "shadow" in self.pool.shape.members
        self.is_debug = target.shape("qr_line").members["text"].shape.size > 200

    def pass_over(self, damage: Damaged) -> None:
        if str(damage) not in self.damage:
            self.damage.append(str(damage))

    def nodes(self, treap: Record) -> Iterator[int]:
        seen = set()
        waiting = [treap.root]
        while waiting:
            address = waiting.pop()
            if not address:
                continue
            try:
                if address in seen:
                    raise Damaged(f"a tree leads to the node at {address:#x} twice")
                seen.add(address)
                children = self.target.record("qr_node", address).child
                waiting += [children[0], children[1]]
                yield address
            except Damaged as damage:
                self.pass_over(damage)

    def spans_of(self, kinds: range) -> list[Span]:
        spans = []
        for kind in kinds:
            for address in self.nodes(self.pool.sets[kind].treap):
                try:
                    spans.append(Span(self.target.record("qr_span", address), kind))
                except Damaged as damage:
                    self.pass_over(damage)
        return sorted(spans, key=lambda span: span.base)

    @functools.cached_property
    def spans(self) -> list[Span]:
        """The regions and pieces, in address order."""
        return self.spans_of(range(LARGE_PIECE + 1))

    @functools.cached_property
    def arenas(self) -> list[Span]:
        return self.spans_of(range(LARGE_PIECE + 1, self.pool.sets.array_length()))

    def span_at(self, address: int) -> "Span | None":
        return next((span for span in self.spans if span.has(address)), None)

    @functools.cached_property
    def caches(self) -> list[Class]:
        """The oldest first."""
        caches = [self.target.container("quarry_cache", "node", node)
                  for node in self.nodes(self.record.caches)]
        return [Class(cache.cls, cache) for cache in sorted(caches, key=serial_number)]

    @functools.cached_property
    def class_by_address(self) -> dict[int, Class]:
        return {cls.record.location: cls for cls in self.classes + self.caches}

    def magazines(self, cls: Class) -> list[Record]:
        """By CPU."""
        if cls.cache:
            return [cls.cache.magazines[cpu] for cpu in range(len(self.cpus))]
        return [cpu.magazines[cls.record.number] for cpu in self.cpus]

    def slab_at(self, span: Span, page: int) -> Slab:
        """For a page whose descriptor says that it is in one."""
        slab = self.target.container("qr_slab", "marks", span.descriptor(page).link)
        cls = self.class_by_address.get(slab.cls)
        base = slab.base // PAGE
        if not cls or not cls.record.stride or not base <= page < base + slab.pages:
            raise Damaged(f"the slab's header at {slab.location:#x} is overwritten")
        holes = [nth for nth in range(MOST_HOLES) if slab.holes >> nth & 1]
        first = max((nth + 1 for nth in holes if nth < page - base), default=0)
        stop = min((nth for nth in holes if nth > page - base), default=slab.pages)
        stride = cls.record.stride
        blocks = range(-(-first * PAGE // stride), min(stop * PAGE // stride, slab.capacity))
        return Slab(slab, cls, Pages(base + first, base + stop), blocks)

    def held_locks(self) -> list[str]:
        owners = [(f"CPU {number}", cpu) for number, cpu in enumerate(self.cpus)]
        owners += [(f"class {cls.size}", cls.record) for cls in self.classes]
        owners += [(f"cache {cls.name}", cls.record) for cls in self.caches]
        owners.append(("the pool", self.pool))
        held = [name for name, owner in owners if owner.lock.turn & 1]
        return ["the whole heap", *held] if self.is_checked and self.pool.gate.holder else held
