"""Checks that every link in the manual leads to a file of the project, and to a heading in it.

Usage: links.py ROOT
"""
import re
import sys
from pathlib import Path


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def broken_links(root):
    for page in [*root.glob("*.md"), *root.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or anchor and anchor not in anchors(target):
                yield f"{page}: {link} leads nowhere"


sys.exit("\n".join(broken_links(Path(sys.argv[1]))) or 0)
