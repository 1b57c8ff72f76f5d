"""Runs the judge on allocators with planted faults, on sound ones, and on bad input."""
import os
import re
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from driver import add_test, expect
from judging import KERNEL, ROOT, faulted, judge, plant, run, verdicts

BASELINES = ROOT / "bench/baselines"

sys.path.insert(0, str(ROOT / "tools"))
from judge.explain import excerpt, sequence  # noqa: E402
from judge.play import Outcome  # noqa: E402
from judge.script import COURSE, Script, Step  # noqa: E402

# A fault of faults.h, the check that must find it, the most calls in the sequence shown (None if
# it is not shortened), and patterns that the account must hold.
FAILURES = [
    ("ALIGNS_TO_BASE", "sizes", 1, r"alignment: on CPU 0, alloc\(\d+\) returned 0x\w+, which is"),
    ("ALIGNS_TO_16", "blocks", 1, r"alloc\(33\) returned 0x\w+, which is not a multiple of 64"),
    ("RUNS_PAST_HEAP", "full", 2, r"bounds: .* not inside the heap"),
    ("CLASS_TOO_SMALL", "blocks", 3, r"alloc\(513\)"),
    ("SLAB_ONE_TOO_MANY", "blocks", 3, r"alloc\(32\) up to"),
    ("WRITES_NEIGHBOUR", "remote", 5, r"contents: .* was overwritten",
     r"last written by CPU \d:\n +put at src/pmm.c:\d+ .*block\[-1\] = 0"),
    ("TRUNCATES_SIZE", "sizes", 1, r"bounds: on CPU 0, alloc\(4294967296\) returned"),
    ("WRAPS_SIZE", "sizes", 1, r"alloc\(18446744073709551615\) returned"),
    ("TRUNCATES_ADDRESS", "blocks", 1, "bounds: ", "only happens above 4 GiB"),
    ("TRUNCATES_HEAP_SIZE", "blocks", 1, "refusal: ", "4,096 MiB of garbage", "default heap"),
    ("BIG_STATIC_TABLE", "static", None, "table: 2,097,152 bytes"),
    ("TRUSTS_ZEROES", "garbage", 2, "does not happen on a heap of zeroes"),
    ("CRASHES_ABOVE_PAGE", "sizes", 1, r"crash: on CPU 0 in alloc\(\), segmentation fault",
     r"stack:\n +any_alloc at src/pmm.c:\d+ .*CRASHES_ABOVE_PAGE.*\n +kalloc at src/pmm.c"),
    ("CRASHES_WHEN_TINY", "sizes", 1, "crash: .* arithmetic error", r"alloc\(8\) +<- fails"),
    ("FOLLOWS_GARBAGE", "sizes", 1, r"crash: on CPU 0 in alloc\(\), segmentation fault$"),
    ("RECURSES", "sizes", 1, "crash: ", r"any_alloc at src/pmm.c"),
    ("PANICS_WHEN_FULL", "full", 1, r"panic: on CPU 0 in alloc\(\), out of memory", "kalloc at"),
    ("NULL_KEEPS_LOCK", "full", 2, r"CPU 0 spins in free\(\):\n +lock at include/lock.h:\d+",
     "buddy_free at src/buddy.c", "until NULL +got 3 <- call 4 returns with the lock held"),
    ("HALTS_IN_TWO_PLACES", "sizes", 1, r"any_alloc at src/pmm.c:\d+ .*size == 100"),
    ("HALTS_IN_TWO_PLACES", "blocks", 1, r"any_alloc at src/pmm.c:\d+ .*== 99"),
    ("KEEPS_SLABS", "reuse", None, "lost memory: .* got 0 blocks of 4 KiB"),
    ("KEEPS_LARGE", "full", None, "lost memory: .* blocks of 16 MiB, freed them all"),
    ("NEVER_MERGES", "reuse", None, "lost memory: "),
    ("MERGES_ANY_SIZE", "blocks", 14, "overlap: .* overlaps the live block of 107"),
    ("MERGES_PAST_LARGEST", "full", None, "lost memory: .* blocks of 16 MiB"),
    ("LOSES_REMOTE_FREES", "remote", None, "lost memory: .* and CPU 1 freed them"),
    ("FOUR_CPUS_ONLY", "remote", 1, "panic: on CPU [4-7] .* Assertion `.*cpu < 4' failed"),
    ("OPPOSITE_LOCK_ORDER", "races", 4, "hang: ", "the CPUs running at once",
     r"spins in alloc\(\):\n.*\n +take at", r"spins in free\(\):\n.*\n +slab_free at"),
    ("RELEASES_LOCKED_SLAB", "races", 12, "the CPUs running at once"),
    ("TEST_THEN_SET", "races", 12, "the CPUs running at once"),
    ("UNLOCKED_MERGE", "races", 12, "the CPUs running at once"),
    ("UNLOCKED_COUNT", "races", 12, "the CPUs running at once"),
    ("CLEARS_AFTER_UNLOCK", "races", 12, "does not happen when the calls take turns",
     r"last written by CPU \d:\n +slab_free at src/pmm.c:\d+ +memset"),
    ("CONSUMER_CLEARS", "races", None, "contents: ", "last written by CPU [12]"),
    ("FAILS_LATE", "threads", None,
     "panic: .* Assertion .* failed", r"\.\.\. 1\d,\d+ earlier calls",
     "<- fails", r"all of the calls: /.*/calls-\w+\.txt$"),
    ("ROUNDS_ELEMENTS", "blocks", 3, "crash: ", "unlink_block at src/buddy.c"),
    ("NULL_KEEPS_LOCK", "threads", None, "hang: ", r"spins in free\(\)", "buddy_free at"),
]
WARNINGS = [
    ("UNLOCKED_STATISTIC", "tsan", None, r"(read|write) in begin at src/pmm.c:\d+ .*statistic\+\+"),
    ("UNLOCKED_MERGE", "tsan", None, "data race: ", r"write in \w+ at src/buddy.c:\d+",
     "^CHECK left out some required checks"),
    ("LEAVES_INTERRUPTS_ON", "interrupts", 2, "spins in an interrupt handler", "interrupt came"),
    ("LOCKS_BEFORE_MASKING", "interrupts", 2, r"kalloc at .*\n +\(an interrupt came here\)"),
    ("TURNS_INTERRUPTS_ON", "interrupts", 2, "returned with interrupts on"),
    ("TRUSTS_FREES", "bad-free", None, "a double free goes unnoticed"),
    ("CRASHES_ON_NULL", "null", 1, r"free\(NULL\) +<- fails"),
    ("TRUSTS_PAGE_ALIGNMENT", "ragged", 1, "alignment: ", "multiples of 4 KiB"),
    ("USES_HALF", "usable", None, r"hands out [56]\d% in blocks of 1 MiB"),
    ("STRANDS_SLABS", "stranded", None, "stranded memory: "),
]
EMULATED = [
    ("x86_64-qemu", "NULL_KEEPS_LOCK", "full", "hang: ", "buddy_free at src/buddy.c",
     r"returned from alloc\(\) with a lock held"),
    ("riscv64-qemu", "CRASHES_ABOVE_PAGE", "sizes", "crash: ", "any_alloc at src/pmm.c"),
    ("riscv64-qemu", "PANICS_WHEN_FULL", "full", "panic: .*out of memory", "kalloc at src/pmm.c"),
]


