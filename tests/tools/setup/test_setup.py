"""Tests `make setup` against a stand-in for apt-get, and make's answer to misspelt settings."""
import contextlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from driver import environment, expect, make, test, test_each

SCRIPT = Path("tools/setup.sh").read_text()
TOOLS = {"lld": "ld.lld", "qemu-system-x86": "qemu-system-x86_64", "spin": "spin", "cmake": "cmake",
         "qemu-system-misc": "qemu-system-riscv64"}


class Machine:
    """Has this machine's commands but for TOOLS, which its apt-get brings back."""

    def __init__(self, folder):
        self.bin, self.log = folder / "bin", folder / "installed"
        self.bin.mkdir()
        self.log.touch()
        hidden = {*TOOLS.values(), "apt-get", "sudo"}
        for name in set(os.listdir("/usr/bin")) - hidden:
            (self.bin / name).symlink_to(Path("/usr/bin", name))
        cases = "".join(f"{package}) ln -s {shutil.which(tool)} {self.bin};; "
                        for package, tool in TOOLS.items())
        self.command("sudo", '"$@"')
        self.command("apt-get", f'[ $1 = update ] && exit; shift; for word; do case $word in '
                                f'{cases} -*) continue; esac; echo $word >>{self.log}; done')

    def command(self, name, text):
        (self.bin / name).write_text(f"#!/bin/sh\n{text}\n")
        (self.bin / name).chmod(0o755)

    def run(self, line, status=0):
        done = subprocess.run(line, shell=True, env={"PATH": str(self.bin)}, text=True, timeout=400,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        assert done.returncode == status, f"status {done.returncode} from {line}\n{done.stdout}"
        return done.stdout

    def expect_installed(self, *packages):
        installed = self.log.read_text().split()
        assert sorted(installed) == sorted(packages), installed


@contextlib.contextmanager
def machine():
    with tempfile.TemporaryDirectory() as folder:
        yield Machine(Path(folder))


@test
def a_goal_installs_only_what_it_needs():
    with machine() as m:
        settings = "mainargs=locks smp=1 KERNEL_BUILD=build/kernel/tests"
        expect(m.run(f"make run {settings}", 2), "is missing: .*'make setup run'")
        m.expect_installed()
        expect(m.run(f"make setup run {settings}"), "^1 passed, 0 failed")
        m.expect_installed("lld", "qemu-system-x86")


@test_each(("setup",), ("setup test SUITES=suite-trace",))
def the_tests_packages_are_installed_at_once(goals):
    with machine() as m:
        m.run(f"make {goals}")
        m.expect_installed(*TOOLS)


@test
def recipes_that_run_at_once_install_a_package_once():
    with machine() as m:
        m.run("for i in 1 2 3 4; do tools/setup.sh install spin & done; wait")
        m.expect_installed("spin")


@test
def an_install_that_does_not_work_fails():
    with machine() as m:
        m.command("apt-get", "exit 0")
        expect(m.run("make setup", 2), "still missing after installing .*lld")
        (m.bin / "apt-get").unlink()
        expect(m.run("make setup", 2), "no apt-get. Install the equivalents of .*lld")


@test_each(
    ("VERSION_CODENAME=bookworm", "lib32gcc-12-dev libclang-rt-14-dev libmimalloc2.0"),
    ("VERSION_CODENAME=trixie", "lib32gcc-14-dev libclang-rt-19-dev libmimalloc3"),
    ("VERSION_CODENAME=jammy", "lib32gcc-11-dev libclang-common-14-dev libmimalloc2.0"),
    ("VERSION_CODENAME=wilma UBUNTU_CODENAME=noble",
     "lib32gcc-13-dev libclang-rt-18-dev libtcmalloc-minimal4t64"))
def each_release_gets_its_own_names(release, packages):
    with machine() as m:
        (m.bin / "os-release").write_text(release)
        m.command("bare.sh", SCRIPT.replace(" /usr/", " /none/").replace("/etc/", f"{m.bin}/"))
        m.run("bare.sh install", 1)
        installed = set(m.log.read_text().split())
        on_request = re.search(r"on_request\(\).*?'END'\n(.*?)END", SCRIPT, re.S)[1].split()[::2]
        assert installed >= set(packages.split()) and installed.isdisjoint(on_request), installed


@test_each(("run", "SMP", "smp"), ("run", "MEM", "mem"), ("map", "trace", "TRACE"),
           ("judge", "pmm", "PMM"), ("run", "Arch", "ARCH"), ("install", "prefix", "PREFIX"))
def a_setting_in_the_wrong_case_is_refused(goal, wrong, right):
    output = make(goal, ok=False, DESTDIR="build/unused", **{wrong: 2})
    expect(output, f"{wrong}= is spelt {right}=")


@test
def an_unknown_setting_is_named():
    expect(make("help", CPUS=2), "CPUS= is not a setting")
    assert "setting" not in make("help", smp=2, CC="clang", AM_LIMIT=5).split("setup")[0]


@test
def a_calling_make_keeps_its_own_settings():
    output = subprocess.check_output(["make", "-sf-", "SMP=2", "prefix=x"], env=environment(),
                                     input="all:; $(MAKE) help", text=True,
                                     stderr=subprocess.STDOUT)
    assert output == make("help"), output
