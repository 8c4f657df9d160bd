"""The islands and loops that lines make. A line is a pair of bus positions in `start` and `end`."""

import numpy as np
import scipy.sparse as sp

from chp.case import graph


def first_buses(start: np.ndarray, end: np.ndarray, buses: int) -> np.ndarray:
    """Return, for each bus, the first bus of its island."""
    island = graph.islands(start, end, buses)
    return np.unique(island, return_index=True)[1][island]


def spanning_forest(start: np.ndarray, end: np.ndarray, buses: int) -> np.ndarray:
    """Which lines join two buses that the earlier ones do not. Each of the rest closes a loop."""
    island, joins = np.arange(buses), np.zeros(len(start), bool)
    for line, (one, other) in enumerate(zip(start, end, strict=True)):
        joins[line] = island[one] != island[other]
        if joins[line]:
            island[island == island[other]] = island[one]
    return joins


def loops(start: np.ndarray, end: np.ndarray, buses: int) -> sp.csr_array:
    """A basis of the loops as (loop, line) rows: 1 along the line's direction, and -1 against it."""
    tree = spanning_forest(start, end, buses)
    ways_up = _ways_up(start, end, tree, np.unique(first_buses(start, end, buses)))
    rows = []
    for closing in np.flatnonzero(~tree).tolist():
        # Up the tree from the line's end, and down to its start, until the two ways meet.
        up, down = end[closing], start[closing]
        loop = {closing: 1}
        while up != down:
            if ways_up[up][0] >= ways_up[down][0]:
                _, up, line, direction = ways_up[up]
                loop[line] = direction
            else:
                _, down, line, direction = ways_up[down]
                loop[line] = -direction
        rows.append(loop)
    entries = [(row, line, direction) for row, loop in enumerate(rows) for line, direction in loop.items()]
    row, column, directions = np.array(entries, int).reshape(-1, 3).T
    return sp.csr_array((directions, (row, column)), shape=(len(rows), len(start)))


def _ways_up(
    start: np.ndarray, end: np.ndarray, tree: np.ndarray, roots: np.ndarray
) -> dict[int, tuple[int, int, int, int]]:
    """Return, for each bus, its depth in the tree, its parent, the line to it, and that line's direction."""
    neighbours: dict[int, list[tuple[int, int, int]]] = {}
    for line in np.flatnonzero(tree).tolist():
        neighbours.setdefault(start[line], []).append((end[line], line, -1))
        neighbours.setdefault(end[line], []).append((start[line], line, 1))
    ways_up = {root: (0, root, -1, 0) for root in roots.tolist()}
    pending = list(ways_up)
    while pending:
        bus = pending.pop()
        for child, line, direction in neighbours.get(bus, ()):
            if child not in ways_up:
                ways_up[child] = (ways_up[bus][0] + 1, bus, line, direction)
                pending.append(child)
    return ways_up
