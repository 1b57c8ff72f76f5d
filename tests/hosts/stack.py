"""Checks the most stack that functions can use, summed over the calls in a file of assembly.

Usage: stack.py FILE PUSHED LIMIT FUNCTION..., where PUSHED is the bytes that a call pushes.
Frames are read from the unwind directives. Calls out of the file, to the port or through a pointer
to a callback, count for nothing.
"""
import re
import sys
from dataclasses import dataclass, field

CALLS = {"call", "callq", "calll", "jal", "bl"}
JUMP = re.compile(r"j[a-z]*|tail|b|b\.?[a-z]{2,3}|[ct]bn?z")


@dataclass
class Function:
    frame: int
    fixed: bool = True
    calls: set[str] = field(default_factory=set)
    tail_calls: set[str] = field(default_factory=set)


def read(lines: list[str], pushed: int) -> dict[str, Function]:
    functions: dict[str, Function] = {}
    current, offset, saved = Function(0), 0, []
    for line in lines:
        words = re.split(r"[\s,]+", re.sub(r"\s(# |//).*", "", line).strip())
        word, last = words[0], words[-1].split("@")[0]
        if re.fullmatch(r"[A-Za-z_][\w.]*:", word):
            # The cold part of a function runs in that function's frame.
            name = re.sub(r"\.cold(\.\d+)?$", "", word[:-1])
            current, offset = functions.setdefault(name, Function(pushed)), pushed
        elif word in (".cfi_def_cfa_offset", ".cfi_def_cfa"):
            offset = int(last)
            current.fixed &= word != ".cfi_def_cfa" or words[1] in ("2", "4", "7", "31", "sp",
                                                                    "wsp", "%rsp", "%esp")
        elif word == ".cfi_adjust_cfa_offset":
            offset += int(last)
        elif word == ".cfi_remember_state":
            saved.append(offset)
        elif word == ".cfi_restore_state":
            offset = saved.pop()
        elif word == ".cfi_def_cfa_register":
            current.fixed = False
        elif word in CALLS:
            current.calls.add(last)
        elif JUMP.fullmatch(word):
            current.tail_calls.add(last)
        current.frame = max(current.frame, offset)
    return functions


def deepest(functions: dict[str, Function], name: str, above: list[str]) -> tuple[int, str]:
    """The most bytes used from a function down, and the chain of calls that uses them."""
    if name in above:
        sys.exit(f"recursion: {' > '.join(above + [name])}")
    function = functions[name]
    if not function.fixed:
        sys.exit(f"{name}: the size of its frame is not fixed")
    chains = [(function.frame, f"{name} {function.frame}")]
    for callees, kept in (function.calls, function.frame), (function.tail_calls - {name}, 0):
        for callee in callees & functions.keys():
            used, chain = deepest(functions, callee, above + [name])
            chains.append((kept + used, f"{name} {kept} > {chain}"))
    return max(chains)


def main() -> int:
    path, pushed, limit, *names = sys.argv[1:]
    with open(path, encoding="utf-8") as file:
        functions = read(file.readlines(), int(pushed))
    used, chain = max(deepest(functions, name, []) for name in names)
    print(f"figure: {used} bytes of stack: {chain}")
    return used > int(limit)


if __name__ == "__main__":
    sys.exit(main())
