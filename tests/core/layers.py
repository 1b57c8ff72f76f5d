"""usage: layers.py includes   fails if a file of src/ includes one of a higher layer
       layers.py ports      fails if a port uses a private name of the core"""
import re
import sys
from pathlib import Path

LAYERS = ["base", "page", "slab", "cpu", "inspect", "debug", "api"]
HOST_LOCK_SEAM = {"QR_HOST_LOCKS", "QR_POOL_LOCK", "QR_CLASS_LOCK", "qr_host_lock",
                  "qr_host_unlock"}
PRIVATE = re.compile(r"\b(?:qr|QR)_\w+")
SRC = Path("src").resolve()


def lines(folder):
    for path in sorted(Path(folder).rglob("*.[ch]")):
        for number, line in enumerate(path.read_text().splitlines(), 1):
            yield path, f"{path}:{number}", line


def layer(path):
    """src/inspect.h is the interface of its namesake, and quarry.c is above all."""
    name = Path(path.resolve().relative_to(SRC).parts[0]).stem
    if name not in LAYERS + ["quarry"]:
        sys.exit(f"{path} is in none of the layers {', '.join(LAYERS)}")
    return (LAYERS + ["quarry"]).index(name)


def includes():
    for path, place, line in lines("src"):
        own = layer(path)
        match = re.match(r'\s*#\s*include\s*"(.*)"', line)
        if match and (path.parent / match[1]).exists() and layer(path.parent / match[1]) > own:
            yield f"{place}: {match[1]} is in a higher layer; the order is {' < '.join(LAYERS)}"


def ports():
    """A port may have names of its own with the core's prefix."""
    core = {name for _, _, line in lines("src") for name in PRIVATE.findall(line)}
    for _, place, line in lines("ports"):
        for name in sorted(core.intersection(PRIVATE.findall(line)) - HOST_LOCK_SEAM):
            yield f"{place}: {name} is private to the core"


if __name__ == "__main__":
    check = {"includes": includes, "ports": ports}.get(" ".join(sys.argv[1:]))
    sys.exit(("\n".join(check()) or 0) if check else __doc__)
