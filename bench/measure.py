#!/usr/bin/env python3
"""Takes the measures of `make bench`, and writes them as Markdown, CSV and SVG. results.csv has
every figure, as measure,workload,allocator,figure,value. A missed target does not fail the command,
but a crash, a hang or a wrongly refused request does."""
import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import charts
import counted
import tables
import timed
from results import Results
from workers import BUILD, Failure

MEASURES = {measure.__name__: measure for measure in (
    timed.time, timed.latency, timed.resident, timed.locks,
    counted.least_heap, counted.borrowed, counted.pool,
    counted.heap_size, counted.kernels, counted.masked, counted.sharing)}
PACKAGES = ("gcc-12", "clang-14", "libtcmalloc-minimal4", "libmimalloc2.0", "libjemalloc2", "libc6",
            "libclang-rt-14-dev")


def show_progress(title: str, steps: Iterator[str]) -> None:
    """A terminal gets one line that changes; a log gets a new one every ten seconds."""
    start = shown = time.monotonic()
    live = sys.stderr.isatty()
    for step in steps:
        if live:
            print(f"\r\033[K{title}: {step}", end="", file=sys.stderr, flush=True)
        elif time.monotonic() - shown > 10:
            print(f"{title}: {step}", file=sys.stderr)
            shown = time.monotonic()
    print("\r\033[K" * live + f"{title}: done in {time.monotonic() - start:.0f} s", file=sys.stderr)


def versions() -> str:
    try:
        return subprocess.run(["dpkg-query", "-Wf", "${Package} ${source:Upstream-Version}, ",
                               *PACKAGES], capture_output=True, text=True).stdout.rstrip(", ")
    except FileNotFoundError:
        return "not Debian's"


def conditions() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    return (f"Machine: {model[1] if model else os.uname().machine}, "
            f"{len(os.sched_getaffinity(0))} cores, load {os.getloadavg()[0]:.1f} at the start.\n"
            f"Packages: {versions()}.\n\n")


def write(results: Results, preface: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    results.write(folder / "results.csv")
    files = {"results.md": preface + tables.report(results), **charts.draw_all(results)}
    for name, content in files.items():
        (folder / name).write_text(content, encoding="utf-8")
    print("\n" + files["results.md"])
    print(f"Written to {os.path.relpath(folder)}:", "results.csv", *files)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", help="of " + " ".join(MEASURES) + "; all by default")
    parser.add_argument("--out", type=Path, default=BUILD / "results", metavar="FOLDER")
    args = parser.parse_args()
    if unknown := set(args.measures) - set(MEASURES):
        parser.error(f"no measure {', '.join(unknown)}; there are {', '.join(MEASURES)}")
    if len(os.sched_getaffinity(0)) < 2:
        print("warning: with one core, the times on two CPUs mean nothing", file=sys.stderr)
    chosen = args.measures or list(MEASURES)
    results, preface = Results(), conditions()
    try:
        for number, name in enumerate(chosen, 1):
            show_progress(f"[{number}/{len(chosen)}] {name}", MEASURES[name](results))
    except Failure:
        args.out.mkdir(parents=True, exist_ok=True)
        results.write(args.out / "unfinished.csv")
        raise
    write(results, preface, args.out)


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as error:
        sys.exit(f"\n{error}")
    except KeyboardInterrupt:
        sys.exit(130)
