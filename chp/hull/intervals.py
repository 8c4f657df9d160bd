"""Arithmetic on intervals of whole numbers, each from `start` up to, but not with, `end`."""

import numpy as np
import scipy.sparse as sp

_NEGLIGIBLE_WEIGHT = 1e-14


def covering(start: np.ndarray, end: np.ndarray, points: np.ndarray) -> sp.csr_array:
    """Return the (interval, point) matrix with a 1 where a point lies within an interval."""
    order = np.argsort(points, kind="stable")
    first, last = (np.searchsorted(points[order], times) for times in (start, end))
    indptr = np.append(0, np.cumsum(last - first))
    position = points_within(first, last)
    return sp.csr_array((np.ones(len(position)), order[position], indptr), shape=(len(start), len(points)))


def overlapping(
    start: np.ndarray, end: np.ndarray, apart_start: np.ndarray, apart_end: np.ndarray
) -> sp.csr_array:
    """Return the matrix with a 1 where an interval overlaps one of a second, sorted and disjoint set."""
    first, last = np.searchsorted(apart_end, start, "right"), np.searchsorted(apart_start, end)
    return covering(first, last, np.arange(len(apart_start)))


def alone(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return which intervals overlap no other."""
    return np.searchsorted(np.sort(start), end) - np.searchsorted(np.sort(end), start, "right") == 1


def points_within(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return all the points of the first interval, then those of the second, and so on."""
    length = end - start
    return np.arange(length.sum()) + np.repeat(end - np.cumsum(length), length)


def crowded_spans(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and end of the common part of each maximal clique of two or more intervals.

    If the weights of the intervals add up to at most 1 at one point of each span, they do everywhere.
    """
    starts, ends = np.sort(start), np.sort(end)
    first = np.unique(starts)
    begun, ended = np.searchsorted(starts, first, "right"), np.searchsorted(ends, first, "right")
    next_end, next_start = ends[ended], np.append(first[1:], np.iinfo(first.dtype).max)
    crowded = (next_end <= next_start[: len(first)]) & (begun - ended > 1)
    return first[crowded], next_end[crowded]


def layers(start: np.ndarray, end: np.ndarray, weight: np.ndarray) -> list[tuple[float, list[int]]]:
    """Split weighted intervals into layers without overlaps, and return each one's share and intervals.

    The shares add up to 1, and those of an interval's layers to its weight. That is possible whenever the
    weights add up to at most 1 at each point: taken in order of their starts, each interval finds enough
    layers that are free by then.
    """
    shares, busy_until, members = [1.0], [-1], [list[int]()]
    for i in np.lexsort((-end, start)).tolist():
        needed, layer = float(weight[i]), 0
        while needed > _NEGLIGIBLE_WEIGHT and layer < len(shares):
            if busy_until[layer] <= start[i]:
                if shares[layer] > needed + _NEGLIGIBLE_WEIGHT:
                    shares[layer : layer + 1] = needed, shares[layer] - needed
                    busy_until.insert(layer + 1, busy_until[layer])
                    members.insert(layer + 1, members[layer].copy())
                needed, busy_until[layer] = needed - shares[layer], end[i]
                members[layer].append(i)
            layer += 1
    return list(zip(shares, members, strict=True))
