"""Reads a list such as faults.txt, and plants a fault in a copy of the core."""
import re
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path


class Unplantable(Exception):
    """The fault no longer fits the core. That is an error, and never a kill."""


@dataclass
class Fault:
    name: str
    file: str
    first_program: str
    edits: list[tuple[str, str]] = field(default_factory=list)


def read(path: Path) -> list[Fault]:
    faults: list[Fault] = []
    old = ""
    for number, line in enumerate(path.read_text().splitlines(), 1):
        if not line or line.startswith("#"):
            continue
        if line.startswith("-") and faults and not old:
            old = line[1:].strip()
        elif line.startswith("+") and old:
            faults[-1].edits.append((old, line[1:].strip()))
            old = ""
        elif len(words := line.split()) == 3 and not old:
            faults.append(Fault(words[0], words[1], words[2]))
        else:
            expected = "+ TEXT" if old else "NAME FILE PROGRAM"
            raise SystemExit(f"{path}:{number}: expected {expected}")
    return faults


def edit(text: str, old: str, new: str) -> str:
    text, count = re.subn(r"\s+".join(map(re.escape, old.split())), lambda _: new, text)
    if count != 1:
        raise Unplantable(f"`{old}` occurs {count} times")
    return text


def plant(fault: Fault, core: Path, copy: Path) -> None:
    """Leaves a faulty core in `copy`, which compiles with both guards."""
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(core, copy)
    path = copy / fault.file
    if not path.is_file():
        raise Unplantable(f"there is no {fault.file}")
    text = original = path.read_text()
    for old, new in fault.edits:
        text = edit(text, old, new)
    if text.split() == original.split():
        raise Unplantable("it changes nothing")
    path.write_text(text)
    for guard in "-DTEST_FENCE", "-UTEST_FENCE":
        result = subprocess.run(
            ["gcc", "-fsyntax-only", "-Werror=implicit", guard, "-Iinclude", "-Itests/support",
             str(copy / "quarry.c")], capture_output=True, text=True)
        if result.returncode:
            raise Unplantable(f"it does not compile:\n{result.stderr}")
