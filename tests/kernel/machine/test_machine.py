"""Tests the machine layer as its users meet it: through am.mk and run.sh."""
import os
import select
import shutil
import socket
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

BUILD = Path("build/machine")
RUN = "abstract-machine/run.sh"
SOURCES = " ".join(map(str, sorted(Path("tests/kernel/machine").glob("*.c"))))
MIB = 1 << 20
# Nothing of the calling make's settings may reach these runs.
CLEAN = {"PATH": os.environ["PATH"], "AM_LIMIT": "60"}


def call(command, status=0, **environment):
    done = subprocess.run(command, env={**CLEAN, **environment}, stdin=subprocess.DEVNULL,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=200)
    assert done.returncode == status, \
        f"{environment} {command}: status {done.returncode}, not {status}\n{done.stdout}"
    return done.stdout


def make(*arguments, status=0, **environment):
    return call(["make", "-j2", "-f", "abstract-machine/am.mk", *arguments], status, **environment)


class Threads:
    """What must hold of several CPUs, under the sanitizers too."""
    arch, san = "native", ""

    @classmethod
    def setUpClass(cls):
        folder = BUILD / (cls.arch + cls.san)
        cls.image = str(folder / "probe.elf")
        make("image", f"ARCH={cls.arch}", f"SAN={cls.san}", f"AM_BUILD={folder}", "AM_NAME=probe",
             f"AM_SRCS={SOURCES}")

    def probe(self, args, status=0, smp=2, **settings):
        return call([RUN, "run", self.image], status, ARCH=self.arch, mainargs=args, smp=str(smp),
                    **settings)

    def test_every_cpu_starts_with_a_number_of_its_own(self):
        for smp in 1, 3, 8:
            self.assertCountEqual(self.probe("cpus", smp=smp).splitlines(),
                                  [f"CPU {cpu} of {smp}" for cpu in range(smp)])

    def test_timers_tick_on_every_cpu_unless_masked(self):
        self.probe("timers", smp=8)

    def test_fences_from_all_cpus_at_once_return(self):
        self.probe("fences", smp=8)

    def test_klib(self):
        self.assertEqual(self.probe("klib", smp=1), "long".rjust(700) + "\n")


class Machine(Threads):
    def test_fence_forbids_store_buffering(self):
        for smp in 2, 3:
            self.assertRegex(self.probe("litmus", smp=smp), "^0 forbidden outcomes")

    def memory(self, mem, size):
        found = [(kind, int(start, 16), int(end, 16))
                 for kind, start, end in map(str.split, self.probe("memory", mem=mem).splitlines())]
        ranges = [(start, end) for kind, start, end in found if kind == "range"]
        edges = [edge for pair in ranges for edge in pair]
        self.assertEqual(edges, sorted(edges))
        self.assertTrue(edges[0] > 0 and all(edge % 4096 == 0 for edge in edges))
        self.assertEqual(found[-1][1:], max(ranges, key=lambda pair: pair[1] - pair[0]))
        self.assertTrue(size - 3 * MIB < sum(end - start for start, end in ranges) <= size, ranges)
        return ranges

    def test_memory_is_all_found_and_mapped(self):
        for mem, size in ("64M", 64), ("3500M", 3500), ("4G", 4096):
            self.memory(mem, size * MIB)

    def test_halt_decides_the_status(self):
        for code, status in (0, 0), (1, 1), (123, 123), (124, 1), (256, 1), (-1, 1):
            self.assertEqual(self.probe(f"halt {code}", status), "")
        self.assertIn("no probe is called ''", self.probe("", 2))

    def test_a_hang_ends_at_the_limit(self):
        self.assertIn("hang: no halt within 1 s", self.probe("hang", 124, smp=1, AM_LIMIT="1"))

    def test_arguments_stay_text(self):
        text = "a  'b' \"c\" $(id) `id` $HOME *,x=y; \\ %s é".ljust(1017, "z")
        self.assertEqual(self.probe("echo " + text), f"<{text}>\n")

    def test_lines_are_not_interleaved(self):
        self.assertCountEqual(self.probe("lines", smp=4).split(), [c * 60 for c in "abcd" * 20])

    def test_clock_is_no_faster_than_the_host(self):
        start = time.monotonic()
        self.probe("clock", smp=1)
        self.assertGreater(time.monotonic() - start, 0.3)

    def fault(self, kind, message):
        output = self.probe("fault " + kind, 1)
        self.assertRegex(output, rf"\A{message}\nbacktrace:( 0x[0-9a-f]+)+\n\Z")
        addresses = output.split("backtrace:")[1].split()
        return call(["llvm-symbolizer", "--no-inlines", "-e", self.image, *addresses]).split()[::2]

    def test_exception_gives_cause_address_and_stack(self):
        stack = self.fault("store", r"exception on CPU 1: .*fault \(cause \d+\), address 0x18, .*")
        self.assertEqual(stack[:2], ["guilty", "accomplice"])
        stack = self.fault("trap", r"exception on CPU 1: (illegal instruction|breakpoint) .*")
        self.assertIn("guilty", stack[0])

    def test_a_wild_pointer_is_not_reported_as_null(self):
        self.fault("wild", "exception on CPU 1: .*, address 0x(?!0,).*")

    def test_stack_overflow_is_an_exception(self):
        self.assertEqual(self.fault("overflow", "exception on CPU 1: .*fault .*")[1], "overflow")

    def test_assertion_gives_its_place(self):
        self.fault("assert", r"panic on CPU 1: assertion failed: strcmp.* \(.*probe.c:\d+\)")


