"""Names the workloads, and runs one of them in a worker process."""
import itertools
import os
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build/bench"
TRACES = ("spawn", "files", "net")
CANNOT_SERVE = 3  # a worker's exit status
ENDLESS = 1_000_000
TIME_LIMIT = 120

Reading = dict[str, float]


class Failure(Exception):
    """A worker crashed, hung, or could not serve what it must."""


@dataclass(frozen=True)
class Workload:
    name: str
    kind: str
    cpus: int = 1
    trace: str = "-"
    heap_mib: int = 128


@dataclass(frozen=True)
class Length:
    """A warm-up, then the measured part. Each ends with its slices or its time."""
    warm_slices: int
    slices: int = ENDLESS
    milliseconds: int = ENDLESS
    warm_milliseconds: int = ENDLESS
    batches_per_slice: int = 16


HEADLINE = [
    *(Workload(kind, kind) for kind in ("pair", "batch", "churn", "mixed", "pages")),
    *(Workload(f"{kind}-2", kind, 2) for kind in ("churn", "mixed", "handoff")),
    *(Workload(trace, "replay", 1, trace) for trace in TRACES),
]
FURTHER = [
    *(Workload(f"{trace}-2", "crossed", 2, trace) for trace in TRACES),
    Workload("full", "full"),
]


def ordered(trace: str) -> Workload:
    return Workload(trace, "ordered", 4, trace)


def parse(output: str) -> Reading:
    return {name: float(value) for name, value in map(str.split, output.splitlines())}


def events_file(trace: str) -> Path:
    return BUILD / f"{trace}.events"


def run(worker: Path, meter: str, workload: Workload, length: Length,
        under: tuple[str, ...] = ()) -> Reading | None:
    """What the meter read, or None if the allocator cannot serve the workload."""
    command = [str(word) for word in (
        *under, worker, meter, workload.kind, events_file(workload.trace), workload.cpus,
        workload.heap_mib, length.batches_per_slice, length.warm_slices, length.warm_milliseconds,
        length.slices, length.milliseconds)]
    try:
        # A bare environment, so that no LD_PRELOAD or MALLOC_CONF changes a peer.
        done = subprocess.run(command, capture_output=True, text=True, timeout=TIME_LIMIT,
                              env={"PATH": os.environ.get("PATH", os.defpath)})
    except subprocess.TimeoutExpired:
        raise Failure(f"no end after {TIME_LIMIT} s: {' '.join(command)}") from None
    if done.returncode == CANNOT_SERVE:
        return None
    if done.returncode:
        raise Failure(f"{done.stderr}exit status {done.returncode}: {' '.join(command)}")
    return parse(done.stdout)


def must_run(worker: Path, meter: str, workload: Workload, length: Length,
             under: tuple[str, ...] = ()) -> Reading:
    reading = run(worker, meter, workload, length, under)
    if reading is None:
        raise Failure(f"{worker.name} refused a request of {workload.name}")
    return reading


def in_turn(names: list[str], round_number: int) -> list[str]:
    """Each round starts one further along, so that nobody always runs after the same other."""
    start = round_number % len(names)
    return names[start:] + names[:start]


def called_cost(profile: str, caller: str) -> int:
    """The instructions of all that a function called, from an uncompressed callgrind profile."""
    bodies = re.findall(rf"^fn={caller}\n(.*?)(?=^fn=|\Z)", profile, re.M | re.S)
    costs = (re.findall(r"^calls=.*\n\d+ (\d+)", body, re.M) for body in bodies)
    return sum(map(int, itertools.chain.from_iterable(costs)))


def instructions(worker: Path, workload: Workload, keep: Path | None = None) -> tuple[float, float]:
    """The allocator's own instructions per alloc and per free, once warm."""
    with tempfile.TemporaryDirectory() as folder:
        profile = keep or Path(folder, "profile")
        pairs = must_run(worker, "callgrind", workload, Length(warm_slices=2, slices=1), (
            "valgrind", "-q", "--tool=callgrind", "--instr-atstart=no", "--fair-sched=yes",
            "--toggle-collect=counted_alloc", "--toggle-collect=counted_free", "--compress-pos=no",
            "--compress-strings=no", "--callgrind-out-file=" + str(profile).replace("%", "%%"),
        ))["pairs"]
        text = profile.read_text()
    costs = called_cost(text, "counted_alloc"), called_cost(text, "counted_free")
    if not all(costs):
        raise Failure(f"callgrind saw no call of {worker.name}")
    return costs[0] / pairs, costs[1] / pairs
