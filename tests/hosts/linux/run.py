"""Boots the kernels that make linux built, checks what they print, and sets Quarry beside SLUB.

Each boot's console is kept in build/linux/KERNEL-RUN.log.
"""
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

BUILD = Path("build/linux")
LIMIT = 600  # seconds for one boot
ALARM = re.compile(r"WARNING:|BUG:|Oops|Call Trace|Kernel panic|detected stall|Out of memory")

# A run of the guest's init: its CPUs, its RAM, and more flags for QEMU.
MACHINES = {
    "load": (4, "256M", []),
    "pressure": (4, "40M", []),
    "bad_frees": (4, "256M", []),
    "memory": (4, "256M", []),
    "instructions": (1, "256M", ["-icount", "shift=0,sleep=off"]),
    "shell": (4, "256M", []),
}

# More for the kernel's command line. Calibrating a timer is slow while instructions are counted.
OPTIONS = {
    "bad_frees": "init_on_alloc=1 init_on_free=1",
    "instructions": "tsc_early_khz=1000000 noapictimer norandmaps",
}

# The guest's name for a figure, its unit, and the target for Quarry's over SLUB's.
ROWS = {
    "instructions a pair: kmem_cache_alloc": ("cache_pair", 1, 1.0),
    "  in bulk, 32 at a time": ("cache_bulk", 1, None),
    "  kmalloc of 64 B": ("kmalloc_pair", 1, None),
    "  kzalloc of 256 B": ("kzalloc_pair", 1, None),
    "  kmalloc on churn": ("churn", 1, 0.5),
    "millions of instructions: 100 pipelines": ("forks", 1e6, 1.0),
    "  10,000 files made": ("make_files", 1e6, 1.0),
    "  and deleted": ("delete_files", 1e6, 1.0),
    "KiB held: after boot": ("after_boot", 1, 1.15),
    "  with the files": ("with_files", 1, 1.1),
    "  after they are deleted, and caches shrunk": ("after_shrink", 1, 1.25),
}

results = []


def record(passed, name):
    results.append(passed)
    print(f"{'ok  ' if passed else 'FAIL'} {name}\n", end="", flush=True)


def qemu(kernel, run):
    cpus, memory, flags = MACHINES[run]
    # A busy host would upset the kernel's checks of its timers.
    options = "console=ttyS0 loglevel=5 panic=-1 reboot=t no_timer_check tsc=reliable"
    return ["qemu-system-x86_64", "-accel", "tcg", "-nodefaults", "-nic", "none",
            "-display", "none", "-no-reboot", "-smp", f"{cpus},sockets={cpus}", "-m", memory,
            "-chardev", "stdio,id=console,signal=off", "-serial", "chardev:console", *flags,
            "-kernel", f"{BUILD}/{kernel}.bzImage", "-initrd", f"{BUILD}/initrd.cpio",
            "-append", f"{options} {OPTIONS.get(run, '')} -- {run}"]


def check_bad_frees(console):
    """Each planted call has one warning, with its address, and its caller in the backtrace."""
    planted = re.search(r"^planted at (\w+) (\w+)", console, re.M)
    small, large = planted.groups() if planted else (None, None)
    expected = {"a free to the wrong cache": f"WRONG_CACHE at {small}",
                "a double kfree": f"NOT_LIVE at {small}",
                "a double kfree of a large block": f"FOREIGN at {large}"}
    warnings = console.split("[ cut here ]")[1:]
    for at, (call, fault) in enumerate(expected.items()):
        record(len(warnings) == len(expected) and f"quarry: {fault}\n" in warnings[at] and
               "\n probe_bad_frees+" in warnings[at], f"{call} is named at that call")


def boot(kernel, run):
    """Records the guest's verdicts as they come. Returns its figures."""
    log = BUILD / f"{kernel}-{run}.log"
    label = "" if kernel.startswith("checked") else f"{kernel}, {run}: "
    with subprocess.Popen(["timeout", "--foreground", str(LIMIT), *qemu(kernel, run)], text=True,
                          errors="replace", stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT) as machine, log.open("w", buffering=1) as file:
        for line in machine.stdout:
            file.write(line)
            if verdict := re.search(r"^ok (.*)|FAIL (.*)", line):
                record(bool(verdict[1]), label + (verdict[1] or f"{verdict[2]}: see {log}"))
    console = log.read_text()
    if run == "bad_frees":
        check_bad_frees(console)
        console = console.partition("planted at")[2]
    clean = "\nend\n" in console and not ALARM.search(console)
    record(clean, f"{kernel}, {run}: ran to its end with no warning" + (not clean) * f": {log}")
    return {name: float(value) for name, value in re.findall(r"^figure (\w+) (\S+)", console, re.M)}


def compare(slub, quarry):
    """Prints the table. A missed target is a measurement, not a failure of the kernel's."""
    record(slub.get("two_instructions") == quarry.get("two_instructions") == 2,
           "the clock counts instructions")
    complete = all(name in slub and name in quarry for name, _, _ in ROWS.values())
    record(complete, "every figure was measured")
    if not complete:
        return
    print(f"\n{'':44}{'SLUB':>9}{'Quarry':>9}{'ratio':>7}{'target':>8}")
    for title, (name, unit, target) in ROWS.items():
        ratio = quarry[name] / slub[name]
        verdict = f"{target:8.2f} {'met' if ratio <= target else 'MISSED'}" if target else ""
        print(f"{title:44}{slub[name] / unit:9.1f}{quarry[name] / unit:9.1f}{ratio:7.3f}{verdict}")
    print()


def main():
    if sys.argv[1:] == ["shell"]:
        os.execvp("qemu-system-x86_64", qemu("checked-quarry", "shell"))
    with ThreadPoolExecutor(2) as pool:
        checked = [pool.submit(boot, "checked-quarry", run)
                   for run in ("load", "pressure", "bad_frees")]
        lean = [[pool.submit(boot, f"lean-{allocator}", run) for run in ("instructions", "memory")]
                for allocator in ("slub", "quarry")]
    for job in checked:
        job.result()
    compare(*(counts.result() | memory.result() for counts, memory in lean))
    print(f"{sum(results)} passed, {results.count(False)} failed")
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
