"""run.py VERSION all|boots|defconfig|shell: boots the kernels that mk/linux.mk has built.

Each boot's console is kept in build/linux/VERSION/KERNEL-RUN.log.
"""
import os
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from guest import boot, qemu, record, results

BOOTS = 10
MOST_FOR_A_SCAN = 20_000  # instructions

# The loops of probe/pairs.c.
PAIRS = {
    "kmem_cache_alloc": "cache_pair",
    "in bulk, 32 at a time": "cache_bulk",
    "atomic, and freed by kfree": "cache_kfree",
    "kmalloc of 64 B": "kmalloc_pair",
    "kzalloc of 256 B": "kzalloc_pair",
    "kmalloc on churn": "churn",
    "kmalloc in waves of 2 MiB": "waves",
}

# If each wave's memory went back to Linux, it would take three times SLUB's instructions.
PAIR_BOUNDS = {"waves": (0, 2)}

# The guest's name for a figure, its unit, and the bounds on Quarry's over SLUB's.
ROWS = {
    **{f"instructions a pair: {title}": (name, 1, PAIR_BOUNDS.get(name))
       for title, name in PAIRS.items()},
    "instructions for a refused kmalloc of 64 B": ("refused_small", 1, (0, 2)),
    "  of 4 KB": ("refused_page", 1, (0, 2)),
    "millions of instructions: 100 pipelines": ("forks", 1e6, (0, 1.025)),
    "  10,000 files made": ("make_files", 1e6, None),
    "  and deleted": ("delete_files", 1e6, None),
    "  made and deleted": ("files", 1e6, (0, 1.05)),
    "KiB held: after boot": ("after_boot", 1, (0, 1.1)),
    "  with the files": ("with_files", 1, (0, 1.1)),
    "  just after a burst of frees": ("after_burst", 1, (0, 1.1)),
    "  after they are deleted, and caches shrunk": ("after_shrink", 1, (0, 1.1)),
    "  when 1% of 120,000 files survive": ("survivors", 1, (0, 1.25)),
    "  70 s after a load's last survivors go": ("after_survivors", 1, (0, 1.25)),
    "MiB available: 5 s after 40,000 sockets": ("after_sockets", 1024, (0.97, 1.03)),
    "  with 400,000 dentries": ("with_dentries", 1024, (0.97, 1.03)),
    "MiB of SReclaimable then": ("reclaimable", 1024, (0.9, 1.1)),
}

# Quarry does not reach these yet, so a miss is printed but fails nothing. The bounds of those rows
# only keep them from getting worse.
TARGETS = {"forks": 1.01, "files": 1.01}


def measure(pool, folder, allocator, number):
    """Starts the boots of one lean kernel. Returns a function that waits for their figures."""
    jobs = [pool.submit(boot, folder, f"lean-{allocator}", run, number)
            for run in ("instructions", "memory", "available")]

    def figures():
        found = {name: value for job in jobs for name, value in job.result().items()}
        if "make_files" in found and "delete_files" in found:
            found["files"] = found["make_files"] + found["delete_files"]
        return found
    return figures


def compare(pairs):
    """Prints the medians of some pairs of boots, SLUB's and Quarry's. Every pair is judged."""
    boots = [figures for pair in pairs for figures in pair]
    record(all(figures.get("two_instructions") == 2 for figures in boots),
           "the clock counts instructions")
    complete = all(name in figures for figures in boots for name, _, _ in ROWS.values())
    record(complete, "every figure was measured")
    if not complete:
        return
    scan = max(quarry.get("scan", float("inf")) for _, quarry in pairs)
    record(scan <= MOST_FOR_A_SCAN, f"a scan that finds nothing takes {scan:.0f} instructions")
    print(f"\n{'':48}{'SLUB':>9}{'Quarry':>9}{'least':>7}{'most':>7}  bounds")
    for title, (name, unit, bounds) in ROWS.items():
        slub, quarry = (statistics.median(pair[side][name] for pair in pairs) for side in (0, 1))
        ratios = [pair[1][name] / pair[0][name] for pair in pairs]
        verdict = ""
        if bounds:
            results.append(bounds[0] <= min(ratios) and max(ratios) <= bounds[1])
            verdict = f"  {bounds[0]} to {bounds[1]}: {'ok' if results[-1] else 'FAIL'}"
        if name in TARGETS:
            is_met = max(ratios) <= TARGETS[name]
            verdict += f"; target {TARGETS[name]}: {'met' if is_met else 'MISSED'}"
        print(f"{title:48}{slub / unit:9.1f}{quarry / unit:9.1f}"
              f"{min(ratios):7.3f}{max(ratios):7.3f}{verdict}")
    print()


def main(version, goal):
    folder = Path("build/linux") / version
    if goal == "shell":
        os.execvp("qemu-system-x86_64", qemu(folder, "checked-quarry", "shell"))
    checked = {"all": [("checked", run) for run in ("load", "pressure", "on_alloc", "on_free")],
               "defconfig": [("defconfig", "load"), ("defconfig", "pressure")]}.get(goal, [])
    numbers = {"all": [""], "boots": [f"-{n + 1}" for n in range(BOOTS)]}.get(goal, [])
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(boot, folder, f"{kind}-quarry", run) for kind, run in checked]
        pairs = [[measure(pool, folder, allocator, number) for allocator in ("slub", "quarry")]
                 for number in numbers]
    for job in jobs:
        job.result()
    if pairs:
        compare([(slub(), quarry()) for slub, quarry in pairs])
    print(f"{sum(results)} passed, {results.count(False)} failed")
    return not all(results)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