class Qemu(Machine):
    def test_threads_are_preempted_and_move(self):
        for smp in 1, 4:
            self.probe("threads", smp=smp)

    def test_fence_waits_for_a_masked_target(self):
        self.probe("masked_target")

    def test_yield_in_a_handler_is_refused(self):
        self.assertIn("the event handler yielded", self.probe("yield_in_handler", 1))

    def test_instructions_are_counted_exactly(self):
        counted = self.probe("instructions", smp=1, AM_QEMU_FLAGS="-icount shift=0")
        self.assertEqual(counted, "100\n")

    def test_a_failure_of_qemu_is_no_pass(self):
        self.assertIn("without a halt", self.probe("cpus", 125, AM_QEMU_FLAGS="-no-such-flag"))
        self.assertIn("without a halt", self.probe("cpus", 125, AM_QEMU_FLAGS="-version"))

    def test_debug_waits_on_loopback_until_gdb_continues(self):
        with socket.create_server(("127.0.0.1", 0)) as spare:
            port = spare.getsockname()[1]
        settings = {"ARCH": self.arch, "smp": "1", "mainargs": "halt 7", "AM_GDB_PORT": str(port)}
        with subprocess.Popen([RUN, "debug", self.image], env={**CLEAN, **settings},
                              stdout=subprocess.PIPE, text=True) as machine:
            try:
                self.assertIn(f"target remote 127.0.0.1:{port}", machine.stdout.readline())
                listening = f"0100007F:{port:04X} 00000000:0000 0A"
                while listening not in Path("/proc/net/tcp").read_text():
                    self.assertIsNone(machine.poll())
                    self.assertNotIn(f"00000000:{port:04X}", Path("/proc/net/tcp").read_text())
                    time.sleep(0.02)
                self.assertFalse(select.select([machine.stdout], [], [], 0.3)[0])
                with socket.create_connection(("127.0.0.1", port)) as stub:
                    stub.sendall(b"$c#63")
                    self.assertEqual(machine.wait(60), 7)
            finally:
                machine.terminate()

    def test_leaves_its_output_blocking(self):
        reader, writer = os.pipe()
        subprocess.run([RUN, "run", self.image], stdout=writer, check=True,
                       env={**CLEAN, "ARCH": self.arch, "smp": "1", "mainargs": "echo"})
        self.assertTrue(os.get_blocking(writer))
        os.close(reader)
        os.close(writer)


class Native(Machine, unittest.TestCase):
    def test_ending_the_script_ends_the_machine(self):
        with subprocess.Popen([RUN, "run", self.image], stdout=subprocess.PIPE,
                              env={**CLEAN, "ARCH": "native", "mainargs": "hang"}) as script:
            script.stdout.readline()
            script.terminate()
            script.communicate(timeout=30)  # until every process has closed the pipe
            self.assertNotEqual(script.returncode, 0)


