"""Running a loop in Python while the work is small, and compiled by numba once it is not."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

# Python takes about as long for this many turns as numba takes to load.
_TURNS_IN_PYTHON = 40_000


class Loop:
    """A function of arrays and numbers that returns nothing. Both ways give the same bits."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._turns = 0
        self._compiled: Callable[..., None] | None = None
        self._lock = threading.Lock()

    def run(self, turns: int, *arguments: Any) -> None:
        """Call the function, whose loop has this many turns."""
        if self._compiled is None:
            self._turns += turns
            if self._turns <= _TURNS_IN_PYTHON:
                with np.errstate(all="ignore"):
                    self._function(*arguments)
                return
            with self._lock:
                self._compiled = self._compiled or self._compile(arguments)
        self._compiled(*arguments)

    def _compile(self, arguments: tuple[Any, ...]) -> Any:
        import numba

        settings: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        try:
            compiled: Any = numba.njit(self._function, cache=True, **settings)
            compiled.compile(tuple(map(numba.typeof, arguments)))
        # There may be no folder to write to, or the cache in it may be damaged.
        except Exception:
            return numba.njit(self._function, **settings)
        return compiled
