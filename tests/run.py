"""Runs suites, each a make target, and adds up their results.

Two chains of suites run at a time, so that no core idles while a suite waits or runs its last job.
Chains start in the order given, and a suite's line is printed when it ends.
"""
import argparse
import os
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time

LIMIT = 900  # seconds for one suite, on its share of the cores; a hang is a failure
CORES = os.cpu_count() or 1
LANES = min(2, CORES)
TALLY = re.compile(r"^(\d+) passed, (\d+) failed$", re.M)


class Jobserver:
    """Shares the cores among makes. Each has one job of its own, and takes a token for another."""

    def __init__(self, tokens):
        self.pipe = os.pipe()
        self.flags = "-j --jobserver-auth=%d,%d" % self.pipe
        self.add(tokens)

    def add(self, tokens):
        os.write(self.pipe[1], b"+" * tokens)


def cpu_of_ended_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


class Suite:
    """Starts the first suite of a chain."""

    def __init__(self, chain, jobserver):
        self.target, _, self.rest = chain.partition(",")
        env = {k: v for k, v in os.environ.items()
               if k not in ("MFLAGS", "MAKELEVEL", "QUARRY_SETUP")}
        env["MAKEFLAGS"] = jobserver.flags
        self.output = tempfile.TemporaryFile("a+", errors="replace")
        self.start = time.monotonic()
        self.child = subprocess.Popen(
            [env.get("MAKE", "make"), self.target], env=env, stdin=subprocess.DEVNULL,
            stdout=self.output, stderr=subprocess.STDOUT, pass_fds=jobserver.pipe,
            start_new_session=True)

    def has_ended(self):
        before = cpu_of_ended_children()
        self.seconds = time.monotonic() - self.start
        if self.child.poll() is None and self.seconds > LIMIT:
            os.killpg(self.child.pid, signal.SIGKILL)
            self.child.wait()
            print(f"\nno end after {LIMIT} s", file=self.output)
        self.cpu_seconds = cpu_of_ended_children() - before
        return self.child.returncode is not None

    def report(self):
        """Prints its line, and returns how many tests passed and failed."""
        with self.output:
            self.output.seek(0)
            output = self.output.read()
        passed, failed = map(int, (TALLY.findall(output) or [(0, 0)])[-1])
        if self.child.returncode != 0 or passed == 0:
            failed = max(failed, 1)
        verdict = f"FAILED; to repeat: make {self.target}\n{output}" if failed else "ok"
        print(f"{self.target.removeprefix('suite-'):<14}{passed:5} tests {self.seconds:5.0f} s "
              f"{self.cpu_seconds:5.0f} s of CPU  {verdict}", flush=True)
        return passed, failed


def run(chains):
    """Yields each suite as it ends."""
    waiting = list(chains)
    running = []
    jobserver = Jobserver(CORES - min(LANES, len(waiting)))
    try:
        while waiting or running:
            while waiting and len(running) < LANES:
                running.append(Suite(waiting.pop(0), jobserver))
            time.sleep(0.1)
            for suite in [suite for suite in running if suite.has_ended()]:
                running.remove(suite)
                if suite.rest:
                    waiting.insert(0, suite.rest)
                elif len(waiting) + len(running) < LANES:
                    jobserver.add(1)  # its core goes to the chain that is left
                yield suite
    finally:
        for suite in running:
            if suite.child.poll() is None:
                os.killpg(suite.child.pid, signal.SIGTERM)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chains", nargs="*", help="suites joined by commas, to run in that order")
    parser.add_argument("--alone", nargs="*", default=[], help="suites to run last, one at a time")
    arguments = parser.parse_args()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    all_passed = all_failed = 0
    for chains in [arguments.chains, *([target] for target in arguments.alone)]:
        for suite in run(chains):
            passed, failed = suite.report()
            all_passed += passed
            all_failed += failed
    print(f"{all_passed} passed, {all_failed} failed")
    return 1 if all_failed or not all_passed else 0


if __name__ == "__main__":
    sys.exit(main())
