"""Compile with numba once, and keep the result on disk where that is possible."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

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
    with suppress(RuntimeError):
        kernel.enable_caching()
    return kernel
