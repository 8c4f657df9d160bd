"""The islands that lines make, and the lines that hold one together. A line joins `start` and `end`."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp


def islands(start: np.ndarray, end: np.ndarray, buses: int) -> np.ndarray:
    """Return the island of each bus, numbered from 0."""
    return sp.csgraph.connected_components(_graph(start, end, buses), directed=False)[1]


def bridges(start: np.ndarray, end: np.ndarray, buses: int) -> np.ndarray:
    """Return a mask of the lines whose loss splits their island.

    In a depth-first tree every line joins a bus to one of its ancestors. So a line is a bridge if it is the
    only one that leaves the subtree below it.
    """
    order, parent = _depth_first(start, end, np.arange(buses))
    rank = np.argsort(order)
    below, above = np.where(rank[start] > rank[end], [start, end], [end, start])
    leaving = (np.bincount(below, minlength=buses + 1) - np.bincount(above, minlength=buses + 1)).tolist()
    for bus, its_parent in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
        leaving[its_parent] += leaving[bus]
    return (parent[below] == above) & (np.array(leaving)[below] == 1)


def behind_bridges(start: np.ndarray, end: np.ndarray, root: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each bridge with the buses that its loss cuts off from their `root`, which is given by bus."""
    buses, lines = len(root), np.flatnonzero(bridges(start, end, len(root)))
    order, parent = _depth_first(start, end, root)
    rank, size = np.argsort(order), np.ones(buses + 1, int)
    for bus in order[:0:-1].tolist():
        size[parent[bus]] += size[bus]
    for line in lines.tolist():
        below = max(start[line], end[line], key=lambda bus: rank[bus])
        yield line, order[rank[below] : rank[below] + size[below]]


def _depth_first(start: np.ndarray, end: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of the buses, and their parents, in a depth-first search of the whole grid.

    The search starts from an extra bus that is tied to a root in each island.
    """
    buses = len(root)
    roots = root[np.unique(islands(start, end, buses), return_index=True)[1]]
    joined = _graph(np.append(start, roots), np.append(end, np.full(len(roots), buses)), buses + 1)
    order, parent = sp.csgraph.depth_first_order(joined, buses, directed=False)
    return order, parent


def _graph(start: np.ndarray, end: np.ndarray, buses: int) -> sp.csr_array:
    return sp.csr_array((np.ones(len(start)), (start, end)), shape=(buses, buses))


def topologies(in_service: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct sets of lines in service, by (set, line), and the set of each step.

    `in_service` is by (line, time).
    """
    first_with: dict[bytes, int] = {}
    first = [first_with.setdefault(lines.tobytes(), step) for step, lines in enumerate(in_service.T)]
    steps, which = np.unique(first, return_inverse=True)
    return in_service[:, steps].T, which
