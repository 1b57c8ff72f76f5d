"""Finds the files and headers of the allocator under judgement. It only ever reads them.

A pmm.c inside a kernel/src/ gets that kernel's headers, and those of its other files that `pmm`
needs; none of its Makefiles is run. The course's abstract-machine/ of 2021 or later gives its own
headers if it lies beside the kernel. Otherwise the stand-ins in course/ do.
"""
import os
import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
QUARRY = "build/dist/course/pmm.c"
DEFINES_PMM = re.compile(rb"MODULE_DEF\s*\(\s*pmm\s*\)")
NOT_SOURCES = {"build", "framework", "test", "tests", "tools", "abstract-machine"}
COURSE_HEADERS = ROOT / "tools/judge/course"
COURSE_KLIB = COURSE_HEADERS / "klib.c"
YEARS = (2025, 2022, 2020)  # in which the course's headers changed


class CannotJudge(Exception):
    """The allocator cannot be found, built or run; the message says why."""


@dataclass(frozen=True)
class Submission:
    main: Path  # defines the pmm module
    helpers: tuple[Path, ...]  # may define what it needs
    editions: tuple[tuple[str, ...], ...]  # flags that find its headers; the first to build counts
    home: Path  # its files are named relative to this
    alone: bool = False  # it is in no kernel/ folder


def sources_under(top: Path) -> list[Path]:
    found = []
    for folder, folders, files in os.walk(top):
        folders[:] = [name for name in folders if name not in NOT_SOURCES and name[0] != "."]
        found += [Path(folder, name) for name in files
                  if name.endswith((".c", ".S")) and name[0] != "."]
    return sorted(path for path in found if path.is_file())


def kernel_around(file: Path) -> Path | None:
    for folder in file.parents[:3]:
        is_kernel = (folder / "include").is_dir() or (folder / "framework").is_dir()
        if is_kernel and folder / "src" in file.parents:
            return folder
    return None


def main_file(folder: Path, sources: list[Path]) -> Path:
    defining = [path for path in sources if DEFINES_PMM.search(path.read_bytes())]
    named = [path for path in defining or sources if path.name == "pmm.c"]
    choice = named or defining
    if not choice:
        raise CannotJudge(f"{folder} holds no pmm.c, and no file with MODULE_DEF(pmm)")
    if len(choice) > 1 and folder / "src/pmm.c" not in choice:
        raise CannotJudge("name one of these as PMM:\n" + "\n".join(f"  {path}" for path in choice))
    return choice[0] if len(choice) == 1 else folder / "src/pmm.c"


def machine_beside(kernel: Path) -> Path | None:
    """The course's AbstractMachine, whose klib students add to. That of 2020 is no use."""
    machine = kernel.parent / "abstract-machine"
    return machine if (machine / "am/include/am.h").is_file() else None


def editions(own: list[Path], machine: Path | None) -> tuple[tuple[str, ...], ...]:
    nested = [path for folder in own if folder.name == "include"
              for path in sorted(folder.rglob("*")) if path.is_dir()]

    def flags(year: int) -> tuple[str, ...]:
        theirs = [machine / "am/include", machine / "klib/include"] if machine else []
        ours = [COURSE_HEADERS / str(year), COURSE_HEADERS, ROOT / "abstract-machine/include"]
        return (*(f"-I{folder}" for folder in own + theirs + ours),
                *(f"-idirafter{folder}" for folder in nested),
                '-DARCH_H="arch/x86_64-qemu.h"', f"-DJUDGE_YEAR={year}")

    return tuple(map(flags, YEARS[:1] if machine else YEARS))


def from_kernel(kernel: Path, main: Path | None) -> Submission:
    sources = sources_under(kernel / "src" if (kernel / "src").is_dir() else kernel)
    main = main or main_file(kernel, sources)
    machine = machine_beside(kernel)
    helpers = [path for path in sources if path != main]
    helpers += sources_under(machine / "klib/src") if machine else []
    own = [kernel / "include", kernel / "framework", main.parent]
    return Submission(main, (*helpers, COURSE_KLIB), editions(own, machine), kernel)


def find(path: Path) -> Submission:
    if path.is_dir():
        folder = path / "kernel" if (path / "kernel/src").is_dir() else path
        kernel = kernel_around(folder / "pmm.c") or folder
        return from_kernel(kernel, None)
    if not path.is_file():
        raise CannotJudge(f"{path}: no such file or folder")
    around = kernel_around(path)
    if around:
        return from_kernel(around, path)
    return Submission(path, (COURSE_KLIB,), editions([path.parent], None), path.parent, alone=True)
