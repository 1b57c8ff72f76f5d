"""The stopped program's memory, as the structs that its debug information describes."""
import functools
import importlib
from typing import Any, Literal, NamedTuple

gdb: Any = importlib.import_module("gdb")  # it exists only inside gdb, so mypy cannot see it

PAGE = 4096


class Damaged(Exception):
    """The bookkeeping cannot be read, or makes no sense."""


class Member(NamedTuple):
    offset: int
    shape: "Shape"
    is_bit_field: bool


class Shape:
    """A C type. Asking gdb about one is slow, so each answer is kept."""

    def __init__(self, declared: Any) -> None:
        self.type = declared.strip_typedefs()
        self.code: int = self.type.code
        self.size: int = self.type.sizeof

    @functools.cached_property
    def members(self) -> dict[str, Member]:
        return {field.name: Member(field.bitpos // 8, Shape(field.type), field.bitsize != 0)
                for field in self.type.fields()}

    @functools.cached_property
    def element(self) -> "Shape":
        return Shape(self.type.target())


class Target:
    """It serves one command, since the program may run before the next."""

    def __init__(self) -> None:
        # Each read is a round trip to a stub, so it fetches a whole page, and keeps 64 MiB of them.
        self.page = functools.lru_cache(maxsize=16384)(self.fetch_page)
        self.shape = functools.lru_cache(maxsize=None)(self.look_up)
        is_little = "little" in gdb.execute("show endian", to_string=True)
        self.order: Literal["little", "big"] = "little" if is_little else "big"
        self.word = self.shape("qr_link").members["next"].shape.size
        self.mask = (1 << 8 * self.word) - 1

    def look_up(self, struct: str) -> Shape:
        try:
            return Shape(gdb.lookup_type("struct " + struct))
        except gdb.error:
            raise gdb.GdbError(f"quarry: gdb knows no struct {struct}. Load the kernel's symbols, "
                               "and compile Quarry with -g.") from None

    def fetch_page(self, number: int) -> bytes:
        try:
            return bytes(gdb.selected_inferior().read_memory(number * PAGE & self.mask, PAGE))
        except gdb.MemoryError:
            raise Damaged(f"the page at {number * PAGE:#x} cannot be read") from None

    def read(self, address: int, size: int) -> bytes:
        first, offset = divmod(address, PAGE)
        if offset + size <= PAGE:
            return self.page(first)[offset:offset + size]
        pages = range(first, (address + size - 1) // PAGE + 1)
        return b"".join(map(self.page, pages))[offset:offset + size]

    def number(self, address: int, size: int) -> int:
        return int.from_bytes(self.read(address, size), self.order)

    def value(self, shape: Shape, address: int) -> Any:
        if shape.code in (gdb.TYPE_CODE_STRUCT, gdb.TYPE_CODE_ARRAY):
            return Record(self, shape, address)
        return self.number(address, shape.size)

    def record(self, struct: str, address: int) -> "Record":
        return Record(self, self.shape(struct), address)

    def container(self, struct: str, member: str, address: int) -> "Record":
        """The struct that a member belongs to."""
        return self.record(struct, address - self.shape(struct).members[member].offset)


class Record:
    """A struct or an array in the target. Its pointers and numbers come out as unsigned ints."""

    def __init__(self, target: Target, shape: Shape, location: int) -> None:
        self.target = target
        self.shape = shape
        self.location = location

    def __getattr__(self, name: str) -> Any:
        member = self.shape.members.get(name)
        if not member:
            raise gdb.GdbError(f"quarry: {self.shape.type} has no member {name}. Use the script "
                               "that came with this kernel's copy of Quarry.")
        if member.is_bit_field:
            value = int(gdb.Value(self.contents(), self.shape.type)[name])
        else:
            value = self.target.value(member.shape, self.location + member.offset)
        setattr(self, name, value)
        return value

    def __getitem__(self, index: int) -> Any:
        element = self.shape.element
        return self.target.value(element, self.location + index * element.size)

    def array_length(self) -> int:
        return self.shape.size // self.shape.element.size

    def contents(self) -> bytes:
        return self.target.read(self.location, self.shape.size)
