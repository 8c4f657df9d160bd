"""How long a solve may go on: its time limit, and Ctrl-C.

A search looks at its `Budget` and stops with the best that it has. But some steps must finish for there
to be any result, such as the first iteration or the last dispatch. Those run on `overtime()`: what is
left of the running budget and a short grace, after which they raise `Stopped`. A solver that is given no
budget takes that one, so nothing runs without a limit.
"""

import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter
from typing import Any, Protocol
from weakref import WeakValueDictionary

from chp.errors import InputError, Stopped

# Overtime is this many seconds, or this share of the time limit if that is more.
_GRACE_SECONDS, _GRACE_SHARE = 1.5, 0.075


class _CtrlC:
    """The time of Ctrl-C, shared by all budgets of one call. Other processes find their copy by `name`."""

    def __init__(self, name: str) -> None:
        self.name, self.came, self.aborted = name, inf, False
        _BY_NAME[name] = self

    def press(self) -> None:
        self.came = min(self.came, perf_counter())

    def __reduce__(self) -> tuple[Any, ...]:
        return _ctrl_c_named, (self.name, self.came < inf)


_BY_NAME: "WeakValueDictionary[str, _CtrlC]" = WeakValueDictionary()
_RUNNING: ContextVar["Budget | None"] = ContextVar("budget", default=None)
# A worker keeps the calls that were interrupted, for any of their tasks that are still on the way.
_PRESSED_HERE: list[_CtrlC] = []


def _ctrl_c_named(name: str, pressed: bool) -> _CtrlC:
    ctrl_c = _BY_NAME.get(name) or _CtrlC(name)
    if pressed:
        ctrl_c.press()
        _PRESSED_HERE[:] = [*_PRESSED_HERE[-100:], ctrl_c]
    return ctrl_c


class Meter(Protocol):
    """Counts a solver's work, in passes over one entry of its matrix. That is the same on every machine."""

    def spend(self, work: float, bound: float) -> None:
        """`bound` is what a MILP has proven so far."""

    @property
    def is_spent(self) -> bool:
        """Whether the solver should stop, with the status `work_limit`."""


class Budget:
    """A deadline that starts to run when it is made, and that Ctrl-C brings forward to now.

    One that is made while another is `running` hears the same Ctrl-C. So does a copy in another process,
    as soon as a copy made after the Ctrl-C has arrived there.
    """

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not seconds >= 0:
            raise InputError(f"the time limit must be 0 seconds or more, not {seconds}")
        self.began = perf_counter()
        self.seconds = inf if seconds is None else seconds
        outer = _RUNNING.get()
        self._ctrl_c: _CtrlC = outer._ctrl_c if outer else _CtrlC(uuid.uuid4().hex)
        self._patience = 0.0  # seconds for which it goes on after Ctrl-C
        self.meter: Meter | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the time elapsed in place of the start, since another process has another clock."""
        return self.__dict__ | {"began": -self.elapsed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, began=state["began"] + perf_counter())

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.began

    @property
    def remaining(self) -> float:
        return max(0.0, self.seconds - self.elapsed)

    @property
    def interrupted(self) -> bool:
        return self._ctrl_c.aborted or perf_counter() >= max(self._ctrl_c.came, self.began) + self._patience

    @property
    def spent(self) -> str:
        """The status to stop with, or an empty string while there is time."""
        if self.interrupted:
            return "interrupted"
        return "time_limit" if self.remaining <= 0 else ""

    def check(self, what: str) -> None:
        if status := self.spent:
            raise Stopped(status, what)

    def interrupt(self) -> None:
        """Stop and keep the best so far."""
        self._ctrl_c.press()

    def abort(self) -> None:
        """Stop without any overtime, since nobody waits for the result."""
        self._ctrl_c.press()
        self._ctrl_c.aborted = True

    def renewed(self) -> "Budget":
        """Return the same time limit from now on, for the next of several runs. Ctrl-C ends them all."""
        return self._sharing_ctrl_c(self.seconds)

    def part(self, seconds: float) -> "Budget":
        """Return a shorter budget for one stage, which Ctrl-C ends too."""
        return self._sharing_ctrl_c(min(seconds, self.remaining))

    def metered(self, meter: Meter) -> "Budget":
        """Return a budget of the time that is left, in which solvers report their work to `meter`."""
        other = self.part(inf)
        other.meter = meter
        return other

    def _sharing_ctrl_c(self, seconds: float, patience: float = 0.0) -> "Budget":
        other = Budget(seconds)
        other._ctrl_c, other._patience = self._ctrl_c, patience
        return other

    @contextmanager
    def running(self, *, keeping_best: bool = True) -> Iterator["Budget"]:
        """Make this the budget of all that is solved within.

        If `keeping_best`, the first Ctrl-C interrupts it and only a second one raises. A program's own
        handler stays in place.
        """
        before = _RUNNING.set(self)
        try:
            with _on_ctrl_c(signal.default_int_handler if keeping_best else None, _Interrupting(self)):
                yield self
        except KeyboardInterrupt:
            self.abort()
            raise
        finally:
            _RUNNING.reset(before)


def running() -> Budget:
    return _RUNNING.get() or Budget()


def overtime() -> Budget:
    """Return the time left plus a short grace, for a step without which there would be no result."""
    budget = running()
    grace = max(_GRACE_SECONDS, _GRACE_SHARE * budget.seconds)
    return budget._sharing_ctrl_c(budget.remaining + grace, patience=_GRACE_SECONDS)


def grace() -> Budget:
    """Return a budget for a last step that only refines a result. It is brief even without a time limit."""
    budget = running()
    return budget._sharing_ctrl_c(max(_GRACE_SECONDS, _GRACE_SHARE * budget.elapsed), patience=_GRACE_SECONDS)


@contextmanager
def raising_on_ctrl_c() -> Iterator[None]:
    """Let the first Ctrl-C raise, during a long step that cannot poll a budget and has no result to keep."""
    handler = signal.getsignal(signal.SIGINT)
    with _on_ctrl_c(handler if isinstance(handler, _Interrupting) else None, signal.default_int_handler):
        yield


class _Interrupting:
    def __init__(self, budget: Budget) -> None:
        self.budget = budget

    def __call__(self, *_: object) -> None:
        if self.budget.interrupted:
            raise KeyboardInterrupt
        self.budget.interrupt()


@contextmanager
def _on_ctrl_c(replaced: Any, handler: Any) -> Iterator[None]:
    """Install a handler, if the present one is `replaced` and this thread may."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or replaced is None or signal.getsignal(signal.SIGINT) is not replaced:
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, replaced)