def finds(verdict, fault, check, most_calls, patterns, folder, arch=""):
    text = judge(plant(folder, fault), int(verdict == "FAIL"), check, arch)
    expect(text, f"^{verdict} +{check} ", f"to repeat: make judge PMM=.* CHECK={check}$", *patterns)
    if most_calls:
        calls = len(re.findall(r"^ +CPU \d  ", text.split("CPU 0  init()")[1], re.M))
        assert 1 <= calls <= most_calls, f"{calls} calls in:\n{text}"


def quarry_passes_everything(_):
    text = run(["make", "judge", "PMM=build/dist/course/pmm.c"], 0)
    expect(text, r"^PASSED\.$", r"^ok +speed .* times Quarry's time")
    assert len(re.findall("^ok ", text, re.M)) == 17 and "too slow" not in text, text
    assert "CHECK left out" not in text, text


def plain_buddy_passes(_):
    expect(judge(ROOT / "tests/tools/judge/one-lock-buddy.c", 0),
           r"^PASSED\. Warnings: interrupts, null\.$")


def races_that_only_tsan_sees_are_warnings(folder):
    expect(judge(plant(folder, "PLAIN_UNLOCK"), 0), r"^PASSED\. Warnings: tsan\.$",
           r"^Judging src/pmm.c, src/buddy.c on native$")


def three_lock_slabs_pass(_):
    expect(judge(BASELINES / "three-lock-slabs.c", 0), r"^PASSED\. Warnings: bad-free\.$")


