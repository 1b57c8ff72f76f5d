"""What the checks share: one allocator, and the ways to question it."""
from dataclasses import dataclass, field
from functools import partial
from typing import Callable, Iterable

from .build import tool
from .explain import Explainer
from .play import Outcome, Player
from .script import COURSE, KIB, PAGE, ROUND, Heap, Mix, Script, Step, churn, pair, script
from .submission import CannotJudge

PRIVILEGED = ("cli", "sti")
TOO_SLOW = "the allocator is too slow to tell"
FIRST_CALLS = (*pair("must", 64, 0, 0), *pair("must", PAGE, 1, 1), churn(600, Mix.SMALL, 200),
               churn(600, Mix.KERNEL, 200), Step("all", 0, 128 * KIB))


@dataclass
class Finding(Exception):
    """What a check holds against the allocator. Without words, the outcome's own fault."""
    outcome: Outcome | None = None
    words: str = ""
    details: list[str] = field(default_factory=list)
    shrinkable: bool = True
    cause: str = ""  # if the check knows it; otherwise causes.py looks for one
    rest: Callable[[], str] | None = None  # runs the check's remaining parts


class Unjudged(Exception):
    """The check has no answer; the message says why."""


def result_of(check: Callable[[], str]) -> str | Finding | Unjudged:
    try:
        return check()
    except (Finding, Unjudged) as result:
        return result


def in_order(first: Callable[[], str], second: Callable[[], str]) -> str:
    """Two halves of a check, each of which must have an answer."""
    try:
        remark = first()
    except Finding as finding:
        finding.rest = partial(in_order, finding.rest, second) if finding.rest else second
        raise
    return "; ".join(filter(None, (remark, second())))


class Trial:
    """`reference` builds a player of Quarry, when that is wanted."""

    def __init__(self, player: Player, reference: Callable[[], Player]) -> None:
        self.player, self.reference = player, reference
        self.explainer = Explainer(player.builder)
        self.played: dict[Script, Outcome] = {}
        self.garbage_fault = self.fault_of_garbage(COURSE) or self.fault_of_garbage(ROUND)
        # Then the other checks get zeroes, so as to find what else is wrong.
        self.needs_zeroes = self.garbage_fault is not None
        self.first = self.outcome(script(COURSE, 2, *FIRST_CALLS), self.needs_zeroes)
        self.starts = progress(self.first) >= 0
        if not player.emulated and (name := faulting_instruction(self.first)) in PRIVILEGED:
            raise CannotJudge(f"the allocator runs '{name}', which only a kernel may: "
                              "judge it with ARCH=x86_64-qemu, or have it call iset()")

    def fault_of_garbage(self, heap: Heap) -> Outcome | None:
        outcome = self.outcome(script(heap, 2, *FIRST_CALLS), False)
        if outcome.failed and progress(self.outcome(outcome.script, True)) > progress(outcome):
            return outcome
        return None

    def scaled(self, calls: int) -> int:
        """Under QEMU, to pass the turn from one CPU to another is slow."""
        return calls // 4 if self.player.emulated else calls

    def outcome(self, plan: Script, zeroes: bool) -> Outcome:
        plan = plan.on_zeroes() if zeroes else plan
        if plan not in self.played:
            self.played[plan] = self.player.play(plan)
        return self.played[plan]

    def play(self, plan: Script) -> Outcome:
        outcome = self.outcome(plan, self.needs_zeroes)
        if outcome.failed:
            raise Finding(outcome)
        return outcome

    def fails(self, plan: Script) -> bool:
        return self.outcome(plan, self.needs_zeroes).failed

    def play_each(self, plans: Iterable[Script]) -> str:
        return self.each(*(partial(self.play, plan) for plan in plans))

    def counts(self, plan: Script) -> list[int]:
        outcome = self.play(plan)
        if outcome.how == "tired":
            raise Unjudged(TOO_SLOW)
        return outcome.counts

    def expect(self, plan: Script, enough: Callable[[list[int]], bool], words: str) -> None:
        counts = self.counts(plan)
        if not enough(counts):
            raise Finding(self.play(plan), words.format(*counts, last=counts[-1]), shrinkable=False)

    def each(self, *parts: Callable[[], object]) -> str:
        """Goes on past the parts that the allocator is too slow for, and owns up to them."""
        skipped = 0
        for at, part in enumerate(parts, 1):
            try:
                part()
            except Unjudged:
                skipped += 1
            except Finding as finding:
                finding.rest = partial(self.each, *parts[at:]) if parts[at:] else None
                raise
        if skipped == len(parts):
            raise Unjudged(TOO_SLOW)
        return f"too slow for {skipped} of the {len(parts)} parts" if skipped else ""


def faulting_instruction(outcome: Outcome) -> str:
    stack = outcome.stacks.get(outcome.cpu)
    if outcome.how != "crash" or not stack:
        return ""
    pc = stack[0] - 1
    listing = tool("objdump", "-d", "--no-show-raw-insn", f"--start-address={pc}",
                   f"--stop-address={pc + 1}", outcome.image) if 0 < pc < 2**63 else ""
    return listing.rpartition("\t")[2].strip()


def progress(outcome: Outcome) -> float:
    call = outcome.calls.get(outcome.cpu)
    return float("inf") if not outcome.failed else call.step if call else -1
