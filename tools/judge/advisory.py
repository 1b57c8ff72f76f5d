"""What a good allocator does beyond the course's rules. These never decide the exit status."""
from dataclasses import replace

from .explain import amount, headline
from .required import under_tsan
from .script import COURSE, MIB, PAGE, SMALLEST, Mix, Script, Step, churn, drain, fill, pair, script
from .submission import QUARRY, CannotJudge
from .trial import Finding, Trial, Unjudged

SPEED_ROUNDS = 3
USABLE = 0.75  # of the heap


def tsan(trial: Trial) -> str:
    """A race that does harm ends its run, and that is when its lines are wanted most."""
    outcomes = [trial.outcome(plan) for plan in under_tsan()]
    races = trial.explainer.races(outcomes)
    if races:
        raise Finding(None, "data race: TSan saw plain accesses that no lock or atomic orders",
                      [line for race in races for line in race]
                      + ["If a lock is released by a plain store, all that it guards shows here."])
    if any(outcome.failed for outcome in outcomes):
        raise Unjudged("the calls fail before TSan sees any race; 'threads' plays them too")
    return ""


def interrupts(trial: Trial) -> str:
    return trial.play_each(
        replace(script(COURSE, 2, churn(trial.scaled(2000), mix, 100, seed)),
                interrupts=True, together=seed > 0, seed=seed)
        for seed, mix in enumerate((Mix.KERNEL, Mix.WIDE, Mix.SMALL)))


def bad_free(trial: Trial) -> str:
    """To stop in the bad call is right, and so is to ignore it."""
    for size in (64, 8 * PAGE):
        for name, steps in (("a double free", (Step("f", 0, 0), Step("bad", 0, 0))),
                            ("a pointer into a block", (Step("bad", 0, 0, size // 2),)),
                            ("a pointer outside the heap", (Step("wild", 0, MIB),))):
            start = (Step("a", 0, 1, size), Step("a", 0, 0, size), Step("a", 0, 2, size), *steps)
            plan = script(COURSE, 1, *start, fill(size, most=1000), Step("f", 0, 2), drain(),
                          fill(size, most=1000))
            outcome = trial.outcome(plan)
            caught = outcome.how == "halt" and outcome.calls[0].step == len(start) - 1
            if outcome.failed and not caught:
                trial.play(replace(plan, steps=tuple(s for s in plan.steps if s != steps[-1])))
                raise Finding(outcome, f"{name} goes unnoticed; {headline(outcome)}",
                              shrinkable=False)
    return ""


def null(trial: Trial) -> str:
    afterwards = Step("all", 0, 64)
    trial.play(script(COURSE, 1, afterwards))  # a fault that needs neither is not theirs
    trial.play(script(COURSE, 1, Step("wild", 0), *pair("a", 0, 0, 0), afterwards))
    return ""


def usable(trial: Trial) -> str:
    def plan(size: int) -> Script:
        return script(COURSE, 2, fill(size), fill(size, 1))

    shares: dict[int, float] = {}
    for size in (MIB, PAGE, 256):
        try:
            shares[size] = sum(trial.counts(plan(size))) * size / COURSE.size
        except Unjudged:
            if not shares:
                raise
    words = ", ".join(f"{share:.0%} in blocks of {amount(size)}" for size, share in shares.items())
    worst = min(shares, key=lambda size: shares[size])
    if shares[worst] < USABLE:
        raise Finding(trial.play(plan(worst)),
                      f"of a heap of {amount(COURSE.size)}, it hands out {words}", shrinkable=False,
                      cause="usable", enough=lambda got: sum(got) * worst >= COURSE.size * USABLE)
    return words


def stranded(trial: Trial) -> str:
    for size in (PAGE, 512):
        plan = script(SMALLEST, 4, *(fill(size, cpu) for cpu in (1, 2, 3, 0)), drain(1), fill(size))
        trial.expect(plan, lambda got: got[4] >= sum(got[:4]) * 0.9,
                     f"stranded memory: with everything freed, CPU 0 got {{last:,}} blocks of "
                     f"{amount(size)}, and the rest stayed with idle CPUs")
    return ""


def speed(trial: Trial) -> str:
    """Only a figure: no verdict may hang on a timing."""
    trial.counts(script(COURSE, 1, churn(4000, Mix.SMALL, 1024)))  # the timed build sees no hang
    plan = trial.waived(script(COURSE, 1, Step("time", 0)))
    try:
        players = (trial.player, trial.reference())
    except CannotJudge as error:
        raise Unjudged(f"{QUARRY} does not build") from error
    rounds = [[player.play(plan) for player in players] for _ in range(SPEED_ROUNDS)]
    for outcome, _ in rounds:
        if outcome.failed:
            raise Finding(outcome, shrinkable=False)
    own, quarry = (min(each[side].counts[0] for each in rounds) for side in (0, 1))
    return (f"{own / quarry:,.1f} times Quarry's time: {own / 1000:,.0f} ns against "
            f"{quarry / 1000:,.0f} for a small alloc and free")
