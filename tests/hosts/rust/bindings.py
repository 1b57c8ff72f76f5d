"""bindings.py SYS.RS QUARRY.H: prints C that compiles only if the two files agree.

It says in C what the Rust says: each constant, each struct and each function. The C compiler then
compares values, offsets and types. A name that only one side has is an error too.
"""
import re
import sys
from pathlib import Path

C_TYPES = {"usize": "size_t", "u64": "uint64_t", "bool": "bool", "c_uint": "unsigned",
           "c_char": "char", "c_void": "void", "": "void", "quarry_t": "quarry_t",
           "quarry_cache_t": "quarry_cache_t", "quarry_status": "enum quarry_status",
           "quarry_metric": "enum quarry_metric"}


def items(text):
    """Splits at the commas that are outside all parentheses."""
    return [item.strip() for item in re.findall(r"(?:[^,()]|\([^()]*\))+", text) if item.strip()]


def c_function(parameters, result):
    types = [c_type(re.sub(r"^\w+: ", "", parameter)) for parameter in items(parameters)]
    return f"__typeof__({c_type(result or '')} ({', '.join(types)}))"


def c_type(rust):
    if match := re.fullmatch(r"Option< ?(.*?),? ?>", rust):
        return c_type(match[1])
    if match := re.fullmatch(r'unsafe extern "C" fn\((.*)\)(?: -> (.*))?', rust):
        return c_function(match[1], match[2]) + " *"
    if match := re.fullmatch(r"\*(mut|const) (.*)", rust):
        return f"{c_type(match[2])} {match[1].replace('mut', '')} *"
    return C_TYPES.get(rust, f"struct {rust}")


def require(condition, name):
    print(f'_Static_assert({condition}, "{name} differs");')


def same_type(expression, type_name):
    return f"__builtin_types_compatible_p(__typeof__({expression}), {type_name})"


def check_struct(name, body):
    fields = re.findall(r"pub (\w+): (.*?), (?=pub |$)", body)
    print(f"struct rust_{name} {{ {' '.join(f'{c_type(kind)} {f};' for f, kind in fields)} }};")
    require(f"sizeof(struct {name}) == sizeof(struct rust_{name})", name)
    for field, kind in fields:
        place = f"offsetof(struct {name}, {field}) == offsetof(struct rust_{name}, {field})"
        require(f"{place} && {same_type(f'((struct {name} *)0)->{field}', c_type(kind))}", field)
    # A field of the header's that fits in the padding has no value here.
    values = ", ".join(f"rust.{field}" for field, _ in fields)
    print(f"struct {name} copy_{name}(struct rust_{name} rust) {{\n"
          f"  struct {name} copy = {{{values}}};\n  return copy;\n}}")


rust = " ".join(re.sub(r"//.*", "", Path(sys.argv[1]).read_text()).split())
header = re.sub(r"/\*.*?\*/", "", Path(sys.argv[2]).read_text(), flags=re.S)
constants = re.findall(r"pub const (\w+): \w+ = (.*?);", rust)
structs = re.findall(r"#\[repr\(C\)\] pub struct (\w+) \{(.*?)\}", rust)
functions = re.findall(r"pub fn (\w+)\((.*?)\)(?: -> ([^;()]*))?;", rust)

print(f'#include "{Path(sys.argv[2]).resolve()}"')
for name, value in constants:
    require(f"{name} == (unsigned){value.replace('!', '~')}", name)
for name, body in structs:
    check_struct(name, body)
for name, parameters, result in functions:
    require(same_type(name, c_function(parameters, result)), name)

declared = re.findall(r"(QUARRY_\w+)(?: = \d+)?,|struct (\w+) \{|(quarry_\w+)\(", header)
bound = {item[0] for item in constants + structs + functions}
for name in {"".join(groups) for groups in declared} - bound:
    print(f'#error "{name} is missing, or is not repr(C)"')
