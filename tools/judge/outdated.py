"""Recognises code that fails to build because it is for the course's headers of before 2020."""
import re

from .submission import Submission

OLD_HEADER = re.compile(r"error: ((?:\w+/)*(?:x86|x86-qemu|amtrace|nanos)\.h): ")
OLD_NAME = re.compile(r"(?:error|undefined): .*\b"
                      r"(_RegSet|_Protect|_Device|_device|_asye_init|_pte_init|_istatus|_make)\b")
SUPPORTED = ("The judge does not support the course's headers of before 2020. It supports those of "
             "2020 to 2025:\n  am.h, amdev.h, klib.h, klib-macros.h, kernel.h and common.h")


def has_old_machine(submission: Submission) -> bool:
    """That of 2020 is laid out alike, but was the first to have klib-macros.h."""
    klib = submission.home.parent / "abstract-machine/libs/klib/include"
    return (klib / "klib.h").is_file() and not (klib / "klib-macros.h").is_file()


def explanation(submission: Submission, errors: str) -> str | None:
    """It keeps one of the errors; the others would only be more of the same."""
    lines = [line for line in errors.splitlines() if re.search("error: |^undefined: ", line)]
    for line in lines:
        if old := OLD_HEADER.search(line) or OLD_NAME.search(line):
            return f"{line}\n{old[1]} comes from an old edition of the course.\n{SUPPORTED}"
    if lines and has_old_machine(submission):
        return (f"{lines[0]}\nThe abstract-machine/ beside this kernel is from an old edition of "
                f"the course.\n{SUPPORTED}")
    return None
