#!/usr/bin/env python3
"""For tuning: compares versions of the core with each other and with peers, in a few seconds.

A figure is the fastest slice of any round, which holds up on a busy machine; `make bench` is
stricter. The last line is the speed relative to the first column.
"""
import argparse
import hashlib
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean

import workers
from workers import BUILD, ROOT, Workload

WORKLOADS = {workload.name: workload for workload in workers.HEADLINE + workers.FURTHER}


def make(*words: str) -> None:
    if subprocess.run(["make", "-s", "-j2", "-C", str(ROOT), *words]).returncode:
        sys.exit(1)


def build(source: Path, compiler: str) -> Path:
    """Builds a copy, so that an edit made meanwhile cannot change what is measured."""
    text = source.read_bytes()
    folder = BUILD / "compare" / hashlib.sha1(text).hexdigest()[:12]
    is_course = b"MODULE_DEF(pmm)" in text
    copy = folder / ("pmm.c" if is_course else "quarry.c")
    if not copy.exists():
        folder.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(text)
    worker = folder / f"{'course' if is_course else 'quarry'}-{compiler}"
    make(str(worker.relative_to(ROOT)))
    return worker


def times(columns: dict[str, Path], workload: Workload, rounds: int) -> dict[str, float]:
    best: dict[str, float] = {}
    length = workers.Length(warm_slices=2, milliseconds=12, batches_per_slice=8)
    for number in range(rounds):
        for name in workers.in_turn(list(columns), number):
            if reading := workers.run(columns[name], "time", workload, length):
                best[name] = min(reading["fastest"], best.get(name, reading["fastest"]))
    return best


def counts(columns: dict[str, Path], workload: Workload) -> dict[str, tuple[float, float]]:
    return {name: workers.instructions(worker, workload, Path(f"{worker}.{workload.name}.out"))
            for name, worker in columns.items()}


def compare(columns: dict[str, Path], chosen: list[Workload], rounds: int, count: bool) -> None:
    def show(label: str, cells: dict[str, str]) -> None:
        print(f"{label:10}", *(cells.get(name, "-").rjust(max(len(name), 21 if count else 8) + 1)
                               for name in columns), flush=True)

    show("alloc+free" if count else "ns/pair", {name: name for name in columns})
    rows = []
    for workload in chosen:
        if count:
            both = counts(columns, workload)
            rows.append({name: sum(pair) for name, pair in both.items()})
            cells = {name: f"{a:.1f}+{f:.1f} = {a + f:5.1f}" for name, (a, f) in both.items()}
        else:
            rows.append(times(columns, workload, rounds))
            cells = {name: f"{ns:.2f}" for name, ns in rows[-1].items()}
        show(workload.name, cells)
    first = next(iter(columns))
    rows = [row for row in rows if first in row]
    show("speed", {name: f"{geometric_mean(row[first] / row[name] for row in rows):.3f}"
                   for name in columns if rows and all(name in row for row in rows)})
    if count:
        print("profiles for callgrind_annotate:",
              *(f"{worker}.WORKLOAD.out" for worker in columns.values()), sep="\n  ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="quarry.c or pmm.c from `make dist`")
    parser.add_argument("-w", default=",".join(workload.name for workload in workers.HEADLINE),
                        metavar="WORKLOADS", help="of " + ",".join(WORKLOADS))
    parser.add_argument("-a", default="tcmalloc", metavar="ALLOCATORS",
                        help="workers of mk/bench.mk, such as mimalloc,floor,course-gcc")
    parser.add_argument("-c", default="gcc", choices=("gcc", "clang", "gcc,clang"))
    parser.add_argument("-r", default=5, type=int, metavar="ROUNDS")
    parser.add_argument("-i", action="store_true", help="count instructions with callgrind")
    args = parser.parse_args()
    if unknown := set(args.w.split(",")) - set(WORKLOADS):
        parser.error(f"no workload {', '.join(unknown)}; there are {', '.join(WORKLOADS)}")
    columns = {name: BUILD / name for name in args.a.split(",") if name}
    make("bench-events", *(f"build/bench/{name}" for name in columns))
    for source in args.files:
        for compiler in args.c.split(","):
            columns[f"{source}:{compiler}"] = build(source, compiler)
    if not columns:
        parser.error("nothing to compare")
    compare(columns, [WORKLOADS[name] for name in args.w.split(",")], args.r, args.i)


if __name__ == "__main__":
    try:
        main()
    except (workers.Failure, OSError) as error:
        sys.exit(str(error))
