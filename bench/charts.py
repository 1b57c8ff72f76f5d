"""The results as SVG charts. Each is a grid of panels, and each panel a column of bars."""
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from statistics import median

import targets
from counted import SHARING_WORKLOADS, SIMULATED_CPUS
from results import LABELS, Results
from tables import figure
from workers import FURTHER, HEADLINE

WIDTH, MARGIN, LABEL_WIDTH, VALUE_WIDTH, ROW = 900, 20, 112, 56, 18
BLUE, GREY, GOLD, RED = "#1f6fb5", "#9aa3ad", "#d9a441", "#c8553d"
COLOURS = {"quarry-gcc": BLUE, "quarry-clang": BLUE, "course-gcc": "#7db4e0",
           "course-clang": "#7db4e0", "one-list": GOLD, "per-cpu-lists": GOLD,
           "three-lock-slabs": GOLD, "floor": "#dde1e5"}


@dataclass(frozen=True)
class Bar:
    label: str
    value: float | None
    colour: str = BLUE
    whisker: float | None = None


def bar_of(allocator: str, value: float | None, whisker: float | None = None) -> Bar:
    return Bar(LABELS[allocator], value, COLOURS.get(allocator, GREY), whisker)


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def draw_bar(bar: Bar, x: float, y: float, room: float, top: float) -> Iterator[str]:
    if bar.value is None:
        yield text(x + 4, y + 11, "sits out", f'fill="{GREY}" font-style="italic"')
        return
    end = x + room * min(bar.value, top) / top
    yield f'<path d="M{x:.1f} {y}H{end:.1f}v13H{x:.1f}z" fill="{bar.colour}"/>'
    if bar.value > top:
        yield f'<path d="M{end - 14:.1f} {y + 14}l5 -15" stroke="white" stroke-width="4"/>'
    elif bar.whisker:
        start, end = end, x + room * min(bar.whisker, top) / top
        yield f'<path d="M{start:.1f} {y + 6.5}H{end:.1f}m0 -3v6" stroke="#222" fill="none"/>'
    yield text(end + 4, y + 11, figure(bar.value))


def scale_top(bars: list[Bar]) -> float:
    """A few very long bars are cut, so that they do not flatten the rest."""
    values = [bar.value for bar in bars if bar.value]
    return min(max(values), 4 * median(values)) if values else 1


def draw_panels(panels: dict[str, list[Bar]], columns: int, height: int,
                one_scale: bool) -> Iterator[str]:
    width = (WIDTH - 2 * MARGIN - LABEL_WIDTH) / columns
    for index, (title, bars) in enumerate(panels.items()):
        x, y = MARGIN + LABEL_WIDTH + index % columns * width, 76 + index // columns * height
        top = scale_top([bar for each in panels.values() for bar in each] if one_scale else bars)
        yield text(x, y, title, 'font-weight="bold" font-size="13"')
        for row, bar in enumerate(bars):
            if index % columns == 0:
                yield text(x - 8, y + 19 + row * ROW, bar.label, 'text-anchor="end"')
            yield from draw_bar(bar, x, y + 8 + row * ROW, width - VALUE_WIDTH, top)


def chart(title: str, note: str, panels: dict[str, list[Bar]], columns: int,
          one_scale: bool = False) -> str:
    height = ROW * max(map(len, panels.values())) + 40
    total = 60 + height * -(-len(panels) // columns)
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{total}" role="img"',
        f' viewBox="0 0 {WIDTH} {total}" font-family="sans-serif" font-size="12" fill="#222">',
        f"<title>{escape(title)}</title>", '<rect width="100%" height="100%" fill="white"/>',
        text(MARGIN, 28, title, 'font-weight="bold" font-size="17"'),
        text(MARGIN, 48, note, 'fill="#555"'),
        *draw_panels(panels, columns, height, one_scale), "</svg>\n"])


def panels_of(results: Results, measure: str, value: str) -> dict[str, list[Bar]]:
    return {workload: [bar_of(name, reading.get(value), reading.get("median"))
                       for name in results.allocators(measure)
                       for reading in [results.get(measure, workload, name)]]
            for workload in results.workloads(measure)}


def speed(results: Results) -> str:
    means = {name: mean for name in LABELS if name != "floor"
             if (mean := targets.headline_speed(results, name, "tcmalloc"))}
    bars = [bar_of(name, means[name]) for name in sorted(means, key=lambda name: -means[name])]
    return chart("Speed relative to tcmalloc",
                 "Longer is faster. Quarry: the fenced path. pmm.c: the course drop-in, with a "
                 "spinlock and masking. Both check every free.",
                 {"Geometric mean of eleven workloads": bars}, 1)


def workloads(results: Results) -> str:
    def bars(ours: str, rival: str) -> list[Bar]:
        speeds = targets.speeds(results, ours, rival, HEADLINE + FURTHER)
        return [Bar(name, speed, BLUE if speed >= 1 else RED) for name, speed in speeds.items()]

    return chart("Quarry's speed relative to each peer, workload by workload",
                 "The fenced path. Longer is faster; red is where Quarry loses. -2: on two CPUs. "
                 "A slash cuts a long bar.",
                 {f"{cc}, over {rival}": bars(f"quarry-{cc}", rival)
                  for rival in ("tcmalloc", "mimalloc") for cc in ("gcc", "clang")},
                 4, one_scale=True)


def time(results: Results) -> str:
    return chart("Nanoseconds per alloc and free",
                 "Shorter is faster. Bars are the best run, whiskers the median; a slash cuts a "
                 "long bar. -2: on two CPUs. Each panel has its own scale.",
                 panels_of(results, "time", "best"), 4)


def latency(results: Results) -> str:
    return chart("Nanoseconds per call at the 99.99th percentile",
                 "Shorter is better. The floor is a reading of the clock. A slash cuts a long bar. "
                 "Each panel has its own scale.", panels_of(results, "latency", "p99.99"), 3)


def memory(results: Results) -> str:
    return chart("Peak resident memory over peak requested",
                 "Shorter is better. Linux traces, in recorded order on 4 threads.",
                 panels_of(results, "resident", "over_requested"), 3, one_scale=True)


def sharing(results: Results) -> str:
    panels = {name: [Bar(f"{cpus} CPUs", results.get("sharing", f"{name}-{cpus}",
                                                     "quarry-gcc")["all"])
                     for cpus in SIMULATED_CPUS] for name in SHARING_WORKLOADS}
    return chart("Shared cache lines written per 1,000 calls",
                 "Counted on simulated CPUs. Equal bars mean a cost that stays flat. Each panel "
                 "has its own scale.", panels, 5)


def draw_all(results: Results) -> dict[str, str]:
    """By file name, for the measures that were taken."""
    needs = {speed: "time", workloads: "time", time: "time", latency: "latency",
             memory: "resident", sharing: "sharing"}
    return {f"{draw.__name__}.svg": draw(results) for draw, measure in needs.items()
            if results.workloads(measure)}
