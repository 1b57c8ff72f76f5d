"""Runs the gdb script of `make dist` on core files of heaps.c, against what its C calls said."""
import difflib
import re
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

from driver import environment, expect, test, test_each

SCRIPT = Path("build/dist/gdb/quarry.py").resolve()
BUILDS = [("release-64",), ("release-32",), ("debug-64",), ("debug-32",)]


def gdb(folder, program, commands):
    """Each command's output, errors included."""
    line = ["gdb", "-nx", "-batch", "-x", SCRIPT, program]
    for command in commands:
        line += ["-ex", r"echo <next>\n", "-ex", command]
    output = subprocess.run(line, cwd=folder, env={**environment(), "LC_ALL": "C.UTF-8"},
                            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT, encoding="utf-8", timeout=300).stdout
    before, *answers = output.split("<next>\n")
    assert not before and len(answers) == len(commands) and "Python" not in output, output
    return answers


def read_heaps(text):
    heaps = {}
    for line in text.splitlines():
        kind, _, rest = line.partition(" ")
        if kind == "heap":
            heap = heaps[rest] = SimpleNamespace(probes=[], patterns=[], report="")
        elif kind == "report":
            heap.report += rest + "\n"
        elif kind == "expect":
            heap.patterns.append(rest.split(" ", 1))
        else:
            address, *pairs = rest.split()
            facts = {key: int(value, 0) if value[0].isdigit() else value
                     for key, value in (pair.split("=") for pair in pairs)}
            heap.probes.append(SimpleNamespace(address=int(address, 16), **{"extent": "", **facts}))
    return heaps


def check_block(probe, answer):
    """Against quarry_lookup, or else against the fault of a free."""
    named = re.search(r"the block of (\d+) bytes? at (\w+)", answer)
    block = (int(named[2], 16), int(named[1])) if named else (0, 0)
    is_inside = block[0] <= probe.address < sum(block)
    assert (is_inside and "state: live" in answer) == (probe.status == "OK")
    if probe.base and "none of its blocks" not in answer:
        assert block == (probe.base, probe.size)
        offset = probe.address - probe.base
        expect(answer, f"(is|was) {f'{offset} bytes? into' if offset else 'the start of'} the")
        for deed in ("allocated", "freed"):
            caller, cpu = getattr(probe, deed), getattr(probe, deed + "_cpu")
            sites = re.findall(rf"{deed} by (\w+) on CPU (\d+), in \w+ at \S*heaps.c:\d", answer)
            assert sites == ([(hex(caller), str(cpu))] if caller else [])


def check_place(probe, answer):
    """Against the extents, which leave out the arenas that a heap has borrowed."""
    assert "on no list" not in answer
    if probe.extent == "free":
        expect(answer, f"free run of {probe.extent_size // 1024} KB at {probe.extent_base:#x}$")
    elif probe.extent == "slab":
        expect(answer, f"class: {probe.class_size}, in the slab|cache: |none of its blocks")
    elif probe.extent == "large":
        expect(answer, "state: live", f"class: ({probe.extent_size}$|none)")
    elif probe.extent == "cached":
        expect(answer, f"state: free, (cached by CPU {probe.cpu}|in quarantine)$")
    elif probe.extent == "bookkeeping":
        expect(answer, "in the heap's bookkeeping$|none of its blocks")
    else:
        expect(answer, "not in this heap$|in the heap's bookkeeping$|in the unused bytes")
    assert probe.status == "FOREIGN" or "not in this heap" not in answer


def check_probe(probe, answer):
    try:
        check_block(probe, answer)
        check_place(probe, answer)
    except AssertionError as error:
        raise AssertionError(f"C says {probe}, and the script:\n{answer}") from error


def check_panic(folder, program, heaps):
    commands = ["core-file panic.core", "quarry report", "quarry what &replay_cpu"]
    for name, heap in heaps.items():
        commands.append(f"quarry report {name}")
        commands += [f"quarry what {probe.address:#x}, {name}" for probe in heap.probes]
        commands += [f"quarry what {address}, {name}" for address, _ in heap.patterns]
    answers = gdb(folder, program, commands)
    expect(answers[0], "SIGABRT")
    assert answers[1] == answers[3], "the heap that it finds is not kheap"
    expect(answers[2], "is not in this heap$")
    rest = iter(answers[3:])
    for heap in heaps.values():
        differences = list(difflib.unified_diff(heap.report.split("\n"), next(rest).split("\n"),
                                                "C", "the script", lineterm=""))
        assert not differences, "\n".join(differences)
        for probe in heap.probes:
            check_probe(probe, next(rest))
        for _, pattern in heap.patterns:
            expect(next(rest), "(?s)" + pattern)
    kinds = {probe.extent for heap in heaps.values() for probe in heap.probes}
    assert kinds == {"", "free", "slab", "large", "cached", "bookkeeping"}, kinds


