"""Boots a kernel under QEMU for one run of the guest's init, and judges what it prints."""
import re
import subprocess
from pathlib import Path

LIMIT = 900  # seconds for one boot
ALARM = re.compile(r"WARNING:|BUG:|Oops|Call Trace|Kernel panic|detected stall|Out of memory")
PLANTED = re.compile(r"^plant (\w+)\n(.*?)^done ?(.*?)\n", re.M | re.S)

# A run's CPUs, its RAM, and more flags for QEMU, where they are not the usual ones.
USUAL_MACHINE = (4, "256M", [])
MACHINES = {
    "load": (4, "512M", ["-machine", "max-ram-below-4g=256M"]),
    "pressure": (4, "96M", []),
    "on_alloc": (2, "512M", []),
    "on_free": (2, "256M", []),
    "instructions": (1, "256M", ["-icount", "shift=0,sleep=off"]),
}

# More for the kernel's command line. Calibrating a timer is slow while instructions are counted.
USUAL_OPTIONS = "initcall_blacklist=test_meminit_init"
OPTIONS = {
    "on_alloc": "init_on_alloc=1 kmemleak=on",
    "on_free": "init_on_free=1 printk.devkmsg=on",
    "instructions": "tsc_early_khz=1000000 noapictimer norandmaps",
}

# For each planted fault: its name, its warning, and a function in that warning's backtrace.
# {N} stands for the Nth address that the probe has printed.
WARNINGS = {
    "bad_frees": [
        ("a free to the wrong cache", "quarry: WRONG_CACHE at {0}", "probe_bad_frees"),
        ("a free to a cache of another heap", "quarry: WRONG_CACHE at {0}", "probe_bad_frees"),
        ("a kfree into a block", "quarry: INTERIOR at {1}", "probe_bad_frees"),
        ("a double kfree", "quarry: NOT_LIVE at {0}", "probe_bad_frees"),
        ("a kfree into a large block", "quarry: INTERIOR at {3}", "probe_bad_frees"),
        ("a double kfree of a large block", "quarry: FOREIGN at {2}", "probe_bad_frees"),
        ("a kfree of a static array", "quarry: FOREIGN at {4}", "probe_bad_frees"),
        ("a kfree of somebody's compound page", "quarry: FOREIGN at {5}", "probe_bad_frees"),
    ],
    # LKDTM's own functions may end in a jump to the bad call, which takes them off the stack.
    "SLAB_FREE_DOUBLE": [("LKDTM's double free", "quarry: NOT_LIVE at", "lkdtm_do_action")],
    "SLAB_FREE_CROSS": [("LKDTM's cross-cache free", "quarry: WRONG_CACHE at", "lkdtm_do_action")],
    "SLAB_FREE_PAGE": [("LKDTM's page free", "quarry: FOREIGN at", "lkdtm_do_action")],
    "busy_frees": [
        ("a kfree of a running timer", "ODEBUG: free active", "probe_busy_frees"),
        ("a free of a held lock", "WARNING: held lock freed!", "probe_busy_frees"),
    ],
}

results: list[bool] = []


def record(passed, name, is_quiet=False):
    results.append(passed)
    if not (passed and is_quiet):
        print(f"{'ok  ' if passed else 'FAIL'} {name}\n", end="", flush=True)


def qemu(folder, kernel, run):
    cpus, memory, flags = MACHINES.get(run, USUAL_MACHINE)
    # A busy host would upset the kernel's checks of its timers.
    options = ("no_timer_check tsc=reliable rcupdate.rcu_cpu_stall_timeout=300 "
               "console=ttyS0 loglevel=5 printk.time=0 oops=panic panic=-1 reboot=t")
    # Jump labels, which only a defconfig has, patch code that other CPUs are running. With a thread
    # for each CPU, QEMU 7.2 can keep its translation of a half-patched one, and Linux dies at an
    # int3, on SLUB too.
    emulator = "tcg,thread=single" if kernel.startswith("defconfig") else "tcg"
    return ["qemu-system-x86_64", "-accel", emulator, "-nodefaults", "-nic", "none",
            "-display", "none", "-no-reboot", "-smp", f"{cpus},sockets={cpus}", "-m", memory,
            "-chardev", "stdio,id=console,signal=off", "-serial", "chardev:console", *flags,
            "-kernel", f"{folder}/{kernel}.bzImage", "-initrd", f"{folder.parent}/initrd.cpio",
            "-append", f"{options} {OPTIONS.get(run, USUAL_OPTIONS)} -- {run}"]


def check_planted(console):
    """Each planted fault has one warning, with its address, and its caller in the backtrace."""
    found = {name: (text, printed) for name, text, printed in PLANTED.findall(console)}
    for plant, expected in WARNINGS.items():
        text, printed = found.get(plant, ("", ""))
        addresses = printed.split() + ["none"] * 6
        warnings = re.split(r"\[ cut here \]|\n=+\n(?=WARNING)", text)[1:]
        is_whole = len(warnings) == len(expected) and "not so" not in printed
        for at, (name, warning, caller) in enumerate(expected):
            record(is_whole and warning.format(*addresses) in warnings[at] and
                   f"\n {caller}+" in warnings[at], f"{name} is named at that call")


def boot(folder: Path, kernel, run, number=""):
    """Records the guest's verdicts as they come. Returns its figures."""
    log = folder / f"{kernel}-{run}{number}.log"
    is_measured = kernel.startswith("lean")
    label = f"{kernel}, {run}: " if is_measured else ""
    with subprocess.Popen(["timeout", "--foreground", str(LIMIT), *qemu(folder, kernel, run)],
                          text=True, errors="replace", stdin=subprocess.DEVNULL,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as machine, \
            log.open("w", buffering=1) as file:
        for line in machine.stdout:
            file.write(line)
            if verdict := re.search(r"^ok (.*)|FAIL (.*)", line):
                name = verdict[1] or f"{verdict[2]}: see {log}"
                record(bool(verdict[1]), label + name, is_measured)
    console = log.read_text()
    if run == "on_free":
        check_planted(console)
    clean = "\nend\n" in console and not ALARM.search(PLANTED.sub("", console))
    record(clean, f"{kernel}, {run}: ran to its end with no warning" + (not clean) * f": {log}",
           is_measured and bool(number))
    return {name: float(value) for name, value in re.findall(r"^figure (\w+) (\S+)", console, re.M)}
