"""Run a solver beside the main thread, so that signals still reach the program.

Python handles a signal in the main thread, between two of its own instructions. If that thread is inside
a solver, this means within a callback, where the solver would swallow whatever the handler raises.
"""

import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@cache
def _thread(process: int) -> ThreadPoolExecutor:
    """Return this process's solver thread, which is kept because HiGHS sets each thread up once.

    It is cached by process id, since a fork takes no thread along.
    """
    return ThreadPoolExecutor(1, "chp-solver")


@contextmanager
def meanwhile(task: Callable[[], object]) -> Iterator[None]:
    """Run a task on the second core during a block."""
    with ThreadPoolExecutor(1, "chp-meanwhile") as pool:
        running = pool.submit(contextvars.copy_context().run, task)
        yield
    running.result()


def on_both_cores(task: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Map a task over items on two threads. The first runs alone, so that it can load what all need."""
    outcomes, later = [task(items[0])], list[Outcome]()
    if half := len(items) // 2:
        with meanwhile(lambda: later.extend(map(task, items[half:]))):
            outcomes += map(task, items[1:half])
    return outcomes + later


def run_aside(solve: Callable[[], Outcome], cancel: Callable[[], None]) -> Outcome:
    """Run `solve` off the main thread. If an exception ends the wait, `cancel` it and let it end first."""
    if threading.current_thread() is not threading.main_thread():
        return solve()
    running = _thread(os.getpid()).submit(solve)
    try:
        # Windows delivers no signal during a wait without a timeout.
        while not wait([running], timeout=0.1).done:
            pass
    except BaseException:
        cancel()
        wait([running])
        raise
    return running.result()
