"""The shift factors of the watched limits, stored once for each (topology, line, outage)."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chp.model.algebra import membership
from chp.participants.grid.grid import Grid
from chp.participants.grid.limits import Limits

# A factor below this is 0 but for rounding. Any larger cut-off would move the value.
_NOISE = 1e-12


class ShiftFactors:
    """`_table` has a row by bus for each distinct (topology, line, outage), and `_row` is each limit's."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._table = grid, np.zeros((0, grid.buses))
        self._keys, self._row, self._limits = np.zeros(0, int), np.zeros(0, int), Limits.none()

    def add(self, limits: Limits) -> None:
        grid, lines = self._grid, len(self._grid.capacity) + 1
        keys = (grid.topology_of[limits.step] * lines + limits.line) * lines + limits.outage + 1
        distinct, first = np.unique(keys, return_index=True)
        if len(new := first[~np.isin(distinct, self._keys)]):
            self._forget_unused(keys)
            factors = grid.shift_factors(replace(limits.take(new), sign=np.ones(len(new), int)))
            self._table = np.vstack([self._table, factors])
            self._keys = np.append(self._keys, keys[new])
        order = np.argsort(self._keys)
        self._row = np.append(self._row, order[np.searchsorted(self._keys, keys, sorter=order)])
        self._limits += limits

    def keep(self, which: np.ndarray) -> None:
        self._row, self._limits = self._row[which], self._limits.take(which)

    def _forget_unused(self, wanted: np.ndarray) -> None:
        used = np.isin(self._keys, np.append(self._keys[self._row], wanted))
        if 2 * used.sum() < len(used):
            self._table, self._keys = self._table[used], self._keys[used]
            self._row = (np.cumsum(used) - 1)[self._row]

    def flows(self, injection: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return the flow that injections by (bus, time) put on each of the limits at these places."""
        limits = self._limits.take(which)
        return limits.sign * np.einsum("lb,lb->l", self._table[self._row[which]], injection.T[limits.step])

    def congestion(self, price: np.ndarray) -> np.ndarray:
        """Return by (bus, time) how far these multipliers put the price above the reference bus's."""
        at, limits = np.flatnonzero(price), self._limits
        shape = len(self._grid.hours), len(self._table)
        return (
            sp.csr_array((-price[at] * limits.sign[at], (limits.step[at], self._row[at])), shape)
            @ self._table
        ).T

    def loading(self, injections: sp.csr_array, which: np.ndarray) -> sp.csr_array:
        """Return the flow that each column puts on the limits at these places, by (column, limit).

        `injections` has a row for each column, by (bus, time) flattened.
        """
        steps, limits = len(self._grid.hours), self._limits.take(which)
        bus, step = np.divmod(injections.indices, steps)
        met = sp.csr_array(membership(limits.step, steps))[step]
        count = np.diff(met.indptr)
        factors = self._table[self._row[which][met.indices], bus.repeat(count)] * limits.sign[met.indices]
        factors[np.abs(factors) <= _NOISE] = 0
        entries = (factors * injections.data.repeat(count), met.indices, met.indptr[injections.indptr])
        loading = sp.csr_array(entries, shape=(injections.shape[0], len(limits)))
        loading.sum_duplicates()
        loading.eliminate_zeros()
        return loading
