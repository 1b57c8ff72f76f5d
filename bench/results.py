"""Every figure of a run, and the CSV file that holds them."""
import csv
from pathlib import Path
from statistics import geometric_mean

from workers import HEADLINE, Reading

COLUMNS = ("measure", "workload", "allocator", "figure", "value")

LABELS = {
    "quarry-fence-gcc": "fence, gcc",
    "quarry-fence-clang": "fence, clang",
    "quarry-unique-gcc": "unique, gcc",
    "quarry-unique-clang": "unique, clang",
    "quarry-plain-gcc": "no macro, gcc",
    "quarry-plain-clang": "no macro, clang",
    "quarry-regions-gcc": "regions, gcc",
    "quarry-regions-clang": "regions, clang",
    "quarry-pieces-gcc": "pieces, gcc",
    "quarry-pieces-clang": "pieces, clang",
    "quarry-lowwater-gcc": "low water, gcc",
    "quarry-lowwater-clang": "low water, clang",
    "course-gcc": "pmm.c, gcc",
    "course-clang": "pmm.c, clang",
    "tcmalloc": "tcmalloc",
    "mimalloc": "mimalloc",
    "jemalloc": "jemalloc",
    "glibc": "glibc",
    "scudo": "Scudo",
    "one-list": "one list",
    "per-cpu-lists": "per-CPU lists",
    "three-lock-slabs": "three-lock slabs",
    "floor": "floor",
}


class Results:
    """Readings by measure, workload and allocator. What cannot be served has no reading."""

    def __init__(self) -> None:
        self.readings: dict[tuple[str, str, str], Reading] = {}

    def add(self, measure: str, workload: str, allocator: str, reading: Reading) -> None:
        self.readings.setdefault((measure, workload, allocator), {}).update(reading)

    def get(self, measure: str, workload: str, allocator: str) -> Reading:
        return self.readings.get((measure, workload, allocator), {})

    def workloads(self, measure: str) -> list[str]:
        return list(dict.fromkeys(key[1] for key in self.readings if key[0] == measure))

    def allocators(self, measure: str) -> list[str]:
        found = list(dict.fromkeys(key[2] for key in self.readings if key[0] == measure))
        return [name for name in LABELS if name in found] + [n for n in found if n not in LABELS]

    def runs(self, workload: str, allocator: str, figure: str = "ns") -> list[float]:
        """A figure of each timed run."""
        return [value for name, value in self.get("time", workload, allocator).items()
                if name.startswith(f"{figure}_")]

    def speeds(self, workload: str, allocator: str, rival: str) -> list[float]:
        """Speed over the rival's in each run that both were in. Empty if either sat out."""
        return [theirs / ours
                for ours, theirs in zip(self.runs(workload, allocator), self.runs(workload, rival))]

    def headline_speeds(self, allocator: str, rival: str) -> list[float]:
        """The same, as the geometric mean of the headline's workloads."""
        rows = (self.speeds(workload.name, allocator, rival) for workload in HEADLINE)
        return [geometric_mean(run) for run in zip(*rows)]

    def realloc_costs(self, allocator: str) -> list[float]:
        """The time of realloc over that of copy, in each run."""
        return [resized / copied for resized, copied
                in zip(self.runs("realloc", allocator), self.runs("copy", allocator))]

    def write(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            out = csv.writer(file)
            out.writerow(COLUMNS)
            for key, reading in self.readings.items():
                out.writerows((*key, figure, f"{value:.10g}") for figure, value in reading.items())
