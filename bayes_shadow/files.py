"""Writing files so that a reader sees the old content or the new, never a part."""

import os
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from bayes_shadow.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise InputError(f"The folder {str(target.parent)!r} does not exist. Create it first.")
    if target.is_dir():
        raise InputError(f"{str(target)!r} is a folder. Give the name of a file.")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def cache_folder(part: str) -> Path:
    """Under BAYES_SHADOW_CACHE, or the user's usual place for caches, or else a private scratch."""
    from platformdirs import user_cache_dir

    usual = Path(os.environ.get("BAYES_SHADOW_CACHE") or user_cache_dir("bayes_shadow"), part)
    return usual if is_writable(usual) else _private_scratch() / part


@cache
def _private_scratch() -> Path:
    """Compiled code is run from here, so nobody else may be able to write to it."""
    if hasattr(os, "getuid"):
        lasting = Path(tempfile.gettempdir(), f"bayes_shadow-{os.getuid()}")
        with suppress(OSError):
            lasting.mkdir(mode=0o700, exist_ok=True)
            status = lasting.lstat()
            if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
                return lasting
    return Path(tempfile.mkdtemp(prefix="bayes_shadow-"))


def is_writable(folder: Path) -> bool:
    try:
        writable_folder(folder)
    except (InputError, OSError):
        return False
    return True


def existing_file(path: PathLike) -> Path:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(file)!r}. Check the path.")
    return file


def writable_folder(path: PathLike) -> Path:
    """Find out before long work, not after it, and leave nothing behind."""
    folder = Path(path).expanduser()
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {str(folder)!r} ({error.strerror}). Give a writable folder."
        ) from error
    return folder
