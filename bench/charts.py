"""The results as SVG charts. Each is a grid of panels, and each panel a column of bars."""
from collections.abc import Iterator
from dataclasses import dataclass, replace
from html import escape
from statistics import median

from counted import QUARRY, SHARING_WORKLOADS, SIMULATED_CPUS
from results import LABELS, Results
from tables import figure
from workers import HEADLINE

WIDTH, MARGIN, LABEL_WIDTH, VALUE_WIDTH, ROW = 900, 20, 150, 56, 18
BLUE, GREY, GOLD, RED = "#1f6fb5", "#9aa3ad", "#d9a441", "#c8553d"
COLOURS = {"quarry": BLUE, "course": "#7db4e0", "one": GOLD, "per": GOLD, "three": GOLD,
           "floor": "#dde1e5"}  # by the first word of an allocator's name


@dataclass(frozen=True)
class Bar:
    label: str
    value: float | None
    colour: str = BLUE
    whiskers: tuple[float, float] | None = None


def bar_of(allocator: str, values: list[float]) -> Bar:
    """At the median, with whiskers to the least and the most."""
    label = "Quarry, " * allocator.startswith("quarry") + LABELS[allocator]
    return Bar(label, median(values) if values else None,
               COLOURS.get(allocator.split("-")[0], GREY),
               (min(values), max(values)) if len(values) > 1 else None)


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
    elif bar.whiskers:
        start, end = (x + room * min(value, top) / top for value in bar.whiskers)
        yield (f'<path d="M{start:.1f} {y + 3.5}v6m0 -3H{end:.1f}m0 -3v6" stroke="#222" '
               'fill="none"/>')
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
    return {workload: [bar_of(name, [results.get(measure, workload, name)[value]])
                       for name in results.allocators(measure)]
            for workload in results.workloads(measure)}


def speed(results: Results) -> str:
    bars = [bar_of(name, speeds) for name in LABELS if name != "floor"
            if (speeds := results.headline_speeds(name, "tcmalloc"))]
    return chart("Speed relative to tcmalloc",
                 "Longer is faster. Whiskers span the runs. Quarry, Scudo and pmm.c, the course's "
                 "drop-in, check every free.",
                 {f"Geometric mean of {len(HEADLINE)} workloads":
                  sorted(bars, key=lambda bar: -(bar.value or 0))}, 1)


def workloads(results: Results) -> str:
    def bar(workload: str, ours: str) -> Bar:
        drawn = bar_of(ours, results.speeds(workload, ours, "tcmalloc"))
        return replace(drawn, label=workload, colour=BLUE if (drawn.value or 0) >= 1 else RED)

    names = [name for name in results.workloads("time") if results.runs(name, "tcmalloc")]
    return chart("Quarry's speed relative to tcmalloc, workload by workload",
                 "Longer is faster; red is where Quarry loses. -2: on two CPUs. Whiskers span the "
                 "runs. A slash cuts a long bar.",
                 {LABELS[ours]: [bar(name, ours) for name in names]
                  for ours in (QUARRY, "quarry-fence-clang", "quarry-unique-gcc",
                               "quarry-plain-gcc")}, 4, one_scale=True)


def time(results: Results) -> str:
    names = [name for name in results.allocators("time") if not name.endswith("clang")]
    return chart("Nanoseconds per alloc and free",
                 "Shorter is faster. Whiskers span the runs; a slash cuts a long bar. -2: on two "
                 "CPUs. Each panel has its own scale.",
                 {workload: [bar_of(name, results.runs(workload, name)) for name in names]
                  for workload in results.workloads("time")}, 4)


def latency(results: Results) -> str:
    return chart("Nanoseconds per call at the 99.99th percentile",
                 "Shorter is better. The floor is a reading of the clock. A slash cuts a long bar. "
                 "Each panel has its own scale.", panels_of(results, "latency", "p99.99"), 3)


def memory(results: Results) -> str:
    return chart("Peak resident memory over peak requested",
                 "Shorter is better. Linux traces, in recorded order on 4 threads.",
                 panels_of(results, "resident", "over_requested"), 3, one_scale=True)


def sharing(results: Results) -> str:
    panels = {name: [Bar(f"{cpus} CPUs", results.get("sharing", f"{name}-{cpus}", QUARRY)["all"])
                     for cpus in SIMULATED_CPUS] for name in SHARING_WORKLOADS}
    return chart("Shared cache lines written per 1,000 calls",
                 "Counted on simulated CPUs. Equal bars mean a cost that stays flat. Each panel "
                 "has its own scale.", panels, 3)


def draw_all(results: Results) -> dict[str, str]:
    """By file name, for the measures that were taken."""
    needs = {speed: "time", workloads: "time", time: "time", latency: "latency",
             memory: "resident", sharing: "sharing"}
    return {f"{draw.__name__}.svg": draw(results) for draw, measure in needs.items()
            if results.workloads(measure)}
