"""The results as Markdown."""
from collections.abc import Callable, Iterable
from math import inf
from statistics import median

import targets
from counted import BORROWER, HEAP_PERCENTS, QUARRY
from results import LABELS, Results
from workers import HEADLINE, Reading, was_disturbed

Row = list[str]
LONGEST_NS = 2**18 - 1  # the last bucket of the latency meter


def table(head: Row, rows: Iterable[Row], text_columns: int = 1) -> str:
    """Padded, so that it reads as well in a terminal."""
    lines = [head, *rows]
    widths = [max(3, *(len(line[i]) for line in lines)) for i in range(len(head))]
    rule = [("" if i < text_columns else ":").rjust(width, "-") for i, width in enumerate(widths)]
    return "\n".join(
        "| " + " | ".join(cell.ljust(width) if i < text_columns else cell.rjust(width)
                          for i, (cell, width) in enumerate(zip(line, widths))) + " |"
        for line in (head, rule, *lines[1:]))


def figure(value: float) -> str:
    """About three significant digits."""
    if 0 < value < 0.001:
        return "<0.001"
    if value == 0 or value >= 99.95:
        return f"{value:,.0f}"
    return f"{value:.1f}" if value >= 9.995 else f"{value:.2f}" if value >= 0.1 else f"{value:.3f}"


def kib(size: float) -> str:
    return f"{size / 1024:,.0f}"


def grid(results: Results, measure: str, cell: Callable[[Reading], str]) -> str:
    """A row for each workload, a column for each allocator."""
    names = results.allocators(measure)
    rows = [[workload, *(cell(reading) if (reading := results.get(measure, workload, name)) else "–"
                         for name in names)] for workload in results.workloads(measure)]
    return table(["", *(LABELS.get(name, name) for name in names)], rows)


def with_spread(speeds: list[float]) -> str:
    return f"{median(speeds):.2f} ±{(max(speeds) - min(speeds)) / 2:.2f}" if speeds else "–"


def speed_table(results: Results, names: list[str]) -> str:
    rows = [[workload, *(with_spread(results.speeds(workload, name, "tcmalloc")) for name in names)]
            for workload in results.workloads("time") if results.runs(workload, "tcmalloc")]
    rows.insert(len(HEADLINE), ["**mean**", *(with_spread(results.headline_speeds(name, "tcmalloc"))
                                              for name in names)])
    return table(["", *(LABELS[name] for name in names)], rows)


def time(results: Results) -> str:
    ours = [name for name in LABELS if name.startswith("quarry") and "lowwater" not in name]
    others = [name for name in LABELS if not name.startswith(("quarry", "tcmalloc"))]
    page_caches = ([title, *(with_spread(results.speeds("page-cache", f"{build}-{cc}", "tcmalloc"))
                             for cc in targets.COMPILERS)]
                   for title, build in (("`reclaim` alone", "quarry-fence"),
                                        ("`low_water` at 2 MiB a CPU", "quarry-lowwater")))
    shown = [QUARRY, "quarry-fence-clang", "course-gcc", "tcmalloc", "three-lock-slabs", "floor"]
    times = ([workload, *(figure(median(runs)) if (runs := results.runs(workload, name)) else "–"
                          for name in shown)] for workload in results.workloads("time"))
    reallocs = ([LABELS[name], with_spread(costs)] for name in LABELS
                if (costs := results.realloc_costs(name)))
    return f"""### Time

Quarry's speed over tcmalloc's: the median of {len(results.runs("pair", QUARRY))} runs, and half \
their range. `-2` means on two CPUs.
The mean is geometric, of the {len(HEADLINE)} rows above it. – is a workload that cannot be served.

{speed_table(results, ours)}

The same, of {len(results.runs("pair", "glibc"))} runs, for the course's drop-in and the others:

{speed_table(results, others)}

The speed of page-cache over tcmalloc's, by what makes it evict:

{table(["", *targets.COMPILERS], page_caches)}

Nanoseconds per alloc and free:

{table(["", *(LABELS[name] for name in shown)], times)}

The time of a realloc that doubles a small block, over that of an alloc, a copy and a free:

{table(["", "realloc / copy"], reallocs)}"""


def nanoseconds(value: float) -> str:
    return f"over {LONGEST_NS - 1:,}" if value >= LONGEST_NS else f"{value:,.0f}"


def latency(results: Results) -> str:
    return f"""### Latency

Nanoseconds per call at the 99.9th / 99.99th percentile. Each includes a reading of the clock, which
the floor shows.

{grid(results, "latency", lambda r: f"{nanoseconds(r['p99.9'])} / {nanoseconds(r['p99.99'])}")}"""


def resident(results: Results) -> str:
    return f"""### Memory

Peak resident memory, bookkeeping included, over peak requested. Each trace is replayed in recorded
order on 4 threads.

{grid(results, "resident", lambda r: f"{r['over_requested']:.2f}")}"""


def heap_ratio(ratio: float) -> str:
    return f"over {HEAP_PERCENTS[-1] / 100:.2f}" if ratio == inf else f"{ratio:.2f}"


