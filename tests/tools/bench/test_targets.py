"""The targets that are counts, on the real core."""
import unittest
from collections.abc import Callable, Iterator

import counted
import targets
from results import Results
from workers import Workload


def verdicts(measure: Callable[[Results], Iterator[str]]) -> list[targets.Verdict]:
    results = Results()
    list(measure(results))
    return targets.verdicts(results)


class Targets(unittest.TestCase):
    def expect_met(self, verdict: targets.Verdict) -> None:
        self.assertTrue(verdict.met, f"{verdict.what}: {verdict.measured}, not {verdict.target}")

    def test_pool_lock_on_the_traces(self) -> None:
        self.expect_met(verdicts(counted.pool)[0])

    def test_cost_is_flat_in_a_heap_ten_times_larger(self) -> None:
        self.expect_met(*verdicts(counted.heap_size))

    def test_the_fast_path_writes_no_shared_line(self) -> None:
        self.assertEqual(counted.shared_writes(counted.WATCHED, "pair", 64)["all"], 0)

    def test_shared_writes_do_not_grow_with_the_cpus(self) -> None:
        few, many = (counted.shared_writes(counted.WATCHED, "handoff", cpus)["all"]
                     for cpus in (4, 64))
        self.assertGreater(few, 0)
        self.assertLess(many, 1.25 * few)

    def test_the_kernels_count_exactly(self) -> None:
        """kernel_instructions also fails unless it counts ten in a function of ten."""
        for machine in counted.MACHINES:
            for count in counted.kernel_instructions(machine, Workload("pair", "pair")).values():
                self.assertTrue(count.is_integer() and count > 10, f"{machine}: {count}")
