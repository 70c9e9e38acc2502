"""Making object code callable, with no linker.

On x86-64 Linux a few lines do that, which saves the tenth of a second that importing LLVM takes.
Elsewhere LLVM does it. Loaded code stays for the life of the process, since a thread may be in it.
"""

from __future__ import annotations

import ctypes
import mmap
import os
import struct
import sys
from functools import cache
from typing import NamedTuple

from spaiprec._runtime.processor import IS_X86

ENTRY = "spaiprec_entry"
NEEDS_LLVM = not (IS_X86 and sys.platform == "linux")

# Addresses that object code may ask for by name, besides those of C and Python.
provided: dict[str, int] = {}

# From the ELF specification and its supplement for x86-64.
_SYMBOL_TABLE, _RELOCATIONS, _NO_BITS = 2, 4, 8
_ALLOCATED = 2
_UNDEFINED = 0
_ABSOLUTE, _RELATIVE, _THROUGH_STUB, _THROUGH_TABLE = (1,), (2,), (4,), (9, 41, 42)
_STUB = struct.Struct("<8sQ")
_JUMP = b"\xff\x25\x02\x00\x00\x00"  # to the address that stands eight bytes after its start


class _Section(NamedTuple):
    name: int
    type: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int


def load(code: bytes) -> int:
    """The address of the function `ENTRY` in this object code."""
    return _load_with_llvm(code) if NEEDS_LLVM else _load_elf(code)


def _load_with_llvm(code: bytes) -> int:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name, address in provided.items():
        llvm.add_symbol(name, address)
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    entry: int = engine.get_function_address(ENTRY)
    engine.detach()  # so that it is never freed
    return entry


def _load_elf(code: bytes) -> int:
    """Lay the sections out, follow them with a stub for each symbol, and fill in the addresses."""
    (table,), (count,) = struct.unpack_from("<Q", code, 40), struct.unpack_from("<H", code, 60)
    headers = struct.iter_unpack("<IIQQQQIIQQ", code[table : table + 64 * count])
    sections = [_Section(*header) for header in headers]

    def content(section: _Section) -> bytes:
        if section.type == _NO_BITS:
            return bytes(section.size)
        return code[section.offset : section.offset + section.size]

    image, starts = bytearray(), {}
    for number, section in enumerate(sections):
        if section.flags & _ALLOCATED:
            image += bytes(-len(image) % max(section.alignment, 1))
            starts[number] = len(image)
            image += content(section)

    symbol_table = next(section for section in sections if section.type == _SYMBOL_TABLE)
    names = content(sections[symbol_table.link])
    symbols = list(struct.iter_unpack("<IBBHQQ", content(symbol_table)))
    image += bytes(-len(image) % _STUB.size)
    stubs = len(image)
    base = _allocate(stubs + len(symbols) * _STUB.size)
    addresses, by_name = [], {}
    for name_at, _, _, number, value, _ in symbols:
        name = names[name_at : names.index(0, name_at)].decode()
        is_foreign = name and number == _UNDEFINED
        address = _foreign(name) if is_foreign else base + starts.get(number, 0) + value
        addresses.append(address)
        by_name[name] = address
        image += _STUB.pack(_JUMP, address)

    for section in sections:
        if section.type == _RELOCATIONS and section.info in starts:
            for offset, kind, symbol, addend in struct.iter_unpack("<QIIq", content(section)):
                place, stub = starts[section.info] + offset, stubs + symbol * _STUB.size
                if kind in _ABSOLUTE:
                    struct.pack_into("<Q", image, place, addresses[symbol] + addend)
                    continue
                if kind in _RELATIVE:
                    goal = addresses[symbol] - base
                elif kind in _THROUGH_STUB:
                    goal = stub
                elif kind in _THROUGH_TABLE:
                    goal = stub + 8
                else:
                    raise OSError(f"A kernel has a relocation of the unknown type {kind}.")
                struct.pack_into("<i", image, place, goal + addend - place)
    _make_executable(base, bytes(image))
    return by_name[ENTRY]


@cache
def _c_library() -> ctypes.CDLL:
    library = ctypes.CDLL(None, use_errno=True)
    word, integer = ctypes.c_ssize_t, ctypes.c_int
    library.mmap.argtypes = word, word, integer, integer, integer, word
    library.mmap.restype = word
    library.mprotect.argtypes = word, word, integer
    return library


def _foreign(name: str) -> int:
    if name in provided:
        return provided[name]
    # The second is for a Python that another program has loaded privately, the third for one
    # that does not link the mathematical library itself.
    python = f"libpython{sys.version_info.major}.{sys.version_info.minor}{sys.abiflags}.so.1.0"
    for library in None, python, "libm.so.6":
        try:
            mode = os.RTLD_NOLOAD if library == python else ctypes.DEFAULT_MODE
            opened = ctypes.CDLL(library, mode) if library else _c_library()
            return ctypes.cast(opened[name], ctypes.c_void_p).value or 0
        except (AttributeError, OSError):
            continue
    raise OSError(f"A kernel calls {name}, which is in neither Python nor the C library.")


def _allocate(size: int) -> int:
    access, flags = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    base: int = _c_library().mmap(0, size, access, flags, -1, 0)
    if base == -1:
        raise MemoryError(f"There is no room for a kernel: {os.strerror(ctypes.get_errno())}.")
    return base


def _make_executable(base: int, image: bytes) -> None:
    ctypes.memmove(base, image, len(image))
    if _c_library().mprotect(base, len(image), mmap.PROT_READ | mmap.PROT_EXEC):
        number = ctypes.get_errno()
        raise OSError(number, f"This process may not run spaiprec's kernels: {os.strerror(number)}")
