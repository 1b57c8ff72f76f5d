"""Promise 9: the core's outside symbols, size and stack at -O2, as each compiler builds it.

usage: footprint.py CORE_FOLDER BUILD_FOLDER COMPILER [FLAG...]
"""
import re
import subprocess
import sys
from pathlib import Path

MOST_BYTES = 32 * 1024 - 1
MOST_STACK = 512
ENTRIES = ("quarry_alloc", "quarry_alloc_with", "quarry_free")
FLAGS = ("-std=c11 -O2 -ffreestanding -fno-pic -fno-stack-protector -fstack-usage "
         "-fno-asynchronous-unwind-tables -Iinclude -Itests/support").split()


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def stem(function):
    """gcc numbers a function's clones in the assembly alone, and splits off its cold part."""
    return re.sub(r"\.(\d+|cold)\b", "", function)


def frames(usage):
    sizes = {}
    for place, size, kind in (line.split("\t") for line in usage.splitlines()):
        if kind == "dynamic":
            sys.exit(f"{place}: the frame has no bound")
        name = stem(place.split(":")[-1])
        sizes[name] = max(sizes.get(name, 0), int(size))
    return sizes


def calls(assembly, functions):
    """For each function, its callees, and whether it keeps its frame during each call."""
    graph = {name: set() for name in functions}
    caller = None
    for line in assembly.splitlines():
        label = re.match(r"([A-Za-z_][\w.]*):", line)
        jump = re.match(r"\s+(call[lq]?|tail|j\w*)\s+([A-Za-z_][\w.]*)", line)
        if label:
            caller = stem(label[1])
        elif jump and stem(jump[2]) in graph and ".cold" not in jump[2]:
            graph[caller].add((stem(jump[2]), jump[1].startswith("call")))
    return graph


def deepest(function, sizes, graph, extra):
    """The most stack that a call can use, and the chain that uses it. Recursion ends the run."""
    own = sizes[function] + extra
    worst = (own, [f"{function} {own}"])
    for callee, keeps_frame in graph[function]:
        depth, chain = deepest(callee, sizes, graph, extra)
        held = own if keeps_frame else 0
        worst = max(worst, (held + depth, [f"{function} {held}"] + chain))
    return worst


def findings(core, folder, compiler):
    assembly, binary = folder / "quarry.s", folder / "quarry.o"
    output(*compiler, *FLAGS, "-S", f"{core}/quarry.c", "-o", assembly)
    output(*compiler, "-w", "-c", assembly, "-o", binary)
    outside = [name for name in output("llvm-nm", "-uj", binary).split()
               if not name.startswith("quarry_port_")]
    yield not outside, f"outside symbols: {outside}"
    text, data, bss = map(int, output("llvm-size", binary).splitlines()[1].split()[:3])
    yield data + bss == 0, f"{data + bss} bytes of global state"
    yield text + data + bss <= MOST_BYTES, f"{text + data + bss} bytes of code and static data"
    sizes = frames((folder / "quarry.su").read_text())
    graph = calls(assembly.read_text(), sizes)
    return_address = 8 if "clang" in compiler[0] else 0  # which gcc counts itself
    for entry in ENTRIES:
        depth, chain = deepest(entry, sizes, graph, return_address)
        yield depth <= MOST_STACK, f"{depth} bytes of stack: {', '.join(chain)}"


def main():
    folder = Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    results = list(findings(sys.argv[1], folder, sys.argv[3:]))
    for passed, text in results:
        print("[       OK ]" if passed else "[  FAILED  ]", text)
    failed = sum(not passed for passed, _ in results)
    print(f"{len(results) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
