"""Counting a refuter's refits. DoWhy runs that loop, and says neither how long nor when it ends."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dowhy_amw.core.runner import progress_bar

_IDLE_SECONDS = 1.0


class _Counter:
    """One bar for refits that follow each other, which closes once they stop."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open = ExitStack()
        self._bar: Any = None
        self._timer: threading.Timer | None = None

    @contextmanager
    def counting(self) -> Iterator[None]:
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
            if self._bar is None:
                self._bar = self._open.enter_context(progress_bar(None, "Refits", True))
            bar = self._bar
        try:
            yield
        finally:
            with self._lock:
                bar.update()
                self._timer = threading.Timer(_IDLE_SECONDS, self._close)
                self._timer.start()

    def _close(self) -> None:
        with self._lock:
            self._open.close()
            self._bar = None


counting_refit = _Counter().counting
