"""What the checks share: one allocator, and the ways to question it."""
import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Callable, Iterable

from .build import tool
from .explain import Explainer
from .play import Outcome, Player
from .script import COURSE, HIGH, KIB, PAGE, Mix, Script, Step, Waiver, churn, pair, script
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
    enough: Callable[[list[int]], bool] | None = None  # the test that the outcome's counts failed
    borne_out: Callable[[Outcome], bool] | None = None  # whether the details hold for fewer calls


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
        self.waivers: tuple[Waiver, ...] = ()
        first = self.outcome(script(COURSE, 2, *FIRST_CALLS))
        self.garbage_fault = first if self.reads_garbage(first) else None
        if self.garbage_fault:  # which every check would meet at once
            self.waivers = (Waiver.GARBAGE,)
        self.first = self.outcome(first.script)
        self.starts = self.first.progress() >= (0,)
        if not player.emulated and (name := faulting_instruction(self.first)) in PRIVILEGED:
            raise CannotJudge(f"the allocator runs '{name}', which only a kernel may: "
                              "judge it with ARCH=x86_64-qemu, or have it call iset()")

    def waiving(self, waiver: Waiver) -> "Trial":
        trial = copy.copy(self)
        trial.waivers += (waiver,)
        return trial

    def reads_garbage(self, outcome: Outcome) -> bool:
        """Whether the call that failed gets through on a heap of zeroes."""
        plan = outcome.script
        if not outcome.failed or plan.waiving(Waiver.GARBAGE) == plan:
            return False
        if plan == plan.on(HIGH) and not self.varied(outcome, plan.on(COURSE)).failed:
            return False  # a truncated address may lead into garbage
        return self.varied(outcome, plan.waiving(Waiver.GARBAGE)).progress() > outcome.progress()

    def scaled(self, calls: int) -> int:
        """Under QEMU, to pass the turn from one CPU to another is slow."""
        return calls // 4 if self.player.emulated else calls

    def varied(self, failure: Outcome, plan: Script) -> Outcome:
        """Plays a variant of a failure's script."""
        outcome = self.player.recall(replace(plan, patience=failure.brief_script().patience))
        return replace(outcome, script=plan)

    def waived(self, plan: Script) -> Script:
        for waiver in self.waivers:
            plan = plan.waiving(waiver)
        return plan

    def outcome(self, plan: Script) -> Outcome:
        return self.player.recall(self.waived(plan))

    def play(self, plan: Script) -> Outcome:
        outcome = self.outcome(plan)
        if outcome.failed:
            raise Finding(outcome)
        return outcome

    def fails(self, plan: Script) -> bool:
        return self.outcome(plan).failed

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
            raise Finding(self.play(plan), words.format(*counts, last=counts[-1]),
                          shrinkable=False, enough=enough)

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
