"""Find each line's worst outage, without a table of all lines by all outages.

When line k is lost, line l takes over a share of its flow: the line outage distribution factor, or LODF.
Most are tiny. So one pass over all outages keeps the pairs that can move much, and for each line a bound on
what all the others can. A screening computes the pairs kept, and all of a line's LODFs only where that bound
leaves a doubt.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from chp.model.algebra import membership
from chp.participants.grid.limits import Limits
from chp.participants.grid.topology import Topology
from chp.solver.aside import on_both_cores

# Outages solved together: their flows should fit in a processor's cache.
_AT_ONCE = 64
# A pair is kept if the outage can move this much of the line's capacity.
_MUCH = 0.02
# Lines whose LODFs of all outages are remembered.
_REMEMBERED = 256
# An LODF below this is 0 but for rounding.
_NO_LODF = 1e-11

_LEAST_TYPICAL_FLOW = 1e-9

Found = tuple[Limits, np.ndarray]  # limits, and the MW by which each is exceeded


class Outages:
    """The outages of one topology. `capacity` is the emergency limit, by line and by step of that topology.

    The `typical` flow of each line only decides which pairs are kept, and so the speed.
    """

    def __init__(
        self, topology: Topology, lost: np.ndarray, capacity: np.ndarray, typical: np.ndarray
    ) -> None:
        self.topology, self.lost, self.capacity = topology, lost, capacity
        self.monitored = np.flatnonzero(np.isfinite(capacity).any(axis=1))
        self._typical = (typical + 0.05 * typical.max(initial=0) + _LEAST_TYPICAL_FLOW)[lost]
        self._keep_large_pairs()
        self.lodfs_of = lru_cache(_REMEMBERED)(self._lodfs_of)

    def _keep_large_pairs(self) -> None:
        """Store the (line, outage) pairs in which the outage can move much flow onto the line.

        `_rest` bounds the MW that any other outage moves onto each line, at typical flows.
        """
        lines = self.monitored[self.topology.meshed[self.monitored]]
        much = _MUCH * self.capacity[lines].min(axis=1, keepdims=True)
        self._rest, self._bypass = np.zeros(len(self.capacity)), np.ones(len(self.lost))

        def pairs_from(first: int) -> tuple[np.ndarray, ...]:
            """Return a block of outages' large pairs as line, outage and LODF, and what the rest can move."""
            block = slice(first, first + _AT_ONCE)
            carried, self._bypass[block] = self.topology.outage_transfers(self.lost[block])
            moved = np.abs(carried[lines])
            moved *= np.abs(self._typical[block] / self._bypass[block])
            row, column = np.nonzero(moved > much)
            moved[row, column] = 0
            lodf = carried[lines[row], column] / self._bypass[block][column]
            return lines[row], self.lost[block][column], lodf, moved.max(axis=1)

        *pairs, rest = zip(*on_both_cores(pairs_from, range(0, len(self.lost), _AT_ONCE)), strict=True)
        self._line, self._outage, self._lodf = map(np.concatenate, pairs)
        self._rest[lines] = np.max(rest, axis=0)

    def _lodfs_of(self, line: int) -> np.ndarray:
        """Return the line's LODF for each outage, and 0 for its own."""
        if not self.topology.meshed[line]:
            return np.zeros(len(self.lost))
        topology, lost = self.topology, self.lost
        factors = topology.shift_factors(membership(np.array([line]), len(self.capacity)))[:, 0]
        return (factors[topology.start[lost]] - factors[topology.end[lost]]) / self._bypass * (lost != line)

    def exceeded(self, flows: np.ndarray, threshold: np.ndarray) -> Iterator[Found]:
        """Yield limits that are exceeded by more than `threshold`, among them each line's worst.

        Their steps count the columns of `flows`.
        """
        room = self.capacity + threshold - np.abs(flows)
        at = np.flatnonzero(
            np.abs(self._lodf) * np.abs(flows).max(axis=1)[self._outage] > room.min(axis=1)[self._line]
        )
        limits, excess = self._beyond(flows, threshold, self._line[at], self._outage[at], self._lodf[at])
        yield limits, excess

        worst = threshold.copy()
        np.maximum.at(worst, (limits.line, limits.step), excess)
        growth = (np.abs(flows[self.lost]) / self._typical[:, None]).max(axis=0)
        in_doubt = np.outer(self._rest, growth) > room + (worst - threshold)
        for line in np.flatnonzero(in_doubt.any(axis=1)).tolist():
            yield self._worst_of_all(flows, worst[line], line, np.flatnonzero(in_doubt[line]))

    def _beyond(
        self, flows: np.ndarray, threshold: np.ndarray, line: np.ndarray, outage: np.ndarray, lodf: np.ndarray
    ) -> Found:
        after = flows[line] + lodf[:, None] * flows[outage]
        pair, step = np.nonzero(np.abs(after) > (self.capacity + threshold)[line])
        after, line = after[pair, step], line[pair]
        limits = Limits.of(line, outage[pair], step, np.sign(after), lodf[pair])
        return limits, np.abs(after) - self.capacity[line, step]

    def _worst_of_all(self, flows: np.ndarray, threshold: np.ndarray, line: int, step: np.ndarray) -> Found:
        lodf = self.lodfs_of(line)
        after = flows[line, step] + lodf[:, None] * flows[self.lost[:, None], step]
        after[self.lost == line] = 0
        worst = np.abs(after).argmax(axis=0)
        after = after[worst, np.arange(len(step))]
        excess = np.abs(after) - self.capacity[line, step]
        limits = Limits.of(np.full(len(step), line), self.lost[worst], step, np.sign(after), lodf[worst])
        return limits.take(excess > threshold[step]), excess[excess > threshold[step]]

    def reached(self, flows: np.ndarray, threshold: np.ndarray, lines: np.ndarray) -> Iterator[Limits]:
        """Yield all limits of these lines that are exceeded by more than `threshold`, which may be below 0.

        Outages that do not move a line's flow are one limit, so only the first is listed.
        """
        for line in lines.tolist():
            lodf, others = self.lodfs_of(line), self.lost != line
            unmoved = np.flatnonzero(others & (np.abs(lodf) <= _NO_LODF))
            at = np.append(np.flatnonzero(np.abs(lodf) > _NO_LODF), unmoved[:1])
            after = flows[line] + lodf[at, None] * flows[self.lost[at]]
            for sign in (1, -1):
                pair, step = np.nonzero(sign * after > self.capacity[line] + threshold[line])
                count, pair = len(step), at[pair]
                yield Limits.of(np.full(count, line), self.lost[pair], step, np.full(count, sign), lodf[pair])
