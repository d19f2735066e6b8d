"""Writing files so that a reader sees the old content or the new, never a part."""

import os
import platform
import re
import shutil
import signal
import stat
import tempfile
import threading
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import FrameType

from bayes_shadow.errors import InputError

PathLike = str | os.PathLike[str]
_SCRATCH = re.compile(r"\.bayes_shadow-([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{16}(\.\w*)?")
_ABANDONED_SECONDS = 86_400
_INPUTS = ContextVar[list[Path] | None]("inputs", default=None)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    with replacing_all([path]) as (scratch,):
        yield scratch


@contextmanager
def replacing_all(paths: Sequence[PathLike]) -> Iterator[list[Path]]:
    """The same for several files, of which all are replaced or none."""
    targets = [_target(path) for path in paths]
    for folder in {target.parent for target in targets}:
        _clear_abandoned(folder)
    # A writer may choose its format by the suffix, which a link's target need not have.
    scratches = [_scratch(t.parent, Path(p).suffix) for t, p in zip(targets, paths, strict=True)]
    try:
        with _keeping_interrupts():
            for scratch, target in zip(scratches, targets, strict=True):
                # A private file's next content is private while it is written, too.
                scratch.touch(0o600 if target.exists() else 0o666, exist_ok=False)
            yield scratches
            for scratch, target in zip(scratches, targets, strict=True):
                with scratch.open("rb+") as written:
                    os.fsync(written.fileno())
                _copy_permissions(target, scratch)
        _put_in_place(dict(zip(targets, scratches, strict=True)))
    finally:
        for scratch in scratches:
            scratch.unlink(missing_ok=True)


def _target(path: PathLike) -> Path:
    given = Path(path).expanduser()
    target = Path(os.path.realpath(given))
    if not target.parent.is_dir():
        raise InputError(f"The folder {str(target.parent)!r} does not exist. Create it first.")
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise InputError(f"{str(given)!r} is {kind}. Give the name of a file.")
    return target


def _scratch(folder: Path, suffix: str = "") -> Path:
    return folder / f".bayes_shadow-{_host()}-{os.getpid()}-{uuid.uuid4().hex[-16:]}{suffix}"


def _host() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def _clear_abandoned(folder: Path) -> None:
    """Remove the scratch files of processes that were killed while they wrote."""
    for file in folder.glob(".bayes_shadow-*"):
        with suppress(OSError):
            if (matched := _SCRATCH.fullmatch(file.name)) and (
                (matched[1] == _host() and _has_ended(int(matched[2])))
                or file.stat().st_ctime < time.time() - _ABANDONED_SECONDS
            ):
                file.unlink()


def _has_ended(process: int) -> bool:
    # On Windows, signal 0 is Ctrl-C.
    if os.name == "posix":
        try:
            os.kill(process, 0)
        except ProcessLookupError:
            return True
    return False


def _copy_permissions(old: Path, new: Path) -> None:
    # There may be no old file, and some drives have neither owners nor modes.
    with suppress(OSError):
        status = old.stat()
        with suppress(OSError, AttributeError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
        new.chmod(stat.S_IMODE(status.st_mode))


def _put_in_place(scratches: dict[Path, Path]) -> None:
    backups, replaced = dict[Path, Path](), list[Path]()
    try:
        for target, scratch in scratches.items():
            if target.exists() and len(scratches) > 1:
                backups[target] = _scratch(target.parent)
                try:
                    os.link(target, backups[target])
                except OSError:
                    shutil.copy2(target, backups[target])
            scratch.replace(target)
            replaced.append(target)
    except BaseException as error:
        for done in replaced if len(scratches) > 1 else []:
            if done in backups:
                backups.pop(done).replace(done)
            else:
                done.unlink()
        if isinstance(error, PermissionError):
            raise PermissionError(
                f"{str(target)!r} cannot be replaced, so no file was changed. If it is open in "
                "another program, such as Excel, close it and try again."
            ) from error
        raise
    finally:
        for backup in backups.values():
            backup.unlink(missing_ok=True)


@contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """Python discards a Ctrl-C that arrives in a finalizer, and h5py and matplotlib run many."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    interrupts = []

    def noting(number: int, frame: FrameType | None) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            interrupts.append(number)
            raise

    signal.signal(signal.SIGINT, noting)
    try:
        yield
    except Exception:
        # A library may have turned the interrupt into an error of its own.
        if not interrupts:
            raise
    finally:
        signal.signal(signal.SIGINT, usual)
    if interrupts:
        raise KeyboardInterrupt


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
    """Every file of the user's is opened through here, so that `require_no_input` knows it."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(file)!r}. Check the path.")
    if (inputs := _INPUTS.get()) is not None:
        inputs.append(file)
    return file


@contextmanager
def noting_inputs() -> Iterator[None]:
    token = _INPUTS.set([])
    try:
        yield
    finally:
        _INPUTS.reset(token)


def require_no_input(folder: Path, names: Iterable[str]) -> None:
    """Refuse an output that is, by any name or link, a file read within `noting_inputs`."""
    for name in names:
        # A path may lead through a folder that is yet to be made, and out again by "..".
        output = Path(os.path.realpath(folder / name))
        for file in _INPUTS.get() or ():
            if output.exists() and output.samefile(file):
                raise InputError(
                    f"The result {name} would overwrite the input {str(file)!r}. Give --out "
                    "another folder, or rename that file."
                )


def writable_folder(path: PathLike) -> Path:
    """Find out before long work, not after it, and leave nothing behind."""
    folder = Path(path).expanduser()
    try:
        # On Windows not even the drive need exist.
        nearest = next(filter(Path.exists, (folder, *folder.absolute().parents)), folder)
        # On Windows, tempfile takes a refusal for a name in use, and tries two billion others.
        trial = _scratch(nearest)
        trial.touch(exist_ok=False)
        trial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {str(folder)!r} ({error.strerror}). Give a writable folder."
        ) from error
    return folder
