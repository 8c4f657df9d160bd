"""Compile with numba once, and keep the result on disk where that is possible."""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from chp.solver.budget import raising_on_ctrl_c

# Every file that the kernel is compiled from. An edit to one that is missing here leaves a stale cache.
_PARTS = (
    "oracle/compiled",
    "oracle/concave",
    "oracle/switching",
    "oracle/unramped",
    "oracle/ramped",
    "model/units",
)

Function = TypeVar("Function", bound=Callable[..., Any])


def inner(function: Function) -> Function:
    """A part of the kernel. It allocates nothing, so it is spared numba's reference counting."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. With no writable cache folder it is compiled in each process."""
    # numba notices only edits to the kernel's own file, so its name carries a digest of its parts.
    package = Path(__file__).parents[1]
    sources = [package / f"{name}.py" for name in _PARTS]
    function.__qualname__ += f"_{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        with suppress(RuntimeError):
            kernel.enable_caching()
    return kernel


def call(kernel: Any, arguments: tuple) -> None:
    """Run a kernel, which is fetched from the cache or compiled on its first call."""
    if not hasattr(kernel, "signatures"):  # NUMBA_DISABLE_JIT leaves it plain Python
        with np.errstate(all="ignore"):
            kernel(*arguments)
        return
    if not kernel.signatures:
        announcing = numba.core.event.install_listener("numba:compile", _Announce(kernel))
        with raising_on_ctrl_c(), numba.core.compiler_lock.global_compiler_lock, announcing:
            _load(kernel, tuple(map(numba.typeof, arguments)))
    kernel(*arguments)


def _load(kernel: Any, signature: tuple) -> None:
    """A cache that cannot be read is emptied, and one that cannot be written is done without."""
    for repair in (lambda: None, lambda: kernel._cache.flush(), lambda: kernel._cache.disable()):
        # A damaged file surfaces as almost any type. A fault in the kernel itself comes again below.
        with suppress(Exception):
            repair()
            kernel.compile(signature)
        if kernel.signatures:
            return
    kernel.compile(signature)


class _Announce(numba.core.event.Listener):
    """Says why the first run is slow."""

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel

    def on_start(self, event: numba.core.event.Event) -> None:
        if event.data["dispatcher"] is self.kernel:
            print("chp: compiling the dynamic programme (first run only) ...", file=sys.stderr, flush=True)

    def on_end(self, event: numba.core.event.Event) -> None:
        """Nothing to say."""
