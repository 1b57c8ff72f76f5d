#!/usr/bin/env python3
"""For tuning: compares builds of the core with each other and with peers, in about ten seconds.

A build is FILE[:WORD,...]. FILE is a quarry.c or a course/pmm.c that `make dist` wrote. The words:
  gcc (the default) or clang
  fence (the default), unique, or plain (a port with no macro); or, each with a fence,
    regions (a large region under 32 small ones), pieces (256 KB at a time, from get_pages),
    or lowwater (low_water at 2 MiB a CPU; it runs only page-cache)
  any flag for the compiler, such as -DNAME=1

The first column is in nanoseconds a pair. The others are speeds relative to it, so more is faster:
the median of the runs, and half their range. A ? marks a workload that other programs disturbed.
With -w realloc,copy a last row has each column's time for the first over its time for the second.
"""
import argparse
import hashlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, median

import workers
from workers import BUILD, HEADLINE, ROOT, WORKLOADS, Failure, Workload

COMPILERS = ("gcc", "clang")
PORTS = ("fence", "unique", "plain", "regions", "pieces", "lowwater")


@dataclass(frozen=True)
class Column:
    title: str
    library: Path

    def serves(self, workload: Workload) -> bool:
        return workers.serves(self.library.stem, workload)


def make(*words: str) -> None:
    if subprocess.run(["make", "-s", "-j2", "-C", str(ROOT), *words]).returncode:
        raise Failure("the build failed")


def build(title: str) -> Column:
    """Builds a copy, so that an edit made meanwhile cannot change what is measured."""
    file, _, listed = title.partition(":")
    words = [word for word in listed.split(",") if word]
    flags = [word for word in words if word.startswith("-")]
    if unknown := set(words) - {*COMPILERS, *PORTS, *flags}:
        raise Failure(f"{title}: no word {', '.join(unknown)}; there are "
                      f"{', '.join(COMPILERS + PORTS)}, and flags")
    compiler, port = (next((word for word in words if word in kind), kind[0])
                      for kind in (COMPILERS, PORTS))
    text = Path(file).read_bytes()
    folder = BUILD / "compare" / hashlib.sha1(text + repr(flags).encode()).hexdigest()[:12]
    is_course = b"MODULE_DEF(pmm)" in text
    copy = folder / ("course/pmm.c" if is_course else "quarry.c")
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(text)
    library = folder / (f"course-{compiler}.so" if is_course else f"quarry-{port}-{compiler}.so")
    here = folder.relative_to(ROOT)
    make(f"BENCH_CORE_FROM={here}", f"BENCH_CORE_TO={here}", f"BENCH_CORE_FLAGS={' '.join(flags)}",
         str(library.relative_to(ROOT)))
    return Column(title, library)


def show(label: str, columns: list[Column], cells: dict[Column, str], width: int) -> None:
    print(f"{label:12}", *(cells.get(column, "-").rjust(width) for column in columns), flush=True)


def show_titles(label: str, columns: list[Column], width: int) -> None:
    titles = {}
    for number, column in enumerate(columns):
        titles[column] = column.title if len(column.title) < width else f"[{number}]"
        if titles[column] != column.title:
            print(titles[column], column.title)
    show(label, columns, titles, width)


def spread(speeds: list[float]) -> str:
    return f"{median(speeds):.3f} ±{(max(speeds) - min(speeds)) / 2:.3f}"


