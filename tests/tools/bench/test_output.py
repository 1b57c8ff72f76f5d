"""From made-up readings: the verdicts, the tables, the CSV and the charts."""
import csv
import tempfile
import unittest
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import charts
import counted
import tables
import targets
import workers
from counted import QUARRY
from results import LABELS, Results


def timings(ns: float, undisturbed: int = 10) -> workers.Reading:
    """Three runs, each on a slower machine than the last."""
    return {f"{figure}_{run}": value for run in (1, 2, 3)
            for figure, value in (("ns", ns * run), ("turns", 10), ("undisturbed", undisturbed))}


def passing() -> Results:
    """Quarry takes 4 ns everywhere, and the others 10."""
    results = Results()
    for workload, name in product(workers.WORKLOADS.values(), LABELS):
        if workers.serves(name, workload):
            results.add("time", workload.name, name,
                        timings(4 if name.startswith(("quarry", "course")) else 10))
    for trace in workers.TRACES:
        results.add("pool", trace, QUARRY, {
            "locks_per_200_calls_on_1": 1, "locks_per_200_calls_on_4": 1,
            "peak_held": 1.875 * 2**20, "peak_requested": 1 << 20})
        results.add("least_heap", trace, QUARRY,
                    {"least": 1.25, "steady": 1.3, "peak_requested": 1 << 20})
        results.add("borrowed", trace, counted.BORROWER,
                    {"peak_borrowed": 2355 << 10, "peak_requested": 1 << 20})
        for machine in counted.MACHINES:
            results.add("kernels", trace, machine, {"alloc": 45, "free": 45})
    results.add("masked", "page-cache-64", QUARRY,
                {"alone": 25_000, "stopping": 90_000, "fences": 20, "stops": 20, "reclaims": 10})
    results.add("heap_size", "holes", QUARRY, {"small_heap": 100, "large_heap": 149})
    for name, cpus in product(counted.SHARING_WORKLOADS, counted.SIMULATED_CPUS):
        results.add("sharing", f"{name}-{cpus}", QUARRY, {"all": 0, "busiest_line": 0})
    return results


def missed(results: Results) -> list[int]:
    return [row for row, verdict in enumerate(targets.verdicts(results)) if not verdict.met]


class Output(unittest.TestCase):
    def test_each_target_can_be_missed_alone(self) -> None:
        self.assertEqual(missed(passing()), [])
        every = [workload.name for workload in workers.HEADLINE]
        misses = [
            ("time", [*every, "traded-2"], "tcmalloc", timings(3.9)),
            ("time", ["net-2"], "quarry-fence-clang", timings(15.5)),
            ("time", every, "quarry-unique-gcc", timings(14.4)),
            ("time", every, "quarry-plain-clang", timings(25.1)),
            ("time", ["objects"], "quarry-fence-gcc", timings(10.1)),
            ("time", ["bulk"], "quarry-fence-clang", timings(5.8)),
            ("time", every, "quarry-regions-gcc", timings(4.5)),
            ("time", every, "quarry-pieces-clang", timings(4.75)),
            ("time", ["realloc"], "quarry-fence-clang", timings(5.3)),
            ("time", ["page-cache"], "quarry-lowwater-gcc", timings(20.1)),
            ("time", ["traded-2"], "quarry-fence-gcc", timings(4.5)),
            ("time", ["zeroed"], "floor", timings(1.9)),
            ("time", every, "jemalloc", timings(2.9)),
            ("time", every, "three-lock-slabs", timings(7.9)),
            ("least_heap", ["files"], QUARRY, {"least": 1.26}),
            ("borrowed", ["spawn"], counted.BORROWER, {"peak_borrowed": 2356 << 10}),
            ("masked", ["page-cache-64"], QUARRY, {"alone": 25_001}),
            ("masked", ["page-cache-64"], QUARRY, {"fences": 21}),
            ("heap_size", ["holes"], QUARRY, {"large_heap": 150})]
        self.assertEqual(len(misses), len(targets.verdicts(passing())))
        for row, (measure, names, allocator, reading) in enumerate(misses):
            results = passing()
            for name in names:
                results.add(measure, name, allocator, reading)
            self.assertEqual(missed(results), [row])
            self.assertEqual(tables.report(results).count("**missed**"), 1)

    def test_a_near_miss_is_not_rounded_to_its_target(self) -> None:
        verdict = targets.at_least("", 1.25, {"a": 1.246, "b": 1.25, "c": 1.2501, "d": 0.974})
        self.assertEqual(verdict.measured, "a 1.246, b 1.25, c 1.2501, d 0.97")
        self.assertFalse(verdict.met)

    def test_the_mean_is_geometric_and_needs_all_fourteen(self) -> None:
        results = passing()
        results.add("time", "net-2", "glibc", timings(10 / 2**14))
        results.add("time", "traded-2", "glibc", timings(1e9))
        for speed in results.headline_speeds("glibc", "tcmalloc"):
            self.assertAlmostEqual(speed, 2)
        self.assertEqual(results.headline_speeds("one-list", "tcmalloc"), [])

    def test_a_ratio_is_taken_within_each_run_and_shown_with_its_spread(self) -> None:
        results = passing()
        results.add("time", "pair", QUARRY, {"ns_1": 5, "ns_3": 10})
        self.assertEqual(results.speeds("pair", QUARRY, "tcmalloc"), [2, 2.5, 3])
        self.assertIn("| 2.50 ±0.50 |", tables.report(results))

    def test_a_busy_machine_is_named(self) -> None:
        results = passing()
        self.assertNotIn("busy", tables.report(results))
        for name in results.allocators("time"):
            results.add("time", "churn-2", name, timings(4, undisturbed=4))
        self.assertIn("disturbed churn-2.", tables.report(results))

    def test_the_csv_holds_every_figure(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            passing().write(Path(folder, "results.csv"))
            lines = Path(folder, "results.csv").read_text().splitlines()
        read = Results()
        for row in csv.DictReader(lines):
            read.add(row["measure"], row["workload"], row["allocator"],
                     {row["figure"]: float(row["value"])})
        self.assertEqual(read.readings, passing().readings)

    def test_the_charts_show_the_figures(self) -> None:
        words = {name: list(ElementTree.fromstring(svg).itertext())
                 for name, svg in charts.draw_all(passing()).items()}
        self.assertEqual(words["speed.svg"].count("2.50"), 12)
        self.assertEqual(words["time.svg"].count("8.00"), 6 * 22 - 8 + 1 + len(workers.BURSTS))
