"""Reads objdump's x86-64 listing, and names the functions that use memory under the stack pointer.

An interrupt would overwrite that memory, but so rarely that no boot would show it.
"""
import re
import sys

functions = re.findall(r"^\w+ <(.*)>:\n((?:.+\n)+)", sys.stdin.read(), re.M)
guilty = []
for name, code in functions:
    lowered = sum(int(size, 16) for size in re.findall(r"sub +\$0x(\w{1,8}),%rsp", code))
    lowered += 0x80 * code.count("$0xffffffffffffff80,%rsp")
    frame = 8 * (code.count("\tpush") - 1) + lowered
    offsets = re.findall(r"-0x(\w+)\(%rbp\)", code) if "%rsp,%rbp" in code else []
    if re.search(r"-0x\w+\(%rsp\)", code) or any(int(offset, 16) > frame for offset in offsets):
        guilty.append(name)
sys.exit("\n".join(guilty) or (0 if functions else "there is no code"))
