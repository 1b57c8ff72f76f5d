"""heap_map.py REPLAYER TRACE MEM AT OUT: replays a trace, and draws the heap at one moment."""
import json
import os
import re
import subprocess
import sys
from typing import Any

from heap_model import Extent, Moment, Refusal, Replay
from heap_picture import draw
from heap_refusal import explain


def heap_size(mem: str) -> int:
    match = re.fullmatch(r"([0-9]{1,9})([KMG])", mem)
    size = int(match[1]) << {"K": 10, "M": 20, "G": 30}[match[2]] if match else 0
    if not 64 << 10 <= size <= 64 << 30:
        sys.exit(f"mem={mem} is not one of: 64K to 64G, as a whole number and K, M or G")
    return size


def title(path: str) -> str:
    """The file's name up to its first dot, without what XML cannot hold."""
    name = os.path.basename(path)
    return "".join(c if c.isprintable() else "?" for c in name[:1] + name[1:].split(".")[0])


def heap_of(moment: list[int], extents: list[list[Any]]) -> tuple[Moment, list[Extent]]:
    return Moment(*moment), [Extent(*extent) for extent in extents]


def run_replay(replayer: str, trace: str, size: int, at: str) -> Replay:
    child = subprocess.run([replayer, trace, str(size), at], stdout=subprocess.PIPE,
                           close_fds=False)
    if child.returncode:
        sys.exit(1 if child.returncode > 0 else f"the replay died of signal {-child.returncode}")
    found = json.loads(child.stdout)
    refusal = None
    if "refusal" in found:
        line, request = found["refusal"]
        moment, extents = heap_of(*found["refused"])
        refusal = Refusal(moment.events, line, request, moment.requested, extents)
    timeline = [Moment(*moment) for moment in found["timeline"]]
    return Replay(title(trace), found["cpus"], found["size"], found["events"], timeline, at,
                  *heap_of(*found["shown"]), refusal)


def main(replayer: str, trace: str, mem: str, at: str, out: str) -> None:
    if not trace:
        sys.exit("make map needs TRACE=file, such as TRACE=bench/traces/files.trace.gz")
    if os.path.exists(out) and os.path.exists(trace) and os.path.samefile(trace, out):
        sys.exit(f"{out}: OUT is the trace itself")
    if not re.fullmatch("peak|end|0*[1-9][0-9]*", at):
        sys.exit(f"AT={at} is not one of: peak, end, or an event's number from 1")
    replay = run_replay(replayer, trace, heap_size(mem), at)
    picture = draw(replay)
    if refusal := replay.refusal:
        print(f"{trace}:{refusal.line}: event {refusal.event} asks for {refusal.size} bytes, and "
              f"the heap has no such room ({refusal.requested} bytes are live): raise mem=\n"
              f"{trace}:{refusal.line}: {explain(refusal)}", file=sys.stderr)
    try:
        with open(out, "w", encoding="utf-8") as file:
            file.write(picture)
    except OSError as error:
        sys.exit(f"{out}: {error.strerror}")
    if refusal:
        sys.exit(f"{out} shows the heap at event {replay.shown.events}")


if __name__ == "__main__":
    main(*sys.argv[1:])