def least_heap(results: Results) -> str:
    rows = ([trace, kib(r["peak_requested"]), heap_ratio(r["least"]), heap_ratio(r["steady"])]
            for trace in results.workloads("least_heap")
            for r in [results.get("least_heap", trace, QUARRY)])
    return f"""### The least heap

The one region, bookkeeping included, that replays a trace on 4 CPUs with no NULL, over the peak
requested. Every hundredth from {HEAP_PERCENTS[0] / 100:.2f} to {HEAP_PERCENTS[-1] / 100:.2f} is \
tried, since a larger heap may fail where a smaller did not.

{table(["", "Peak requested, KiB", "Least that replays it", "All do from"], rows)}"""


def borrowed(results: Results) -> str:
    rows = ([trace, kib(r["peak_requested"]), kib(r["peak_borrowed"]),
             kib(targets.allowed_borrowing(r["peak_requested"]))]
            for trace in results.workloads("borrowed")
            for r in [results.get("borrowed", trace, BORROWER)])
    return f"""### A heap that borrows

KiB that it holds at most, in 64 KB pieces and its first region, during a trace on 4 CPUs.

{table(["", "Peak requested", "Peak held", "Allowed"], rows)}"""


def pool(results: Results) -> str:
    rows = ([trace, LABELS[name], *(figure(r[f"locks_per_200_calls_on_{n}"]) for n in (1, 4)),
             kib(r["peak_held"]), kib(r["peak_requested"])]
            for trace in results.workloads("pool") for name in results.allocators("pool")
            for r in [results.get("pool", trace, name)])
    return f"""### The pool

Its lock per 200 calls in a second pass over the trace, and KiB taken from it in a first on 4 CPUs.

{table(["", "", "Lock, 1 CPU", "Lock, 4 CPUs", "Peak taken", "Peak requested"], rows, 2)}"""


def locks(results: Results) -> str:
    return f"""### Locks

Locks taken / spins, per 1,000 calls, on 1, 2, 4 and 8 threads. With more threads than cores, most
spins are waits for a holder that is off its core.

{grid(results, "locks", lambda r: f"{figure(r['locks'])} / {figure(r['spins'])}")}"""


def heap_size(results: Results) -> str:
    return f"""### Heap size

Instructions per call in a fragmented heap of 64 MiB / 640 MiB.

{grid(results, "heap_size", lambda r: f"{figure(r['small_heap'])} / {figure(r['large_heap'])}")}"""


def kernels(results: Results) -> str:
    return f"""### In the kernels

Instructions per `pmm->alloc` / `pmm->free` under `-icount`, with the masking of interrupts and the
slow paths included.

{grid(results, "kernels", lambda r: f"{r['alloc']:.1f} / {r['free']:.1f}")}"""


def masked(results: Results) -> str:
    return f"""### Interrupts masked

The longest stretch in instructions: of those that hold up no other CPU / of those that do. `-4`
is a trace in recorded order on 4 CPUs, and `-64` one page cache that 64 CPUs fill.

{grid(results, "masked", lambda r: f"{r['alone']:,.0f} / {r['stopping']:,.0f}")}"""


def writers(reading: Reading, prefix: str) -> str:
    counts = {name.removeprefix(prefix): count for name, count in reading.items()
              if name.startswith(prefix)}
    return ", ".join(f"`{name}`" + (f" {100 * counts[name] / reading['all']:.0f}%"
                                    if len(counts) > 1 else "")
                     for name in sorted(counts, key=counts.__getitem__, reverse=True)[:3])


def sharing(results: Results) -> str:
    rows = ([name, writers(r, "in "), writers(r, "busiest_line in "), figure(r["all"]),
             figure(r["busiest_line"])]
            for name in results.workloads("sharing")
            for r in [results.get("sharing", name, QUARRY)])
    return f"""### Shared cache lines

Writes to a line that another CPU holds, per 1,000 calls, on 4, 64 and 256 simulated CPUs.

{table(["", "Written most by", "Busiest line's writer", "All lines", "Busiest line"], rows, 3)}"""


def disturbed(results: Results, workload: str) -> bool:
    return was_disturbed({name: {figure: sum(results.runs(workload, name, figure))
                                 for figure in ("turns", "undisturbed")}
                          for name in LABELS if results.runs(workload, name)})


def verdicts(results: Results) -> str:
    rows = [[v.what, v.target, v.measured, "met" if v.met else "**missed**"]
            for v in targets.verdicts(results)]
    if not rows:
        return ""
    warning = ""
    if names := [name for name in results.workloads("time") if disturbed(results, name)]:
        warning = (f"\n\n**The machine was busy:** other programs disturbed {', '.join(names)}. "
                   "Measure again before trusting the times.")
    return "### Targets\n\n" + table(["", "Target", "Measured", ""], rows, 4) + warning


def report(results: Results) -> str:
    sections = [section(results) for section in (time, latency, resident, least_heap, borrowed,
                                                 pool, locks, heap_size, kernels, masked, sharing)
                if results.workloads(section.__name__)]
    return "\n\n".join([*sections, verdicts(results)]).rstrip() + "\n"
