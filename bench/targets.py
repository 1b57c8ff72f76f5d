"""The project's targets, each judged from the results. Those for speed must hold with both
compilers. The slowdown by a second CPU is Quarry's time on two CPUs over its time on one, divided
by the same for tcmalloc."""
from dataclasses import dataclass
from statistics import median

from counted import BORROWER, QUARRY, SHARED_PAGE_CACHE
from results import Results
from workers import HEADLINE, TRACES

COMPILERS = ("gcc", "clang")
MOST_MASKED = 25_000
LEAST_HEAP_PERCENT = 125


@dataclass(frozen=True)
class Verdict:
    what: str
    target: str
    measured: str
    met: bool


def shown(value: float, bound: float) -> str:
    """With two decimals, or as many as it takes to tell the value from the bound."""
    if isinstance(value, int):
        return f"{value:,}"
    digits = 2
    while value != bound and round(value, digits) == bound:
        digits += 1
    return f"{value:.{digits}f}"


def listed(values: dict[str, float], bound: float) -> str:
    return ", ".join(f"{name} {shown(value, bound)}" for name, value in values.items())


def at_least(what: str, bound: float, values: dict[str, float]) -> Verdict:
    return Verdict(what, f"at least {bound:,g}", listed(values, bound),
                   min(values.values()) >= bound)


def at_most(what: str, bound: float, values: dict[str, float]) -> Verdict:
    return Verdict(what, f"at most {bound:,g}", listed(values, bound),
                   max(values.values()) <= bound)


def timed_verdicts(results: Results) -> list[Verdict]:
    def means(build: str, rival: str) -> dict[str, float]:
        return {cc: median(results.headline_speeds(f"{build}-{cc}", rival.format(cc=cc)))
                for cc in COMPILERS}

    def speed(workload: str, cc: str) -> float:
        """An allocator that sat out has no speed at all."""
        return median(results.speeds(workload, f"quarry-fence-{cc}", "tcmalloc") or [0])

    def slowest(cc: str) -> tuple[str, float]:
        value, name = min((speed(each.name, cc), each.name) for each in HEADLINE)
        return f"{cc} ({name})", value

    alone = {"churn-2": "churn", "mixed-2": "mixed", "traded-2": "churn"}
    return [
        at_least("With a fence: speed over tcmalloc's", 1, means("quarry-fence", "tcmalloc")),
        at_least("With a fence: the worst workload", 0.65, dict(map(slowest, COMPILERS))),
        at_least("Unique CPU numbers, no fence", 0.7, means("quarry-unique", "tcmalloc")),
        at_least("A port with no macro", 0.4, means("quarry-plain", "tcmalloc")),
        at_least("An object cache, one at a time, over tcmalloc's sized free", 1,
                 {cc: speed("objects", cc) for cc in COMPILERS}),
        at_least("An object cache, through the bulk calls", 1.75,
                 {cc: speed("bulk", cc) for cc in COMPILERS}),
        at_least("On 33 regions: speed over that on one", 0.9,
                 means("quarry-regions", "quarry-fence-{cc}")),
        at_least("On 256 KB pieces: speed over that on one region", 0.85,
                 means("quarry-pieces", "quarry-fence-{cc}")),
        at_most("Time for a small realloc, over an alloc, a copy and a free", 1.3,
                {cc: median(results.realloc_costs(f"quarry-fence-{cc}")) for cc in COMPILERS}),
        at_least("A full page cache with `low_water`: speed over tcmalloc's", 0.5,
                 {cc: median(results.speeds("page-cache", f"quarry-lowwater-{cc}", "tcmalloc"))
                  for cc in COMPILERS}),
        at_most("Slowdown by a second CPU, over tcmalloc's", 1.1,
                {f"{two.removesuffix('-2')} {cc}": speed(one, cc) / speed(two, cc)
                 for two, one in alone.items() for cc in COMPILERS}),
        at_most("Time for a zeroed page, over `memset`'s", 2,
                {cc: median(results.speeds("zeroed", "floor", f"quarry-fence-{cc}"))
                 for cc in COMPILERS}),
        at_least("`course/pmm.c`: speed over jemalloc's", 0.75, means("course", "jemalloc")),
        at_least("`course/pmm.c`: speed over the three-lock slabs'", 2,
                 means("course", "three-lock-slabs")),
    ]


def masked_verdicts(results: Results) -> list[Verdict]:
    longest: dict[str, float] = {}
    for build in results.allocators("masked"):
        count, name = max((results.get("masked", name, build).get("alone", 0), name)
                          for name in results.workloads("masked"))
        longest[f"{build.split('-')[1]} ({name})"] = int(count)
    full = results.get("masked", SHARED_PAGE_CACHE.name, QUARRY)
    return [at_most("Instructions masked without holding up another CPU", MOST_MASKED, longest),
            at_most("A full page cache on 64 CPUs, for each call of `reclaim`", 2,
                    {each: full[each] / full["reclaims"] for each in ("fences", "stops")})]


def least_heap_verdicts(results: Results) -> list[Verdict]:
    return [at_most("The least heap that replays a trace, over the peak requested",
                    LEAST_HEAP_PERCENT / 100,
                    {trace: results.get("least_heap", trace, QUARRY)["least"] for trace in TRACES})]


def allowed_borrowing(peak_requested: float) -> float:
    return 1.3 * peak_requested + 4 * 256 * 1024


def borrowed_verdicts(results: Results) -> list[Verdict]:
    return [at_most("Held in 64 KB pieces, over 1.3 × the peak requested + 256 KB a CPU", 1,
                    {trace: r["peak_borrowed"] / allowed_borrowing(r["peak_requested"])
                     for trace in TRACES for r in [results.get("borrowed", trace, BORROWER)]})]


def heap_size_verdicts(results: Results) -> list[Verdict]:
    growth = {kind: max(reading["large_heap"] / reading["small_heap"]
                        for name in results.allocators("heap_size")
                        for reading in [results.get("heap_size", kind, name)])
              for kind in results.workloads("heap_size")}
    return [Verdict("Instructions per call in a heap ten times larger", "under 1.5",
                    listed(growth, 1.5), max(growth.values()) < 1.5)]


def verdicts(results: Results) -> list[Verdict]:
    """Of the measures that were taken."""
    judges = {"time": timed_verdicts, "least_heap": least_heap_verdicts,
              "borrowed": borrowed_verdicts, "masked": masked_verdicts,
              "heap_size": heap_size_verdicts}
    return [verdict for measure, judge in judges.items() if results.workloads(measure)
            for verdict in judge(results)]
