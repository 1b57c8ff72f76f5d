"""Each meter reads right on an allocator whose answer is known."""
import unittest

import counted
import timed
import workers
from workers import BUILD, Length, Workload

PAIR = Workload("pair", "pair")
ONCE = Length(warm_slices=1, slices=1, batches_per_slice=4)


class Meters(unittest.TestCase):
    def test_each_peer_is_really_called(self) -> None:
        """A worker refuses to run if its malloc is not the library's."""
        for peer in ("tcmalloc", "mimalloc", "jemalloc", "glibc"):
            reading = workers.must_run(BUILD / peer, "time", PAIR, ONCE)
            self.assertEqual(reading["fastest"], reading["mean"])
        swapped = ("env", "LD_PRELOAD=libjemalloc.so.2")
        with self.assertRaisesRegex(workers.Failure, "malloc comes from .*jemalloc"):
            workers.run(BUILD / "tcmalloc", "time", PAIR, ONCE, under=swapped)

    def test_locks_of_the_baselines(self) -> None:
        for name, per_call in (("one-list", 1), ("per-cpu-lists", 1), ("three-lock-slabs", 1.5)):
            tally = workers.must_run(BUILD / f"{name}-counting", "tally", PAIR, ONCE)
            self.assertEqual((tally["locks"] / tally["calls"], tally["spins"]), (per_call, 0))

    def test_a_rare_stall_shows_in_the_tail(self) -> None:
        """A busy machine can only lengthen a call, so this bound holds under any load."""
        tail = workers.must_run(BUILD / "planted", "latency", PAIR, ONCE)
        self.assertGreaterEqual(tail["p99.99"], 100000)
        self.assertLess(tail["p50"], tail["p99.99"])

    def test_resident_memory_is_the_allocators_alone(self) -> None:
        def peak(name: str) -> float:
            return workers.must_run(BUILD / name, "resident", Workload("net", "replay", 1, "net"),
                                    Length(warm_slices=0, slices=1))["peak_resident"]

        requested, rounded = timed.peaks("net")
        self.assertTrue(requested < peak("three-lock-slabs-counting") < 2 * rounded)

    def test_instructions_leave_out_the_workload(self) -> None:
        floor = workers.instructions(BUILD / "floor", PAIR)
        self.assertEqual(floor, workers.instructions(BUILD / "floor", Workload("", "mixed")))
        self.assertLess(sum(floor), 10)

    def test_a_search_through_the_heap_is_not_flat(self) -> None:
        cost = counted.instructions_by_heap(BUILD / "three-lock-slabs-counting", "large-holes", 16)
        self.assertGreater(cost["large_heap"] / cost["small_heap"], 1.5)

    def test_a_shared_line_is_found_and_a_private_one_is_not(self) -> None:
        writes = counted.shared_writes(BUILD / "planted-sharing", "pair", 4)
        self.assertEqual(writes, dict.fromkeys(
            ("all", "busiest_line", "in planted_alloc", "busiest_line in planted_alloc"), 500))
