"""Kirchhoff's voltage law as sparse rows: the drops around each cycle of lines add up to 0."""

from collections import deque

import numpy as np
import scipy.sparse as sp


def voltage_law(start: np.ndarray, end: np.ndarray, reactance: np.ndarray, nodes: int) -> sp.csr_array:
    """Return rows that sum reactance times flow around each cycle, scaled to a largest entry of 1."""
    drops = sp.csr_array(cycles(start, end, nodes) * reactance)
    largest = abs(drops).max(axis=1).toarray().ravel() if drops.nnz else np.ones(0)
    return sp.csr_array(drops / largest[:, None])


def cycles(start: np.ndarray, end: np.ndarray, nodes: int) -> sp.csr_array:
    """Return a cycle basis of the network, as signed (cycle, line) rows. Each island has its own cycles.

    Lines are laid one by one, and each that closes a loop takes the shortest way back over those
    laid before it. That gives much shorter cycles, and so sparser rows, than one spanning tree.
    """
    island = np.arange(nodes)
    neighbours: list[list[tuple[int, int, int]]] = [[] for _ in range(nodes)]
    entries, count = [], 0
    for line in _outwards(start, end, nodes):
        tail, head = int(start[line]), int(end[line])
        if island[tail] != island[head]:
            island[island == island[head]] = island[tail]
        else:
            reached, queue = {head: (head, line, 1)}, deque([head])
            while tail not in reached:
                node = queue.popleft()
                for other, via, sign in neighbours[node]:
                    if other not in reached:
                        reached[other] = (node, via, sign)
                        queue.append(other)
            node = tail
            while node != head:
                node, via, sign = reached[node]
                entries.append((count, via, sign))
            entries.append((count, line, 1))
            count += 1
        neighbours[tail].append((head, line, 1))
        neighbours[head].append((tail, line, -1))
    row, column, signs = np.array(entries, dtype=int).reshape(-1, 3).T
    return sp.csr_array((signs.astype(float), (row, column)), shape=(count, len(start)))


def _outwards(start: np.ndarray, end: np.ndarray, nodes: int) -> list[int]:
    """Return the lines in an order that grows the network from one place, so that loops close early."""
    graph = sp.csr_array((np.ones(len(start)), (start, end)), shape=(nodes, nodes))
    rank = np.argsort(sp.csgraph.reverse_cuthill_mckee(sp.csr_matrix(graph + graph.T))[::-1])
    return np.argsort(np.maximum(rank[start], rank[end]), kind="stable").tolist()
