"""The course's rules. Each check plays scripts until one shows a fault, and may return a remark."""
from dataclasses import replace
from functools import partial

from .explain import amount
from .script import (COURSE, HIGH, HUGE, KIB, LARGEST, MIB, PAGE, ROUND, SMALLEST, UNEVEN, Mix,
                     Order, Script, Step, ballast, churn, drain, fill, pair, relay, script)
from .trial import Finding, Trial, in_order

MOST_PATIENCE = 1_000_000_000
MOST_TOUCHED = 512 * MIB  # of the host's memory, by init alone
RACE_BUDGET = 40_000_000
KEPT = 0.75  # of the blocks, which must be there again once they are freed


def static(trial: Trial) -> str:
    total, symbols = trial.player.builder.static_size()
    if total >= MIB:
        raise Finding(None, f"static size: {total:,} bytes of code and data; the limit is 1 MiB",
                      [f"{name}: {size:,} bytes" for size, name in symbols[:3]])
    return f"{total:,} bytes"


def garbage(trial: Trial) -> str:
    """Its own scripts are only the first: report.py fails it whichever check meets garbage."""
    if not trial.starts:
        raise Finding(trial.first)
    on_ones = trial.outcome(replace(trial.first.script, heap=ROUND))
    if trial.reads_garbage(on_ones):
        raise Finding(on_ones)
    return "as far as it gets" if trial.first.failed else ""


def sizes(trial: Trial) -> str:
    plans = [script(heap, cpus, Step("each", cpus - 1))
             for heap, cpus in ((COURSE, 1), (SMALLEST, 8))]
    absurd = (LARGEST + 1, 2 * LARGEST, COURSE.size, 2**31, 2**32, 2**32 + 8, 2**63, 2**63 + 1,
              2**64 - PAGE, 2**64 - 1)
    plans.append(script(COURSE, 1, *(step for block, size in enumerate(absurd)
                                     for step in pair("a", size, 0, block)),
                        *pair("must", 64, 0, len(absurd))))
    return trial.each(*(partial(trial.counts, plan) for plan in plans))


def on_huge_heap(trial: Trial) -> str:
    """Its patience grows with the heap, since an honest call may walk all of it."""
    plan = script(HUGE, 8, *pair("must", PAGE, 0, 0), fill(LARGEST), Step("all", 7, 64 * KIB),
                  drain(), churn(2000, Mix.WIDE, 300))
    patience = plan.patience + 4 * trial.first.longest * HUGE.size // COURSE.size
    touched = trial.play(script(COURSE, 8)).pages * PAGE * HUGE.size // COURSE.size
    if patience > MOST_PATIENCE or touched > MOST_TOUCHED:
        return "not tried on 4 GiB, which would take it too long"
    trial.play(replace(plan, patience=patience))
    return ""


