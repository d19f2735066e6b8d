"""Compiling a second stage on another core, while this process compiles and samples the first."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from bayes_shadow.inference.compiler.compiled import compiling, is_lacking
from bayes_shadow.inference.program import Program

_LONGEST_WAIT = 300
_ONE_HELPER = threading.Lock()
_HELPER = """
import pickle, sys
sys.path[:], program = pickle.load(sys.stdin.buffer)
from bayes_shadow.inference.compiler.compiled import code_of
code_of(pickle.loads(program))
"""


@contextmanager
def compiled_meanwhile(program: Program, label: str, progress: bool) -> Iterator[None]:
    """After the block, the program's code is on disk. If not, it is compiled at its first use."""
    if not (_has_a_core_to_spare() and is_lacking(program) and _ONE_HELPER.acquire(blocking=False)):
        yield
        return
    helper = None
    try:
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-c", _HELPER]
            helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            assert helper.stdin is not None
            with helper.stdin as pipe:
                # Starting values are closures, and play no part in the code.
                pickle.dump((sys.path, pickle.dumps(replace(program, starts=list))), pipe)  # type: ignore[arg-type]
        yield
        if helper:
            with compiling(label, progress), suppress(subprocess.TimeoutExpired):
                helper.wait(_LONGEST_WAIT)
    finally:
        if helper:
            helper.kill()
            helper.wait()
        _ONE_HELPER.release()


def _has_a_core_to_spare() -> bool:
    """Not in a pool's worker, nor inside a program such as Stata, which is its own executable."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and (os.cpu_count() or 1) > 1 and multiprocessing.parent_process() is None