def check_locked(folder, program, heaps):
    live = [probe for probe in heaps["kheap"].probes if probe.status == "OK"][:5]
    _, report, *answers = gdb(folder, program, [
        "core-file locked.core", "quarry report", *(f"quarry what {p.address:#x}" for p in live)])
    expect(report, r"^warning: locks are held, .*CPU \d, the pool$")
    at_rest = heaps["kheap"].report
    assert re.findall(".*%.*", report) == re.findall(".*%.*", at_rest), report
    assert len(live) == 5
    for probe, answer in zip(live, answers):
        check_probe(probe, answer)


@test_each(*BUILDS)
def core_files_agree_with_the_c_calls(build):
    program = Path("build/gdb", build).resolve()
    commands = ["run >said", "gcore panic.core", "tbreak make_last_requests", "run more >/dev/null",
                "tbreak qr_run_record", "continue", "gcore locked.core"]
    if "debug" in build:
        # Here the damage is overwritten, and only the fault that is about to be raised has it.
        commands += ["break qr_count_in if damaged[4]->pool.shadow.pending.why", "continue",
                     "quarry report damaged[4]"]
    with tempfile.TemporaryDirectory() as folder:
        answers = gdb(folder, program, commands)
        assert Path(folder, "locked.core").exists(), "".join(answers)
        heaps = read_heaps(Path(folder, "said").read_text(encoding="utf-8"))
        check_panic(folder, program, heaps)
        check_locked(folder, program, heaps)
    if "debug" in build:
        fault = expect(heaps["damaged[4]"].report, "^quarry: WRITE_AFTER_FREE.*")[0]
        expect(answers[-1], re.escape(fault), "^warning: locks are held, .*: the whole heap$")


def expect_answers(program, steps):
    """A step is a command, and the patterns that its output must have."""
    with tempfile.TemporaryDirectory() as folder:
        answers = gdb(folder, Path(program).resolve(), [step[0] for step in steps])
    for (_, *patterns), answer in zip(steps, answers):
        expect(answer, "", *patterns)


@test
def damage_is_named_and_passed_over():
    expect_answers("build/gdb/release-32", [
        ("run >/dev/null", "SIGABRT"),
        ("set $pages = kheap->pool.main_descriptors",),
        ("set $offset = (long)&((struct qr_span *)0)->descriptors",),
        ("set $span = (struct qr_span *)((char *)$pages - $offset)",),
        ("set $page = $pages + ((unsigned long)small_block / 4096 - $span->first)",),
        ("set var ((struct qr_slab *)$page->link - 1)->base = 0",),
        ("quarry what small_block", "damaged: the slab's header at .* is overwritten"),
        ("set var $page->link = 0x1000",),
        ("quarry what small_block", "damaged: the page at 0x0 cannot be read"),
        ("set var kheap->caches.root->child[0] = kheap->caches.root",),
        ("quarry report", "^ pool ", "passed over damage: the page at 0x0",
         "passed over damage: a tree leads to the node at .* twice"),
        ("quarry what large_block", "state: live"),
        ("set var $page->state = 0",),
        ("quarry what small_block", "a page that a CPU was giving a new use"),
        ("set var ((struct qr_span *)small->pool.sets[0].treap.root)->count = -1",),
        ("quarry report small", "^ pool ", "has pages outside its bytes")])


@test
def mistakes_get_plain_errors():
    expect_answers("build/gdb/release-32", [
        ("quarry report", "no memory to read"),
        ("tbreak main",),
        ("run >/dev/null",),
        ("quarry report", "pointer is NULL"),
        ("continue", "SIGABRT"),
        ("quarry", "^Usage: quarry report"),
        ("quarry what", "^Usage: quarry what"),
        ("quarry what nothing", 'No symbol "nothing"'),
        ("quarry what rng", "rng is no address, but of type struct rng"),
        ("quarry what -1", "^0xffffffff is not in this heap"),
        ("quarry what memory", r"^0x\w+000 is "),
        ("quarry report &kheap", "there is no heap at"),
        ("quarry report 8", "the page at 0x0 cannot be read"),
        ("set $block = small_block",),
        ("set language rust",),
        ("quarry what $block", "state: live"),
        ("show language", '"rust"'),
        ("symbol-file",),
        ("quarry report", "compile Quarry with -g")])
