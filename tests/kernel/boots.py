"""Boots the kernel through `make run`, `make soak` and `make debug`."""
import collections
import gzip
import os
import re
import signal
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

from driver import command, environment, expect, make, test, test_each

X86, RISCV, NATIVE = "x86_64-qemu", "riscv64-qemu", "native"
BUILD = "build/kernel/tests"
TRACES = ["spawn", "files", "net"]
EVERYTHING = TRACES + ["random", "churn", "handoff", "locks", "pages", "exhaustion", "interrupts",
                       "urgent", "threads", "watermark", "pagecache", "borrowed", "aging", "split",
                       "wipe"]
FROZEN = "tests/tools/trace/frozen.trace"
WRAPPED = ["check", "trim", "release", "init", "alloc", "alloc_with", "split", "cache_create",
           "cache_alloc", "cache_free"]
# To track variables for a debugger takes gcc long, and changes no code.
FAULTY = {"KERNEL_EXTRA": "tests/kernel/faulty_pmm.c", "AM_CC": "gcc -fno-var-tracking",
          "AM_LDFLAGS": " ".join(f"-Wl,--wrap=quarry_{name}" for name in WRAPPED)}
folders = collections.defaultdict(threading.Lock)


def run(arch, target="run", **settings):
    """Native builds all carry the planted faults, which lie still unless FAULT names one."""
    folder = (arch, *(settings.get(name) for name in ("SAN", "DEBUG", "KERNEL_PORT")))
    with folders[folder]:
        return make(target, ARCH=arch, KERNEL_BUILD=BUILD, **(FAULTY if arch == NATIVE else {}),
                    **settings)


def expect_passes(output, names):
    assert re.findall(r"^ok +(.*?) +\d+\.\d s", output, re.M) == names, output
    assert output.endswith(f"\n{len(names)} passed, 0 failed\n"), output


@test_each((X86,), (RISCV,), (NATIVE,))
def default_run(arch):
    output = run(arch)
    expect(output, rf"^Quarry on {arch}: 4 CPUs")
    expect_passes(output, EVERYTHING)
    # Each trace's events, and the share of its frees that were recorded on another CPU.
    for name, events, share in (("spawn", 203422, 20), ("files", 241554, 13), ("net", 187370, 31)):
        expect(output, rf"^ok +{name} .* {events} calls, +{share}% freed elsewhere")
    expect(output, r"(?is)^ok +net .*class.*steals.*^ok +random")


@test_each(*((san, port) for san in ("thread", "address") for port in ("fence", "course")))
def sanitized(san, port):
    expect_passes(run(NATIVE, SAN=san, KERNEL_PORT=port), EVERYTHING)


@test_each((X86, "interrupts,threads"), (RISCV, "handoff,borrowed"), (NATIVE, ""))
def debug_build(arch, names):
    output = run(arch, DEBUG=1, mainargs=names)
    expect(output, "debug build$")
    expect_passes(output, names.split(",") if names else EVERYTHING)


@test_each((X86, "handoff,threads"), (RISCV, "exhaustion,pagecache"),
           (NATIVE, "random,pages,urgent,watermark,pagecache,borrowed,aging"))
def eight_cpus_in_64m(arch, names):
    output = run(arch, smp=8, mem="64M", mainargs=names)
    expect(output, r"8 CPUs, a heap of [345]\d MiB")
    expect_passes(output, names.split(","))


@test_each((X86, "handoff,threads"), (RISCV, "random,interrupts"),
           (NATIVE, "random,handoff,threads,borrowed"))
def one_cpu_in_4g(arch, names):
    output = run(arch, smp=1, mem="4G", mainargs=names)
    expect(output, r"1 CPU, a heap of [123]\d\d\d MiB")
    expect_passes(output, names.split(","))


@test
def odd_number_of_cpus():
    expect_passes(run(NATIVE, smp=3, mem="65M"), EVERYTHING)


@test_each((X86,), (RISCV,), (NATIVE,))
def bad_free_panics(arch):
    output = run(arch, mainargs="badfree", ok=False)
    address = int(expect(output, r"^CPU 3 frees (0x\w+)")[1], 16)
    expect(output, rf"(?i)^quarry.*NOT_LIVE.*0x0*{address:x}\b")
    expect(output, r"^FAIL  the kernel stopped, with status 1\n0 passed, 1 failed$")


