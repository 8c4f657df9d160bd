"""The reserve that stores sell. It needs room in their power, and energy or room for it in their level.

To a store, non-spinning reserve is one more upward product.
"""

import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model, Variable

from chp.case import arrays, reserves
from chp.model.algebra import matrix_times, over

HELD = "storage_reserve_held"


class StoredReserve:
    """`most` and `cost` are by (store, time, product). A store holds only what counts in its zone."""

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.names = case, reserves.names(case)
        self.axes = [arrays.labels(case, "storage"), arrays.labels(case, "time"), self.names]
        counts = reserves.counts_towards(case)[:, arrays.positions(case, "storage_zone")].any(axis=2).T
        swing = (self._field("charge_max") + self._field("discharge_max")).values
        offered = np.where(counts, reserves.by_product(case, "storage_reserve_max"), 0.0)
        self.most = np.minimum(offered[:, None], swing[..., None])
        cost = reserves.by_product(case, "storage_reserve_cost") * arrays.hours(case)
        self.cost = cost.transpose(0, 2, 1)
        self.sold = np.flatnonzero(self.most.any(axis=(0, 1)))  # the products that any store holds

    def _field(self, name: str) -> xr.DataArray:
        return over(arrays.values(self.case, f"storage_{name}"), *self.axes[:2])

    def add(self, model: Model, output: LinearExpression, level: Variable) -> Variable:
        """Add the reserve held and its limits, and return its variable. `output` is discharge less charge."""
        held = model.add_variables(0, over(self.most, *self.axes), name=HELD)
        field, lasts = self._field, reserves.by_product(self.case, "reserve_hours")
        is_down, is_sold = reserves.directions(self.case) == reserves.DOWN, self.most.any(axis=(0, 1))

        def total(weight: np.ndarray) -> LinearExpression:
            adding = sp.kron(sp.eye_array(self.most[..., 0].size), weight[None])
            return matrix_times(adding, held, *self.axes[:2])

        if (up := 1.0 * (is_sold & ~is_down)).any():
            model.add_constraints(total(up) + output <= field("discharge_max"), name="storage_up_power")
            drawn = total(up * lasts) / field("discharge_efficiency")
            model.add_constraints(level - drawn >= field("level_min"), name="storage_up_energy")
        if (down := 1.0 * (is_sold & is_down)).any():
            model.add_constraints(total(down) - output <= field("charge_max"), name="storage_down_power")
            taken_in = total(down * lasts) * field("charge_efficiency")
            model.add_constraints(level + taken_in <= field("capacity"), name="storage_down_energy")
        return held
