"""The targets that are counts, on the real core.

Where the core misses one, `make bench` says so, and a test named `guard` keeps the
figure from getting worse.
"""
import unittest
from collections.abc import Callable, Iterator

import counted
import targets
from results import Results
from workers import TRACES, WORKLOADS


def measured(measure: Callable[[Results], Iterator[str]]) -> Results:
    results = Results()
    list(measure(results))
    return results


def shared_writes(workload: str, cpus: int) -> float:
    return counted.shared_writes(counted.WATCHED, workload, cpus)["all"]


class Targets(unittest.TestCase):
    def expect_met(self, results: Results, count: int) -> None:
        verdicts = targets.verdicts(results)
        self.assertEqual(len(verdicts), count)
        self.assertEqual([verdict for verdict in verdicts if not verdict.met], [])

    def expect_under(self, figures: dict[str, float], limits: dict[str, float]) -> None:
        self.assertEqual({name: figures[name] for name in limits if figures[name] > limits[name]},
                         {})

    def test_footprint_and_pool_lock(self) -> None:
        self.expect_met(measured(counted.pool), 2)

    def test_masked_stretches_and_the_fences_of_a_full_page_cache(self) -> None:
        self.expect_met(measured(counted.masked), 2)

    def test_cost_is_flat_in_a_heap_ten_times_larger(self) -> None:
        self.expect_met(measured(counted.heap_size), 1)

    def test_guard_for_the_missed_instructions_in_the_kernels(self) -> None:
        """kernel_instructions also fails unless it counts ten in a function of ten."""
        results = Results()
        for machine in counted.MACHINES:
            for trace in TRACES:
                results.add("kernels", trace, machine,
                            counted.kernel_instructions(machine, WORKLOADS[trace]))
        self.expect_under(targets.kernel_ratios(results, "x86_64-qemu"),
                          {"spawn": 1.02, "files": 0.98, "net": 0.94})
        self.expect_under(targets.kernel_ratios(results, "riscv64-qemu"),
                          {"spawn": 0.96, "files": 0.92, "net": 0.90})

    def test_the_fast_path_writes_no_shared_line(self) -> None:
        self.assertEqual(shared_writes("pair", 64), 0)

    def test_shared_writes_do_not_grow_with_the_cpus(self) -> None:
        few, many = (shared_writes("handoff", cpus) for cpus in (4, 64))
        self.assertGreater(few, 0)
        self.assertLess(many, 1.25 * few)

    def test_guard_for_the_missed_shared_writes_on_spawn(self) -> None:
        self.assertLessEqual(shared_writes("spawn", 4), 250)