def page_list_serves_only_pages(name, _):
    expect(judge(BASELINES / name, 1, "sizes"), r"alloc\(4097\) returned NULL")
    expect(judge(BASELINES / name, 0, "remote"), r"^PASSED\.$")


def sound_oddity_passes(fault, check, folder):
    expect(judge(plant(folder, fault), 0, check), r"^PASSED\.$")


def slowness_is_owned_up_to(folder):
    kernel = plant(folder, "SLOW")
    expect(judge(kernel, 2, "reuse"), "^skip +reuse .*too slow", "^NOT JUDGED: too slow")
    expect(judge(kernel, 0, "sizes"), "^ok +sizes .*too slow for 2 of the 3 parts")


def garbage_hides_nothing_else(folder):
    expect(judge(plant(folder, "TRUSTS_ZEROES"), 1, "sizes"), r"^ok +sizes .*\(on zeroes\)$",
           r"^FAILED: garbage\.$")


def an_alignment_assumption_is_told_once_and_hides_no_leak(folder):
    text = judge(plant(folder, "TRUSTS_ALIGNMENT", "KEEPS_SLABS"), 1)
    assert verdicts(text) == {"reuse": "FAIL", "ragged": "warn", "stranded": "warn"}, text
    expect(text, "lost memory: .* got 0 blocks of 4 KiB", "starts and ends on multiples of 8 KiB")
    assert re.findall(r"^ +calls .* at (0x\w+)", text, re.M) == ["0x500000", "0x503000",
                                                                 "0x500000"], text


def each_cause_is_told_once(folder):
    text = judge(plant(folder, "ALIGNS_TO_BASE", "KEEPS_LARGE"), 1)
    assert faulted(text) == {"sizes": "FAIL"} and text.count("to repeat") == 1, text
    assert re.findall(r"^ +(alignment|refusal): ", text, re.M) == ["alignment", "refusal"], text
    expect(text, "^skip .*stopped by a fault like that in 'sizes'", r"^FAILED: sizes\. Skip")


def a_known_cause_hides_no_other(folder):
    """The first part of `remote` that fails meets the crash, and only a later one the leak."""
    text = judge(plant(folder, "PANICS_WHEN_HUGE", "LOSES_REMOTE_FREES"), 1)
    expect(text, r"^FAILED: sizes, remote\.", "^FAIL +remote .*\n +lost memory: ")
    assert text.count("too large") == 2, text  # in the headline, and in the line of source


def quirks_are_kept(year, folder):
    source = folder / "pmm.c"
    source.write_text(f"#define YEAR {year}\n" + (KERNEL.parent / "quirks.c").read_text())
    expect(judge(source, 1, "garbage"), "panic: on CPU 0 in init\\(\\), every quirk is there$")


def quarry_passes_under(arch, _):
    expect(judge("build/dist/course/pmm.c", 0, "interrupts", arch), f" on {arch}$", r"^PASSED\.$")


def the_failing_call_stays_in_view(_):
    rows = excerpt([str(number) for number in range(100)], 40)
    assert rows == ["... 24 earlier calls", *map(str, range(24, 48)), "... 52 later calls"], rows


def a_finished_call_that_raced_is_listed(_):
    """CPU 1's first call ran inside CPU 0's, and is over. Its second has not begun."""
    steps = (Step("a", 0, 0, 8), Step("a", 1, 1, 16), Step("a", 1, 2, 32))
    outcome = Outcome(Script(steps, COURSE, together=True), "native", Path())
    outcome.read("@@ heap 1 2\n@@ reached 0 0\n@@ call 0 0 1 0 0\n@@ reached 1 1\n"
                 "@@ end overlap 0 0 0\n")
    listed = re.findall(r"alloc\((\d+)", "\n".join(sequence(outcome, "native")))
    assert listed == ["8", "16"], listed


def privileged_code_is_sent_to_qemu(folder):
    kernel = plant(folder, "MASKS_IN_ASM")
    expect(judge(kernel, 2), "runs 'cli'.* ARCH=x86_64-qemu", "^NOT JUDGED")
    expect(judge(kernel, 0, "null", "x86_64-qemu"), r"^PASSED\.$")


def encodings_keep_their_lines(folder):
    source = plant(folder, "CRASHES_ABOVE_PAGE") / "src/pmm.c"
    text = "/* \u5185\u5b58 */\n" + source.read_text()
    line = text[:text.index("HAS(CRASHES_ABOVE_PAGE)")].count("\n") + 1
    for encoding in ("gbk", "utf-8-sig"):
        source.write_text(text, encoding, newline="\r\n")
        expect(judge(source, 1, "sizes"), rf"any_alloc at src/pmm.c:{line} +if \(HAS\(CRASHES")
    source.write_text(text, "utf-16")
    expect(judge(source, 2), "pmm.c is in UTF-16")


