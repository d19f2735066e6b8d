"""Telling a damaged file from one that only cannot be opened."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_shadow.errors import InputError


@contextmanager
def read_or_damaged(file: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, ImportError, PermissionError, Warning):
        raise
    except Exception as error:
        if "password" in str(error).lower():
            raise InputError(f"{file.name!r} has a password. Save it without one.") from error
        # Each reader has exceptions of its own for a damaged file.
        raise InputError(
            f"{file.name!r} is damaged, cut short, or not in {kind} format ({error}). Download or "
            "save it again."
        ) from error
