"""Concave piecewise-linear functions, for the kernel.

They live in the slots of one array `f`: `f[slot, i]` is breakpoint i as (X, Y, SLOPE to its right).
A function with n pieces has n + 1 breakpoints; n = -1 is the empty function.
"""

import numpy as np

from chp.oracle.compiled import inner

X, Y, SLOPE = 0, 1, 2
# MW by which two ranges may miss each other through rounding and still meet, relatively.
TOUCH = 1e-11


@inner
def put(f: np.ndarray, slot: int, i: int, x: float, y: float, slope: float) -> None:
    f[slot, i, X], f[slot, i, Y], f[slot, i, SLOPE] = x, y, slope


@inner
def peak(f: np.ndarray, a: int, n: int) -> int:
    """The first breakpoint at the maximum."""
    i = 0
    while i < n and f[a, i, SLOPE] > 0:
        i += 1
    return i


@inner
def add(f: np.ndarray, a: int, n: int, b: int, m: int, bottom: float, top: float, out: int) -> int:
    """The sum of two functions where both are defined, from `bottom` to `top` and within b's range."""
    x, end = max(f[a, 0, X], f[b, 0, X], bottom), min(f[a, n, X], f[b, m, X], top)
    if x > end:
        if x - end > TOUCH * (1 + abs(x)):
            return -1
        x = end = max(end, f[b, 0, X])
    i = j = count = 0
    while True:
        while i + 1 < n and f[a, i + 1, X] <= x:
            i += 1
        while j + 1 < m and f[b, j + 1, X] <= x:
            j += 1
        y = f[a, i, Y] + f[a, i, SLOPE] * (x - f[a, i, X]) + f[b, j, Y] + f[b, j, SLOPE] * (x - f[b, j, X])
        put(f, out, count, x, y, f[a, i, SLOPE] + f[b, j, SLOPE])
        if x >= end:
            return count
        x = min(end, f[a, i + 1, X] if i + 1 < n else end, f[b, j + 1, X] if j + 1 < m else end)
        count += 1


@inner
def widen_by_ramps(f: np.ndarray, a: int, n: int, top: int, down: float, up: float, out: int) -> int:
    """The best value from which each point is within one ramp: split at the peak `top` and pull apart."""
    for i in range(top + 1):
        put(f, out, i, f[a, i, X] - down, f[a, i, Y], f[a, i, SLOPE] if i < top else 0.0)
    for i in range(top, n + 1):
        put(f, out, i + 1, f[a, i, X] + up, f[a, i, Y], f[a, i, SLOPE])
    return n + 1


@inner
def lies_below(f: np.ndarray, a: int, n: int, b: int, m: int) -> bool:
    """Whether b is defined and no lower wherever a is. As b is concave, a's breakpoints decide."""
    if f[a, 0, X] < f[b, 0, X] or f[a, n, X] > f[b, m, X]:
        return False
    j = 0
    for i in range(n + 1):
        while j + 1 < m and f[b, j + 1, X] <= f[a, i, X]:
            j += 1
        if f[a, i, Y] > f[b, j, Y] + f[b, j, SLOPE] * (f[a, i, X] - f[b, j, X]):
            return False
    return True
