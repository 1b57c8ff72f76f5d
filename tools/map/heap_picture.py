"""Draws a replay as a 16:9 SVG: the heap to scale, its tiles, a legend, and memory over time."""
import itertools
from html import escape
from typing import Iterator, NamedTuple

from heap_model import PAGE, Extent, Layout, Replay, Span, lay_out, spans
from heap_refusal import explain
from heap_words import amount, counted, percent


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float


WIDTH, HEIGHT = 1600, 900
STRIP = Box(130, 126, 1040, 16)
GRID = Box(130, 186, 1040, 456)
LEGEND = Box(1215, 124, 345, 518)
CHART = Box(130, 706, 1430, 144)

INK, FAINT, RULE, PAPER, ALARM = "#1c2330", "#5b6472", "#d3d8df", "#ffffff", "#b3261e"
COLOURS: dict[int | str, str] = {
    2: "#8e3b8f", 4: "#bb4a9b", 8: "#e0609a", 16: "#e5534b", 32: "#f08033", 64: "#f2ab27",
    128: "#d9c72b", 256: "#98c13d", 512: "#45ab5f", 1024: "#21ab9f", 2048: "#45b8dc",
    4096: "#4a90e2", "page": "#a3abdc", "large": "#3b3f8f", "cached": "url(#hatch)",
    "free": "#eef0f3", "arena": "#8a6a4a", "bookkeeping": "#6b7280",
}
HATCH = ('<pattern id="hatch" width="6" height="6" patternUnits="userSpaceOnUse">'
         '<path d="M0 0h6v6h-6z" fill="#efecf9"/>'
         '<path d="M-1 1l2-2M0 6l6-6M5 7l2-2" stroke="#a99cd8" stroke-width="1.3"/></pattern>')
NAMES: dict[int | str, str] = {"page": "pages", "large": "large blocks", "cached": "cached runs",
                               "free": "free runs", "arena": "arenas", "bookkeeping": "bookkeeping"}


def offset(start: int) -> str:
    if start >= 1 << 20:
        return f"{start / (1 << 20):g} MiB"
    return amount(start) if start else "0"


def name_of(group: int | str) -> str:
    return NAMES[group] if isinstance(group, str) else amount(group)


def tint(colour: str) -> str:
    return "#" + "".join(f"{round(255 - 0.24 * (255 - channel)):02x}"
                         for channel in bytes.fromhex(colour[1:]))


def rect(box: Box, fill: str) -> str:
    return (f'<rect x="{box.x:.1f}" y="{box.y:.1f}" width="{box.width:.1f}" '
            f'height="{box.height:.1f}" fill="{fill}"/>')


def text(x: float, y: float, words: str, size: float = 17, fill: str = INK, anchor: str = "start",
         bold: bool = False) -> str:
    weight = ' font-weight="bold"' if bold else ""
    return (f'<text x="{x:.1f}" y="{y:.1f}" font-size="{size:.0f}" fill="{fill}" '
            f'text-anchor="{anchor}"{weight}>{escape(words)}</text>')


def hover(words: str, shapes: list[str]) -> str:
    return f"<g><title>{escape(words)}</title>{''.join(shapes)}</g>"


def describe(extent: Extent) -> str:
    what = {
        "slab": f"slab of {amount(extent.block_size)} blocks: {extent.live} of {extent.capacity} "
                f"live, CPU {extent.cpu}",
        "page": "page", "large": "large block", "free": "free run",
        "arena": "arena of bookkeeping", "bookkeeping": "bookkeeping",
        "cached": f"free run cached by CPU {extent.cpu}",
    }[extent.kind]
    return f"{what}; {amount(extent.size)} at +{extent.start:#x}"


def describe_mix(span: Span) -> str:
    held, used = span.shares()
    parts = [f"{name_of(group)}: {amount(held[group])}" if isinstance(group, str) else
             f"slabs of blocks up to {name_of(group)}: {amount(held[group])}, "
             f"{percent(used[group], held[group])} full"
             for group in COLOURS if held[group]]
    return "\n".join([f"{amount(span.end - span.start)} at +{span.start:#x}", *parts])


def label(box: Box, extent: Extent) -> list[str]:
    """The longest name that fits inside the tile, if any does."""
    if extent.kind == "slab":
        name = amount(extent.block_size)
        names = [name, name.replace(" KiB", "K").removesuffix(" B")]
    elif extent.kind == "page":
        names = ["page"]
    else:
        names = [f"{amount(extent.size)} {extent.kind}", amount(extent.size)]
    size = min(16, box.height * 0.75, 16 if box.width > 45 else 13)
    fill = PAPER if extent.kind in ("large", "arena", "bookkeeping") else INK
    x, y = box.x + box.width / 2, box.y + box.height / 2 + 0.35 * size
    return [text(x, y, name, size, fill, "middle")
            for name in names if size >= 10 and 0.63 * size * len(name) < box.width][:1]


