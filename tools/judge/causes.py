"""Tells whether two findings have one cause, so that the report gives each cause once.

A cause is known by the lines at which the allocator stopped, and by the circumstance without which
the same calls pass. If it has neither, it is known by the rule that was broken.
"""
from dataclasses import replace
from typing import Iterator, NamedTuple

from .play import Outcome
from .required import KEPT
from .script import COURSE, Script, drain, fill
from .trial import Finding, Trial

RACE = "race"
A_RACE = "This does not happen when the calls take turns. The 'tsan' check may name the lines."
ZEROES = "This does not happen on a heap of zeroes."
USUAL_HEAP = "This does not happen on the course's default heap, 125 MiB from 0x300000."

Control = tuple[Script, object, tuple[str, ...]]


class Cause(NamedTuple):
    """Two are the same if they agree in any field that is not None."""
    lines: object = None
    circumstance: object = None
    rule: object = None
    words: tuple[str, ...] = ()  # for the account


def controls(plan: Script) -> Iterator[Control]:
    """The plan with one circumstance taken away; that circumstance; and its words."""
    if plan.interrupts:
        yield replace(plan, interrupts=False), "interrupts", ()
    elif plan.together:
        yield replace(plan, together=False, threads=False, tsan=False), RACE, (A_RACE,)
    else:
        yield from other_heaps(plan)


def other_heaps(plan: Script) -> Iterator[Control]:
    if plan != plan.on_zeroes():
        yield plan.on_zeroes(), "garbage", (ZEROES,)
    usual = COURSE._replace(garbage=plan.heap.garbage)
    if plan.heap != usual:
        yield replace(plan, heap=usual), ("heap", plan.heap.offset, plan.heap.size), (USUAL_HEAP,)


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
        for plan, circumstance, words in controls(outcome.script) if outcome.calls else ():
            control = self.trial.outcome(plan, False)
            if control.how == "done":
                return Cause(lines, circumstance, words=words)
            if control.failed and circumstance in ("interrupts", RACE):
                return self.of(finding, control)  # the simpler run says more
        return Cause(lines) if lines else Cause(rule=outcome.how)

    def leak(self, plan: Script) -> str | None:
        """Of a plan that lost memory: whether plain frees lose it too, or frees by another CPU."""
        ballast = [step for step in plan.steps if step.op == "ballast"]
        sizes = sorted({step.a for step in plan.steps if step.op == "fill"})
        remote = any(step.op == "drain" and step.cpu for step in plan.steps)
        for cpu in (0, 1) if remote else (0,):
            for size in sizes:
                steps = (*ballast, fill(size), drain(cpu), fill(size), *[fill(size, cpu)] * cpu)
                control = self.trial.outcome(replace(plan, steps=steps), False)
                if control.how == "done" and sum(control.counts[1:]) < control.counts[0] * KEPT:
                    return ("leak", "remote leak")[cpu]
        return None
