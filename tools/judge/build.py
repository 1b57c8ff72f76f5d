"""Compiles the allocator, hides all its names but `pmm`, and links it with the player."""
import codecs
import fcntl
import os
import shlex
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .submission import ROOT, CannotJudge, Submission

# What the allocator may call: as it is; through player/library.c; and only in name.
SUPPLIED = set("""heap halt cpu_count cpu_current ienabled iset am_panic am_relax memcmp strlen
    strcpy strncpy strcat strchr strcmp strncmp abs sprintf snprintf vsprintf vsnprintf
    _GLOBAL_OFFSET_TABLE_""".split())
WRAPPED = set("""putch printf vprintf atomic_xchg yield memset memmove memcpy ioe_init ioe_read
    ioe_write _atomic_xchg _intr_read _intr_write""".split())
ABSENT = set("cte_init kcontext vme_init protect unprotect map ucontext mpe_init".split())
# The names of 2020 and before, where the type is still the same.
RENAMED = {"_putc": "putch", "_ncpu": "cpu_count", "_cpu": "cpu_current",
           **{f"_{name}": name for name in ("heap", "halt", "yield", *ABSENT)}}
# The later labs' modules are left out even if a file has them: kmt's locks would bring in them all.
LATER_LABS = {"os", "dev", "vfs", "uproc"}
ABSENT |= LATER_LABS

# As the course compiles, but with warnings off, stacks that can be walked, and no merging of code
# that looks alike, after which a stack would name the wrong one of two failed assertions.
COURSE_FLAGS = """-std=gnu11 -O2 -g -w -fcommon -fno-builtin -fno-pie -fno-stack-protector
    -U_FORTIFY_SOURCE -fno-asynchronous-unwind-tables -fno-omit-frame-pointer
    -fno-optimize-sibling-calls -fno-partial-inlining -ffunction-sections -fdata-sections
    -fno-crossjumping -fno-tree-tail-merge -fno-ipa-icf -fsigned-char
    -D__ISA__="x86_64" -D__ISA_X86_64__ -D__ARCH__=x86_64-qemu -D__ARCH_X86_64_QEMU
    -D__PLATFORM__=qemu -D__PLATFORM_QEMU""".split()
COUNTING = "-fsanitize-coverage=trace-pc"
FLAVOURS: dict[str, list[str]] = {
    "timed": [],
    "plain": [COUNTING],
    "watched": [COUNTING, "-fsanitize=thread"],
}
# The course compiles with gcc, and some solutions need it. Each is a tool prefix and flags.
TARGETS = {
    "native": ("", ""),
    "x86_64-qemu": ("x86_64-linux-gnu-", "-mno-red-zone -mgeneral-regs-only"),
    "riscv64-qemu": ("riscv64-linux-gnu-",
                     "-march=rv64imac -mabi=lp64 -mcmodel=medany -ffreestanding -D_LIBC_LIMITS_H_"),
}
ALONE = "This file was taken alone. If it needs others of yours, name their kernel/ folder as PMM."
COMPILE_LIMIT = 120  # seconds


def clean_environment() -> dict[str, str]:
    """Without the settings of the make that started the judge, or of the user's own machine."""
    return {name: value for name, value in os.environ.items()
            if not name.startswith(("MAKE", "MFLAGS", "AM_", "TSAN_"))
            and name not in ("ARCH", "SAN", "smp", "mem", "mainargs")}


def tool(*command: str | Path) -> str:
    """Runs a program; if that fails, what it printed becomes the error."""
    try:
        done = subprocess.run(command, cwd=ROOT, env=clean_environment(), stdin=subprocess.DEVNULL,
                              capture_output=True, timeout=COMPILE_LIMIT)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CannotJudge(f"cannot run {shlex.quote(str(command[0]))}: {error}") from error
    if done.returncode != 0:
        raise CannotJudge(os.fsdecode(done.stdout + done.stderr).rstrip())
    return os.fsdecode(done.stdout)


def supplier(name: str) -> str:
    """The player's name for something that the allocator calls."""
    name = RENAMED.get(name, name)
    return f"judge_{name}" if name in WRAPPED | ABSENT else name


