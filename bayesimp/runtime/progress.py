"""A progress bar for long runs."""

import sys
import threading
import time
from typing import Any

from bayesimp.compilation.compiling import waiting
from bayesimp.errors import InputError

_LONG_RUN = 3.0  # seconds


class Progress:
    """`setting` is True, False, or "auto": after a few seconds, in a terminal or a notebook."""

    def __init__(self, setting: bool | str) -> None:
        if setting not in (True, False, "auto"):
            raise InputError(f"progress must be True, False or 'auto', not {setting!r}.")
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._wanted = watched if setting == "auto" else bool(setting)
        self._due = time.monotonic() + (_LONG_RUN if setting == "auto" else 0.0)
        self._done, self._lock = 0.0, threading.Lock()
        self._bar: Any = None
        if self._wanted:
            waiting.add(self)

    def __call__(self, done: float, expected: int) -> None:
        """Chains call it from their own threads."""
        with self._lock:
            self._done += done
            if self._bar is None and self._wanted and time.monotonic() >= self._due:
                from tqdm.auto import tqdm

                self._bar = tqdm(
                    total=expected, initial=round(self._done), desc="Imputing", unit="sweep"
                )
            elif self._bar is not None:
                self._bar.total = expected
                self._bar.update(round(self._done) - self._bar.n)

    def compiling(self) -> None:
        waiting.discard(self)
        print("Compiling the models for this kind of table, which is done once.", file=sys.stderr)

    def close(self) -> None:
        waiting.discard(self)
        if self._bar is not None:
            self._bar.close()
