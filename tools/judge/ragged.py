"""Heaps whose ends are not multiples of 1 MiB, and the alignment that an allocator assumes."""
from bisect import bisect_left
from dataclasses import replace
from functools import partial

from .explain import amount
from .script import MIB, PAGE, SMALLEST, Heap, Mix, Script, Step, churn, drain, fill, pair, script
from .trial import Finding, Trial

UNITS = [16 << shift for shift in range(17)]  # up to 1 MiB
# How many units a heap's start and end are moved by. Of the start, the end and the size, each pair
# leaves a different one a multiple of two units.
MOVES = ((1, 1), (3, 6), (6, 11))
NO_PATTERN = ["Other heaps do not bear out that it assumes an alignment of the heap's ends.",
              "The fault may depend only on where the blocks happen to lie."]


def moved(start: int, end: int) -> Heap:
    return Heap(SMALLEST.offset + start, SMALLEST.size + end - start)


def failing_move(trial: Trial, plan: Script, unit: int) -> tuple[int, int] | None:
    return next(((start, end) for start, end in MOVES
                 if trial.fails(replace(plan, heap=moved(start * unit, end * unit)))), None)


def assumed_alignment(trial: Trial, plan: Script) -> int | None:
    """Several heaps that have it must pass, and several that just miss it must all fail.

    One heap of each sort would prove nothing: any change of the bounds may hide a fault.
    """
    at = bisect_left(UNITS, True, key=lambda unit: failing_move(trial, plan, unit) is None)
    if at in (0, len(UNITS)):
        return None
    align, half = UNITS[at], UNITS[at - 1]
    move = failing_move(trial, plan, half)
    if move is None or plan.heap.offset % align == plan.heap.size % align == 0:
        return None
    others = (moved(move[0] * half + start * align, move[1] * half + end * align)
              for start, end in ((1, 2), (2, 5), (4, 4)))
    return align if all(trial.fails(replace(plan, heap=heap)) for heap in others) else None


def off_the_boundary(trial: Trial, *steps: Step) -> None:
    plan = script(SMALLEST, 2, *steps)
    trial.play(plan)
    for heap in (moved(3 * PAGE, 3 * PAGE), moved(16, 1016)):
        outcome = trial.outcome(replace(plan, heap=heap))
        if not outcome.failed:
            continue
        align = assumed_alignment(trial, replace(plan, heap=heap))
        if align is None:
            raise Finding(outcome, details=NO_PATTERN)
        aligned = moved(align, align)
        raise Finding(outcome, cause="the heap's ends", details=[
            f"This does not happen on a heap that starts and ends on multiples of {amount(align)}.",
            "The course's machines give 1 MiB, and so do the other checks."],
            borne_out=lambda short: not trial.fails(short.script.on(aligned)))


def ragged(trial: Trial) -> str:
    """The simplest calls come first, so that another fault does not hide this one."""
    singly = [step for block, size in enumerate((PAGE, 512, 64))
              for step in pair("a", size, 0, block)]
    return trial.each(*(partial(off_the_boundary, trial, *steps) for steps in (
        singly,
        (Step("all", 0, PAGE),),
        (Step("all", 0, MIB), fill(MIB), fill(PAGE, most=2000), drain()),
        (Step("each", 1), churn(trial.scaled(3000), Mix.WIDE, 300), fill(PAGE), drain(1)))))
