"""How long a solve may go on: its time limit, and Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from time import perf_counter

from chp.errors import InputError


class Budget:
    """A deadline that starts to run when it is made, and that Ctrl-C brings forward to now."""

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not seconds >= 0:
            raise InputError(f"the time limit must be 0 seconds or more, not {seconds}")
        self.began = perf_counter()
        self.seconds = inf if seconds is None else seconds
        self._ctrl_c = threading.Event()

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.began

    @property
    def remaining(self) -> float:
        return max(0.0, self.seconds - self.elapsed)

    @property
    def interrupted(self) -> bool:
        return self._ctrl_c.is_set()

    @property
    def spent(self) -> str:
        """The status to stop with, or nothing while there is time."""
        return "interrupted" if self.interrupted else "time_limit" if self.remaining <= 0 else ""

    def interrupt(self) -> None:
        self._ctrl_c.set()

    def renewed(self) -> "Budget":
        """The same time limit from now on, for the next of several runs. Ctrl-C ends them all."""
        return self._sharing_ctrl_c(self.seconds)

    def part(self, seconds: float) -> "Budget":
        """A shorter budget for one stage, which Ctrl-C ends too."""
        return self._sharing_ctrl_c(min(seconds, self.remaining))

    def _sharing_ctrl_c(self, seconds: float) -> "Budget":
        other = Budget(seconds)
        other._ctrl_c = self._ctrl_c
        return other

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C asks the solve to stop and keep its best; a second one raises as usual."""
        usual = signal.default_int_handler
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) != usual
        ):
            yield
            return

        def handle(*_: object) -> None:
            self.interrupt()
            signal.signal(signal.SIGINT, usual)

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
