"""timed.py VERSION: runs the programs of timed/build.sh by turns, and prints their times."""
import re
import statistics
import subprocess
import sys

from run import PAIRS

ROUNDS = 101


def times(version, allocator):
    printed = subprocess.check_output(f"build/linux/{version}/timed/{allocator}", text=True)
    return {name: float(value) for name, value in re.findall(r"^figure (\w+) (\S+)", printed, re.M)}


def main(version):
    rounds = [(times(version, "slub"), times(version, "quarry")) for _ in range(ROUNDS)]
    print(f"{'nanoseconds a pair':32}{'SLUB':>7}{'Quarry':>7}{'ratio':>7}  its quartiles")
    for title, name in PAIRS.items():
        slub, quarry = (statistics.median(pair[side][name] for pair in rounds) for side in (0, 1))
        low, middle, high = statistics.quantiles(pair[1][name] / pair[0][name] for pair in rounds)
        print(f"{title:32}{slub:7.1f}{quarry:7.1f}{middle:7.2f}  {low:.2f} to {high:.2f}")
    print("Left out: masking interrupts, which flatters Quarry; other CPUs; the page allocator.")


if __name__ == "__main__":
    main(*sys.argv[1:])
