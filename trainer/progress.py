"""Progress bars, on standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

TERMINAL_INTERVAL_S, LOG_INTERVAL_S = 0.1, 10.0  # Between redraws. In a log each one stays, so they are rare.
_shown = ContextVar("shown", default=True)
_report: ContextVar[Callable[[str, int, int | None], None] | None] = ContextVar("report", default=None)


def progress(items: Iterable[Item], what: str, total: int | None = None) -> Iterable[Item]:
    """The items, counted on a bar. In a log the bar is redrawn seldom."""
    if (report := _report.get()) and _shown.get():
        return _reported(items, lambda done: report(what, done, len(items) if isinstance(items, Sized) else total))
    interval = TERMINAL_INTERVAL_S if sys.stderr.isatty() else LOG_INTERVAL_S
    return tqdm(items, what, total, file=sys.stderr, mininterval=interval, unit="", disable=not _shown.get())


@contextmanager
def no_progress() -> Iterator[None]:
    """Hide the bars of the work inside, when it is one step of a larger bar."""
    token = _shown.set(False)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def reported_to(report: Callable[[str, int, int | None], None]) -> Iterator[None]:
    """Call `report(what, done, total)` for the work inside, in place of drawing its bars."""
    token = _report.set(report)
    try:
        yield
    finally:
        _report.reset(token)


def _reported(items: Iterable[Item], report: Callable[[int], None]) -> Iterator[Item]:
    report(0)
    for done, item in enumerate(items, 1):
        yield item
        report(done)
