"""The measures that depend on the machine: time, latency, resident memory, and spins."""
import struct
from collections import defaultdict
from collections.abc import Iterator

import workers
from results import LABELS, Results
from workers import TRACES, WORKLOADS, Length, Reading, Workload, library

RUNS, MILLISECONDS_EACH = 5, 25
RUNS_OF_ALL = 2  # the rest leave out the slow allocators, which take most of the time
IN_EVERY_RUN = ("quarry", "tcmalloc", "floor")
LATENCY_ROUNDS = 3
RIVALS = ["quarry-fence-gcc", "course-gcc", "tcmalloc", "mimalloc", "jemalloc", "glibc", "scudo",
          "three-lock-slabs"]
LOCK_DESIGNS = ["quarry-fence-gcc", "course-gcc", "one-list", "per-cpu-lists", "three-lock-slabs"]
LOCK_WORKLOADS = ("churn", "mixed", "pages")
LOCK_CPUS = (1, 2, 4, 8)


def time(results: Results) -> Iterator[str]:
    """Each run is a new process, since memory lies differently in each. Runs are outermost, so a
    slow spell of the machine cannot hit all those of one workload. worker/timing.c has the turns.

    Every library has the same object code for the workloads, and calls its allocator through the
    same function pointers. Sizes and victims are drawn from a fixed seed before the clock starts.
    Transparent huge pages are off, and threads are pinned to cores.

    The times of realloc and copy come from two processes, so their ratio is noisier than a speed.
    Handoff and the traces on two CPUs depend on how close the two cores are, which a virtual
    machine may change at any time. The peers pay for system calls when they grow or shrink, and
    of them only Scudo sets out to check every free. Masking interrupts costs Quarry nothing here,
    and pmm.c a store to a thread-local flag; the counts in the kernels include its real cost.
    """
    for run in range(RUNS):
        names = [name for name in LABELS if run < RUNS_OF_ALL or name.startswith(IN_EVERY_RUN)]
        for workload in WORKLOADS.values():
            yield f"run {run + 1} of {RUNS}, {workload.name}"
            libraries = {name: library(name) for name in names if workers.serves(name, workload)}
            for name, reading in workers.race(libraries, workload, MILLISECONDS_EACH, run).items():
                results.add("time", workload.name, name,
                            {f"{figure}_{run + 1}": value for figure, value in reading.items()})


def latency(results: Results) -> Iterator[str]:
    """The clock is read around each call, for up to a million calls or 100 ms. This includes the
    rare work that `time` leaves out, such as a peer's timed return of memory to the system. The
    floor shows what the clock and the host's interrupts add."""
    runs: dict[tuple[str, str], list[Reading]] = defaultdict(list)
    length = Length(warm_slices=2, slices=8, milliseconds=100)
    for number in range(LATENCY_ROUNDS):
        for workload in ("mixed", "pages", "handoff-2", *TRACES):
            yield f"round {number + 1} of {LATENCY_ROUNDS}, {workload}"
            for name in (*RIVALS, "floor"):
                runs[workload, name].append(
                    workers.meter(library(name), "latency", WORKLOADS[workload], length))
    for cell, readings in runs.items():
        results.add("latency", *cell, {figure: min(reading[figure] for reading in readings)
                                       for figure in readings[0]})


def peak_requested(trace: str) -> int:
    live = peak = 0
    for size, is_free in struct.iter_unpack("=Q6x?x", workers.events_file(trace).read_bytes()):
        live += -size if is_free else size
        peak = max(peak, live)
    return peak


def resident(results: Results) -> Iterator[str]:
    """The peak growth of resident memory, sampled every 512 allocations, while four threads replay
    a trace in recorded order. It includes bookkeeping, and freed pages that were not given back."""
    for trace in TRACES:
        requested = peak_requested(trace)
        for name in RIVALS:
            yield f"{trace}, {name}"
            reading = workers.meter(library(name), "resident", workers.ordered(trace),
                                    Length(slices=1))
            results.add("resident", trace, name,
                        {**reading, "over_requested": reading["peak_resident"] / requested})


def locks(results: Results) -> Iterator[str]:
    """Separate builds count acquisitions and spins. Quarry's are those of its pool, its classes and
    its CPUs. With more threads than cores, spins mostly measure the host's scheduler."""
    for kind in LOCK_WORKLOADS:
        for cpus in LOCK_CPUS:
            workload = Workload(f"{kind}-{cpus}", kind, cpus, heap_kib=max(128, 64 * cpus) << 10)
            yield workload.name
            for name in LOCK_DESIGNS:
                if not workers.serves(name, workload):
                    continue
                reading = workers.meter(library(f"{name}-counting"), "tally", workload,
                                        Length(warm_slices=1, milliseconds=50))
                results.add("locks", workload.name, name, {
                    figure: 1000 * reading[figure] / reading["calls"]
                    for figure in ("locks", "spins")})
