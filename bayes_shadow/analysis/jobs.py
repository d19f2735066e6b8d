"""Running many fits, here or on an executor, so that one failure costs no other."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import as_completed
from typing import Any

from bayes_shadow.errors import InputError
from bayes_shadow.inference.progress import progress_bar


def checked_executor(executor: Any) -> Any:
    """A concurrent.futures executor, or None; a Dask client gives its own."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor takes a concurrent.futures executor or a Dask client.")
    return executor


def run_jobs(
    work: Callable[..., Any], jobs: Mapping[Any, tuple[Any, ...]], executor: Any, progress: bool
) -> Iterator[tuple[Any, Any]]:
    """Yield each job's key with its result or its exception, as they finish."""
    with progress_bar("Fits", progress, total=len(jobs)) as bar:
        for item in _serial(work, jobs) if executor is None else _spread(work, jobs, executor):
            bar.update()
            yield item


def _serial(work: Callable[..., Any], jobs: Mapping[Any, tuple[Any, ...]]) -> Iterator[Any]:
    for key, arguments in jobs.items():
        try:
            result = work(*arguments)
        except Exception as error:
            result = error.with_traceback(None)
        yield key, result


def _spread(
    work: Callable[..., Any], jobs: Mapping[Any, tuple[Any, ...]], executor: Any
) -> Iterator[Any]:
    # Libraries that filter warnings on the workers' threads can leave their filters in force.
    with warnings.catch_warnings():
        pending = {executor.submit(work, *arguments): key for key, arguments in jobs.items()}
        try:
            for future in as_completed(list(pending)):
                yield pending.pop(future), future.exception() or future.result()
        finally:
            for future in pending:
                future.cancel()


def describe_error(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
