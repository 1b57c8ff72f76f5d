"""watch.py SECONDS COMMAND...: runs the kernel, and ends it if it is silent for that long.

While it makes progress the kernel sends an ACK each second, which is not shown. If it ends without
its last line, by a panic, an exception or a hang, that line is printed here.
"""
import contextlib
import os
import re
import select
import signal
import subprocess
import sys

HEARTBEAT = b"\x06"
CANNOT_RUN = 2  # the kernel's status for a command line that it refuses


def relay(source: int, patience: int) -> tuple[bytes, bool]:
    """Copies the output; returns it, and whether it came to its end."""
    output = b""
    while select.select([source], [], [], patience)[0]:
        chunk = os.read(source, 1 << 16)
        if not chunk:
            return output, True
        chunk = chunk.replace(HEARTBEAT, b"").replace(b"\r", b"")
        sys.stdout.buffer.write(chunk)
        sys.stdout.buffer.flush()
        output += chunk
    return output, False


def run(command: list[str], patience: int) -> tuple[bytes, int | None]:
    """The command's output and status; None for a hang. No process of it outlives this call."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as child:
        assert child.stdout
        try:
            output, ended = relay(child.stdout.fileno(), patience)
            return output, child.wait() if ended else None
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def main() -> int:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    patience = int(sys.argv[1])
    output, status = run(sys.argv[2:], patience)
    tally = re.search(rb"^\d+ passed, (\d+) failed$", output, re.M)
    told = tally and bool(status) == (tally[1] != b"0")
    if status is not None and (told or status == CANNOT_RUN):
        return status
    if output and not output.endswith(b"\n"):
        print()
    print(f"FAIL  hang: no progress for {patience} s" if status is None else
          f"FAIL  the kernel stopped, with status {status}")
    print(len(re.findall(rb"^ok ", output, re.M)), "passed, 1 failed")
    return 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BrokenPipeError:
        os._exit(128 + signal.SIGPIPE)
