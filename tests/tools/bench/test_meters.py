"""Each meter reads right on an allocator whose answer is known."""
import tempfile
import unittest
from math import inf
from pathlib import Path

import counted
import timed
import workers
from workers import Length, Workload, library

PAIR = Workload("pair", "pair")
ONCE = Length(warm_slices=1, slices=1, batches_per_slice=4)


class Meters(unittest.TestCase):
    def test_the_peers_share_a_process_and_each_is_really_called(self) -> None:
        """A peer's library refuses to start unless its malloc is the peer's own."""
        peers = workers.PEERS
        race = workers.race({name: library(name) for name in peers}, PAIR, 1, run_number=1)
        self.assertEqual([race[name]["turns"] >= 3 for name in peers], [True] * 5)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "libjemalloc.so.2").symlink_to(library("floor"))
            with self.assertRaisesRegex(workers.Failure, "malloc"):
                workers.drive([library("jemalloc")], "tally", PAIR, ONCE,
                              under=("env", f"LD_LIBRARY_PATH={folder}"))

    def test_a_time_is_that_of_its_own_library(self) -> None:
        """The planted stalls alone take 50 ns a pair, and a busy machine can only add to that."""
        libraries = {name: library(name) for name in ("floor", "planted", "tcmalloc")}
        for run in range(len(libraries)):
            self.assertGreater(workers.race(libraries, PAIR, 1, run)["planted"]["ns"], 48)

    def test_locks_of_the_baselines(self) -> None:
        for name, per_call in (("one-list", 1), ("per-cpu-lists", 1), ("three-lock-slabs", 1.5)):
            tally = workers.meter(library(f"{name}-counting"), "tally", PAIR, ONCE)
            self.assertEqual((tally["locks"] / tally["calls"], tally["spins"]), (per_call, 0))

    def test_a_rare_stall_shows_in_the_tail(self) -> None:
        """A busy machine can only lengthen a call, so this bound holds under any load."""
        tail = workers.meter(library("planted"), "latency", PAIR, ONCE)
        self.assertGreaterEqual(tail["p99.99"], 100000)
        self.assertLess(tail["p50"], tail["p99.99"])

    def test_resident_memory_is_the_allocators_alone(self) -> None:
        def peak(name: str) -> float:
            return workers.meter(library(name), "resident", workers.WORKLOADS["net"],
                                 Length(slices=1))["peak_resident"]

        requested = timed.peak_requested("net")
        self.assertTrue(requested < peak("three-lock-slabs-counting") < 2 * requested)

    def test_a_heap_replays_a_trace_only_if_it_has_room(self) -> None:
        """The auditor wastes nothing, but the peak is no whole number of pages."""
        requested = timed.peak_requested("spawn")
        self.assertEqual([counted.replays(library("auditor"), "spawn", requested, percent)
                          for percent in (100, 101)], [False, True])

    def test_a_crash_is_not_taken_for_a_full_heap(self) -> None:
        with self.assertRaisesRegex(workers.Failure, "exit status"):
            counted.replays(library("missing"), "spawn", 1 << 20, 100)

    def test_the_search_finds_a_heap_under_one_that_fails(self) -> None:
        self.assertEqual(counted.search_heaps(lambda percent: percent == 103 or percent > 130),
                         {"least": 1.03, "steady": 1.31})
        self.assertEqual(counted.search_heaps(lambda _: False), {"least": inf, "steady": inf})

    def test_instructions_leave_out_the_workload(self) -> None:
        floor = workers.instructions(library("floor"), PAIR)
        self.assertEqual(floor, workers.instructions(library("floor"), Workload("", "mixed")))
        self.assertLess(sum(floor), 10)

    def test_the_kernels_count_instructions_exactly(self) -> None:
        """kernel_instructions fails unless it counts ten in a function of ten."""
        for machine in counted.MACHINES:
            self.assertGreater(min(counted.kernel_instructions(machine, PAIR).values()), 1)

    def test_the_pool_counts_its_lock_and_its_peak(self) -> None:
        cold = counted.tally(counted.QUARRY, workers.WORKLOADS["net"], warm_slices=0)
        self.assertTrue(0 < cold["pool_locks"] <= cold["locks"], cold)
        self.assertGreater(cold["peak_held"], timed.peak_requested("net"))

    def test_masked_stretches_are_counted_and_told_apart(self) -> None:
        tally = workers.meter(library("planted-masking"), "tally", PAIR, ONCE, workers.SIMULATED)
        self.assertTrue(1000 <= tally["masked_alone"] < 1020, tally)
        self.assertTrue(3000 <= tally["masked_stopping"] < 3020, tally)
        self.assertEqual((tally["fences"], tally["stops"]), (tally["calls"] / 2, tally["calls"]))

    def test_a_search_through_the_heap_is_not_flat(self) -> None:
        cost = counted.instructions_by_heap(library("three-lock-slabs-counting"), "large-holes", 16)
        self.assertGreater(cost["large_heap"] / cost["small_heap"], 1.5)

    def test_a_shared_line_is_found_and_a_private_one_is_not(self) -> None:
        writes = counted.shared_writes(library("planted-watched"), "pair", 4)
        self.assertEqual(writes, dict.fromkeys(
            ("all", "busiest_line", "in planted_alloc", "busiest_line in planted_alloc"), 500))
