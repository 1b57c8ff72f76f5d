"""heap_map.py REPLAYER TRACE MEM OUT: replays a trace, and draws the heap at its peak."""
import json
import os
import re
import subprocess
import sys

from heap_model import Extent, Moment, Replay
from heap_picture import draw


def heap_size(mem: str) -> int:
    match = re.fullmatch(r"([0-9]{1,6})([MG])", mem)
    size = int(match[1]) << (20 if match[2] == "M" else 30) if match else 0
    if not 0 < size <= 64 << 30:
        sys.exit(f"mem={mem} is not one of: 1M to 65536M, 1G to 64G")
    return size


def title(path: str) -> str:
    """The file's name up to its first dot, without what XML cannot hold."""
    name = os.path.basename(path)
    return "".join(c if c.isprintable() else "?" for c in name[:1] + name[1:].split(".")[0])


def run_replay(replayer: str, trace: str, size: int) -> Replay:
    child = subprocess.run([replayer, trace, str(size)], stdout=subprocess.PIPE, close_fds=False)
    if child.returncode:
        sys.exit(1 if child.returncode > 0 else f"the replay died of signal {-child.returncode}")
    found = json.loads(child.stdout)
    return Replay(title(trace), found["cpus"], found["size"],
                  [Moment(*moment) for moment in found["timeline"]], Moment(*found["peak"]),
                  [Extent(*extent) for extent in found["extents"]])


def main(replayer: str, trace: str, mem: str, out: str) -> None:
    if not trace:
        sys.exit("make map needs TRACE=file, such as TRACE=bench/traces/files.trace.gz")
    if os.path.exists(out) and os.path.exists(trace) and os.path.samefile(trace, out):
        sys.exit(f"{out}: OUT is the trace itself")
    picture = draw(run_replay(replayer, trace, heap_size(mem)))
    try:
        with open(out, "w", encoding="utf-8") as file:
            file.write(picture)
    except OSError as error:
        sys.exit(f"{out}: {error.strerror}")


if __name__ == "__main__":
    main(*sys.argv[1:])