@test_each(
    ("misaligned", "locks", 1, "is misaligned"),
    ("outside", "locks", 1, "lies outside the heap"),
    ("overlapping", "handoff", 1, "overlaps a live block"),
    ("clobbering", "locks", 1, "was overwritten while live"),
    ("leaking", "churn", 4, "the heap has 1 live blocks, but the kernel holds 0"),
    ("keeping", "locks", 4, "bytes never return to the pool"),
    ("corrupt", "traces", 4, "spawn, CPU 0: quarry_check says CORRUPT"),
    ("null_once", "churn", 4, "though the heap has room"),
    ("null_once", "pages", 4, r"NULL for a page, with \d+ bytes free"),
    ("null_once", "exhaustion", 4, "was left after"),
    ("losing_a_page", "pages", 4, r"CPU 1 got \d+ pages, but there were"),
    ("staying_full", "exhaustion", 4, "though CPU 0 has just freed such a block"),
    ("fragmenting", "exhaustion", 4, "0 blocks of 16 MiB fit"),
    ("late_largest", "soak:0:0", 2, "or 0 did at boot"),
    ("locking", "locks", 4, "took the pool's lock"),
    ("unmasking", "interrupts", 4, "pmm->alloc switched interrupts on"),
    ("masking", "churn", 4, "pmm->free switched interrupts off"),
    ("pinning", "pagecache", 4, "the threads left room for"),
    ("hiding_holes", "pagecache", 4, "holes fit a stack, but 10 were found"),
    ("refusing_small", "pagecache", 4, "the page cache has given up every page"),
    ("misaligned_object", "threads", 1, "is misaligned"),
    ("scribbling_on_objects", "pagecache", 1, "is not as it was constructed"),
    ("leaking_objects", "threads", 4, "quarry_cache_destroy says BUSY"),
    ("keeping_pieces", "borrowed", 4, "quarry_release left"),
    ("splitting_pieces", "borrowed", 4, "which is no piece"),
    ("swallowing_pieces", "borrowed", 4, "but was lent"),
    ("sitting_on_pieces", "borrowed", 4, "though idle pieces could go"),
    ("no_reserve", "pages", 1, "NULL for a page, with 0 bytes free"),
    ("no_reserve", "urgent", 4, "have eaten into the reserve"),
    ("never_urgent", "pages", 1, "NULL for an urgent page"),
    ("never_urgent", "urgent", 4, "NULL for a handler's"),
    ("never_warning", "watermark", 4, "NULL, though the page cache evicts"),
    ("warning_early", "watermark", 4, "the page cache has only"),
    ("warning_late", "watermark", 4, "the pool fell to"),
    ("draining_when_low", "watermark", 4, "stopped the CPUs"),
    ("not_destructing", "threads", 1, "were never destructed"),
    ("aging_badly", "aging", 4, "requests were refused"),
    ("not_splitting", "split", 1, "quarry_split gave"),
    ("not_wiping", "wipe", 1, "was left in free memory"),
    ("forgiving", "badfree", 4, "went unnoticed"),
    ("crashing", "locks", 1, "the kernel stopped"),
)
def planted_fault(fault, workload, smp, diagnosis):
    output = run(NATIVE, FAULT=fault, mainargs=workload, smp=smp, ok=False)
    expect(output, rf"^FAIL .*{diagnosis}.*\n0 passed, 1 failed$")


@test
def hang():
    output = run(NATIVE, FAULT="hanging", mainargs="locks", KERNEL_PATIENCE=2, ok=False)
    expect(output, "^FAIL  hang: no progress for 2 s\n0 passed, 1 failed$")


@test_each(("thread", "racing", "data race"), ("address", "overflowing", "global-buffer-overflow"),
           ("address", "dangling", "use-after-poison"))
def sanitizer_is_awake(san, fault, diagnosis):
    output = run(NATIVE, SAN=san, FAULT=fault, mainargs="churn", ok=False)
    expect(output, f"(?s){diagnosis}.*^0 passed, 1 failed$")


@test
def cpus_that_panic_together_take_turns_to_print():
    for _ in range(10):
        output = run(NATIVE, FAULT="stampeding", mainargs="churn", smp=2, ok=False)
        expect(output, r"^Quarry on .*\n"
                       r"quarry: INTERIOR at 0x\w+, in the block of \d+ bytes at 0x\w+$")


