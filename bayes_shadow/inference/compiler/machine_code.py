"""A compiled model as object files, which a later process can run without PyMC."""

import ctypes
import hashlib
import json
import os
import platform
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayes_shadow.errors import InputError
from bayes_shadow.files import cache_folder, replacing
from bayes_shadow.shared_state import imported
from bayes_shadow.source import library_version

WRONG_SIZE = -3
_LIBRARIES = ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")
_UNUSED_SECONDS = 90 * 86_400
_SIZE, _POINTER = ctypes.c_uint64, ctypes.c_void_p
_LOG_DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, _SIZE, *[_POINTER] * 4)
_RECORD = ctypes.CFUNCTYPE(ctypes.c_int64, _SIZE, _SIZE, *[_POINTER] * 3)


class Part(NamedTuple):
    """An object file, with the function that it is for and the symbols that it needs."""

    name: str
    content: bytes
    needs: list[str]


class MachineCode(NamedTuple):
    """The parts are the model, its log density and its record (bridge.py).

    A model that cannot leave this process runs where numba put it, as `resident`.
    """

    parts: list[Part]
    resident: Any = None


class EntryPoint(NamedTuple):
    address: int
    call: Any


class Linked:
    """Machine code in this process's memory. A symbol that is lacking is a LookupError."""

    def __init__(self, code: MachineCode) -> None:
        from llvmlite import binding as llvm

        _register_numba()
        self._engines, addresses = [], []
        for part in code.parts:
            # An engine each, since code from other processes may reuse a name.
            target = llvm.Target.from_default_triple().create_target_machine()
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
            # LLVM would end the process.
            if lacking := [name for name in part.needs if not llvm.address_of_symbol(name)]:
                raise LookupError(f"The compiled model needs {lacking}.")
            engine.add_object_file(llvm.ObjectFileRef.from_data(part.content))
            engine.finalize_object()
            self._engines.append(engine)
            addresses.append(engine.get_function_address(part.name))
        if not all(addresses):
            raise LookupError("The compiled model lacks an entry point.")
        self._model, self._resident = addresses[0], code.resident
        if code.resident is not None:
            self._model = code.resident.library.get_pointer_to_function(code.parts[0].name)
        self.log_density = EntryPoint(addresses[1], _LOG_DENSITY(addresses[1]))
        self.record = EntryPoint(addresses[2], _RECORD(addresses[2]))

    def table(self, free: Sequence[tuple[int, ...]], data: Sequence[np.ndarray]) -> np.ndarray:
        """Two zeros, the model's address, then each argument's offset or address and its shape.

        In place of the zeros may stand the address and the width of a matrix, whose first row is a
        centre and whose others are axes. So many leading coordinates then run along those axes.
        """
        entries, offset = [0, 0, self._model], 0
        for shape in free:
            entries += [offset, *shape]
            offset += int(np.prod(shape))
        for array in data:
            entries += [array.ctypes.data, *array.shape]
        return np.array(entries, dtype=np.int64)


@cache
def _register_numba() -> None:
    """Its helpers in C, and its allocator."""
    context = imported("numba.core.registry").cpu_target.target_context
    imported("numba.core.runtime").rtsys.initialize(context)


def key_of(*what: Any) -> str:
    """A name for code made from `what`, by these libraries, for this processor."""
    versions = [library_version(name) for name in _LIBRARIES]
    return hashlib.sha256(repr((what, versions, _machine())).encode()).hexdigest()


@cache
def _machine() -> tuple[Any, ...]:
    from llvmlite import binding as llvm

    options = sorted((k, v) for k, v in os.environ.items() if k.startswith("NUMBA_"))
    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    system = llvm.get_process_triple(), platform.libc_ver(), platform.python_version()
    return options, processor, system


def stored(key: str) -> tuple[dict[str, Any], MachineCode] | None:
    """An entry's notes and code; None if there is none, or if it is damaged."""
    file = cache_folder("compiled") / key
    try:
        checksum, _, body = file.read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum != _checksum(key, body):
        return None
    with suppress(OSError):
        file.touch()
    head, _, rest = body.partition(b"\n")
    notes, layout = json.loads(head)
    parts = []
    for name, size, needs in layout:
        parts.append(Part(name, rest[:size], needs))
        rest = rest[size:]
    return notes, MachineCode(parts)


def store(key: str, notes: dict[str, Any], code: MachineCode) -> None:
    """Two processes may both write an entry; either one's is whole and right."""
    layout = [(part.name, len(part.content), part.needs) for part in code.parts]
    body = json.dumps([notes, layout]).encode() + b"\n" + b"".join(p.content for p in code.parts)
    folder = cache_folder("compiled")
    # A full disk only costs the next process time.
    with suppress(OSError, InputError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(folder / key) as scratch:
            scratch.write_bytes(_checksum(key, body) + b"\n" + body)
        _prune(folder)


def _checksum(key: str, body: bytes) -> bytes:
    return hashlib.sha256(key.encode() + body).hexdigest().encode()


def _prune(folder: Path) -> None:
    for file in folder.iterdir():
        with suppress(OSError):
            if file.stat().st_mtime < time.time() - _UNUSED_SECONDS and _is_entry(file):
                file.unlink()


def _is_entry(file: Path) -> bool:
    """The user may have pointed the cache at a folder that holds other files."""
    if not re.fullmatch("[0-9a-f]{64}", file.name):
        return False
    with file.open("rb") as stream:
        return bool(re.match(rb'[0-9a-f]{64}\n\[\{"free"', stream.read(80)))
