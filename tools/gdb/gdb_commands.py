"""The commands."""
import contextlib
from typing import Any, Callable, Iterator

from gdb_address import address_lines
from gdb_heap import Heap
from gdb_report import report_lines
from gdb_target import Damaged, Target, gdb

# Of the course's drop-in, xv6's, Linux's and LK's, and of the README's example.
HEAP_NAMES = ("pmm_heap", "kheap", "quarry_heap", "qr_lk_heap", "heap")
MOST_DAMAGE_SHOWN = 10


@contextlib.contextmanager
def language_c() -> Iterator[None]:
    """Quarry's types have C's names, even if the kernel has stopped in Rust or in assembly."""
    language = gdb.parameter("language")
    gdb.execute("set language c", to_string=True)
    try:
        yield
    finally:
        gdb.execute(f"set language {language}", to_string=True)


def evaluate(expression: str) -> int:
    value = gdb.parse_and_eval(expression)
    code = value.type.strip_typedefs().code
    if code in (gdb.TYPE_CODE_ARRAY, gdb.TYPE_CODE_FUNC) and value.address is not None:
        return int(value.address)
    if code not in (gdb.TYPE_CODE_PTR, gdb.TYPE_CODE_INT):
        raise gdb.GdbError(f"quarry: {expression} is no address, but of type {value.type}.")
    return int(value)


def is_heap_pointer(symbol: Any) -> bool:
    declared = symbol.type.strip_typedefs()
    return bool(declared.code == gdb.TYPE_CODE_PTR
                and declared.target().strip_typedefs().tag == "quarry")


def usual_heap(usage: str) -> int:
    for name in HEAP_NAMES:
        symbol = gdb.lookup_global_symbol(name) or gdb.lookup_static_symbol(name)
        if symbol and is_heap_pointer(symbol):
            return int(symbol.value())
    raise gdb.GdbError(f"quarry: which heap? Give your quarry_t pointer as HEAP: {usage}")


def warnings(heap: Heap) -> Iterator[str]:
    if held := heap.held_locks():
        yield f"warning: locks are held, so a change may be half made: {', '.join(held)}"
    for damage in heap.damage[:MOST_DAMAGE_SHOWN]:
        yield f"warning: passed over damage: {damage}"
    if len(heap.damage) > MOST_DAMAGE_SHOWN:
        yield f"warning: passed over damage in {len(heap.damage) - MOST_DAMAGE_SHOWN} more places"


def show(heap_expression: str, usage: str, lines: Callable[[Heap], Iterator[str]]) -> None:
    address = evaluate(heap_expression) if heap_expression else None
    with language_c():
        target = Target()
        if not gdb.selected_inferior().threads():
            raise gdb.GdbError("quarry: there is no memory to read. Attach to the kernel, or load "
                               "a core file.")
        if address is None:
            address = usual_heap(usage)
        if not address:
            raise gdb.GdbError("quarry: the heap's pointer is NULL. Has quarry_init run?")
        heap = Heap(target, address & target.mask)
        for line in lines(heap):
            gdb.write(line + "\n")
        for line in warnings(heap):
            gdb.write(line + "\n")


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """gdb prints any exception but a GdbError as a fault of the script."""
    try:
        yield
    except (gdb.error, Damaged) as error:
        raise gdb.GdbError(f"quarry: {error}") from None


class QuarryCommand(gdb.Command):  # type: ignore[misc]
    """Look inside a Quarry heap. These commands only read memory."""

    def __init__(self) -> None:
        super().__init__("quarry", gdb.COMMAND_DATA, prefix=True)

    def invoke(self, argument: str, from_tty: bool) -> None:
        raise gdb.GdbError("Usage: quarry report [HEAP], or quarry what ADDRESS[, HEAP]")


class ReportCommand(gdb.Command):  # type: ignore[misc]
    """Print the heap's report, as quarry_report would.
    Usage: quarry report [HEAP]
    HEAP is an expression for a quarry_t pointer. A drop-in's heap is found without it."""

    def __init__(self) -> None:
        super().__init__("quarry report", gdb.COMMAND_DATA, gdb.COMPLETE_EXPRESSION)

    def invoke(self, argument: str, from_tty: bool) -> None:
        self.dont_repeat()
        with plain_errors():
            show(argument.strip(), "quarry report HEAP", report_lines)


class WhatCommand(gdb.Command):  # type: ignore[misc]
    """Say what is at an address: its block, size, state, and class or cache.
    Usage: quarry what ADDRESS[, HEAP]
    The debug build adds who allocated and freed the block, and whether it is damaged.
    HEAP is an expression for a quarry_t pointer. A drop-in's heap is found without it."""

    def __init__(self) -> None:
        super().__init__("quarry what", gdb.COMMAND_DATA, gdb.COMPLETE_EXPRESSION)

    def invoke(self, argument: str, from_tty: bool) -> None:
        expression, _, heap_expression = (part.strip() for part in argument.partition(","))
        if not expression:
            raise gdb.GdbError("Usage: quarry what ADDRESS[, HEAP]")
        with plain_errors():
            address = evaluate(expression)
            show(heap_expression, "quarry what ADDRESS, HEAP",
                 lambda heap: address_lines(heap, address & heap.target.mask))


QuarryCommand()
ReportCommand()
WhatCommand()
