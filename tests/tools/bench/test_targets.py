"""The targets that are counts, on the real core."""
import unittest
from collections.abc import Callable, Iterator

import counted
import targets
from results import Results
from timed import peak_requested
from workers import TRACES, library


def measured(measure: Callable[[Results], Iterator[str]]) -> Results:
    results = Results()
    list(measure(results))
    return results


class Targets(unittest.TestCase):
    def expect_met(self, results: Results, count: int) -> None:
        verdicts = targets.verdicts(results)
        self.assertEqual(len(verdicts), count)
        self.assertEqual([verdict for verdict in verdicts if not verdict.met], [])

    def test_the_least_heap(self) -> None:
        """One heap within the target is proof enough, so the likeliest is tried first."""
        percents = range(targets.LEAST_HEAP_PERCENT, 99, -1)
        for trace in TRACES:
            requested = peak_requested(trace)
            self.assertTrue(any(counted.replays(library(counted.QUARRY), trace, requested, percent)
                                for percent in percents), trace)

    def test_what_a_borrowing_heap_holds(self) -> None:
        self.expect_met(measured(counted.borrowed), 1)

    def test_masked_stretches_and_the_fences_of_a_full_page_cache(self) -> None:
        self.expect_met(measured(counted.masked), 2)

    def test_cost_is_flat_in_a_heap_ten_times_larger(self) -> None:
        self.expect_met(measured(counted.heap_size), 1)
