"""Turns a finding into its account: shortened, traced to its lines, and given once for a cause."""
from typing import Callable

from .causes import RACE, Cause, Causes
from .explain import headline, indent
from .locks import with_kept_lock
from .play import Outcome, Player
from .shrink import shortest, shortest_emulated, spelt_out, with_writer
from .trial import Finding, Trial, result_of

SHORT_RACE = 12  # calls


class Accounts:
    """`native` gives a player of the same allocator on the native machine, if it builds there."""

    def __init__(self, trial: Trial, native: Callable[[], Player | None]) -> None:
        self.trial, self.native = trial, native
        self.causes = Causes(trial)

    def shortened(self, outcome: Outcome) -> Outcome:
        player = self.trial.player
        native = self.native() if player.emulated else None
        if native:
            return shortest_emulated(player, native, outcome)
        return with_writer(player, shortest(player, outcome))

    def second_try(self, finding: Finding, best: Outcome) -> Outcome:
        """Some schedules resist shortening, and the next one to show a race may do better."""
        if len(best.begun()) <= SHORT_RACE or not finding.rest:
            return best
        other = result_of(finding.rest)
        if not isinstance(other, Finding) or not other.outcome:
            return best
        if self.causes.of(other, other.outcome).circumstance != RACE:
            return best
        short = self.shortened(spelt_out(self.trial.player, other.outcome))
        return min(best, short, key=lambda outcome: len(outcome.begun()))

    def evidence(self, finding: Finding, outcome: Outcome, cause: Cause) -> tuple[Outcome, Cause]:
        """The calls to show, and their cause, which shortening may have changed."""
        whole = spelt_out(self.trial.player, outcome)
        if not finding.shrinkable:
            return whole, cause
        short = self.shortened(whole)
        if cause.circumstance == RACE:
            short = self.second_try(finding, short)
        if not self.trial.player.fits(short.script):
            return short, cause
        if finding.borne_out and not finding.borne_out(short):
            return whole, cause
        return short, self.causes.of(finding, short)

    def lines(self, finding: Finding, outcome: Outcome, cause: Cause) -> list[str]:
        player = self.trial.player
        if outcome.arch != player.builder.arch:
            player = self.native() or player
        outcome = with_kept_lock(player, outcome)
        return [finding.words or headline(outcome), *(finding.details or cause.words),
                *self.trial.explainer.explain(outcome)]

    def in_any_case(self, check: str, finding: Finding) -> list[str]:
        assert finding.outcome
        first = self.causes.of(finding, finding.outcome)
        outcome, cause = self.evidence(finding, finding.outcome, first)
        self.causes.tell(check, [first, cause])
        return self.lines(finding, outcome, cause)

    def if_new(self, check: str, finding: Finding) -> list[str] | str:
        """Or else the name of an earlier check, whose account serves for this finding too."""
        if finding.outcome is None:
            return [finding.words, *indent(finding.details)]
        first = self.causes.of(finding, finding.outcome)
        if earlier := self.causes.told(first):
            return earlier
        outcome, cause = self.evidence(finding, finding.outcome, first)
        if earlier := self.causes.told(cause):
            return earlier
        self.causes.tell(check, [first, cause])
        return self.lines(finding, outcome, cause)
