"""Convex generators and renewables: (3.18) and its dual (3.19)."""

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model

from chp.model.algebra import add_up, membership, over, total
from chp.model.merit_order import MeritOrder
from chp.model.participant import Account, Participant, Primal, Solved, Trades
from chp.model.units import Units


class ConvexGenerators(Participant):
    kind = "generator"

    def __init__(self, case: xr.Dataset, units: Units, names: pd.Index) -> None:
        super().__init__(case)
        self.units, self.names = units, names
        # One offer for each segment in use, and at least one for each generator.
        used = units.width.max(axis=1) > 0
        used[:, 0] = True
        self.owner, segment = np.nonzero(used)
        self.offer = pd.RangeIndex(len(segment), name="offer")
        self.width, self.slope = units.width[self.owner, :, segment], units.slope[self.owner, :, segment]
        self.merit = MeritOrder("convex_power", units.zone[self.owner], self.slope, self.width, self.zone)
        self.minimum = membership(units.zone, len(self.zone)) @ units.power_min
        self.fixed_cost = float(units.base_cost.sum())

    def primal(self, model: Model) -> Primal:
        power = model.add_variables(0, over(self.width, self.offer, self.time), name="convex_power")
        injection = self.into_zones(power, self.units.zone[self.owner])
        return Primal(
            add_up(injection, const=self.minimum), add_up(total(power, self.slope), const=self.fixed_cost)
        )

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        return add_up(self.merit.dual(model, worth), total(worth, self.minimum), const=-self.fixed_cost)

    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        return self.minimum + self.merit.supply(worth)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        accepted = solved.quantity("convex_power")
        accepted = self.merit.accepted(accepted) if solved.from_master else accepted
        power = self.units.power_min + membership(self.owner, len(self.names)) @ accepted
        return {"power": over(power, self.names, self.time)}

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        power = result["power"].sel(generator=self.names).values
        revenue = (worth[self.units.zone] * power).sum(axis=1)
        cost = self.units.cost(self.units.may_on, power)
        return Account(list(map(str, self.names)), revenue, cost, self.units.zone)

    def trades(self, result: xr.Dataset) -> Trades:
        return self.trades_at(self.units.zone, result["power"].sel(generator=self.names).values, result)
