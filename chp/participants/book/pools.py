"""A book's free tranches. Those of one side, zone, step and price are one *pool*, shared pro rata."""

from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from linopy import Model

from chp.model.algebra import matrix_times, membership, over, weighted_sum
from chp.model.dualising import Dual, PriceVariables, joined
from chp.model.merit_order import MeritOrder
from chp.model.participant import Primal, Solved
from chp.model.priced_rows import ENERGY
from chp.participants.book.book import Book

NAME = "pool_accepted"


class Pools:
    """Arrays are by pool, in the order of side, cell and cost, with the meanings that they have in `Book`."""

    def __init__(self, book: Book, zone: pd.Index, time: pd.Index) -> None:
        self.book, self.zone, self.time = book, zone, time
        free = np.flatnonzero(book.is_free)
        self.members = free[np.lexsort((book.cost[free], book.cell[free], book.sign[free]))]
        keys = np.stack([key[self.members] for key in (book.sign, book.cell, book.cost)])
        is_first = (np.diff(keys, prepend=np.nan) != 0).any(axis=0)
        self.pool_of, first = np.cumsum(is_first) - 1, self.members[is_first]
        self.sign, self.cell, self.cost = book.sign[first], book.cell[first], book.cost[first]
        self.quantity, self.into_cells = self.pooled(book.quantity), book.into_cells(first)

    def pooled(self, by_tranche: np.ndarray) -> np.ndarray:
        return np.bincount(self.pool_of, by_tranche[self.members])

    def primal(self, model: Model) -> Primal:
        accepted = model.add_variables(
            0, over(self.quantity, pd.RangeIndex(len(self.cost), name="pool")), name=NAME
        )
        injection = matrix_times(self.into_cells, accepted, self.zone, self.time)
        return Primal({ENERGY: injection}, weighted_sum(self.cost, accepted))

    @cached_property
    def _sides(self) -> dict[float, tuple[MeritOrder, sp.csr_array]]:
        """By sign: its merit order, and the matrix that puts pools into that order's (offer, time)."""
        return {sign: self._merit_order(sign) for sign in np.unique(self.sign).tolist()}

    def _merit_order(self, sign: float) -> tuple[MeritOrder, sp.csr_array]:
        """Return one side's entry of `_sides`. A zone's n-th offer is its n-th pool in each step."""
        pools, steps = np.flatnonzero(self.sign == sign), len(self.time)
        zone, step = np.divmod(self.cell[pools], steps)
        rank = np.arange(len(pools)) - np.searchsorted(self.cell[pools], self.cell[pools])
        offers = np.zeros(len(self.zone), int)
        np.maximum.at(offers, zone, rank + 1)
        place = ((np.cumsum(offers) - offers)[zone] + rank) * steps + step
        spread = membership(place, offers.sum() * steps) @ membership(pools, len(self.cost)).T
        cost, width = ((spread @ values).reshape(-1, steps) for values in (self.cost, self.quantity))
        name = "tranches_sold" if sign > 0 else "tranches_bought"
        return MeritOrder(name, np.arange(len(offers)).repeat(offers), cost, width, self.zone), spread

    def dual(self, model: Model, prices: PriceVariables) -> Dual:
        """Add a merit order for each side. A purchase is an offer with price and cost negated."""
        sides = self._sides.items()
        dual = joined([merit.dual(model, sign * prices.energy_worth) for sign, (merit, _) in sides])

        def by_pool(solved: Solved) -> np.ndarray:
            return np.sum(
                [dual.quantities[merit.name](solved).ravel() @ spread for _, (merit, spread) in sides], 0
            )

        return dual._replace(quantities={NAME: by_pool})

    def accepted(self, solved: Solved) -> np.ndarray:
        """Return the MW accepted of each free tranche, and 0 for the tranches of orders."""
        by_pool = solved.quantity(NAME)
        share = np.divide(by_pool, self.quantity, out=np.zeros(len(self.cost)), where=self.quantity > 0)
        accepted = np.zeros(len(self.book.quantity))
        accepted[self.members] = share.clip(0, 1)[self.pool_of] * self.book.quantity[self.members]
        return accepted
