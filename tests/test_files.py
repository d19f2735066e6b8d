"""Writing over a user's files."""

import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayes_shadow as bs
from bayes_shadow.files import replacing, replacing_all, writable_folder

TABLE = pd.DataFrame({"x": [1.5]})
posix = pytest.mark.skipif(os.name != "posix", reason="It needs modes, links and signals.")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_permissions_are_kept_and_a_link_is_followed(tmp_path, cda_fit, mode):
    target, link = tmp_path / "kept", tmp_path / "fit.nc"
    target.touch()
    target.chmod(mode)
    link.symlink_to(target)
    cda_fit.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == mode
    pd.testing.assert_frame_equal(bs.load(target).shadow(), cda_fit.shadow())


@posix
def test_a_private_file_is_private_while_it_is_rewritten(tmp_path):
    (tmp_path / "a").touch(0o600)
    with replacing(tmp_path / "a") as scratch:
        assert stat.S_IMODE(scratch.stat().st_mode) == 0o600


def test_one_locked_file_leaves_all_as_they_were(tmp_path, monkeypatch):
    replace = Path.replace

    def unless_locked(self, target):
        if target.name == "locked":
            raise PermissionError(13, "It is being used by another process")
        return replace(self, target)

    def write_all():
        with replacing_all([tmp_path / name for name in ("old", "new", "locked")]) as scratches:
            for scratch in scratches:
                scratch.write_text("second run")

    for name in ("old", "locked"):
        (tmp_path / name).write_text("first run")
    monkeypatch.setattr(Path, "replace", unless_locked)
    with pytest.raises(PermissionError, match=r"locked' cannot be replaced.*Excel"):
        write_all()
    assert contents(tmp_path) == {"old": "first run", "locked": "first run"}


@posix
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_in_a_finalizer_is_not_swallowed(tmp_path):
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def write():
        with replacing(tmp_path / "a") as scratch:
            Interrupted()
            scratch.write_text("new")

    (tmp_path / "a").write_text("old")
    # A test runner in the background may have been started with Ctrl-C ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert contents(tmp_path) == {"a": "old"}


@posix
def test_the_scratch_of_a_killed_save_is_cleared_and_that_of_a_running_one_is_not(tmp_path):
    killed = (
        "import os, sys; from bayes_shadow.files import replacing\n"
        "with replacing(sys.argv[1]): os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", killed, tmp_path / "a.csv"], check=False)
    (left,) = tmp_path.iterdir()
    (tmp_path / ".bayes_shadow-notes").touch()
    with replacing(tmp_path / "b.csv") as running:
        bs.write_table(TABLE, tmp_path / "a.csv")
        assert (left.exists(), running.exists()) == (False, True)
    assert set(contents(tmp_path)) == {"a.csv", "b.csv", ".bayes_shadow-notes"}


def test_a_denied_folder_is_tried_once_even_on_windows(tmp_path, monkeypatch):
    """There os.access calls every folder writable, and so tempfile would try another name."""
    tried = []

    def denied(path, *arguments, **options):
        tried.append(path)
        raise PermissionError(13, "Permission denied")

    assert writable_folder(tmp_path / "new") == tmp_path / "new"
    assert contents(tmp_path) == {}
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", denied)
        with pytest.raises(bs.InputError, match=r"Cannot write to .*Permission denied"):
            writable_folder(tmp_path / "new")
    assert [Path(path).name[:14] for path in tried] == [".bayes_shadow-"]


def test_a_drive_that_does_not_exist_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", lambda path: False)
        with pytest.raises(bs.InputError, match="Cannot write to"):
            writable_folder(tmp_path / "absent")
