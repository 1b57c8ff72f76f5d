"""Names the workloads, and runs one of them in a driver process."""
import os
import re
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build/bench"
THREADS, SIMULATED, MODEL_CACHES = "on-threads", "on-simulated-cpus", "on-model-caches"
TRACES = ("spawn", "files", "net")
BURSTS = tuple(f"bursts-of-{count}" for count in (1, 8, 32, 600))
PEERS = ("tcmalloc", "mimalloc", "jemalloc", "glibc", "scudo")
CANNOT_SERVE = 3  # a driver's exit status
ENDLESS = 1_000_000
TIME_LIMIT = 120
# Bare, so that no LD_PRELOAD or MALLOC_CONF changes a peer. The peers keep their thread caches in
# static TLS, of which glibc by default leaves too little for libraries that are loaded late.
ENVIRONMENT = {"PATH": os.environ.get("PATH", os.defpath),
               "GLIBC_TUNABLES": "glibc.rtld.optional_static_tls=16384"}

Reading = dict[str, float]


class Failure(Exception):
    """A run crashed, hung, or could not serve what it must."""


class Refusal(Failure):
    """An allocator gave NULL, or lacks a call that the workload makes."""


@dataclass(frozen=True)
class Workload:
    name: str
    kind: str
    cpus: int = 1
    trace: str = "-"
    heap_kib: int = 128 << 10


@dataclass(frozen=True)
class Length:
    """A warm-up, then the measured part, which ends with its slices or its time."""
    warm_slices: int = 0
    slices: int = ENDLESS
    milliseconds: int = ENDLESS
    batches_per_slice: int = 16


HEADLINE = [
    *(Workload(kind, kind) for kind in ("pair", "batch", "churn", "mixed", "pages")),
    *(Workload(f"{kind}-2", kind, 2) for kind in ("churn", "mixed", "handoff")),
    *(Workload(trace, "replay", 1, trace) for trace in TRACES),
    *(Workload(f"{trace}-2", "crossed", 2, trace) for trace in TRACES),
]
FURTHER = [
    Workload("traded-2", "traded", 2),
    *(Workload(kind, kind) for kind in ("objects", "bulk", "page-cache", "full", "zeroed")),
    *(Workload(kind, kind) for kind in ("realloc", "copy")),
    *(Workload(kind, kind, heap_kib=1 << 20) for kind in BURSTS),
]
WORKLOADS = {workload.name: workload for workload in HEADLINE + FURTHER}


def ordered(trace: str) -> Workload:
    return Workload(trace, "ordered", 4, trace)


def library(name: str) -> Path:
    return BUILD / f"{name}.so"


def serves(name: str, workload: Workload) -> bool:
    """Whether the allocator of a library's name takes part in a workload."""
    if "lowwater" in name:
        return workload.kind == "page-cache"
    fixed_heap = name.startswith("quarry") and "pieces" not in name
    if workload.kind in BURSTS:
        return name.startswith("quarry-fence")
    if workload.kind in ("objects", "bulk"):
        return name.startswith(("quarry", "tcmalloc", "floor"))
    if workload.kind == "zeroed":
        return name.startswith(("quarry", "floor"))
    if workload.kind in ("realloc", "copy"):
        return name.startswith(("quarry", *PEERS))
    if workload.kind == "page-cache":
        return fixed_heap or name in ("tcmalloc", "floor")
    if workload.kind == "full":
        return fixed_heap or name.startswith(("course", "three-lock-slabs"))
    only_pages = name.startswith(("one-list", "per-cpu-lists"))
    return not (only_pages and workload.kind in ("mixed", "replay", "crossed"))


def parse(output: str) -> Reading:
    return {name: float(value) for name, value in map(str.split, output.splitlines())}


def events_file(trace: str) -> Path:
    return BUILD / f"{trace}.events"


def drive(libraries: Sequence[Path], meter: str, workload: Workload, length: Length,
          driver: str = THREADS, under: tuple[str, ...] = ()) -> Reading:
    command = [str(word) for word in (
        *under, BUILD / driver, meter, workload.kind, events_file(workload.trace), workload.cpus,
        workload.heap_kib, length.batches_per_slice, length.warm_slices, length.slices,
        length.milliseconds, *libraries)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=TIME_LIMIT,
                              env=ENVIRONMENT)
    except subprocess.TimeoutExpired:
        raise Failure(f"no end after {TIME_LIMIT} s: {' '.join(command)}") from None
    if done.returncode == CANNOT_SERVE:
        raise Refusal(f"an allocator refused a request of {workload.name}: {' '.join(command)}")
    if done.returncode:
        raise Failure(f"{done.stderr}exit status {done.returncode}: {' '.join(command)}")
    return parse(done.stdout)


def meter(allocator: Path, name: str, workload: Workload, length: Length,
          driver: str = THREADS) -> Reading:
    return drive([allocator], name, workload, length, driver)


def race(libraries: dict[str, Path], workload: Workload, milliseconds_each: int,
         run_number: int) -> dict[str, Reading]:
    """Times the libraries in one process. Each run starts one further along, so that nobody always
    has the same place in memory or in the order of turns."""
    names = list(libraries)
    names = names[run_number % len(names):] + names[:run_number % len(names)]
    reading = drive([libraries[name] for name in names], "time", workload,
                    Length(milliseconds=milliseconds_each))
    figures = ("ns", "turns", "undisturbed")
    return {name: {figure: reading[f"{index}.{figure}"] for figure in figures}
            for index, name in enumerate(names)}


def was_disturbed(race: dict[str, Reading]) -> bool:
    """Whether other programs took the cores in most turns."""
    return sum(each["undisturbed"] / each["turns"] for each in race.values()) < len(race) / 2


def called_cost(profile: str, callers: str) -> int:
    """The instructions of all that some functions called, from an uncompressed profile."""
    cost = 0
    for body in re.findall(rf"^fn={callers}\w*\n(.*?)(?=^fn=|\Z)", profile, re.M | re.S):
        cost += sum(map(int, re.findall(r"^calls=.*\n\d+ (\d+)", body, re.M)))
    return cost


def instructions(allocator: Path, workload: Workload,
                 keep: Path | None = None) -> tuple[float, float]:
    """The allocator's own instructions per alloc and per free, once warm."""
    with tempfile.TemporaryDirectory() as folder:
        profile = keep or Path(folder, "profile")
        length = Length(warm_slices=2, slices=1)
        pairs = drive([allocator], "callgrind", workload, length, under=(
            "valgrind", "-q", "--tool=callgrind", "--instr-atstart=no", "--fair-sched=yes",
            "--toggle-collect=counted_*", "--compress-pos=no", "--compress-strings=no",
            "--callgrind-out-file=" + str(profile).replace("%", "%%"),
        ))["pairs"]
        text = profile.read_text()
    costs = called_cost(text, "counted_alloc"), called_cost(text, "counted_free")
    if not costs[0]:
        raise Failure(f"callgrind saw no call of {allocator.name}")
    return costs[0] / pairs, costs[1] / pairs
