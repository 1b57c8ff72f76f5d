"""The measures that are counts, and come out the same in every run."""
import os
import subprocess
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product, takewhile
from math import inf
from pathlib import Path

import workers
from results import Results
from timed import peak_requested
from workers import BUILD, ROOT, TRACES, Failure, Length, Reading, Workload, library

QUARRY = "quarry-fence-gcc"
WATCHED = library(f"{QUARRY}-watched")
MACHINES = ("x86_64-qemu", "riscv64-qemu")
SIMULATED_CPUS = (4, 64, 256)
SHARING_WORKLOADS = ("pair", "churn", "mixed", "pages", "handoff", "spawn")
SHARED_PAGE_CACHE = Workload("page-cache-64", "page-cache", 64)
BORROWER = "quarry-borrowing-gcc"
HEAP_PERCENTS = range(100, 151)  # of the peak requested
PRIMITIVES = ("qr_cas",)


def tally(name: str, workload: Workload, warm_slices: int) -> Reading:
    return workers.meter(library(f"{name}-counting"), "tally", workload,
                         Length(warm_slices, slices=1), workers.SIMULATED)


def pool(results: Results) -> Iterator[str]:
    """The pool's lock in a second pass over each trace, and its peak in the first. The peak is
    Quarry's own count of the bytes that are out of its pool, on four simulated CPUs."""
    for trace in TRACES:
        yield trace
        requested = peak_requested(trace)
        for name in (QUARRY, "course-gcc"):
            for workload in (workers.WORKLOADS[trace], workers.ordered(trace)):
                warm = tally(name, workload, warm_slices=1)
                results.add("pool", trace, name, {
                    f"locks_per_200_calls_on_{workload.cpus}":
                    200 * warm["pool_locks"] / warm["calls"]})
            cold = tally(name, workers.ordered(trace), warm_slices=0)
            results.add("pool", trace, name,
                        {"peak_held": cold["peak_held"], "peak_requested": requested})


