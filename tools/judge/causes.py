"""Tells whether two findings have one cause, so that the report gives each cause once.

A cause is known by the lines at which the allocator stopped, and by the circumstance without which
the same calls pass: calls that overlap, interrupts, garbage or the heap's place. If it has neither,
it is known by the rule that was broken. A kept lock is known by its taker, an overrun array by its
type, and a leak by whether a plain alloc and free show it too.
"""
from dataclasses import replace
from typing import NamedTuple

from .locks import with_kept_lock
from .play import Outcome
from .required import KEPT
from .script import COURSE, GIB, HIGH, MIB, MIDDLE, Heap, Script, Waiver, drain, fill
from .trial import Finding, Trial

RACE = "race"
A_RACE = "This does not happen when the calls take turns. Natively, 'tsan' may name the lines."
ZEROES = "This does not happen on a heap of zeroes."
USUAL_HEAP = "This does not happen on the course's default heap, 125 MiB from 0x300000."
ABOVE_4_GIB = ("This only happens above 4 GiB: the same calls pass on a heap at a lower address.",
               "Look for an address that is kept in 32 bits, or masked with them, as by ~4095u.")
ABOVE_2_GIB = ("This only happens above 2 GiB: the same calls pass on a heap at a lower address.",
               "Look for an address that is kept in an int, or a limit on addresses.")


class Cause(NamedTuple):
    """Two are the same if they agree in any field that is not None."""
    lines: object = None
    circumstance: object = None
    rule: object = None
    words: tuple[str, ...] = ()  # for the account


def array_of(outcome: Outcome) -> object:
    """An array that is too short is overrun at every line that uses it."""
    return ("array", outcome.array) if outcome.array else None


class Causes:
    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self.checks: dict[object, str] = {}  # that first told of each mark of a cause

    def told(self, cause: Cause) -> str:
        return next((self.checks[mark] for mark in (cause.lines, cause.circumstance, cause.rule)
                     if mark in self.checks), "")

    def tell(self, check: str, causes: list[Cause]) -> None:
        """Takes a finding's causes before and after shortening; the last is the one described."""
        for mark in (*(cause.lines for cause in causes), causes[-1].circumstance, causes[-1].rule):
            if mark is not None:
                self.checks.setdefault(mark, check)

    def of(self, finding: Finding, outcome: Outcome) -> Cause:
        if finding.cause:
            return Cause(circumstance=finding.cause)
        if not outcome.failed:
            return Cause(circumstance=self.leak(outcome.script))
        if finding.words:
            return Cause()
        if outcome.how == "refusal":
            refused = fill(outcome.facts["block"][1])
            if leak := self.leak(replace(outcome.script, steps=(refused,))):
                return Cause(circumstance=leak)
        lines = self.trial.explainer.lines_of(outcome)
        if lines in self.checks or not finding.shrinkable:
            return Cause(lines)
        if array_of(outcome) in self.checks:
            return Cause(rule=array_of(outcome))
        if not outcome.calls:
            return Cause(lines) if lines else Cause(rule=outcome.how)
        if outcome.script.interrupts or outcome.script.together:
            return self.of_overlapping_calls(finding, outcome, lines)
        return self.of_calls_in_turn(outcome, lines)

    def of_overlapping_calls(self, finding: Finding, outcome: Outcome, lines: object) -> Cause:
        plan = outcome.script
        simpler = replace(plan, interrupts=False) if plan.interrupts else plan.in_turns()
        control = self.trial.varied(outcome, simpler)
        if control.failed:
            return self.of(finding, control)  # the simpler run says more
        if control.how != "done":
            return Cause(lines) if lines else Cause(rule=outcome.how)
        if plan.interrupts:
            return Cause(lines, "interrupts")
        return Cause(lines, RACE, words=(A_RACE,))

    def of_calls_in_turn(self, outcome: Outcome, lines: object) -> Cause:
        traced = with_kept_lock(self.trial.player, outcome)
        if traced.kept:
            # Wherever the next call stops, the lock is the same, or the lines that took it are.
            taker = self.trial.explainer.frames(traced.image, traced.kept.stack)
            return Cause(("kept", *taker[:2]), ("lock", traced.kept.word))
        rule = array_of(outcome)
        if needed := self.circumstance(outcome):
            return Cause(lines, needed[0], rule, needed[1])
        return Cause(lines, rule=rule) if lines else Cause(rule=outcome.how)

    def circumstance(self, outcome: Outcome) -> tuple[object, tuple[str, ...]] | None:
        """What the failure needs of its heap, with the words for that."""
        plan, heap = outcome.script, outcome.script.heap

        def passes(other: Script) -> bool:
            return other != plan and self.trial.varied(outcome, other).how == "done"

        def fails(other: Heap) -> bool:
            return plan.on(other) == plan or self.trial.varied(outcome, plan.on(other)).failed

        if heap.offset + heap.size > 4 * GIB and passes(plan.on(COURSE)) and fails(HIGH):
            return "high addresses", ABOVE_2_GIB if fails(MIDDLE) else ABOVE_4_GIB
        if passes(plan.waiving(Waiver.GARBAGE)):
            return "garbage", (ZEROES,)
        if passes(plan.on(COURSE)):
            # If any change of the bounds hides the fault, the default heap is no clue.
            alike = (Heap(heap.offset + MIB, heap.size), Heap(heap.offset, heap.size + MIB))
            return ("heap", heap.offset, heap.size), (USUAL_HEAP,) * any(map(fails, alike))
        return None

    def leak(self, plan: Script) -> str | None:
        """Of a plan that lost memory: whether plain frees lose it too, or frees by another CPU."""
        ballast = [step for step in plan.steps if step.op == "ballast"]
        sizes = sorted({step.a for step in plan.steps if step.op == "fill"})
        remote = any(step.op == "drain" and step.cpu for step in plan.steps)
        for cpu in (0, 1) if remote else (0,):
            for size in sizes:
                steps = (*ballast, fill(size), drain(cpu), fill(size), *[fill(size, cpu)] * cpu)
                control = self.trial.player.recall(replace(plan, steps=steps))
                if control.how == "done" and sum(control.counts[1:]) < control.counts[0] * KEPT:
                    return ("leak", "remote leak")[cpu]
        return None