def blocks(trial: Trial) -> str:
    plans = [script(heap, 1, Step("all", 0, largest), churn(3000, Mix.WIDE, 300, seed))
             for seed, (heap, largest) in enumerate(((COURSE, MIB), (SMALLEST, LARGEST),
                                                     (ROUND, 64 * KIB), (UNEVEN, 4 * MIB)))]
    # Enough of each class to go past the end of a slab.
    plans.append(script(COURSE, 1, *(fill(size, most=min(20_000, 300 * KIB // size))
                                     for size in (PAGE >> shift for shift in range(13))),
                        drain(order=Order.EVERY_OTHER), fill(24, most=3000), drain()))
    plans.insert(0, trial.first.script)
    if not trial.player.emulated:
        plans.append(script(HIGH, 2, *pair("must", PAGE, 0, 0), Step("all", 1, 64 * KIB),
                            fill(LARGEST), drain(), churn(2000, Mix.WIDE, 300)))
    return in_order(lambda: trial.each(*(partial(trial.counts, plan) for plan in plans)),
                    lambda: "" if trial.player.emulated else on_huge_heap(trial))


def fill_twice(trial: Trial, size: int, *before: Step) -> None:
    """While the heap is full, both CPUs ask for more: a lock that NULL left held stops them."""
    probes = [Step("a", block % 2, block, probe)
              for block, probe in enumerate((size, size, 16, 16, PAGE, PAGE, MIB, MIB))]
    frees = [Step("f", probe.cpu, probe.a) for probe in probes]
    interludes: list[list[Step]] = [[], probes + frees]
    for meanwhile in interludes:
        trial.expect(script(SMALLEST, 2, *before, fill(size), *meanwhile, drain(), fill(size)),
                     lambda got: got[1] >= got[0] * KEPT,
                     f"lost memory: CPU 0 got {{0:,}} blocks of {amount(size)}, freed them all, "
                     "and then got {1:,}")


def full(trial: Trial) -> str:
    return trial.each(*(partial(fill_twice, trial, size) for size in (LARGEST, MIB, 20_000, PAGE)),
                      partial(fill_twice, trial, 100, ballast(4 * MIB)))


def refill(trial: Trial, history: tuple[Step, ...], size: int, *before: Step) -> None:
    """Half is enough, which leaves room for any sensible cache."""
    fresh = trial.counts(script(SMALLEST, 2, *before, fill(size)))[0]
    trial.expect(script(SMALLEST, 2, *before, *history, drain(), fill(size)),
                 lambda got: got[-1] >= fresh // 2,
                 f"lost memory: with everything freed, CPU 0 got {{last:,}} blocks of "
                 f"{amount(size)}; before any was used, it could get {fresh:,}")


def reuse(trial: Trial) -> str:
    holes = (fill(64 * KIB), drain(order=Order.EVERY_OTHER), fill(31 * KIB))
    return trial.each(
        partial(refill, trial, (fill(KIB),), PAGE),
        partial(refill, trial, (fill(KIB),), 64 * KIB, ballast(8 * MIB)),
        partial(refill, trial, (fill(PAGE),), MIB),
        partial(refill, trial, (fill(MIB),), 2 * KIB),
        partial(refill, trial, holes, MIB),
        partial(refill, trial, (fill(16),), 64 * KIB, ballast(8 * MIB)))


def hand_over(trial: Trial, size: int, *before: Step) -> None:
    """The blocks may stay with the CPU that freed them, so both CPUs ask again."""
    plan = script(SMALLEST, 2, *before, fill(size), drain(1, Order.NEWEST_FIRST), fill(size),
                  fill(size, 1))
    trial.expect(plan, lambda got: got[1] + got[2] >= got[0] * KEPT,
                 f"lost memory: CPU 0 got {{0:,}} blocks of {amount(size)} and CPU 1 freed them; "
                 "then they got {1:,} and {2:,}")


def remote(trial: Trial) -> str:
    plans = [script(COURSE, cpus, churn(trial.scaled(4000), mix, 500, cpus))
             for cpus, mix in ((2, Mix.SMALL), (3, Mix.WIDE), (8, Mix.KERNEL))]
    return in_order(lambda: trial.play_each(plans), lambda: trial.each(
        partial(hand_over, trial, MIB), partial(hand_over, trial, PAGE),
        partial(hand_over, trial, 100, ballast(4 * MIB))))


def contest(seed: int, calls: int) -> Script:
    """Few live blocks of few sizes make CPUs meet in one slab; a full heap makes them steal."""
    cpus = (2, 4, 3, 8, 2)[seed % 5]
    if seed % 6 == 3:
        steps = (relay(calls // 2, (2 * KIB, 256, PAGE, 64)[seed // 6 % 4]),)
        return Script(steps, COURSE, min(cpus, 3), together=True, seed=seed, budget=RACE_BUDGET)
    mix, live = ((64, 6), (PAGE, 40), (Mix.SMALL, 30), (2 * KIB, 40), (Mix.WIDE, 60), (KIB, 150),
                 (Mix.KERNEL, 300), (64 * KIB, 40), (16, 400), (Mix.WIDE, 8), (PAGE, 4))[seed % 11]
    tight = (ballast(MIB),) if seed % 7 >= 5 else ()
    return Script((*tight, churn(calls, mix, live, seed)), (COURSE, SMALLEST)[seed % 2], cpus,
                  together=True, seed=seed, budget=RACE_BUDGET)


def races(trial: Trial) -> str:
    work: list[int] = []

    def race(seed: int) -> None:
        if sum(work) <= 6 * RACE_BUDGET:
            work.append(trial.play(contest(seed, 3000)).work)

    trial.each(*(partial(race, seed) for seed in range(11 if trial.player.emulated else 110)))
    return f"{len(work)} schedules"


def under_tsan() -> list[Script]:
    return [replace(contest(seed, 1500), threads=True, tsan=True, budget=RACE_BUDGET // 8)
            for seed in (1, 4, 6)]


def threads(trial: Trial) -> str:
    plain = [replace(contest(seed, 20_000), threads=True) for seed in (0, 1, 4, 6, 8)]
    return trial.play_each(plain + under_tsan())
