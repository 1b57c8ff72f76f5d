"""Checks that the C and CMake on a page stand, word for word, in the project's compiled files.

Usage: quotes.py ROOT PAGE. A line of "..." in a quotation stands for lines left out.
"""
import re
import sys
from pathlib import Path

root, page = map(Path, sys.argv[1:])
sources = [" ".join(path.read_text().split())
           for folder in ("examples", "ports") for path in (root / folder).rglob("*")
           if path.suffix in (".c", ".h", ".txt")]
quotations = re.findall(r"^```(?:c|cmake)\n(.*?)^```", (root / page).read_text(), re.M | re.S)
if not quotations:
    sys.exit(f"{page} quotes nothing")
for quotation in quotations:
    parts = [" ".join(part.split()) for part in re.split(r"(?m)^ *\.\.\.$", quotation)]
    if not any(all(part in source for part in parts) for source in sources):
        sys.exit(f"{page}: no example has this:\n{quotation}")
