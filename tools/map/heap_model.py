"""What a replay found, and how the heap is cut into rows and tiles that fit a slide."""
import bisect
import itertools
from collections import Counter
from dataclasses import dataclass
from typing import Iterator, NamedTuple

PAGE = 4096
MOST_COLUMNS = 128  # beyond this, pages are too narrow to see
SHARED_COLUMNS = 64  # when a tile stands for several pages


class Moment(NamedTuple):
    events: int
    requested: int
    held: int


class Extent(NamedTuple):
    """Neighbouring pages with one use. A slab that has given up pages can be several extents."""
    kind: str  # free, slab, page, large, cached, arena or bookkeeping
    start: int  # from the heap's base
    size: int
    block_size: int
    capacity: int
    live: int
    cpu: int

    @property
    def end(self) -> int:
        return self.start + self.size

    @property
    def group(self) -> int | str:
        """Its line of the legend: a kind, or the power of two at or above a slab's class."""
        return 1 << (self.block_size - 1).bit_length() if self.kind == "slab" else self.kind

    @property
    def fullness(self) -> float:
        return self.live / self.capacity if self.kind == "slab" else 1


class Refusal(NamedTuple):
    """A request that got NULL, and the heap just after."""
    event: int
    line: int
    size: int
    requested: int  # by the blocks that were live
    extents: list[Extent]


@dataclass
class Replay:
    name: str
    cpus: int
    size: int
    events: int  # in the trace
    timeline: list[Moment]  # it ends early at a refusal
    at: str  # what the user asked to see: peak, end or an event's number
    shown: Moment
    extents: list[Extent]  # at that moment, in address order
    refusal: Refusal | None

    def between(self, start: int, end: int) -> list[Extent]:
        first = bisect.bisect_right(self.extents, start, key=lambda extent: extent.end)
        last = bisect.bisect_left(self.extents, end, key=lambda extent: extent.start)
        return self.extents[first:last]


class Span(NamedTuple):
    """A row, a fold or a tile: a range of addresses, and the extents that reach into it."""
    start: int
    end: int
    extents: list[Extent]

    def shares(self) -> tuple[Counter[int | str], Counter[int | str]]:
        """For each group, the bytes that it has here, and how many of them are in use."""
        held: Counter[int | str] = Counter()
        used: Counter[int | str] = Counter()
        for extent in self.extents:
            size = min(extent.end, self.end) - max(extent.start, self.start)
            held[extent.group] += size
            used[extent.group] += round(size * extent.fullness)
        return held, used


def spans(replay: Replay, start: int, end: int, unit: int) -> Iterator[Span]:
    """Cuts a range into units, but leaves whole a stretch of them that lies inside one extent."""
    while start < end:
        stop = min(start + unit, end)
        extents = replay.between(start, stop)
        if len(extents) == 1:
            stop = max(stop, min(extents[0].end // unit * unit, end))
        yield Span(start, stop, extents)
        start = stop


@dataclass
class Layout:
    row_bytes: int
    tile_bytes: int
    rows: list[Span]

    def tiles(self, replay: Replay, row: Span) -> list[Span]:
        if self.tile_bytes > PAGE:
            return list(spans(replay, row.start, row.end, self.tile_bytes))
        return [Span(max(extent.start, row.start), min(extent.end, row.end), [extent])
                for extent in row.extents]


def lay_out(replay: Replay, width: float, height: float) -> Layout:
    """The shortest rows, and so the widest tiles, that are not much flatter than they are wide."""
    for shift in itertools.count(3):
        row_bytes = PAGE << shift
        columns = 1 << shift if 1 << shift <= MOST_COLUMNS else SHARED_COLUMNS
        most_rows = int(height / (0.75 * width / columns))
        rows = list(itertools.islice(spans(replay, 0, replay.size, row_bytes), most_rows + 1))
        if len(rows) <= most_rows:
            break
    return Layout(row_bytes, row_bytes // columns, rows)