def replays(allocator: Path, trace: str, requested: int, percent: int) -> bool:
    """Whether a heap of this percentage of `requested`, in whole pages, never gives NULL."""
    workload = replace(workers.ordered(trace), heap_kib=requested * percent // 100 // 4096 * 4)
    try:
        workers.meter(allocator, "tally", workload, Length(slices=1), workers.SIMULATED)
    except workers.Refusal:
        return False
    return True


def search_heaps(suffices: Callable[[int], bool]) -> Reading:
    """Tries every size, since a heap may fail where a smaller one did not. `least` is the smallest
    that suffices, and `steady` the smallest from which all do."""
    sufficient = set(filter(suffices, HEAP_PERCENTS))
    steady = takewhile(sufficient.__contains__, reversed(HEAP_PERCENTS))
    return {"least": min(sufficient, default=inf) / 100, "steady": min(steady, default=inf) / 100}


def least_heap(results: Results) -> Iterator[str]:
    """Each trace is replayed once from boot, on four simulated CPUs. The heap has one unused object
    cache and one region, which holds all the bookkeeping. Sizes between the steps are not tried."""
    for trace in TRACES:
        yield trace
        requested = peak_requested(trace)
        found = search_heaps(partial(replays, library(QUARRY), trace, requested))
        results.add("least_heap", trace, QUARRY, {**found, "peak_requested": requested})


def borrowed(results: Results) -> Iterator[str]:
    """The first region of 256 KB, plus the most that the host had lent at once in granules of
    64 KB, by its own count. The host has ample memory, and never calls quarry_release."""
    for trace in TRACES:
        yield trace
        counts = workers.meter(library(BORROWER), "tally", workers.ordered(trace), Length(slices=1),
                               workers.SIMULATED)
        requested = peak_requested(trace)
        if counts["peak_borrowed"] < requested:
            raise Failure(f"{BORROWER} was seen to hold less than {trace} has live")
        results.add("borrowed", trace, BORROWER,
                    {"peak_borrowed": counts["peak_borrowed"], "peak_requested": requested})


def masked(results: Results) -> Iterator[str]:
    """The longest stretches from boot on, and the fences and stops of a second slice. A stretch
    that fences, or takes every CPU's lock, is a stop, and is reported apart."""
    recorded = [replace(workers.ordered(trace), name=f"{trace}-4") for trace in TRACES]
    for workload in (*workers.WORKLOADS.values(), *recorded, SHARED_PAGE_CACHE):
        yield workload.name
        length = Length(warm_slices=1, slices=1, batches_per_slice=max(1, 16 // workload.cpus))
        for name in (QUARRY, "quarry-pieces-gcc"):
            if workers.serves(name, workload):
                counts = workers.meter(library(name.replace("gcc", "masking")), "tally", workload,
                                       length, workers.SIMULATED)
                if not counts["masked_alone"]:
                    raise Failure(f"no masked instruction of {name} was counted")
                results.add("masked", workload.name, name, {
                    "alone": counts["masked_alone"], "stopping": counts["masked_stopping"],
                    **{each: counts[each] for each in ("fences", "stops", "reclaims")}})


def instructions_by_heap(allocator: Path, kind: str, small_mib: int = 64) -> Reading:
    small, large = (sum(workers.instructions(allocator, Workload(kind, kind, heap_kib=kib))) / 2
                    for kib in (small_mib << 10, 10 * small_mib << 10))
    return {"small_heap": small, "large_heap": large}


def heap_size(results: Results) -> Iterator[str]:
    """callgrind's count inside the two calls, in a heap of 64 MiB and in one ten times as large."""
    for kind in ("holes", "large-holes"):
        for name in (QUARRY, "quarry-fence-clang"):
            yield f"{kind}, {name}"
            results.add("heap_size", kind, name, instructions_by_heap(library(name), kind))


def boot(machine: str, workload: Workload) -> Reading:
    settings = {"ARCH": machine, "smp": "1", "mem": "160M", "AM_QEMU_FLAGS": "-icount shift=0",
                "mainargs": f"{workload.kind} {workload.trace}"}
    done = subprocess.run([ROOT / "abstract-machine/run.sh", "run", BUILD / machine / "icount.elf"],
                          capture_output=True, text=True,
                          env={"PATH": os.environ.get("PATH", os.defpath), **settings})
    if done.returncode:
        raise Failure(f"{done.stdout}{done.stderr}{machine} failed on {workload.name}")
    start = done.stdout.index("one_allocs")  # the firmware may have spoken first
    return workers.parse(done.stdout[start:])


def kernel_instructions(machine: str, workload: Workload) -> Reading:
    """A function of one instruction shows what the counting costs; one of ten proves it exact."""
    counts = boot(machine, workload)
    reading = {}
    for call in ("alloc", "free"):
        one, ten, pmm = (counts[f"{name}_{call}_instructions"] / counts[f"{name}_{call}s"]
                         for name in ("one", "ten", "pmm"))
        if ten - one != 9:
            raise Failure(f"{machine} counts {ten - one + 1} instructions in a function of 10")
        reading[call] = pmm - one + 1
    return reading


def kernels(results: Results) -> Iterator[str]:
    """One CPU runs with interrupts on, but no timer. Emulated time is never used."""
    for workload in workers.HEADLINE:
        for machine in MACHINES if workload.cpus == 1 else ():
            yield f"{workload.name}, {machine}"
            results.add("kernels", workload.name, machine, kernel_instructions(machine, workload))


def function_at(allocator: Path, address: int) -> str:
    """The innermost function, even if it was inlined, that says more than "a write"."""
    names = subprocess.run(["addr2line", "-f", "-i", "-e", allocator, hex(address)], check=True,
                           text=True, capture_output=True).stdout.splitlines()[::2]
    return next((name for name in names if name not in PRIMITIVES), names[-1])


def shared_writes(allocator: Path, name: str, cpus: int) -> Reading:
    """Per 1,000 calls: in all, by the function that wrote, and to the one busiest line."""
    kind, trace = ("ordered", name) if name in TRACES else (name, "-")
    workload = Workload(name, kind, cpus, trace, heap_kib=32 * cpus << 10)
    counts = workers.meter(allocator, "sharing", workload,
                           Length(warm_slices=1, slices=1, batches_per_slice=3),
                           workers.MODEL_CACHES)
    writes: Counter[str] = Counter()
    for site, count in counts.items():
        if site.startswith("0x"):
            writes["in " + function_at(allocator, int(site, 16))] += int(count)
    figures = {"all": sum(writes.values()), "busiest_line": counts["busiest_line"], **writes}
    if counts["busiest_line"]:
        writer = function_at(allocator, int(counts["busiest_site"]))
        figures["busiest_line in " + writer] = counts["busiest_line"]
    return {figure: 1000 * count / counts["calls"] for figure, count in figures.items()}


def sharing(results: Results) -> Iterator[str]:
    """The writes to all lines are what a call pays. Those to the busiest line limit the machine,
    since a line changes hands one CPU at a time: at b for 1,000 calls and t ns for a transfer, all
    CPUs together make at most 1,000 / (b * t) calls a nanosecond. The model has no clock, and so no
    spinning."""
    cells = list(product(SHARING_WORKLOADS, SIMULATED_CPUS))
    with ThreadPoolExecutor(2) as threads:  # no more, since the largest run takes 4 GB
        readings = threads.map(lambda cell: shared_writes(WATCHED, *cell), cells)
        for (name, cpus), reading in zip(cells, readings):
            results.add("sharing", f"{name}-{cpus}", QUARRY, reading)
            yield f"{name}, {cpus} CPUs"
