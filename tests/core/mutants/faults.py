"""Reads a list such as faults.txt, and works a fault into a file of the core."""
import re
from dataclasses import dataclass, field
from pathlib import Path


class Unplantable(Exception):
    """The fault no longer fits the core. That is an error, and never a kill."""


@dataclass
class Fault:
    name: str
    file: str
    first_program: str
    first_tests: str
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
        elif len(words := line.split()) in (3, 4) and not old:
            faults.append(Fault(words[0], words[1], words[2], "".join(words[3:]) or "*"))
        else:
            expected = "+ TEXT" if old else "NAME FILE PROGRAM [TESTS]"
            raise SystemExit(f"{path}:{number}: expected {expected}")
    return faults


def edit(text: str, old: str, new: str) -> str:
    text, count = re.subn(r"\s+".join(map(re.escape, old.split())), lambda _: new, text)
    if count != 1:
        raise Unplantable(f"`{old}` occurs {count} times")
    return text


def edited(fault: Fault, core: Path) -> str:
    """The text of the fault's file, with the fault in it."""
    if not (core / fault.file).is_file():
        raise Unplantable(f"there is no {fault.file}")
    text = original = (core / fault.file).read_text()
    for old, new in fault.edits:
        text = edit(text, old, new)
    if text.split() == original.split():
        raise Unplantable("it changes nothing")
    return text
