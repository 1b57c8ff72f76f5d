"""Runs the suites named on the command line, each a make target, and adds up their results."""
import os
import re
import signal
import subprocess
import sys
import time

LIMIT = 600  # seconds for one suite; a hang is a failure
TALLY = re.compile(r"^(\d+) passed, (\d+) failed$", re.M)


def run(suite):
    env = {k: v for k, v in os.environ.items()
           if k not in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "QUARRY_SETUP")}
    command = [env.get("MAKE", "make"), f"-j{os.cpu_count()}", suite]
    with subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True, errors="replace",
                          start_new_session=True) as child:
        try:
            output = child.communicate(timeout=LIMIT)[0]
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            output = child.communicate()[0] + f"\nno end after {LIMIT} s\n"
        except KeyboardInterrupt:
            os.killpg(child.pid, signal.SIGTERM)
            raise
    passed, failed = map(int, (TALLY.findall(output) or [(0, 0)])[-1])
    if child.returncode != 0 or passed == 0:
        failed = max(failed, 1)
    return passed, failed, output


def main():
    all_passed = all_failed = 0
    for suite in sys.argv[1:]:
        print(f"{suite.removeprefix('suite-'):<14}", end="", flush=True)
        start = time.monotonic()
        passed, failed, output = run(suite)
        verdict = f"FAILED; to repeat: make {suite}\n{output}" if failed else "ok"
        print(f"{passed:5} tests {time.monotonic() - start:5.0f} s  {verdict}", flush=True)
        all_passed += passed
        all_failed += failed
    print(f"{all_passed} passed, {all_failed} failed")
    return 1 if all_failed or not all_passed else 0


if __name__ == "__main__":
    sys.exit(main())