def snapshot(folder):
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
            for path in [folder, *folder.rglob("*")]}


def odd_path_and_exact_repeat(folder):
    odd = folder / os.fsdecode(b"-a b;'c' \"d\" $(shell false) `e` #%*,=:\\ \xe5\xae\x9e\xff")
    kernel = plant(odd, "OPPOSITE_LOCK_ORDER")
    before = snapshot(folder)
    first = run(["make", "judge", f"PMM={kernel}/src/pmm.c", "CHECK=races"], 2)
    expect(first, r"slab_free at src/pmm.c:\d+ +lock")
    again = run(re.search("to repeat: (.*)", first)[1], 2)
    assert again == first, f"{first}\nwas repeated as:\n{again}"
    assert snapshot(folder) == before, "the judge changed the user's files"


def compile_errors_are_shown(folder):
    kernel = plant(folder, "NONE")
    (kernel / "src/later.c").write_text("not C, and not needed\n")
    judge(kernel, 0, "static")
    (kernel / "src/buddy.c").write_text("\nint broken = ;\n")
    expect(judge(kernel, 2), r"src/buddy.c:2:14: error: expected expression", "undefined: buddy_")
    expect(judge(kernel / "src/buddy.c", 2), r"2 \| int broken = ;", "^NOT JUDGED")


def a_lone_file_is_told_what_it_lacks(folder):
    for name, words in (("src/pmm.c", "buddy.h: No such"), ("include/buddy.h", "lock.h: No such"),
                        ("include/lock.h", "faults.h: No such"),
                        ("include/faults.h", "undefined: buddy_")):
        shutil.copy(KERNEL / name, folder)
        expect(judge(folder / "pmm.c", 2), words, "taken alone")


def bad_settings_are_named(folder):
    expect(judge("", 2), "make judge PMM=")
    expect(judge(folder / "nothing", 2), "nothing: no such file or folder")
    expect(judge(folder, 2), "holds no pmm.c")
    expect(judge(KERNEL, 2, arch="mips"),
           "ARCH=mips is not one of: native x86_64-qemu riscv64-qemu")
    expect(judge(KERNEL, 2, check="all"), "CHECK=all is not one of: static garbage")
    (folder / "pmm.c").write_text("int x;\n")
    expect(judge(folder, 2), r"has no MODULE_DEF\(pmm\)")


def all_tests():
    tests = {test.__name__: test for test in (
        quarry_passes_everything, plain_buddy_passes, races_that_only_tsan_sees_are_warnings,
        three_lock_slabs_pass, odd_path_and_exact_repeat, slowness_is_owned_up_to,
        garbage_hides_nothing_else, compile_errors_are_shown, bad_settings_are_named,
        a_lone_file_is_told_what_it_lacks, privileged_code_is_sent_to_qemu,
        encodings_keep_their_lines, the_failing_call_stays_in_view, a_known_cause_hides_no_other,
        an_alignment_assumption_is_told_once_and_hides_no_leak,
        a_finished_call_that_raced_is_listed, each_cause_is_told_once)}
    for year in (2020, 2022, 2025):
        tests[f"quirks of {year}"] = partial(quirks_are_kept, year)
    for name in ("one-list.c", "per-cpu-lists.c"):
        tests[name] = partial(page_list_serves_only_pages, name)
    for arch, fault, check, *patterns in EMULATED:
        tests[f"{arch} {fault}"] = partial(finds, "FAIL", fault, check, None, patterns, arch=arch)
        tests[f"{arch} Quarry"] = partial(quarry_passes_under, arch)
    for fault, check in (("SLOW", "races"), ("CHATTY", "sizes"), ("ASM_LOCK", "races")):
        tests[f"{fault} {check}"] = partial(sound_oddity_passes, fault, check)
    for verdict, table in (("FAIL", FAILURES), ("warn", WARNINGS)):
        for fault, check, most_calls, *patterns in table:
            tests[f"{fault} {check}"] = partial(finds, verdict, fault, check, most_calls, patterns)
    return tests


def in_a_folder(test):
    with tempfile.TemporaryDirectory() as folder:
        test(Path(folder))


for name, test in all_tests().items():
    add_test(name, in_a_folder, test)
