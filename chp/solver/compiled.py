"""Run a kernel as plain Python or compiled by numba, whichever gives the answer sooner.

Both run the same source and round alike, so they give the same plans to the last bit. Python is some
hundred times slower, but needs no time to compile or to load. So a process begins with it, and changes
over once it has spent, or is about to spend, as long in Python as that change takes.
"""

import gc
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from chp.solver.budget import raising_on_ctrl_c

# A search calls the kernel about this often.
_CALLS = 20
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}

Function = TypeVar("Function", bound=Callable[..., Any])


def inner(function: Function) -> Function:
    """Mark a function that kernels call. It must allocate nothing, as it has no reference counting."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def tiny(function: Function) -> Function:
    """As `inner`, but inlined: for a function called in every step that costs more to call than to run."""
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


class Kernel:
    """A function that runs in Python until compiling it pays. Its `name` is for messages.

    Callers pass the amount of work as an extra first argument. `work_to_load` and `work_to_compile` are the
    work that Python gets through in the time it takes to load the kernel from the cache, or to compile it.
    """

    def __init__(
        self, function: Callable[..., Any], name: str, work_to_load: int, work_to_compile: int
    ) -> None:
        self.name, self._work_to_load, self._work_to_compile = name, work_to_load, work_to_compile
        self.in_python, self._work_in_python, self._lock = function, 0, threading.Lock()
        # numba notices only edits to the kernel's own file, so its name carries a digest of its folder.
        sources = [Path(__file__), *sorted(Path(function.__code__.co_filename).parent.glob("*.py"))]
        function.__qualname__ += f"_{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"
        self.compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
        # With no writable cache folder it is compiled in each process.
        with suppress(RuntimeError, AttributeError):
            self.compiled.enable_caching()

    @classmethod
    def called(cls, name: str, work_to_load: int, work_to_compile: int) -> Callable[..., "Kernel"]:
        return lambda function: cls(function, name, work_to_load, work_to_compile)

    def __call__(self, work: int, *arguments: Any) -> Any:
        if self._stays_in_python(work):
            with np.errstate(all="ignore"):
                return self.in_python(*arguments)
        if not self.compiled.signatures:
            self.load(arguments)
        return self.compiled(*arguments)

    def _stays_in_python(self, work: int) -> bool:
        if self.compiled is self.in_python:  # as NUMBA_DISABLE_JIT leaves it
            return True
        if self.compiled.signatures:
            return False
        self._work_in_python += work
        return self._work_in_python + _CALLS * work < (
            self._work_to_load if self._is_cached() else self._work_to_compile
        )

    def _is_cached(self) -> bool:
        # A damaged file surfaces as almost any type.
        with suppress(Exception):
            return bool(self.compiled._cache._cache_file._load_index())
        return False

    def load(self, arguments: tuple) -> None:
        """Load the kernel from the cache, or compile it. An unreadable cache is emptied, or else disabled."""
        kernel, signature = self.compiled, tuple(map(numba.typeof, arguments))
        with (
            raising_on_ctrl_c(),
            self._lock,
            _without_collecting(),
            numba.core.event.install_listener("numba:compile", _Announce(self)),
        ):
            for repair in (lambda: None, lambda: kernel._cache.flush(), lambda: kernel._cache.disable()):
                with suppress(Exception):
                    repair()
                    kernel.compile(signature)
                if kernel.signatures:
                    return
            # The fault is in the kernel itself, so let it show.
            kernel.compile(signature)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause garbage collection, which would keep searching the millions of objects that compiling makes."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Announce(numba.core.event.Listener):
    """Says why the first run is slow."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def on_start(self, event: numba.core.event.Event) -> None:
        if event.data["dispatcher"] is self.kernel.compiled:
            text = f"compiling the {self.kernel.name}, which takes some seconds and is kept for later runs"
            print(f"chp: {text} ...", file=sys.stderr, flush=True)

    def on_end(self, event: numba.core.event.Event) -> None:
        """Nothing to say."""