def tile(box: Box, span: Span, named: set[Extent]) -> str:
    """Memory in use rises from the bottom in full colour; a slab's free blocks are pale."""
    held, used = span.shares()
    groups = [group for group in reversed(COLOURS) if held[group] and group != "free"]
    layers = [(used[group], COLOURS[group]) for group in groups]
    layers += [(held[group] - used[group], tint(COLOURS[group]))
               for group in groups if isinstance(group, int)]
    layers.append((held["free"], COLOURS["free"]))
    shapes, top = [], box.y + box.height
    for size, fill in layers:
        height = box.height * size / (span.end - span.start)
        top -= height
        if height >= 0.05:
            shapes.append(rect(box._replace(y=top, height=height), fill))
    if len(span.extents) != 1:
        return hover(describe_mix(span), shapes)
    extent = span.extents[0]
    if extent not in named and (name := label(box, extent)):
        named.add(extent)  # one that spans rows is named once
        shapes += name
    return hover(describe(extent), shapes)


def draw_strip(replay: Replay) -> Iterator[str]:
    yield text(STRIP.x - 12, STRIP.y + 14, "to scale", 15, FAINT, "end")
    scale = STRIP.width / replay.size
    unit = max(PAGE, replay.size // 260)
    for span in spans(replay, 0, replay.size, unit):
        held, _ = span.shares()
        group = max(held, key=lambda group: (group != "free", held[group]), default="free")
        box = STRIP._replace(x=STRIP.x + span.start * scale,
                             width=(span.end - span.start) * scale + 0.5)
        yield hover(describe_mix(span), [rect(box, COLOURS[group])])


def draw_row(replay: Replay, layout: Layout, row: Span, box: Box, gap: float,
             named: set[Extent]) -> Iterator[str]:
    scale = box.width / max(layout.row_bytes, row.end - row.start)
    for span in layout.tiles(replay, row):
        width = (span.end - span.start) * scale
        yield tile(box._replace(x=box.x + (span.start - row.start) * scale,
                                width=max(width - gap, width / 2)), span, named)
    if row.end - row.start > layout.row_bytes:
        for x in (box.x + 0.25 * box.width, box.x + 0.75 * box.width):
            yield (f'<path d="M{x:.1f} {box.y:.1f}h9l-12 {box.height:.1f}h-9z" fill="{PAPER}" '
                   f'stroke="{RULE}"/>')


def draw_grid(replay: Replay) -> Iterator[str]:
    layout = lay_out(replay, GRID.width, GRID.height)
    unit = ("a slab, filled as far as its blocks are live, or a run of pages"
            if layout.tile_bytes == PAGE else
            f"{amount(layout.tile_bytes)}, filled with its live blocks by class")
    yield text(GRID.x, GRID.y - 12, f"Each tile is {unit}. A row is {amount(layout.row_bytes)}, "
               "unless it is cut.", 17, FAINT)
    pitch = min(GRID.height / len(layout.rows), 90)
    gap = 3 if pitch > 30 else 2 if pitch > 14 else 1
    labelled = 0.0
    named: set[Extent] = set()
    for index, row in enumerate(layout.rows):
        box = GRID._replace(y=GRID.y + index * pitch, height=pitch - gap)
        yield from draw_row(replay, layout, row, box, gap, named)
        if box.y - labelled >= 30:
            labelled = box.y
            yield text(box.x - 12, box.y + box.height / 2 + 5, offset(row.start), 15, FAINT, "end")


def legend_line(y: float, cells: list[str], fill: str, size: int = 17) -> Iterator[str]:
    yield text(LEGEND.x + 32, y, cells[0], size, fill)
    for cell, right in zip(cells[1:], (200, 290, LEGEND.width)):
        yield text(LEGEND.x + right, y, cell, size, fill, "end")


def draw_legend(replay: Replay) -> Iterator[str]:
    yield from legend_line(LEGEND.y + 14, ["blocks up to", "count", "memory", "full"], FAINT, 15)
    held, used = Span(0, replay.size, replay.extents).shares()
    pitch = (LEGEND.height - 34) / len(COLOURS)
    for index, (group, colour) in enumerate(COLOURS.items()):
        y = LEGEND.y + 14 + (index + 1) * pitch + (12 if isinstance(group, str) else 0)
        count = sum(extent.group == group for extent in replay.extents)
        cells = [name_of(group), "" if group == "bookkeeping" else f"{count:,}"]
        if count:
            cells.append(amount(held[group]))
        if count and isinstance(group, int):
            cells.append(percent(used[group], held[group]))
        yield rect(Box(LEGEND.x, y - 17, 22, 22), colour)
        yield from legend_line(y, cells, INK if count else FAINT, 16)


def ticks(most: int, steps: Iterator[int], limit: int) -> range:
    step = next(step for step in steps if most <= step * limit)
    return range(0, most + 1, step)


def draw_chart(replay: Replay) -> Iterator[str]:
    events, bottom = replay.timeline[-1].events, CHART.y + CHART.height
    highest = max(PAGE, *(moment.held for moment in replay.timeline))

    def x_of(event: int) -> float:
        return CHART.x + CHART.width * event / events

    def y_of(size: int) -> float:
        return bottom - CHART.height * size / highest

    def area(what: str, fill: str, stroke: str) -> str:
        points = " ".join(f"{x_of(moment.events):.1f},{y_of(getattr(moment, what)):.1f}"
                          for moment in replay.timeline)
        return (f'<polygon points="{points} {x_of(events)},{bottom}" fill="{fill}"/>'
                f'<polyline id="{what}" points="{points}" fill="none" stroke="{stroke}" '
                'stroke-width="2" stroke-linejoin="round"/>')

    for event in ticks(events, (n * 10**e for e in itertools.count() for n in (1, 2, 5)), 8):
        if x_of(event) < CHART.x + CHART.width - 110:
            yield text(x_of(event), bottom + 24, f"{event:,}", 15, FAINT, "middle")
    yield text(CHART.x + CHART.width, bottom + 24, "events", 15, FAINT, "end")
    for index, (what, words, colour) in enumerate((("held", "held: taken from the pool", "#d9772b"),
                                                   ("requested", "requested", "#2f5fae"))):
        yield area(what, tint(colour), colour)
        yield rect(Box(CHART.x + 300 * index, CHART.y - 27, 26, 4), colour)
        yield text(CHART.x + 300 * index + 34, CHART.y - 19, words)
    for size in ticks(highest, (1 << shift for shift in itertools.count()), 4):
        yield f'<g opacity="0.15">{rect(Box(CHART.x, y_of(size), CHART.width, 1), INK)}</g>'
        yield text(CHART.x - 12, y_of(size) + 5, amount(size) if size else "0", 15, FAINT, "end")
    yield from mark(replay, x_of(replay.shown.events), y_of(replay.shown.held))


def moment_name(replay: Replay) -> str:
    if replay.refusal and replay.refusal.event == replay.shown.events:
        return "the first refusal"
    return f"the {replay.at}" if replay.at in ("peak", "end") else f"event {replay.shown.events:,}"


def mark(replay: Replay, x: float, y: float) -> Iterator[str]:
    def dot(x: float, y: float) -> str:
        return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="6" fill="{INK}"/>'

    shown = replay.shown
    yield hover(f"event {shown.events:,}: {shown.requested:,} bytes requested, {shown.held:,} held",
                [rect(Box(x - 0.75, CHART.y, 1.5, CHART.height), INK), dot(x, y)])
    yield dot(CHART.x + 460, CHART.y - 25)
    yield text(CHART.x + 476, CHART.y - 19, f"{moment_name(replay)}, drawn above")


def draw_heading(replay: Replay, summary: str) -> Iterator[str]:
    name = replay.name if len(replay.name) <= 40 else replay.name[:39] + "…"
    heading = f"Quarry’s heap at {moment_name(replay)} of “{name}”"
    if not replay.refusal:
        yield text(40, 58, heading, 34, bold=True)
        yield text(40, 94, summary, 21, FAINT)
        return
    refusal = replay.refusal
    yield text(40, 44, heading, 34, bold=True)
    yield text(40, 76, summary, 21, FAINT)
    yield text(40, 106, f"Event {refusal.event:,} was refused {amount(refusal.size)}: "
               f"{explain(refusal)}.", 18, ALARM)


def draw(replay: Replay) -> str:
    shown = replay.shown
    summary = (f"{amount(shown.requested)} requested, {amount(shown.held)} held, in a heap of "
               f"{amount(replay.size)} on {counted(replay.cpus, 'CPU')}, "
               f"at event {shown.events:,} of {replay.events:,}")
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" '
        f'height="{HEIGHT}" font-family="Helvetica, Arial, DejaVu Sans, sans-serif">',
        f"<desc>{escape(summary)}</desc><defs>{HATCH}</defs>",
        rect(Box(0, 0, WIDTH, HEIGHT), PAPER),
        *draw_heading(replay, summary),
        *draw_strip(replay), '<g id="heap">', *draw_grid(replay), "</g>",
        '<g id="legend">', *draw_legend(replay), "</g>", *draw_chart(replay), "</svg>\n"])
