"""Faults whose first symptom would send a student the wrong way."""
import re
import tempfile
from pathlib import Path

from driver import expect, test, test_each
from judging import KERNEL, faulted, judge, plant, verdicts

SMALL = KERNEL.parent / "small"
HELD = r"CPU 0 returned from alloc\(\) with a lock held, which it took here:\n"


def judge_planted(status, check, *faults):
    with tempfile.TemporaryDirectory() as folder:
        return judge(plant(Path(folder), *faults), status, check)


def line_of(source, words):
    text = source.read_text()
    return text[:text.index(words)].count("\n") + 1


def refute(text, pattern):
    assert not re.search(pattern, text, re.M), f"{pattern!r} matches in:\n{text}"


@test
def an_index_past_its_row_is_one_failure_at_its_line():
    source = SMALL / "short-row.c"
    text = judge(source, 1)
    assert faulted(text) == {"sizes": "FAIL", "bad-free": "warn"}, text
    line = line_of(source, "free_list[cpu][order]")
    expect(text, r"index: on CPU 0 in alloc\(\), index 12 is out of bounds .* 'void \*\[12\]'$",
           rf"stack:\n +kalloc at short-row.c:{line} ", "^skip +blocks .* like that in 'sizes'")
    assert text.count("out of bounds") == 1, text


@test
def sound_idioms_are_not_out_of_bounds():
    expect(judge(SMALL / "old-idioms.c", 0, "sizes"), r"^PASSED\.$")


@test_each(("garbage",), ("blocks",), ("usable",))
def garbage_fails_whichever_check_meets_it(check):
    if check == "usable":  # here garbage only makes memory look taken
        text = judge_planted(1, check, "TRUSTS_ZEROED_FLAGS")
        expect(text, r"it hands out \d+%")
    else:
        text = judge(SMALL / "late-garbage.c", 1, check)
        expect(text, "hang: ", r"alloc\(512\) .* <- call 121 never returns", "kalloc at")
    assert verdicts(text) == {"garbage": "FAIL"}, text
    expect(text, "does not happen on a heap of zeroes", "CHECK=garbage$")
    assert check == "garbage" or re.search(rf"^ok +{check} .*on zeroes\)$", text, re.M), text


@test
def a_header_is_shown_at_its_least_size_and_hides_no_lock():
    source = SMALL / "header.c"
    text = judge(source, 1, "full bad-free")
    expect(text, r"^FAIL +full .*\n +alignment: on CPU 0, alloc\(9\) .* not a multiple of 16$",
           r"another way:\n +hang: ", "alignment not checked",
           "^ok +bad-free .*without the rule of alignment",
           HELD + rf".*\n +kalloc at header.c:{line_of(source, '  lock(&outer)')} ")
    assert text.count("not a multiple") == text.count("with a lock held") == 1, text


@test
def a_kept_lock_is_told_once():
    """This lock makes its holder's next call panic, and any other CPU's spin."""
    text = judge_planted(1, "blocks remote", "NULL_KEEPS_LOCK", "LOCK_KNOWS_HOLDER")
    assert verdicts(text) == {"blocks": "FAIL", "remote": "skip"}, text
    line = line_of(KERNEL / "src/buddy.c", "  lock(&held)")
    expect(text, HELD + rf" +lock at .*\n +buddy_alloc at src/buddy.c:{line} ",
           r"\) +NULL <- returns with the lock held$")


@test_each(("TICKET_LOCK",), ("PLAIN_UNLOCK",))
def a_kept_lock_of_any_make_is_traced(lock):
    expect(judge_planted(1, "full", "NULL_KEEPS_LOCK", lock),
           HELD + r" +lock at .*\n +buddy_alloc at src/buddy.c")


@test
def a_call_that_locks_twice_blames_no_other():
    text = judge_planted(1, "sizes", "LOCKS_TWICE")
    expect(text, r"spins in free\(\)")
    refute(text, "lock held")


@test_each(("MASKS_WITH_32_BITS", 4), ("KEEPS_ADDRESS_IN_INT", 2))
def a_short_address_is_told_by_where_it_fails(fault, gib):
    expect(judge_planted(1, "blocks", fault), "crash: ", f"only happens above {gib} GiB",
           "slab_free at src/pmm.c")


@test
def a_fault_of_one_ragged_heap_gets_no_hint_of_alignment():
    text = judge_planted(0, "ragged", "FAILS_ON_ONE_RAGGED_HEAP")
    expect(text, "^warn +ragged ", "do not bear out")
    refute(text, "multiples of")


@test
def a_fault_of_one_heap_gets_no_hint_of_its_bounds():
    text = judge_planted(1, "sizes", "FAILS_ON_ONE_HEAP")
    expect(text, "panic: .* in init", "64 MiB of garbage at 0x500000")
    refute(text, "does not happen")


@test
def an_assumption_about_the_size_alone_is_found():
    expect(judge_planted(0, "ragged", "TRUSTS_WHOLE_PAGES"), "multiples of 4 KiB")


@test_each(("header", "#include <x86.h>", "x86.h comes from an old edition"),
           ("name", "_RegSet *saved;", "_RegSet comes from an old edition"),
           ("machine", "_Area area = ;", "abstract-machine/ beside this kernel is from an old"))
def old_headers_are_named_as_such(sign, line, words):
    with tempfile.TemporaryDirectory() as folder:
        kernel = plant(Path(folder), "NONE")
        source = kernel / "src/pmm.c"
        source.write_text(f"{line}\n{source.read_text()}")
        if sign == "machine":
            refute(judge(kernel, 2), "old edition")
            klib = Path(folder, "abstract-machine/libs/klib/include")
            klib.mkdir(parents=True)
            (klib / "klib.h").touch()
        text = judge(kernel, 2)
    expect(text, words, "does not support .* before 2020. It supports those of 2020 to 2025",
           "^NOT JUDGED")
    assert text.count("error: ") == 1, text
