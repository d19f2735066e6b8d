"""Which code this process runs, so that nothing is cached under the name of other code.

Modules are imported on first use. After an upgrade or a `git pull` with Python open, the process
runs old code or a mixture, and no digest of the files describes it.
"""

import hashlib
import sys
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent


def _stamps() -> dict[Path, tuple[int, int, int]] | None:
    try:
        statuses = {file: file.stat() for file in sorted(_PACKAGE.rglob("*.py"))}
    except OSError:
        return None
    return {file: (s.st_mtime_ns, s.st_size, s.st_ino) for file, s in statuses.items()}


_AT_IMPORT = _stamps()


def has_changed() -> bool:
    """Whether a file of the package was written since the package was imported."""
    return _stamps() != _AT_IMPORT


def source_digest(*files: str) -> str | None:
    """Of these files, or of all the package's; None if they may not be the code that runs."""
    try:
        digest = _digest(files) if _AT_IMPORT else None
    except OSError:
        return None
    return None if has_changed() else digest


@cache
def _digest(files: tuple[str, ...]) -> str:
    contents = (Path(file).read_bytes() for file in files or _AT_IMPORT or ())
    return hashlib.sha256(b"".join(contents)).hexdigest()


def library_version(name: str) -> str:
    """The version that is loaded, which an upgrade leaves as it was, or else the installed one."""
    return str(getattr(sys.modules.get(name), "__version__", None) or _installed_version(name))


@cache
def _installed_version(name: str) -> str:
    from importlib import metadata

    return metadata.version(name)
