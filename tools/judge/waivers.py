"""Two faults would stop nearly every check. Each is told once, and then set aside.

An allocator that reads garbage gets a heap of zeroes, and one that misaligns blocks is excused from
that rule, so that the checks can find what else is wrong.
"""
from dataclasses import replace

from .play import Outcome
from .script import Waiver
from .trial import Finding, Trial

UNSET = ["This does not happen on a heap of zeroes: the allocator reads what it never set.",
         "A check that meets this is run again on zeroes, to find what else is wrong."]


def of_garbage(trial: Trial, outcome: Outcome) -> Finding:
    return Finding(outcome, details=UNSET, cause="garbage", borne_out=trial.reads_garbage)


def waiver_for(trial: Trial, finding: Finding) -> tuple[Waiver, Finding] | None:
    """With the plainest evidence of the fault."""
    outcome = finding.outcome
    if outcome is None or not outcome.script.is_lawful():
        return None
    if finding.enough:
        on_zeroes = trial.player.recall(outcome.script.waiving(Waiver.GARBAGE))
        if on_zeroes.how == "done" and finding.enough(on_zeroes.counts):
            return Waiver.GARBAGE, replace(finding, details=UNSET, cause="garbage")
        return None
    if not finding.shrinkable:
        return None
    # A race may misalign a block, or read a word just before it is set, and is still a race.
    if not outcome.script.takes_turns():
        outcome = trial.varied(outcome, outcome.script.in_turns())
    if trial.reads_garbage(outcome):
        return Waiver.GARBAGE, of_garbage(trial, outcome)
    if outcome.how == "alignment":
        return Waiver.ALIGNMENT, Finding(outcome)
    return None
