"""Saying what a long wait is for: by bars on a terminal or in a notebook, and else by lines."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any

from bayes_shadow.shared_state import imported

_PATIENCE, _BETWEEN_LINES, _LOOK_EVERY = 1.5, 20.0, 0.25
_local = threading.local()


class _Stage:
    """Only a thread's innermost stage speaks; the one around it resumes when that ends."""

    def __init__(self, label: str) -> None:
        self.label, self.since, self.is_innermost = label, time.monotonic(), True


@contextmanager
def _stage(label: str) -> Iterator[_Stage]:
    outer, stage = getattr(_local, "stage", None), _Stage(label)
    _local.stage = stage
    if outer:
        outer.is_innermost = False
    try:
        yield stage
    finally:
        _local.stage = outer
        if outer:
            outer.since, outer.is_innermost = time.monotonic(), True


def _has_bars() -> bool:
    finding = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    # Here, and not on a watcher's thread, where the import would disturb the warnings' filters.
    return finding and imported("tqdm.auto") is not None


def _bar(label: str, **options: Any) -> Any:
    tqdm = imported("tqdm.auto").tqdm
    # Its monitor is a thread that would outlive the bar.
    return type("Bar", (tqdm,), {"monitor_interval": 0})(desc=label, leave=False, **options)


@contextmanager
def waiting(label: str, show: bool) -> Iterator[None]:
    """For work of unknown length. It is named once it has proved long."""
    if not show:
        yield
        return
    done, stream, has_bars = threading.Event(), sys.stderr, _has_bars()

    def watch(stage: _Stage) -> None:
        shown, bar = None, None
        while not done.wait(_LOOK_EVERY):
            if bar is not None and not stage.is_innermost:
                bar.close()
            if (
                stage.is_innermost
                and shown != stage.since
                and time.monotonic() > stage.since + _PATIENCE
            ):
                shown = stage.since
                if has_bars:
                    bar = _bar(label, bar_format="{desc}", file=stream)
                else:
                    print(label, file=stream, flush=True)
        if bar is not None:
            bar.close()

    with _stage(label) as stage:
        watcher = threading.Thread(target=watch, args=[stage], daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


class _Lines:
    """A bar's stand-in for a log."""

    def __init__(self, label: str, total: int, show: bool) -> None:
        self.n, self._label, self._total, self._show = 0, label, total, show
        self._start = self._last = time.monotonic()
        self._say(label)

    def update(self, count: int = 1) -> None:
        self.n, now = self.n + count, time.monotonic()
        if now > self._last + _BETWEEN_LINES and 0 < self.n < self._total:
            self._last, left = now, (now - self._start) * (self._total / self.n - 1)
            self._say(f"{self._label}, {self.n / self._total:.0%} done, about {left:.0f} s left")

    def _say(self, text: str) -> None:
        if self._show:
            print(text, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str, show: bool, total: int) -> Iterator[Any]:
    """For work of `total` steps: something with `n` and `update`."""
    if not show:
        yield _Lines(label, total, False)
        return
    with _stage(label):
        if _has_bars():
            with _bar(label, total=total, delay=0.5) as bar:
                yield bar
        else:
            yield _Lines(label, total, True)


def counted(
    label: str, show: bool, items: Iterable[Any], total: int | None = None
) -> Iterator[Any]:
    """The items, under a bar; `total` is for those that have no length."""
    with progress_bar(label, show, len(items) if isinstance(items, Sized) else total or 1) as bar:
        for item in items:
            yield item
            bar.update()
