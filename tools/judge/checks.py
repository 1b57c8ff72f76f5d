"""The list of checks."""
from typing import Callable, NamedTuple

from . import advisory, ragged, required
from .trial import Finding, Trial, Unjudged, result_of


class Check(NamedTuple):
    name: str
    run: Callable[[Trial], str]
    rule: str
    native_only: bool = False


GARBAGE = Check("garbage", required.garbage, "it starts, and needs no zeroes in the heap")
REQUIRED = (
    Check("static", required.static, "code and static data stay under 1 MiB"),
    GARBAGE,
    Check("sizes", required.sizes, "every size to 16 MiB is served, and absurd ones get NULL"),
    Check("blocks", required.blocks, "blocks are aligned, in the heap, apart and left alone"),
    Check("full", required.full, "a full heap gives NULL, and works afterwards"),
    Check("reuse", required.reuse, "freed memory serves other sizes"),
    Check("remote", required.remote, "any CPU may free any block"),
    Check("races", required.races, "CPUs that interleave neither deadlock nor corrupt"),
    Check("threads", required.threads, "nor do real threads, plain or under TSan", True),
)
ADVISORY = (
    Check("tsan", advisory.tsan, "TSan sees no data race", True),
    Check("interrupts", advisory.interrupts, "an interrupt handler may allocate"),
    Check("bad-free", advisory.bad_free, "a bad free is caught or harmless"),
    Check("null", advisory.null, "free(NULL) and alloc(0) are harmless"),
    Check("ragged", ragged.ragged, "the heap may start and end anywhere"),
    Check("usable", advisory.usable, "three quarters of the heap can be had"),
    Check("stranded", advisory.stranded, "idle CPUs keep no memory from a busy one"),
    Check("speed", advisory.speed, "its speed on one CPU", True),
)


def attempt(check: Check, trial: Trial) -> str | Finding | Unjudged:
    if not trial.starts and check.run not in (required.static, required.garbage):
        return Unjudged("init fails")
    return result_of(lambda: check.run(trial))
