"""Compiling a Program: once for each signature, whatever the size of its data."""

import inspect
import os
import threading
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_shadow.errors import InputError, warn_once
from bayes_shadow.inference import machine_code
from bayes_shadow.inference.machine_code import Linked, key_of
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.progress import waiting
from bayes_shadow.inference.toolchain import CACHE_ERRORS, pymc_in_double_precision
from bayes_shadow.shared_state import collecting_no_garbage, filtered
from bayes_shadow.source import has_changed, source_digest


@dataclass(frozen=True)
class Code:
    """A signature's arguments in order, with its machine code or else PyTensor's own function."""

    free: list[str]
    data: list[str]
    linked: Linked | None = None
    function: Any = None


_CODE: dict[Any, Code] = {}
_LOCK = threading.Lock()


def public_only() -> bool:
    """Whether the user has turned off all that rests on numba's and nutpie's internals."""
    return os.environ.get("BAYES_SHADOW_SAMPLER") == "public"


def code_of(program: Program) -> Code:
    signature = _in_memory_as(program)
    with _LOCK:
        if signature not in _CODE:
            key = None if public_only() else _source_key(program)
            _CODE[signature] = _kept(key) or _compile_despite_caches(program)
            if has_changed():
                warn_once(
                    "bayes_shadow was changed on disk after it was imported, so this process may "
                    "mix old and new code. Restart Python, or the notebook's kernel."
                )
        return _CODE[signature]


def is_lacking(program: Program) -> bool:
    """Whether its code could be kept on disk, and is neither there nor in this process."""
    if public_only() or _in_memory_as(program) in _CODE:
        return False
    key = _source_key(program)
    return key is not None and machine_code.stored(key) is None


def compiling(label: str, progress: bool) -> AbstractContextManager[None]:
    return waiting(f"{label}: compiling, once on this machine", progress)


def _in_memory_as(program: Program) -> tuple[Any, bool]:
    return program.signature, public_only()


def _source_key(program: Program) -> str | None:
    """None for a graph that is written elsewhere, whose source may be anywhere."""
    written = [own for own in (program.graph, program.declaration) if own is not None]
    if not all(
        inspect.isfunction(own)
        and own.__module__.startswith("bayes_shadow.")
        and not own.__closure__
        for own in written
    ):
        return None
    names, source = [(own.__module__, own.__qualname__) for own in written], source_digest()
    try:
        return source and key_of(source, names, program.signature[2:])
    except Exception:
        return None


def _kept(key: str | None, also_as: str | None = None) -> Code | None:
    if key is None or (found := machine_code.stored(key)) is None:
        return None
    try:
        linked = Linked(found[1])
    except Exception:
        return None
    if also_as:
        machine_code.store(also_as, *found)
    return Code(**found[0], linked=linked)


def _compile_despite_caches(program: Program) -> Code:
    """PyTensor reads and writes a cache of its own, which may be damaged or on a full disk."""
    try:
        return _compile(program)
    except CACHE_ERRORS as error:
        cause = f"{type(error).__name__}: {error}"
    with pymc_in_double_precision():
        from pytensor import config

        told = (
            f"PyTensor's cache in {str(config.base_compiledir)!r} is damaged, or its disk is full "
            f"({cause}). Delete that folder, which is safe, or free some space."
        )
        try:
            with config.change_flags(numba__cache=False):
                code = _compile(program)
        except CACHE_ERRORS as error:
            raise InputError(told) from error
    warn_once(f"{told} The model was compiled without it.")
    return code


def _compile(program: Program) -> Code:
    # numba comments on PyTensor's generated code.
    with pymc_in_double_precision(), filtered(), collecting_no_garbage():
        from bayes_shadow.inference.graph import build_model, flat_function

        model = build_model(program)
        free, data = [variable.name for variable in model.free_RVs], list(program.data)
        function = flat_function(model, data, list(program.outputs))
        if not public_only():
            try:
                return _bridged(program, function, {"free": free, "data": data})
            except CACHE_ERRORS:
                raise
            except Exception:
                # The bridge does not fit these versions of numba and PyTensor.
                if os.environ.get("BAYES_SHADOW_SAMPLER") == "fast":
                    raise
        function(*_example(program, free))
        return Code(free, data, function=function)


def _bridged(program: Program, function: Any, names: dict[str, Any]) -> Code:
    from bayes_shadow.inference import bridge

    # After an upgrade or an edit elsewhere in the package, the same graph is not compiled again.
    example, graph = _example(program, names["free"]), bridge.graph_key(function)
    source = source_digest(bridge.__file__, machine_code.__file__)
    types = [(array.ndim, array.dtype.str) for array in example]
    by_graph = graph and source and key_of(graph, names, types, source)
    # The keys are taken only now, when all the code that made the graph has been imported.
    key = _source_key(program)
    if found := _kept(by_graph, also_as=key):
        return found
    code = bridge.machine_code(function, example, len(names["free"]))
    linked = Linked(code)
    for own in filter(None, [key, by_graph] if code.resident is None else []):
        machine_code.store(own, names, code)
    return Code(**names, linked=linked)


def _example(program: Program, free: list[str]) -> list[np.ndarray]:
    return [*(np.zeros(program.free_shapes[name]) for name in free), *program.data.values()]
