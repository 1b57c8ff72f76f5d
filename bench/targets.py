"""The project's targets, each judged from the results."""
from dataclasses import dataclass
from math import inf
from statistics import median

from counted import QUARRY, SHARED_PAGE_CACHE, SIMULATED_CPUS
from results import Results
from workers import HEADLINE, TRACES

COMPILERS = ("gcc", "clang")
MOST_MASKED = 25_000

# What the release at commit c36aac3 measured, by the same method.
RELEASED_INSTRUCTIONS = {
    "x86_64-qemu": {"spawn": 57.3 + 65.1, "files": 59.8 + 68.1, "net": 55.6 + 64.3},
    "riscv64-qemu": {"spawn": 71.5 + 73.3, "files": 75.6 + 75.8, "net": 69.1 + 72.4},
}
RELEASED_SHARED_WRITES_ON_SPAWN = {4: 100.5, 64: 118.0, 256: 118.7}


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
        at_least("On 256 KB pieces: speed over that on one region", 0.8,
                 means("quarry-pieces", "quarry-fence-{cc}")),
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


def kernel_ratios(results: Results, machine: str) -> dict[str, float]:
    return {trace: sum(results.get("kernels", trace, machine).values()) / released
            for trace, released in RELEASED_INSTRUCTIONS[machine].items()}


def kernel_verdicts(results: Results) -> list[Verdict]:
    return [at_most(f"Instructions a pair on {machine}, over c36aac3's", 0.8,
                    kernel_ratios(results, machine))
            for machine in RELEASED_INSTRUCTIONS]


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


def sharing_verdicts(results: Results) -> list[Verdict]:
    def writes(kind: str, cpus: int) -> float:
        return results.get("sharing", f"{kind}-{cpus}", QUARRY)["all"]

    growth = {}
    for name in results.workloads("sharing"):
        if (kind := name.removesuffix("-256")) not in (name, "pair"):
            few, many = writes(kind, 64), writes(kind, 256)
            growth[kind] = many / few if few else inf if many else 1.0
    return [
        at_most("Shared lines written per 1,000 calls of pair", 0,
                {f"{cpus} CPUs": writes("pair", cpus) for cpus in SIMULATED_CPUS}),
        at_most("Shared lines written per call on 256 CPUs, over that on 64", 1.25, growth),
        at_most("Shared lines written per call of spawn, over c36aac3's", 1,
                {f"{cpus} CPUs": writes("spawn", cpus) / released
                 for cpus, released in RELEASED_SHARED_WRITES_ON_SPAWN.items()}),
    ]


def allowed_peak(peak_requested: float) -> float:
    return 1.15 * peak_requested + 4 * 192 * 1024


def pool_locks(results: Results, *cpus: int) -> dict[str, float]:
    """For each trace, the worst of the builds and of these numbers of CPUs."""
    return {trace: max(results.get("pool", trace, name)[f"locks_per_200_calls_on_{count}"]
                       for name in results.allocators("pool") for count in cpus)
            for trace in TRACES}


def pool_verdicts(results: Results) -> list[Verdict]:
    """The lock's target holds for the course's drop-in too; the footprint needs fine_classes."""
    locks = pool_locks(results, 1, 4)
    peaks = {trace: pool["peak_held"] / allowed_peak(pool["peak_requested"])
             for trace in TRACES for pool in [results.get("pool", trace, QUARRY)]}
    return [at_most("Pool lock per 200 calls, once warm (the worse of 1 and 4 CPUs)", 1, locks),
            at_most("Peak out of the pool, over 1.15 × the peak requested + 192 KB a CPU", 1,
                    peaks)]


def heap_size_verdicts(results: Results) -> list[Verdict]:
    growth = {kind: max(reading["large_heap"] / reading["small_heap"]
                        for name in results.allocators("heap_size")
                        for reading in [results.get("heap_size", kind, name)])
              for kind in results.workloads("heap_size")}
    return [Verdict("Instructions per call in a heap ten times larger", "under 1.5",
                    listed(growth, 1.5), max(growth.values()) < 1.5)]


def verdicts(results: Results) -> list[Verdict]:
    """Of the measures that were taken."""
    judges = {"time": timed_verdicts, "kernels": kernel_verdicts, "sharing": sharing_verdicts,
              "pool": pool_verdicts, "masked": masked_verdicts, "heap_size": heap_size_verdicts}
    return [verdict for measure, judge in judges.items() if results.workloads(measure)
            for verdict in judge(results)]