def compare_times(columns: list[Column], chosen: list[Workload], runs: int, ms: int) -> None:
    show_titles("", columns, 14)
    headline: dict[Column, list[list[float]]] = {column: [] for column in columns[1:]}
    times: dict[str, dict[Column, float]] = {}
    for workload in chosen:
        present = [column for column in columns if column.serves(workload)]
        if not present:
            continue
        libraries = {column.title: column.library for column in present}
        races = [workers.race(libraries, workload, ms, run) for run in range(runs)]
        times[workload.name] = {column: median(race[column.title]["ns"] for race in races)
                                for column in present}
        first = [race[present[0].title]["ns"] for race in races]
        speeds = {column: [ns / race[column.title]["ns"] for ns, race in zip(first, races)]
                  for column in present[1:]}
        cells = {column: spread(each) for column, each in speeds.items()}
        show(workload.name + "?" * any(map(workers.was_disturbed, races)), columns,
             {present[0]: f"{median(first):.2f} ns", **cells}, 14)
        for column in speeds if workload in HEADLINE and present[0] == columns[0] else ():
            headline[column].append(speeds[column])
    if "realloc" in times and "copy" in times:
        show("realloc/copy", columns, {column: f"{ns / times['copy'][column]:.2f} x time"
                                       for column, ns in times["realloc"].items()}, 14)
    count = sum(workload in HEADLINE for workload in chosen)
    whole = {column: rows for column, rows in headline.items() if count and len(rows) == count}
    show(f"mean of {count}", columns, {column: spread([geometric_mean(run) for run in zip(*rows)])
                                       for column, rows in whole.items()}, 14)


def profile_of(column: Column, workload: str) -> Path:
    return column.library.with_suffix(f".{workload}.out")


def compare_counts(columns: list[Column], chosen: list[Workload]) -> None:
    def cell(column: Column, workload: Workload) -> str:
        if not column.serves(workload):
            return "-"
        a, f = workers.instructions(column.library, workload, profile_of(column, workload.name))
        return f"{a:.1f}+{f:.1f} = {a + f:5.1f}"

    show_titles("alloc+free", columns, 21)
    with ThreadPoolExecutor(2) as threads:
        rows = [{column: threads.submit(cell, column, each) for column in columns}
                for each in chosen]
        for workload, row in zip(chosen, rows):
            show(workload.name, columns, {c: cell.result() for c, cell in row.items()}, 21)
    print("profiles for callgrind_annotate:",
          *(profile_of(column, "WORKLOAD") for column in columns), sep="\n  ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("builds", nargs="*", metavar="BUILD")
    parser.add_argument("-w", default=",".join(workload.name for workload in HEADLINE),
                        metavar="WORKLOADS",
                        help="all; 1 for the headline's on one CPU; or some of "
                        + ", ".join(WORKLOADS))
    parser.add_argument("-a", default="tcmalloc", metavar="ALLOCATORS",
                        help="libraries of mk/bench.mk, such as tcmalloc,mimalloc,floor")
    parser.add_argument("-c", default="gcc", choices=("gcc", "clang", "gcc,clang"),
                        help="the compilers of the builds that name none")
    parser.add_argument("-r", default=3, type=int, metavar="RUNS", help="processes for a workload")
    parser.add_argument("-t", default=30, type=int, metavar="MS", help="for each column in a run")
    parser.add_argument("-i", action="store_true", help="count instructions with callgrind")
    args = parser.parse_args()
    groups = {"all": list(WORKLOADS), "1": [each.name for each in HEADLINE if each.cpus == 1]}
    names = groups.get(args.w, args.w.split(","))
    if unknown := set(names) - set(WORKLOADS):
        parser.error(f"no workload {', '.join(unknown)}; there are {', '.join(WORKLOADS)}")
    if args.r < 1:
        parser.error("-r must be at least 1")
    columns = [Column(name, workers.library(name)) for name in args.a.split(",") if name]
    make("bench-events", f"build/bench/{workers.THREADS}", "build/bench/floor.so",
         *(str(column.library.relative_to(ROOT)) for column in columns))
    for title in args.builds:
        words = title.partition(":")[2].split(",")
        if args.c == "gcc" or set(words) & set(COMPILERS):
            columns.append(build(title))
        else:
            columns += [build(title + (":" if ":" not in title else ",") + compiler)
                        for compiler in args.c.split(",")]
    if not columns:
        parser.error("nothing to compare")
    if len({column.library for column in columns}) < len(columns):
        parser.error("two columns are the same build; a flag such as -DAGAIN tells them apart")
    chosen = [WORKLOADS[name] for name in names]
    if args.i:
        compare_counts(columns, chosen)
    else:
        compare_times(columns, chosen, args.r, args.t)


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as error:
        sys.exit(str(error))
