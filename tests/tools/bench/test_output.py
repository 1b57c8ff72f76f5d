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
import timed
import workers
from results import LABELS, Results


def passing() -> Results:
    """Quarry takes 4 ns everywhere, and the others 10."""
    results = Results()
    for workload in workers.HEADLINE + workers.FURTHER:
        for name in LABELS:
            if not timed.may_refuse(name, workload):
                ns = 4 if name.startswith(("quarry", "course")) else 10
                results.add("time", workload.name, name,
                            {"best": ns, "median": 1.1 * ns, "worst": 2 * ns, "runs": 9})
    for trace in workers.TRACES:
        results.add("pool", trace, "quarry-gcc", {
            "locks_per_200_calls_on_1": 1, "locks_per_200_calls_on_4": 1,
            "peak_held": 3 << 20, "peak_in_powers_of_two": 1 << 20})
    results.add("heap_size", "holes", "quarry-gcc", {"small_heap": 100, "large_heap": 149})
    for name, cpus in product(counted.SHARING_WORKLOADS, counted.SIMULATED_CPUS):
        results.add("sharing", f"{name}-{cpus}", "quarry-gcc", {"all": 0, "busiest_line": 0})
    return results


def missed(results: Results) -> list[int]:
    return [row for row, verdict in enumerate(targets.verdicts(results)) if not verdict.met]


class Output(unittest.TestCase):
    def test_each_target_can_be_missed_alone(self) -> None:
        self.assertEqual(missed(passing()), [])
        every = [workload.name for workload in workers.HEADLINE]
        for row, (measure, names, allocator, reading) in enumerate([
                ("time", every, "tcmalloc", {"best": 3.9}),
                ("time", every, "mimalloc", {"best": 4.9}),
                ("time", ["net"], "quarry-clang", {"best": 20.1}),
                ("time", every, "jemalloc", {"best": 2.9}),
                ("time", every, "three-lock-slabs", {"best": 7.9}),
                ("time", ["mixed-2"], "quarry-gcc", {"best": 4.5}),
                ("pool", ["files"], "quarry-gcc", {"locks_per_200_calls_on_4": 1.01}),
                ("pool", ["spawn"], "quarry-gcc", {"peak_held": 3.16 * 2**20}),
                ("heap_size", ["holes"], "quarry-gcc", {"large_heap": 150}),
                ("sharing", ["churn-256"], "quarry-gcc", {"all": 0.01})]):
            results = passing()
            for name in names:
                results.add(measure, name, allocator, reading)
            self.assertEqual(missed(results), [row])
            self.assertEqual(tables.report(results).count("**missed**"), 1)

    def test_a_near_miss_is_not_rounded_to_its_target(self) -> None:
        verdict = targets.at_least("", 1.25, {"a": 1.246, "b": 1.25, "c": 1.2501, "d": 0.974})
        self.assertEqual(verdict.measured, "a 1.246, b 1.25, c 1.2501, d 0.97")
        self.assertFalse(verdict.met)

    def test_the_mean_is_geometric_and_needs_all_eleven(self) -> None:
        results = passing()
        results.add("time", "pair", "glibc", {"best": 10 / 2**11})
        results.add("time", "net-2", "glibc", {"best": 1e9})
        self.assertAlmostEqual(targets.headline_speed(results, "glibc", "tcmalloc") or 0, 2)
        self.assertIsNone(targets.headline_speed(results, "one-list", "tcmalloc"))

    def test_a_busy_machine_is_named(self) -> None:
        self.assertNotIn("busy", tables.report(passing()))
        for name, floor in (("net", {"median": 16.0}), ("churn-2", {"best": 16, "median": 16})):
            results = passing()
            results.add("time", name, "floor", floor)
            self.assertIn(f"unsteady on {name}.", tables.report(results))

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
        self.assertEqual(words["speed.svg"].count("2.50"), 4)
        self.assertEqual(words["time.svg"].count("4.00"), 4 * 15)
