"""Concave piecewise-linear functions, for the kernel.

They live in the slots of one array `f`: `f[slot, i]` is breakpoint i as (X, Y, SLOPE to its right).
A function with n pieces has n + 1 breakpoints; n = -1 is the empty function. Below, `a` and `b` are the
slots of two functions with `n` and `m` pieces, and a result goes to the slot `out`.
"""

import numpy as np

from chp.solver.compiled import inner, tiny

X, Y, SLOPE = 0, 1, 2
# MW by which two ranges may miss each other through rounding and still meet, relatively.
TOUCH = 1e-11

Kink = tuple[float, float, float]  # (weight, most, offset)


@tiny
def put(f: np.ndarray, slot: int, i: int, x: float, y: float, slope: float) -> None:
    f[slot, i, X], f[slot, i, Y], f[slot, i, SLOPE] = x, y, slope


@tiny
def copy(f: np.ndarray, a: int, n: int, out: int) -> None:
    for i in range(n + 1):
        put(f, out, i, f[a, i, X], f[a, i, Y], f[a, i, SLOPE])


@tiny
def _value(f: np.ndarray, a: int, i: int, x: float) -> float:
    """Return the function's value at an x on piece i."""
    return f[a, i, Y] + f[a, i, SLOPE] * (x - f[a, i, X])


@tiny
def highest(f: np.ndarray, a: int, n: int) -> float:
    return f[a, peak(f, a, n, 0.0), Y] if n >= 0 else -np.inf


@tiny
def peak(f: np.ndarray, a: int, n: int, tilt: float) -> int:
    """Return the first breakpoint at the maximum of the function plus `tilt` times x."""
    i = 0
    while i < n and f[a, i, SLOPE] + tilt > 0:
        i += 1
    return i


@tiny
def kinked(f: np.ndarray, left: float, right: float, rising: Kink, falling: Kink, out: int) -> int:
    """Write the sum of two functions with one kink each, from `left` to `right`. Return its pieces.

    They are weight * min(most, offset + x) for `rising`, and weight * min(most, offset - x) for `falling`.
    """
    (gain, most_gained, gain_offset), (loss, most_kept, loss_offset) = rising, falling
    rises_until = most_gained - gain_offset if gain > 0 else -np.inf
    falls_from = loss_offset - most_kept if loss > 0 else np.inf
    x, n = left, 0
    while True:
        y = gain * min(most_gained, gain_offset + x) + loss * min(most_kept, loss_offset - x)
        put(f, out, n, x, y, (gain if x < rises_until else 0.0) - (loss if x >= falls_from else 0.0))
        if x >= right:
            return n
        x = min(right, rises_until if x < rises_until else right, falls_from if x < falls_from else right)
        n += 1


@inner
def add(
    f: np.ndarray, a: int, n: int, b: int, m: int, tilt: float, bottom: float, top: float, out: int, at: int
) -> int:
    """Write the sum of two functions and `tilt` times x, where both are defined within `bottom` to `top`.

    It is written from breakpoint `at` on. Returns the last breakpoint, or -1 if there is no such range.
    """
    x, end = max(f[a, 0, X], f[b, 0, X], bottom), min(f[a, n, X], f[b, m, X], top)
    if x > end:
        if x - end > TOUCH * (1 + abs(x)):
            return -1
        x = end = max(end, f[b, 0, X])
    i = j = 0
    while True:
        while i + 1 < n and f[a, i + 1, X] <= x:
            i += 1
        while j + 1 < m and f[b, j + 1, X] <= x:
            j += 1
        y = _value(f, a, i, x) + _value(f, b, j, x) + tilt * x
        put(f, out, at, x, y, f[a, i, SLOPE] + f[b, j, SLOPE] + tilt)
        if x >= end:
            return at
        x = min(end, f[a, i + 1, X] if i + 1 < n else end, f[b, j + 1, X] if j + 1 < m else end)
        at += 1


