"""Draws heaps with `make map`, and reads the pictures back."""
import collections
import random
import re
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from driver import expect, make, test, test_each

SVG = "{http://www.w3.org/2000/svg}"


def picture(lines, name="t", **settings):
    with tempfile.TemporaryDirectory() as folder:
        trace, out = Path(folder, name + ".trace"), Path(folder, name + ".svg")
        trace.write_text("\n".join(lines))
        make("map", TRACE=trace, OUT=out, **settings)
        return ElementTree.parse(out).getroot()


def tiles(root):
    return root.find(f"{SVG}g[@id='heap']").findall(SVG + "g")


def hovers(root):
    return "\n".join(tile.findtext(SVG + "title") for tile in tiles(root))


def words(root):
    return "\n".join(text.text or "" for text in root.iter(SVG + "text"))


def expect_legible(root):
    for shape in root.iter(SVG + "rect"):
        x, y, width, height = (float(shape.get(key)) for key in ("x", "y", "width", "height"))
        assert 0 <= x <= x + width <= 1600 and 0 <= y <= y + height <= 900, shape.attrib
    assert min(float(text.get("font-size")) for text in root.iter(SVG + "text")) >= 10
    assert len(tiles(root)) < 10000


@test
def heap_is_drawn_at_its_peak():
    root = picture(["a 0 1 640", "a 0 2 600", "a 0 3 513", "a 1 4 40960", "a 1 5 4096", "f 0 4",
                    "f 0 1"])
    expect(hovers(root), "^slab of 640 B blocks: 3 of 6 live, CPU 0; 4 KiB at")
    expect(hovers(root), "^large block; 40 KiB at")
    expect(hovers(root), "^page; 4 KiB at")
    expect(hovers(root), r"^free run; 12\d MiB at \+0x0$")
    expect(words(root), "^45.7 KiB requested, 48 KiB held, .* 128 MiB on 2 CPUs, at event 5 of 7$")
    expect(words(root), "^1 KiB\n1\n4 KiB\n50%$")
    points = root.find(f"{SVG}polyline[@id='requested']").get("points").split()
    heights = [-float(point.split(",")[1]) for point in points]
    assert heights.index(max(heights)) == 5, points


@test
def tile_is_as_full_as_its_slab():
    root = picture(f"a 0 {i} 448" for i in range(3))
    slab, = (tile for tile in tiles(root) if "3 of 9 live" in tile.findtext(SVG + "title"))
    live, free = (float(shape.get("height")) for shape in slab.findall(SVG + "rect"))
    assert abs(free / live - 2) < 0.05, (live, free)


@test
def slabs_grow_with_use_and_tiles_with_slabs():
    root = picture(f"a 0 {i} 1024" for i in range(800))
    widths = collections.defaultdict(float)
    for tile in tiles(root):
        widths[tile.findtext(SVG + "title")] += float(tile.find(SVG + "rect").get("width"))
    by_length = {int(found[1]): width for title, width in widths.items()
                 if (found := re.match(r"slab.*; (\d+) KiB at", title))}
    assert min(by_length) == 4 and max(by_length) == 32, by_length
    assert 8 <= by_length[32] / by_length[4] < 9.5, by_length  # a tile is a gap short of its pages
    expect(hovers(root), "^arena of bookkeeping; 4 KiB at")


@test
def slab_with_holes_is_a_tile_for_each_part():
    # One block survives in every fourth page. The large block then makes this moment the peak.
    root = picture([*(f"a 0 {i} 1024" for i in range(3200)),
                    *(f"f 0 {i}" for i in range(3200) if i % 16), f"a 0 3200 {4 << 20}"], mem="16M")
    titles = set(hovers(root).splitlines())
    live = [int(found[1]) for title in titles if (found := re.match(r"slab.*: (\d+) of", title))]
    assert sum(live) == 200, live
    parts = [title for title in titles if "1 of 4 live, CPU 0; 4 KiB at" in title]
    holes = [title for title in titles if title.startswith("free run; 12 KiB at")]
    assert len(parts) > 100 and len(holes) > 100, (len(parts), len(holes))


@test_each(("files", "128M"), ("net", "4G"))
def linux_trace_shows_every_slab(name, mem):
    with tempfile.NamedTemporaryFile() as out:
        make("map", TRACE=f"bench/traces/{name}.trace.gz", OUT=out.name, mem=mem)
        root = ElementTree.parse(out.name).getroot()
    expect_legible(root)
    listed = re.findall(r"^\d+ (?:B|KiB)\n(\d+)\n.*\n<?\d+%$", words(root), re.M)
    assert sum(map(int, listed)) == len(set(re.findall("^slab.*", hovers(root), re.M))) > 50


@test
def full_4g_heap():
    rng = random.Random(1)
    sizes = [rng.choice((64, 4096, 40 << 10, 300 << 10)) for _ in range(40000)]
    root = picture((f"a {i % 4} {i} {size}" for i, size in enumerate(sizes)), mem="4G")
    expect_legible(root)
    expect(words(root), r"3\.\d+ GiB held")
    expect(hovers(root), r"^slabs of blocks up to 64 B: .*% full$")
    expect(hovers(root), "^pages: ")


@test
def names_stay_text():
    name = "<b> & \"it's\" $(error x) `false`"
    assert name in words(picture(["a 0 0 1"], name))


@test
def failures_keep_the_old_picture():
    with tempfile.TemporaryDirectory() as folder:
        trace, out = Path(folder, "my trace"), Path(folder, "heap.svg")
        out.write_text("old")
        for text, settings, cause in (
                ("a 0 1 8\nf 0 1\nf 0 1", {}, "my trace:3: repeated free of ID 1"),
                ("a 0 1 999999999", {}, "event 1 asks for 999999999 bytes.*raise mem="),
                ("a 0 1 8", {"mem": "lots"}, "mem=lots is not one of"),
                ("a 0 1 8", {"TRACE": ""}, "needs TRACE=file"),
                ("a 0 1 8", {"OUT": trace}, "OUT is the trace itself"),
                ("a 0 1 8", {"OUT": f"{folder}/no/heap.svg"}, "no/heap.svg: No such file")):
            trace.write_text(text)
            expect(make("map", ok=False, **{"TRACE": trace, "OUT": out, **settings}), cause)
            assert (trace.read_text(), out.read_text()) == (text, "old")
