"""What a command says while it runs: its progress, and warnings about the input."""

import shutil
import sys
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from chp.errors import InputWarning

_TICK = 0.2
# Without a terminal, the second line comes after so many seconds, and each further one so many times later.
_FIRST_WAIT, _LONGER = 10.0, 4
_WARNING_LINES, _WIDTH = 6, 100


class ProgressLine:
    """Shows progress on stderr. The search calls it with each iteration.

    On a terminal it overwrites one line. Elsewhere it prints lines at growing intervals.
    """

    def __init__(self) -> None:
        self._began, self._text, self._done = perf_counter(), "", threading.Event()
        self._is_live, self._next_line = sys.stderr.isatty(), _FIRST_WAIT
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> "ProgressLine":
        self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._ticker.join()
        if self._is_live:
            print("\x1b[K", end="", file=sys.stderr, flush=True)

    def __call__(self, row: Any) -> None:
        self.announce(f"iteration {row.number}, lower bound {row.lower_bound:,.10g}, gap {row.gap:.1e}")

    def announce(self, text: str) -> None:
        is_first, self._text = not self._text, text
        if is_first:
            self._write()

    def _tick(self) -> None:
        while not self._done.wait(_TICK):
            if self._is_live or perf_counter() - self._began >= self._next_line:
                if not self._is_live:
                    self._next_line *= _LONGER
                self._write()

    def _write(self) -> None:
        line = f"chp: {self._text or 'working'}, {perf_counter() - self._began:.1f} s"
        # The cursor goes back to the start, so that any other message takes the line's place.
        line = f"{line[: shutil.get_terminal_size().columns - 1]}\x1b[K\r" if self._is_live else f"{line}\n"
        print(line, end="", file=sys.stderr, flush=True)


@contextmanager
def printing_warnings(*, whole: bool) -> Iterator[None]:
    """Print each warning about the input once. Unless `whole`, stop after a few lines."""
    seen, usual, lines = set(), warnings.showwarning, 0

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        nonlocal lines
        if not issubclass(category, InputWarning):
            usual(message, category, *where, **more)
        elif str(message) not in seen and lines >= 0:
            seen.add(str(message))
            text = f"chp: warning: {message}"
            if not whole and lines >= _WARNING_LINES:
                text, lines = "chp: there are more warnings; chp check lists them all", -1
            elif not whole:
                text = textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
                lines += text.count("\n") + 1
            print(f"\x1b[K{text}" if sys.stderr.isatty() else text, file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield
