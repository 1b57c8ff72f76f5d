"""The project's targets, each judged from the results."""
from dataclasses import dataclass
from math import inf
from statistics import geometric_mean

from results import Results
from workers import HEADLINE, TRACES, Workload


@dataclass(frozen=True)
class Verdict:
    what: str
    target: str
    measured: str
    met: bool


def speeds(results: Results, allocator: str, rival: str,
           among: list[Workload] = HEADLINE) -> dict[str, float]:
    """Speed over the rival's, on each workload that both serve."""
    cells = {each.name: [results.get("time", each.name, name) for name in (allocator, rival)]
             for each in among}
    return {name: theirs["best"] / ours["best"] for name, (ours, theirs) in cells.items()
            if ours and theirs}


def headline_speed(results: Results, allocator: str, rival: str) -> float | None:
    each = speeds(results, allocator, rival)
    return geometric_mean(each.values()) if len(each) == len(HEADLINE) else None


def shown(value: float, bound: float) -> str:
    """With two decimals, or as many as it takes to tell the value from the bound."""
    digits = 2
    while value != bound and round(value, digits) == bound:
        digits += 1
    return f"{value:.{digits}f}"


def listed(values: dict[str, float], bound: float) -> str:
    return ", ".join(f"{name} {shown(value, bound)}" for name, value in values.items())


def at_least(what: str, bound: float, values: dict[str, float]) -> Verdict:
    return Verdict(what, f"at least {bound:g}", listed(values, bound),
                   min(values.values()) >= bound)


def at_most(what: str, bound: float, values: dict[str, float]) -> Verdict:
    return Verdict(what, f"at most {bound:g}", listed(values, bound),
                   max(values.values()) <= bound)


def timed_verdicts(results: Results) -> list[Verdict]:
    compilers = ("gcc", "clang")

    def means(build: str, rival: str) -> dict[str, float]:
        return {cc: geometric_mean(speeds(results, f"{build}-{cc}", rival).values())
                for cc in compilers}

    def slowest(cc: str) -> tuple[str, float]:
        each = speeds(results, f"quarry-{cc}", "tcmalloc")
        return f"{cc} ({min(each, key=each.__getitem__)})", min(each.values())

    def scaling(kind: str, cc: str) -> float:
        one, two = (results.get("time", name, f"quarry-{cc}") for name in (kind, f"{kind}-2"))
        return two["best"] / one["best"]

    return [
        at_least("Fenced path: speed over tcmalloc's", 1, means("quarry", "tcmalloc")),
        at_least("Fenced path: speed over mimalloc's", 1.25, means("quarry", "mimalloc")),
        at_least("Fenced path: worst workload, over tcmalloc's", 0.5,
                 dict(map(slowest, compilers))),
        at_least("`course/pmm.c`: speed over jemalloc's", 0.75, means("course", "jemalloc")),
        at_least("`course/pmm.c`: speed over the three-lock slabs'", 2,
                 means("course", "three-lock-slabs")),
        at_most("Time per pair on 2 CPUs, over that on 1", 1.1,
                {f"{kind} {cc}": scaling(kind, cc) for kind in ("churn", "mixed")
                 for cc in compilers}),
    ]


def allowed_peak(peak_in_powers_of_two: float) -> float:
    return 1.15 * peak_in_powers_of_two + 4 * 512 * 1024


def pool_verdicts(results: Results) -> list[Verdict]:
    """The worse of the two guards counts."""
    locks: dict[str, float] = {}
    peaks: dict[str, float] = {}
    for trace in TRACES:
        both = [results.get("pool", trace, name) for name in results.allocators("pool")]
        locks[trace] = max(pool[f"locks_per_200_calls_on_{n}"] for pool in both for n in (1, 4))
        peaks[trace] = max(pool["peak_held"] / allowed_peak(pool["peak_in_powers_of_two"])
                           for pool in both)
    return [at_most("Pool lock per 200 calls, once warm (the worse of 1 and 4 CPUs)", 1, locks),
            at_most("Peak taken from the pool, over 1.15 × the peak in powers of two + 2 MiB", 1,
                    peaks)]


def heap_size_verdicts(results: Results) -> list[Verdict]:
    growth = {kind: max(reading["large_heap"] / reading["small_heap"]
                        for name in results.allocators("heap_size")
                        for reading in [results.get("heap_size", kind, name)])
              for kind in results.workloads("heap_size")}
    return [Verdict("Instructions per call in a heap ten times larger", "under 1.5",
                    listed(growth, 1.5), max(growth.values()) < 1.5)]


def sharing_verdicts(results: Results) -> list[Verdict]:
    growth = {}
    for name in results.workloads("sharing"):
        if (kind := name.removesuffix("-256")) != name:
            few, many = (results.get("sharing", f"{kind}-{n}", "quarry-gcc")["all"]
                         for n in (64, 256))
            growth[kind] = many / few if few else inf if many else 1
    return [at_most("Shared lines written per call on 256 CPUs, over that on 64", 1.25, growth)]


def verdicts(results: Results) -> list[Verdict]:
    """Of the measures that were taken."""
    judges = {"time": timed_verdicts, "pool": pool_verdicts, "heap_size": heap_size_verdicts,
              "sharing": sharing_verdicts}
    return [verdict for measure, judge in judges.items() if results.workloads(measure)
            for verdict in judge(results)]
