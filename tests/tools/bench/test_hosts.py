"""The firmware's map and the lender of pieces are as docs/benchmarks.md says."""
import subprocess
import unittest

from workers import BUILD

KB, MIB = 1 << 10, 1 << 20
PAGE, PIECE, GAP, REFUSED = 4 * KB, 64 * KB, 68 * KB, -1


def hosts(*steps: str) -> list[int]:
    done = subprocess.run([BUILD / "hosts", *" ".join(steps).split()], check=True, text=True,
                          capture_output=True)
    return [int(word) for word in done.stdout.split()]


def lend(size: int, align: int = PAGE) -> str:
    return f"lend {size} {align}"


def give_back(offset: int, size: int) -> str:
    return f"return {offset} {size}"


class Hosts(unittest.TestCase):
    def test_a_large_range_lies_under_32_small_ones(self) -> None:
        numbers = hosts("map")
        ranges = list(zip(numbers[::2], numbers[1::2]))
        *small, large = ranges
        self.assertEqual([300 * KB <= size <= 700 * KB for _, size in small], [True] * 32)
        self.assertEqual(sum(small[0]), 128 * MIB)
        self.assertGreater(large[1], 100 * MIB)
        for (above, _), (base, size) in zip(ranges, ranges[1:]):
            self.assertLess(base + size, above)

    def test_pieces_are_aligned_and_never_touch(self) -> None:
        self.assertEqual(hosts(lend(PIECE), lend(PIECE, MIB), lend(PIECE)),
                         [0, MIB, PIECE + GAP, 3 * PIECE])

    def test_a_hole_is_lent_again_only_with_its_gap(self) -> None:
        *pieces, peak = hosts(lend(PIECE), lend(PIECE), give_back(0, PIECE), lend(PIECE + PAGE),
                              lend(PIECE))
        self.assertEqual(pieces, [0, PIECE + GAP, 2 * (PIECE + GAP), 0])
        self.assertEqual(peak, 3 * PIECE + PAGE)

    def test_the_lender_runs_out_only_until_a_piece_is_back(self) -> None:
        most = 100 * MIB
        self.assertEqual(hosts(lend(most), lend(most), give_back(0, most), lend(PIECE)),
                         [0, REFUSED, 0, most])

    def test_only_what_was_lent_may_come_back(self) -> None:
        for steps in ([give_back(PAGE, PIECE)], [give_back(0, PAGE)], [give_back(0, PIECE)] * 2):
            with self.assertRaises(subprocess.CalledProcessError) as caught:
                hosts(lend(PIECE), *steps)
            self.assertIn("were not lent", caught.exception.stderr)