class Builder:
    """Builds each image when it is first wanted. `folder` is relative to ROOT, for make's sake."""

    def __init__(self, submission: Submission, arch: str, folder: Path) -> None:
        self.submission, self.arch, self.folder = submission, arch, folder
        self.prefix = TARGETS[arch][0]
        self.made: set[Path] = set()
        self.lock = threading.RLock()
        (ROOT / folder).mkdir()
        self.flags: tuple[str, ...] = ()
        self.files = self.first_edition_to_build()

    def first_edition_to_build(self) -> list[Path]:
        """If none does, the code's own is the one that gets furthest, with fewest errors."""
        failures = []
        for self.flags in self.submission.editions:
            self.made.clear()
            try:
                return self.files_needed()
            except CannotJudge as error:
                failures.append((not self.made, str(error).count("error: "), error))
        raise min(failures, key=lambda failure: failure[:2])[2]

    def compile(self, source: Path, flavour: str) -> Path:
        number = (self.submission.main, *self.submission.helpers).index(source)
        output = self.folder / f"{number}-{flavour}.o"
        if output not in self.made:
            if source.read_bytes()[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                raise CannotJudge(f"{source} is in UTF-16, which gcc cannot read: save it as UTF-8")
            language = "assembler-with-cpp" if source.suffix == ".S" else "c"
            tool(self.prefix + "gcc", *COURSE_FLAGS, *TARGETS[self.arch][1].split(),
                 *FLAVOURS[flavour], *self.flags, "-c", "-x", language, source,
                 "-o", output)
            self.made.add(output)
        return output

    def names(self, path: Path, option: str) -> set[str]:
        return set(tool(self.prefix + "nm", "-g", "-j", option, path).split())

    def join(self, files: list[Path], flavour: str) -> Path:
        """One object of all that `pmm` can reach."""
        output = self.folder / f"joined-{flavour}.o"
        objects = [self.compile(file, flavour) for file in files]
        tool(self.prefix + "ld", "-r", "-d", "--gc-sections", "-u", "pmm", "-o", output, *objects)
        return output

    def offers(self, helper: Path) -> set[str] | CannotJudge:
        try:
            return self.names(self.compile(helper, "timed"), "--defined-only")
        except CannotJudge as error:
            return error

    def files_needed(self) -> list[Path]:
        """As from a library: a helper counts, and has to compile, only if something needs it."""
        files = [self.submission.main]
        defined = self.offers(files[0])
        if isinstance(defined, CannotJudge):
            raise CannotJudge(f"{defined}\n{ALONE}") if self.submission.alone else defined
        if "pmm" not in defined:
            raise CannotJudge(f"{files[0]} has no MODULE_DEF(pmm)")
        offers: dict[Path, set[str] | CannotJudge] = {}
        while True:
            wanted = self.names(self.join(files, "timed"), "--undefined-only")
            wanted -= SUPPLIED | WRAPPED | RENAMED.keys()
            if wanted and not offers:
                with ThreadPoolExecutor(os.cpu_count()) as pool:
                    helpers = self.submission.helpers
                    offers = dict(zip(helpers, pool.map(self.offers, helpers)))
            more = [file for file, names in offers.items()
                    if file not in files and isinstance(names, set) and names & wanted - LATER_LABS]
            if not more:
                break
            files.append(more[0])
        errors = {file: error for file, error in offers.items() if isinstance(error, CannotJudge)}
        self.refuse({name for name in wanted - ABSENT if not name.startswith("__")}, errors)
        return files

    def refuse(self, missing: set[str], errors: dict[Path, CannotJudge]) -> None:
        if not missing:
            return
        suspects = [str(error) for file, error in errors.items()
                    if any(name.encode() in file.read_bytes() for name in missing)]
        lines = suspects or [str(error) for error in errors.values()]
        lines.append(f"undefined: {', '.join(sorted(missing))}. Neither the allocator's files nor "
                     "the judge's machine and klib define that.")
        raise CannotJudge("\n".join(lines + [ALONE] * self.submission.alone))

    def sealed(self, flavour: str) -> Path:
        output = self.folder / f"sealed-{flavour}.o"
        if output not in self.made:
            joined = self.join(self.files, flavour)
            renames = [f"--redefine-sym={name}={supplier(name)}"
                       for name in self.names(joined, "--undefined-only") if supplier(name) != name]
            tool(self.prefix + "objcopy", "--keep-global-symbol=pmm", *renames, joined, output)
            self.made.add(output)
        return output

    def image(self, flavour: str, tsan: bool = False) -> Path:
        output = self.folder / f"{'tsan' if tsan else flavour}.elf"
        if output not in self.made:
            with self.lock:
                self.link(output, flavour, tsan)
        return ROOT / output

    def link(self, output: Path, flavour: str, tsan: bool) -> None:
        if output in self.made:
            return
        sealed = self.sealed(flavour)
        with open(ROOT / "build/judge/lock", "w") as lock:  # judges share the player's objects
            fcntl.flock(lock, fcntl.LOCK_EX)
            tool("make", "-s", f"-j{os.cpu_count()}", "-f", "tools/judge/player.mk", "image",
                 f"ARCH={self.arch}", f"SAN={'thread' if tsan else ''}", f"AM_OBJS={sealed}",
                 f"AM_IMAGE={output}", f"ABSENT={' '.join(sorted(ABSENT))}")
        self.made.add(output)

    def static_size(self) -> tuple[int, list[tuple[int, str]]]:
        """Bytes of code and data, and each symbol's, largest first."""
        with self.lock:
            sealed = self.sealed("timed")
        total = int(tool(self.prefix + "size", "-B", sealed).splitlines()[1].split()[3])
        rows = tool(self.prefix + "nm", "--size-sort", "-r", "-t", "d", sealed).splitlines()
        return total, [(int(row.split()[0]), row.split()[2]) for row in rows]
