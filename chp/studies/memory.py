"""Keep a long run's memory from growing beyond what its results need."""

import ctypes
import sys


def release_free_memory() -> None:
    """Return freed memory to the operating system, where the C library would otherwise hold on to it.

    Each day's result is allocated amid the solvers' working memory. glibc then keeps the freed pages around
    it for that thread alone, which comes to hundreds of megabytes.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
