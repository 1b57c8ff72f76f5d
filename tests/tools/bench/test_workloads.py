"""Each workload does what docs/benchmarks.md says."""
import unittest

import timed
import workers
from workers import WORKLOADS, Length, Workload, library

# From the recording: the percentage freed on another CPU, and the peak in KiB.
RECORDED = {"spawn": (20, 1468), "files": (13, 8257), "net": (31, 3082)}


def audit(workload: Workload) -> workers.Reading:
    return workers.meter(library("auditor"), "tally", workload, Length(warm_slices=1, slices=1),
                         workers.SIMULATED)


class Workloads(unittest.TestCase):
    def expect(self, name: str, **facts: float) -> workers.Reading:
        seen = audit(WORKLOADS[name])
        self.assertEqual({fact: seen[fact] for fact in facts}, facts)
        return seen

    def test_fourteen_make_the_headline(self) -> None:
        self.assertEqual([(each.kind, each.cpus) for each in workers.HEADLINE], [
            ("pair", 1), ("batch", 1), ("churn", 1), ("mixed", 1), ("pages", 1),
            ("churn", 2), ("mixed", 2), ("handoff", 2),
            *[("replay", 1)] * 3, *[("crossed", 2)] * 3])

    def test_pair(self) -> None:
        self.expect("pair", smallest=64, largest=64, peak_blocks=1, frees=131072)

    def test_batch_and_pages(self) -> None:
        self.expect("batch", smallest=1, largest=128, peak_blocks=4096, in_order=131072)
        self.expect("pages", smallest=4096, largest=4096, peak_blocks=4096, in_order=131072)

    def test_churn(self) -> None:
        seen = self.expect("churn", smallest=1, largest=128, peak_blocks=8192, frees=131072)
        self.assertLess(seen["in_order"], 100)
        self.expect("churn-2", peak_blocks=2 * 8192, crossed=0, frees=2 * 131072)

    def test_mixed(self) -> None:
        seen = self.expect("mixed", peak_blocks=8192)
        shares = {"to_128": (80, 0.4), "to_2048": (8, 0.3), "pages": (11.9, 0.3),
                  "from_8192": (0.1, 0.03)}
        for sizes, (percent, within) in shares.items():
            self.assertAlmostEqual(100 * seen[sizes] / seen["allocs"], percent, delta=within)
        self.assertEqual(sum(seen[sizes] for sizes in shares), seen["allocs"])
        self.assertTrue(120 << 10 < seen["largest"] <= 128 << 10)

    def test_traded(self) -> None:
        seen = self.expect("traded-2", largest=128, peak_blocks=2 * 8192, frees=4 * 131072)
        self.assertTrue(100_000 < seen["crossed"] < 150_000, seen["crossed"])

    def test_objects(self) -> None:
        bursts = {"smallest": 192, "largest": 192, "peak_blocks": 32, "in_order": 131072}
        self.expect("objects", **bursts, bulk_calls=0)
        self.expect("bulk", **bursts, bulk_calls=2 * 131072 // 32)

    def test_many_caches(self) -> None:
        seen = workers.meter(library("auditor"), "tally", WORKLOADS["bursts-of-32"],
                             Length(slices=1, batches_per_slice=1), workers.SIMULATED)
        facts = {"caches": 200, "highest_cpu": 63, "peak_blocks": 32, "crossed": 0,
                 "smallest": 32, "largest": 280, "in_order": (2 * 64 + 1) * 200 * 32}
        self.assertEqual({fact: seen[fact] for fact in facts}, facts)

    def test_page_cache(self) -> None:
        seen = self.expect("page-cache", smallest=4096, largest=4096, peak_blocks=32767)
        self.assertEqual(seen["in_order"], seen["frees"])
        self.assertEqual(seen["frees"], 32 * seen["evictions"])
        self.assertGreater(seen["allocs"] - seen["frees"], 32767 - 32)

    def test_zeroed(self) -> None:
        self.expect("zeroed", smallest=4096, largest=4096, peak_blocks=1, frees=16384)

    def test_realloc_and_its_twin_ask_for_the_same_blocks(self) -> None:
        resized = self.expect("realloc", doublings=131072, largest_doubled=192, smallest=13,
                              frees=131072 * 5 // 4, live_bytes=0)
        self.assertEqual(audit(WORKLOADS["copy"]),
                         {**resized, "doublings": 0, "largest_doubled": 0})

    def test_handoff(self) -> None:
        seen = self.expect("handoff-2", smallest=1, largest=128, crossed=131072, in_order=131072)
        self.assertTrue(64 <= seen["peak_blocks"] <= 1024)

    def test_full_and_holes(self) -> None:
        for kind, percent in (("full", 99), ("holes", 50), ("large-holes", 50)):
            seen = audit(Workload(kind, kind))
            self.assertAlmostEqual(100 * seen["peak_bytes"] / 2**27, 100, delta=0.1)
            self.assertAlmostEqual(100 * seen["live_bytes"] / 2**27, percent,
                                   delta=0.2 if kind == "full" else 1)

    def test_traces_match_their_recording(self) -> None:
        for trace, (percent, requested) in RECORDED.items():
            peak = timed.peak_requested(trace)
            self.assertAlmostEqual(peak / 1024, requested, delta=1)
            alone = self.expect(trace, peak_bytes=peak, crossed=0)
            self.assertEqual(alone["frees"], alone["allocs"])
            ordered = audit(workers.ordered(trace))
            self.assertEqual(ordered["peak_bytes"], peak)
            self.assertAlmostEqual(100 * ordered["crossed"] / ordered["frees"], percent, delta=1)
            self.expect(f"{trace}-2", crossed=ordered["crossed"], frees=alone["frees"])

    def test_a_refusal_is_never_timed(self) -> None:
        for name, workload in (("one-list-counting", "mixed"), ("floor", "full"),
                               ("glibc", "objects"), ("floor", "copy"),
                               ("three-lock-slabs-counting", "page-cache")):
            self.assertFalse(workers.serves(name, WORKLOADS[workload]))
            with self.assertRaisesRegex(workers.Failure, f"refused a request of {workload}"):
                workers.race({name: library(name)}, WORKLOADS[workload], 1, 0)
