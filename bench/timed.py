"""The measures that depend on the machine: time, latency, resident memory, and spins."""
import struct
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

import workers
from results import LABELS, Results
from workers import BUILD, TRACES, Length, Reading, Workload

ROUNDS = 9
LATENCY_ROUNDS = 3
RIVALS = ["quarry-gcc", "course-gcc", "tcmalloc", "mimalloc", "jemalloc", "glibc",
          "three-lock-slabs"]
LOCK_DESIGNS = ["quarry-gcc", "course-gcc", "one-list", "per-cpu-lists", "three-lock-slabs"]
LOCK_WORKLOADS = ("churn", "mixed", "pages")
LOCK_CPUS = (1, 2, 4, 8)


def may_refuse(allocator: str, workload: Workload) -> bool:
    """The lists have only pages, and a malloc has no bound to fill it to."""
    if allocator in ("one-list", "per-cpu-lists"):
        return workload.kind in ("mixed", "replay", "crossed", "full")
    return workload.kind == "full" and not allocator.startswith(("quarry", "course", "three"))


def interleave(meter: str, chosen: list[Workload], allocators: list[str], length: Length,
               rounds: int, runs: dict[tuple[str, str], list[Reading]]) -> Iterator[str]:
    """Rounds are outermost, so a slow spell of the machine cannot hit all the runs of one cell."""
    for number in range(rounds):
        for workload in chosen:
            yield f"round {number + 1} of {rounds}, {workload.name}"
            for name in workers.in_turn(allocators, number):
                if not may_refuse(name, workload):
                    reading = workers.must_run(BUILD / name, meter, workload, length)
                    runs[workload.name, name].append(reading)


def time(results: Results) -> Iterator[str]:
    runs: dict[tuple[str, str], list[Reading]] = defaultdict(list)
    length = Length(warm_slices=6, warm_milliseconds=40, milliseconds=40)
    yield from interleave("time", workers.HEADLINE + workers.FURTHER, list(LABELS), length, ROUNDS,
                          runs)
    for cell, readings in runs.items():
        times = [reading["mean"] for reading in readings]
        results.add("time", *cell, {"best": min(times), "median": median(times),
                                    "worst": max(times), "runs": len(times)})


def latency(results: Results) -> Iterator[str]:
    runs: dict[tuple[str, str], list[Reading]] = defaultdict(list)
    chosen = [workload for workload in workers.HEADLINE
              if workload.name in ("mixed", "pages", "handoff-2", *TRACES)]
    length = Length(warm_slices=2, slices=8, milliseconds=250)
    yield from interleave("latency", chosen, [*RIVALS, "floor"], length, LATENCY_ROUNDS, runs)
    for cell, readings in runs.items():
        results.add("latency", *cell, {figure: min(reading[figure] for reading in readings)
                                       for figure in readings[0]})


def peaks(trace: str) -> tuple[int, int]:
    """The most bytes live at once: as requested, and with each size raised to a power of two."""
    live = rounded = peak = rounded_peak = 0
    for size, is_free in struct.iter_unpack("=Q6x?x", workers.events_file(trace).read_bytes()):
        sign = -1 if is_free else 1
        live += sign * size
        rounded += sign << (size - 1).bit_length()
        peak, rounded_peak = max(peak, live), max(rounded_peak, rounded)
    return peak, rounded_peak


def resident(results: Results) -> Iterator[str]:
    for trace in TRACES:
        requested, _ = peaks(trace)
        for name in RIVALS:
            yield f"{trace}, {name}"
            reading = workers.must_run(BUILD / name, "resident", workers.ordered(trace),
                                       Length(warm_slices=0, slices=1))
            results.add("resident", trace, name,
                        {**reading, "over_requested": reading["peak_resident"] / requested})


def locks(results: Results) -> Iterator[str]:
    for kind in LOCK_WORKLOADS:
        for cpus in LOCK_CPUS:
            workload = Workload(f"{kind}-{cpus}", kind, cpus, heap_mib=max(128, 64 * cpus))
            yield workload.name
            for name in LOCK_DESIGNS:
                if may_refuse(name, workload):
                    continue
                reading = workers.must_run(BUILD / f"{name}-counting", "tally", workload,
                                           Length(warm_slices=1, milliseconds=100))
                results.add("locks", workload.name, name, {
                    figure: 1000 * reading[figure] / reading["calls"]
                    for figure in ("locks", "spins")})