@test
def debug_build_is_awake():
    expect(run(NATIVE, DEBUG=1, FAULT="dangling", mainargs="locks", ok=False), "WRITE_AFTER_FREE")


@test_each((X86,), (RISCV,), (NATIVE,))
def own_trace(arch):
    with tempfile.TemporaryDirectory() as folder:
        name = "it's \"my\" $(error x) `false` #1; 100%"
        path = Path(folder, name + ".trace.gz")
        path.write_bytes(gzip.compress(Path(FROZEN).read_bytes().upper().replace(b"\n", b"\r\n")))
        output = run(arch, TRACE=path, smp=3)
    expect_passes(output, [name])
    expect(output, " 11 calls")


@test
def trace_and_workload():
    expect_passes(run(NATIVE, TRACE=FROZEN, mainargs="locks"), ["frozen", "locks"])


@test
def trace_that_fits_only_in_order():
    """CPU 1 could run ahead, and take the room that CPU 0 needs first."""
    lines = [f"a 0 {i} 2\nf 0 {i}\n" for i in range(8, 200000)]
    lines += [f"a 0 {i} {16 << 20}\n" for i in range(4)] + [f"f 0 {i}\n" for i in range(4)]
    lines += [f"a 1 {i} {16 << 20}\n" for i in range(4, 8)]
    with tempfile.NamedTemporaryFile("w") as file:
        print(*lines, sep="", file=file, flush=True)
        expect(run(NATIVE, TRACE=file.name), " 399996 calls")


@test_each(("unknown", "ID", "a 0 1 8\nf 0 2\n", r"^\S+ bad:2: unknown ID 2"),
           ("huge", "size", "a 0 1 8\na 0 2 9999999999\n", "event 2 asks for 9+ .*raise mem="))
def bad_trace(_kind, _field, text, diagnosis):
    with tempfile.NamedTemporaryFile("w", suffix=" bad") as file:
        print(text, file=file, flush=True)
        expect(run(NATIVE, TRACE=file.name, ok=False), diagnosis)


@test
def trace_larger_than_the_machine():
    with tempfile.NamedTemporaryFile("w") as file:
        file.writelines(f"a 0 {i} 8\nf 0 {i}\n" for i in range(1100000))
        file.flush()
        expect(run(X86, TRACE=file.name, mem="64M", ok=False), "take 33 MiB.*raise mem=")


@test_each(("SAN", "memory", "thread address"), ("smp", "9", "1 2 3 4 5 6 7 8"),
           ("mem", "32M", "64M to 4096M"), ("DEBUG", "yes", "0 1"),
           ("mainargs", "thread", "choose from: traces random .* badfree"),
           ("TRACE", "no such", "^no such: No such file"))
def wrong_setting(name, value, advice):
    expect(run(NATIVE, ok=False, **{name: value}), advice)


@test
def wrong_machine():
    for target in ("run", "soak", "debug"):
        expect(run("vax", target, ok=False), "x86_64-qemu riscv64-qemu native")


@test
def short_soak():
    output = run(NATIVE, "soak", RUN_SOAK_OPERATIONS=1)
    expect(output, r"\d{7} operations in \d+ s and 1 round, on 8 CPUs")
    expect(output, r"no page lost: \d{5} pages.*\n1 passed, 0 failed$")


@test_each((X86,), (RISCV,))
def debug_waits_for_gdb(arch):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    line = command("debug", ARCH=arch, KERNEL_BUILD=BUILD, AM_GDB_PORT=port, mainargs="locks")
    with folders[arch, None, None, None], subprocess.Popen(
            line, env=environment(), stdout=subprocess.PIPE, text=True,
            start_new_session=True) as child:
        try:
            expect(child.stdout.readline(), f"target remote 127.0.0.1:{port}")
            with connect(port, child) as stub:
                stub.sendall(b"$?#3f")
                expect(stub.makefile().read(5), r"^\+\$T05")
                stub.sendall(b"+$c#63")
                expect(child.stdout.read(), "^1 passed, 0 failed")
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGTERM)


def connect(port, child):
    while child.poll() is None:
        try:
            return socket.create_connection(("127.0.0.1", port), timeout=60)
        except ConnectionRefusedError:
            threading.Event().wait(0.05)
    raise AssertionError("make debug ended without a gdb stub")
