"""The reserve that stores sell. It needs room in their power, and energy or room for it in their level.

To a store, non-spinning reserve is one more upward product.
"""

import numpy as np
import xarray as xr
from linopy import Model, Variable

from chp.case import arrays, reserves
from chp.model.algebra import over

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
        self.cost = (reserves.by_product(case, "storage_reserve_cost") * arrays.hours(case)).transpose(
            0, 2, 1
        )
        self.sold = np.flatnonzero(self.most.any(axis=(0, 1)))  # the products that any store holds

    def _field(self, name: str) -> xr.DataArray:
        return over(arrays.values(self.case, f"storage_{name}"), *self.axes[:2])

    def add(self, model: Model, charge: Variable, discharge: Variable, level: Variable) -> Variable:
        held = model.add_variables(0, over(self.most, *self.axes), name=HELD)
        lasts, field = over(reserves.by_product(self.case, "reserve_hours"), self.names), self._field
        is_down = reserves.directions(self.case) == reserves.DOWN
        if len(up := self.sold[~is_down[self.sold]]):
            power = held.isel(reserve=up).sum("reserve")
            energy = (lasts * held).isel(reserve=up).sum("reserve")
            stored = field("discharge_efficiency") * (level - field("level_min"))
            model.add_constraints(
                power + discharge - charge <= field("discharge_max"), name="storage_up_power"
            )
            model.add_constraints(energy <= stored, name="storage_up_energy")
        if len(down := self.sold[is_down[self.sold]]):
            power = held.isel(reserve=down).sum("reserve")
            energy = (lasts * held).isel(reserve=down).sum("reserve")
            taken_in = field("charge_efficiency") * energy
            model.add_constraints(
                power + charge - discharge <= field("charge_max"), name="storage_down_power"
            )
            model.add_constraints(level + taken_in <= field("capacity"), name="storage_down_energy")
        return held
