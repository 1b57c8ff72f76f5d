"""Compiles the allocator, hides all its names but `pmm`, and links it with the player."""
import codecs
import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Iterator

from . import outdated
from .submission import COURSE_KLIB, QUARRY, ROOT, CannotJudge, Submission

# What the allocator may call: as it is; through player/library.c; and only in name.
SUPPLIED = set("""heap halt cpu_count cpu_current ienabled iset am_panic am_relax memcmp strlen
    strcpy strncpy strcat strchr strcmp strncmp abs sprintf snprintf vsprintf vsnprintf
    _GLOBAL_OFFSET_TABLE_ __sanitizer_cov_trace_pc __ubsan_handle_out_of_bounds_abort""".split())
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
COURSE_FLAGS = """-std=gnu11 -O2 -g1 -w -fcommon -fno-builtin -fno-pie -fno-stack-protector
    -U_FORTIFY_SOURCE -fno-asynchronous-unwind-tables -fno-omit-frame-pointer
    -fno-optimize-sibling-calls -fno-partial-inlining -ffunction-sections -fdata-sections
    -fno-crossjumping -fno-tree-tail-merge -fno-ipa-icf -fsigned-char
    -D__ISA__="x86_64" -D__ISA_X86_64__ -D__ARCH__=x86_64-qemu -D__ARCH_X86_64_QEMU
    -D__PLATFORM__=qemu -D__PLATFORM_QEMU""".split()
CHECKED = ["-fsanitize-coverage=trace-pc", "-fsanitize=bounds", "-fno-sanitize-recover=bounds"]
FLAVOURS: dict[str, list[str]] = {
    "timed": [],
    "plain": CHECKED,
    "watched": [*CHECKED, "-fsanitize=thread"],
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


@cache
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


def nm(*arguments: str | Path) -> str:
    """Without a target, nm tries its plugins first, and to load LLVM's takes ten times as long."""
    return tool("nm", "--target=elf64-little", *arguments)


def names(path: Path, option: str) -> set[str]:
    return set(nm("-g", "-j", option, path).split())


@contextmanager
def exclusive(name: str) -> Iterator[None]:
    """For files in build/judge/ that all judges share."""
    with open(ROOT / f"build/judge/{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def compile_once(name: str, command: list[str], output: Path) -> None:
    """Keeps the object under `name`, for as long as the command and all that it reads stay."""
    digest = hashlib.sha256(os.fsencode(repr(command) + tool(*command, "-E"))).hexdigest()
    kept = ROOT / f"build/judge/{name}-{digest[:16]}.o"
    with exclusive(name):
        if not kept.exists():
            for stale in kept.parent.glob(f"{name}-*.o"):
                stale.unlink()
            tool(*command, "-c", "-o", output)
            (ROOT / output).replace(kept)
        shutil.copy(kept, ROOT / output)


def supplier(name: str) -> str:
    """The player's name for something that the allocator calls."""
    name = RENAMED.get(name, name)
    return f"judge_{name}" if name in WRAPPED | ABSENT else name


class Builder:
    """Builds each image when it is first wanted. `folder` is relative to ROOT, for make's sake.

    The flavour `first` shows which files are needed, so it had best be one that is wanted anyway.
    """

    def __init__(self, submission: Submission, arch: str, folder: Path,
                 first: str = "plain") -> None:
        self.submission, self.arch, self.folder = submission, arch, folder
        self.prefix, self.first = TARGETS[arch][0], first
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
        errors = str(min(failures, key=lambda failure: failure[:2])[2])
        if old := outdated.explanation(self.submission, errors):
            raise CannotJudge("\n".join([old] + [ALONE] * self.submission.alone))
        raise CannotJudge(errors)

    def compile(self, source: Path, flavour: str) -> Path:
        number = (self.submission.main, *self.submission.helpers).index(source)
        output = self.folder / f"{number}-{flavour}.o"
        if output not in self.made:
            if source.read_bytes()[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                raise CannotJudge(f"{source} is in UTF-16, which gcc cannot read: save it as UTF-8")
            language = "assembler-with-cpp" if source.suffix == ".S" else "c"
            command = [self.prefix + "gcc", *COURSE_FLAGS, *TARGETS[self.arch][1].split(),
                       *FLAVOURS[flavour], *self.flags, "-x", language, str(source)]
            if source == ROOT / QUARRY:  # which takes seconds, and every `speed` check wants it
                compile_once(f"quarry-{self.arch}-{flavour}", command, output)
            else:
                tool(*command, "-c", "-o", output)
            self.made.add(output)
        return output

    def join(self, files: list[Path], flavour: str) -> Path:
        """One object of all that `pmm` can reach."""
        output = self.folder / f"joined-{flavour}.o"
        objects = [self.compile(file, flavour) for file in files]
        tool(self.prefix + "ld", "-r", "-d", "--gc-sections", "-u", "pmm", "-o", output, *objects)
        return output

    def offers(self, helper: Path) -> set[str] | CannotJudge:
        try:
            return names(self.compile(helper, self.first), "--defined-only")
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
        untried = [[file for file in self.submission.helpers if file != COURSE_KLIB], [COURSE_KLIB]]
        while True:
            wanted = names(self.join(files, self.first), "--undefined-only")
            wanted -= SUPPLIED | WRAPPED | RENAMED.keys()
            more = [file for file, offer in offers.items()
                    if file not in files and isinstance(offer, set) and offer & wanted - LATER_LABS]
            if more:
                files.append(more[0])
            elif wanted and untried:
                helpers = untried.pop(0)
                with ThreadPoolExecutor(os.cpu_count()) as pool:
                    offers.update(zip(helpers, pool.map(self.offers, helpers)))
            else:
                break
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
                       for name in names(joined, "--undefined-only") if supplier(name) != name]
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
        with exclusive(f"player-{self.arch}"):
            tool("make", "-s", f"-j{os.cpu_count()}", "-f", "tools/judge/player.mk", "image",
                 f"ARCH={self.arch}", f"SAN={'thread' if tsan else ''}", f"AM_OBJS={sealed}",
                 f"AM_IMAGE={output}", f"ABSENT={' '.join(sorted(ABSENT))}")
        self.made.add(output)

    def static_size(self) -> tuple[int, list[tuple[int, str]]]:
        """Bytes of code and data, and each symbol's, largest first."""
        with self.lock:
            sealed = self.sealed("timed")
        total = int(tool(self.prefix + "size", "-B", sealed).splitlines()[1].split()[3])
        rows = nm("--size-sort", "-r", "-t", "d", sealed).splitlines()
        return total, [(int(row.split()[0]), row.split()[2]) for row in rows]
