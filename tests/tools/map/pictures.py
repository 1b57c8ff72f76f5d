"""Draws heaps with `make map`, and reads the pictures back."""
import collections
import random
import re
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from driver import expect, make, test, test_each

SVG = "{http://www.w3.org/2000/svg}"


def output_and_picture(lines, name="t", **settings):
    with tempfile.TemporaryDirectory() as folder:
        trace, out = Path(folder, name + ".trace"), Path(folder, name + ".svg")
        trace.write_text("\n".join(lines))
        return make("map", TRACE=trace, OUT=out, **settings), ElementTree.parse(out).getroot()


def picture(lines, name="t", **settings):
    return output_and_picture(lines, name, **settings)[1]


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


@test_each(("end", "the end", "3 of 3", ["12"]), ("1", "event 1", "1 of 3", ["40"]),
           ("peak", "the peak", "2 of 3", ["12", "40"]))
def any_moment_is_drawn(at, name, place, blocks):
    root = picture(["a 0 1 40960", "a 0 2 12288", "f 0 1"], AT=at)
    expect(words(root), f"heap at {name} of", f"at event {place}$", f"^{name}, drawn above")
    assert sorted(set(re.findall(r"^large block; (\d+) KiB", hovers(root), re.M))) == blocks


@test
def log_is_drawn():
    output, root = output_and_picture(
        ["booting", "quarry: f 0 0x9000", "[1.5] quarry: a 1 0x1000 640", "quarry: f 0 1000",
         "quarry: a 1 1000 40960", "quarry: a 1 (nil) 8", "quarry: a 0 2000 40"], AT="end")
    expect(output, "t.trace: a log of 3 events; skipped 1 free of an unknown address, "
           "1 event with a null address, 1 unfinished last line$")
    expect(words(root), "^40 KiB requested, .* on 2 CPUs, at event 3 of 3$")


@test
def smallest_heap():
    root = picture([f"a {cpu} {cpu} 64" for cpu in range(4)], mem="64K")
    expect_legible(root)
    expect(words(root), "in a heap of 64 KiB on 4 CPUs")


def fill(count, size):
    return [f"a 0 {i} {size}" for i in range(count)]


# The pool hands out its highest pages first, so these traces know which blocks are neighbours.
REFUSALS = {
    "too_large": ([f"a 0 0 {2**64 - 1}"], r"even when empty, this heap has only 9\d\d KiB for"),
    "full": (fill(3, 300 << 10) + ["a 0 9 307200"], "it needs 300 KiB of free pages, and the"),
    "scattered": (fill(9, 100 << 10) + [f"f 0 {i}" for i in (1, 3, 5)] + ["a 0 9 204800"],
                  r"3\d\d KiB is free, but in 4 runs, and the longest is 100 KiB$"),
    "unaligned": (fill(9, 100 << 10) + [f"f 0 {i}" for i in (1, 2, 3)] + ["a 0 9 262144"],
                  "a free run has 300 KiB, but none has room at a multiple of 256 KiB"),
}


@test_each(*((name,) for name in REFUSALS))
def refusal_is_drawn_and_explained(name):
    lines, cause = REFUSALS[name]
    event, size = len(lines), lines[-1].split()[-1]
    output, root = output_and_picture(["# a comment", *lines, "a 0 99 8"], mem="1M", ok=False)
    expect(output, f"t.trace:{event + 1}: event {event} asks for {size} bytes.*raise mem=", cause)
    expect(words(root), "heap at the first refusal of", f"at event {event} of {event + 1}$",
           f"^Event {event} was refused .*: {cause.rstrip('$')}")
    expect_legible(root)


@test
def refusal_names_the_room_in_other_slabs():
    lines = [f"a 0 {i} 1024" for i in range(2000)]
    fitting = int(expect(output_and_picture(lines, mem="1M", ok=False)[0], r"event (\d+) asks")[1])
    lines = lines[:fitting - 1] + [f"f 0 {i}" for i in range(0, fitting - 1, 3)] + ["a 0 2000 64"]
    output, root = output_and_picture(lines, mem="1M", AT="5", ok=False)
    expect(output, r"no page is free, nor any block of its class; 3\d\d KiB is unused in slabs",
           "shows the heap at event 5$")
    expect(words(root), "heap at event 5 of", "^5 KiB requested",
           f"^Event {len(lines):,} was refused")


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
                ("boot\nquarry: a 0 1 8\nquarry: a 0 1 8\n", {}, "my trace:3: 0x1 is still live"),
                ("a 255 1 8", {"mem": "64K"}, "too small for 256 CPUs: raise mem="),
                ("a 0 1 8", {"mem": "63K"}, "mem=63K is not one of"),
                ("a 0 1 8", {"AT": "$(error x)"}, r"AT=\$\(error x\) is not one of"),
                ("a 0 1 8", {"AT": "0"}, "AT=0 is not one of"),
                ("a 0 1 8", {"AT": "2"}, "AT=2 is past the last event, which is 1"),
                ("a 0 1 8", {"mem": "lots"}, "mem=lots is not one of"),
                ("a 0 1 8", {"TRACE": ""}, "needs TRACE=file"),
                ("a 0 1 8", {"OUT": trace}, "OUT is the trace itself"),
                ("a 0 1 8", {"OUT": f"{folder}/no/heap.svg"}, "no/heap.svg: No such file")):
            trace.write_text(text)
            expect(make("map", ok=False, **{"TRACE": trace, "OUT": out, **settings}), cause)
            assert (trace.read_text(), out.read_text()) == (text, "old")