class NativeTsan(Threads, unittest.TestCase):
    san = "thread"

    def test_no_cpu_loses_its_first_tick(self):
        for _ in range(10):
            self.probe("timers", smp=8)

    def test_a_race_fails(self):
        self.assertIn("data race", self.probe("race", 66))


class NativeAsan(Threads, unittest.TestCase):
    san = "address"

    def test_an_overrun_fails(self):
        self.assertIn("stack-buffer-overflow", self.probe("overrun 12345678", 1))


class X86(Qemu, unittest.TestCase):
    arch = "x86_64-qemu"

    def test_memory_below_1_mib_and_above_the_pci_hole(self):
        ranges = self.memory("4G", 4096 * MIB)
        self.assertLess(ranges[0][1], MIB)
        self.assertLess(ranges[1][0], 16 * MIB)
        self.assertEqual(ranges[-1], (4096 * MIB, 5120 * MIB))


class RiscV(Qemu, unittest.TestCase):
    arch = "riscv64-qemu"


class Settings(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.build = f"AM_BUILD={self.folder}/build"

    def test_a_wrong_value_gets_the_right_ones_before_anything_is_built(self):
        for settings, message in [
            (["ARCH=arm"], "ARCH=arm is not one of: x86_64-qemu riscv64-qemu native"),
            (["ARCH="], "x86_64-qemu riscv64-qemu native"),
            (["ARCH=native native"], "x86_64-qemu riscv64-qemu native"),
            (["ARCH=native", "SAN=memory"], "SAN=memory is not one of: thread address"),
            (["SAN=thread"], "SAN=thread needs ARCH=native"),
            *(([f"smp={bad}"], f"smp={bad} is not one of: 1 2 3 4 5 6 7 8")
              for bad in ("0", "9", "-1", "two", "2,x", "$(id)", "9" * 30)),
            *(([f"mem={bad}"], f"mem={bad} is not one of: 64M to 4096M, 1G to 4G")
              for bad in ("63M", "4097M", "5G", "128", "1.5G", "M")),
            (["AM_LIMIT=soon"], "not a number of seconds"),
            (["mainargs=" + "x" * 1024], "longer than 1023 bytes"),
        ]:
            self.assertIn(message, make("run", self.build, *settings, status=2))
        self.assertEqual(list(self.folder.iterdir()), [])

    def test_a_missing_tool_names_its_package(self):
        for tool in "make", "sed", "cat", "wc", "dirname":
            (self.folder / tool).symlink_to(shutil.which(tool))
        for goal, arch, package in [("image", "x86_64-qemu", "clang"), ("image", "native", "gcc"),
                                    ("image", "riscv64-qemu", "gcc-riscv64-linux-gnu"),
                                    ("run", "x86_64-qemu", "qemu-system-x86"),
                                    ("run", "riscv64-qemu", "qemu-system-misc")]:
            output = make(goal, self.build, f"ARCH={arch}", status=2, PATH=str(self.folder))
            self.assertRegex(output, rf"is missing: .* install: {package}\s")

    def test_only_a_change_rebuilds(self):
        source, header = self.folder / "main.c", self.folder / "word.h"
        source.write_text('#include <klib.h>\n#include "word.h"\nint main(const char *args) '
                          '{ return !printf("%s %d %s", WORD, NUMBER, args); }')

        def run(number, *more):
            output = make("run", self.build, "ARCH=native", f"AM_SRCS={source}",
                          f"AM_CFLAGS=-DNUMBER={number}", *more)
            return output, (self.folder / "build/kernel.elf").stat().st_mtime_ns

        header.write_text('#define WORD "old"')
        output, built = run(1)
        self.assertEqual(output, "old 1 ")
        text = "$(error no) $$ 'a' \"b\" # \\"
        self.assertEqual(run(1, "smp=1", "mem=1G", f"mainargs={text}"), (f"old 1 {text}", built))
        self.assertEqual(run(2)[0], "old 2 ")
        header.write_text('#define WORD "new"')
        self.assertEqual(run(2)[0], "new 2 ")
