"""An order book as plain arrays.

A *tranche* is some MW at one price, in one zone and step. It is *free*, or part of an order.
"""

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays
from chp.case.days import day_of_each_step
from chp.model.algebra import membership
from chp.participants.book.families import Families


class Book:
    """Arrays run over the tranches or over the orders.

    A tranche's `sign` is 1 for a sale, its `cell` is its place in (zone, time) flattened, and its `order` is
    -1 if it is free. A MW of it has the `cost` of its price for the step, which for a purchase is below 0.
    """

    def __init__(self, case: xr.Dataset) -> None:
        self.case = case
        self._read_tranches()
        self._read_orders()
        self.families = Families(case)
        self._find_days()

    def _field(self, name: str) -> np.ndarray:
        return arrays.values(self.case, name)

    def _read_tranches(self) -> None:
        case, steps = self.case, self.case.sizes["time"]
        self.tranches, self.cells = arrays.labels(case, "tranche"), case.sizes["zone"] * steps
        self.zone, self.step, self.order = (
            arrays.positions(case, f"tranche_{dim}") for dim in ("zone", "time", "order")
        )
        self.cell, self.is_free = self.zone * steps + self.step, self.order < 0
        self.sign = np.where(self._field("tranche_side") == "sell", 1.0, -1.0)
        self.quantity, self.price = self._field("tranche_quantity"), self._field("tranche_price")
        self.least = self.quantity * self._field("tranche_min_ratio")
        self.cost = self.sign * self.price * arrays.hours(case)[self.step]

    def _read_orders(self) -> None:
        self.orders, self.is_block = arrays.labels(self.case, "order"), self._field("order_kind") == "block"
        self.min_ratio, self.fixed_cost = self._field("order_min_ratio"), self._field("order_fixed_cost")
        step = float(self.case["step_hours"])
        self.ramp_up, self.ramp_down = (self._field(f"order_ramp_{way}") * step for way in ("up", "down"))
        self.in_block = np.append(self.is_block, False)[self.order]
        self.in_complex = ~self.is_free & ~self.in_block
        self.by_order = membership(self.order + 1, len(self.orders) + 1)[1:]

    def _find_days(self) -> None:
        """Set `first_step` and `last_step`: an order's ramps hold from its first day to its last."""
        day, in_order = pd.factorize(day_of_each_step(self.case))[0], ~self.is_free
        first, last = np.full(len(self.orders), day[-1]), np.zeros(len(self.orders), int)
        np.minimum.at(first, self.order[in_order], day[self.step[in_order]])
        np.maximum.at(last, self.order[in_order], day[self.step[in_order]])
        self.first_step, self.last_step = np.searchsorted(day, first), np.searchsorted(day, last, "right") - 1

    def into_cells(self, which: np.ndarray | slice = slice(None)) -> sp.csr_array:
        """Return the (cell, tranche) matrix of the MW supplied for each MW accepted."""
        return sp.csr_array(membership(self.cell[which], self.cells) * self.sign[which])

    def margin(self, worth: np.ndarray) -> np.ndarray:
        """Return the profit on a MW of each tranche. `worth` is price times hours, by (zone, time)."""
        return self.sign * worth.ravel()[self.cell] - self.cost

    def gain_if_accepted(self, margin: np.ndarray) -> np.ndarray:
        """Return the most that each order's tranches earn at these margins: a block in full, and no ramps."""
        return self.by_order @ (margin * np.where(self.in_complex & (margin < 0), self.least, self.quantity))

    def share(self, accepted: np.ndarray) -> np.ndarray:
        """Return the share of each order's MW that is accepted, over the tranches whose MW are not NaN."""
        offered, taken = (
            self.by_order @ (self.quantity * ~np.isnan(accepted)),
            self.by_order @ np.nan_to_num(accepted),
        )
        unknown = np.where(np.isnan(self.by_order @ accepted), np.nan, 0.0)
        return np.divide(taken, offered, out=unknown, where=offered > 0)