@inner
def convolve(f: np.ndarray, a: int, n: int, b: int, m: int, out: int) -> int:
    """Write the maximum of a(y) + b(x - y) over y, by merging pieces by slope. Return its pieces."""
    i = j = 0
    while i + j < n + m:
        from_a = j == m or (i < n and f[a, i, SLOPE] > f[b, j, SLOPE])
        slope = f[a, i, SLOPE] if from_a else f[b, j, SLOPE]
        put(f, out, i + j, f[a, i, X] + f[b, j, X], f[a, i, Y] + f[b, j, Y], slope)
        i, j = i + from_a, j + (not from_a)
    put(f, out, n + m, f[a, n, X] + f[b, m, X], f[a, n, Y] + f[b, m, Y], 0.0)
    return n + m


@inner
def best_split(f: np.ndarray, a: int, n: int, b: int, m: int, x: float) -> float:
    """Return the y at which a(y) + b(x - y) is highest."""
    i = j = 0
    while i < n:
        if j == m or f[a, i, SLOPE] > f[b, j, SLOPE]:
            if f[a, i + 1, X] + f[b, j, X] > x:
                return max(x - f[b, j, X], f[a, i, X])
            i += 1
        elif f[a, i, X] + f[b, j + 1, X] >= x:
            break
        else:
            j += 1
    return f[a, i, X]


@inner
def lies_below(f: np.ndarray, a: int, n: int, b: int, m: int, lift: float) -> bool:
    """Whether b + `lift` is defined and no lower wherever a is. As b is concave, a's breakpoints decide."""
    if f[a, 0, X] < f[b, 0, X] or f[a, n, X] > f[b, m, X]:
        return False
    j = 0
    for i in range(n + 1):
        while j + 1 < m and f[b, j + 1, X] <= f[a, i, X]:
            j += 1
        if f[a, i, Y] - lift > _value(f, b, j, f[a, i, X]):
            return False
    return True


@tiny
def same_shape(f: np.ndarray, a: int, n: int, b: int, m: int) -> bool:
    """Whether two functions differ by a constant."""
    if n != m or f[a, n, X] != f[b, n, X]:
        return False
    i = 0
    while i < n and f[a, i, X] == f[b, i, X] and f[a, i, SLOPE] == f[b, i, SLOPE]:
        i += 1
    return i == n


@inner
def range_above(f: np.ndarray, a: int, n: int, b: int, m: int, margin: float) -> tuple[float, float]:
    """Return the least and greatest x at which a is defined, and b is not or is over `margin` lower."""
    x, end = max(f[a, 0, X], f[b, 0, X]), min(f[a, n, X], f[b, m, X])
    if x > end:
        return f[a, 0, X], f[a, n, X]
    left, right = (f[a, 0, X], x) if f[a, 0, X] < x else (np.inf, -np.inf)
    i = j = 0
    before, lead_before = x, 0.0
    while True:
        while i + 1 < n and f[a, i + 1, X] <= x:
            i += 1
        while j + 1 < m and f[b, j + 1, X] <= x:
            j += 1
        lead = _value(f, a, i, x) - _value(f, b, j, x) - margin
        if (lead > 0) != (lead_before > 0):
            crossing = min(before + (x - before) * lead_before / (lead_before - lead), x)
            left, right = min(left, crossing), crossing
        if lead > 0:
            right = x
        if x >= end:
            return (min(left, end), f[a, n, X]) if f[a, n, X] > end else (left, right)
        before, lead_before = x, lead
        x = min(end, f[a, i + 1, X] if i + 1 < n else end, f[b, j + 1, X] if j + 1 < m else end)


@inner
def restrict(f: np.ndarray, a: int, n: int, left: float, right: float, spare: int) -> int:
    """Keep only the part of a function from `left` to `right`. Returns its pieces."""
    x, i, pieces = left, 0, 0
    while True:
        while i + 1 < n and f[a, i + 1, X] <= x:
            i += 1
        put(f, spare, pieces, x, _value(f, a, i, x), f[a, i, SLOPE])
        if x >= right:
            copy(f, spare, pieces, a)
            return pieces
        x, pieces = min(right, f[a, i + 1, X] if i + 1 < n else right), pieces + 1
