"""Price-sensitive demand. What a bid is worth to its buyer counts as a negative cost."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.model.algebra import add_up, over, total
from chp.model.merit_order import MeritOrder
from chp.model.participant import Account, Participant, Primal, Solved, Trades, at_price


class Bids(Participant):
    kind = table = "bid"
    units_of_measure = {"bid_accepted": "MW"}
    fixable = ("bid_accepted",)

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.names, self.at = arrays.labels(case, "bid"), arrays.positions(case, "bid_zone")
        self.benefit, self.quantity = self.field("bid_price") * self.hours, self.field("bid_quantity")
        # A bid is an offer with the signs of price and cost reversed.
        self.merit = MeritOrder("bid_accepted", self.at, -self.benefit, self.quantity, self.zone)

    def primal(self, model: Model) -> Primal:
        accepted = model.add_variables(0, over(self.quantity, self.names, self.time), name="bid_accepted")
        return Primal(self.into_zones(add_up((-1, accepted)), self.at), total(accepted, -self.benefit))

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        return self.merit.dual(model, add_up((-1, worth)))

    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        return -self.merit.supply(-worth)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        accepted = solved.quantity("bid_accepted")
        accepted = self.merit.accepted(accepted) if solved.from_master else accepted
        return {"bid_accepted": over(accepted, self.names, self.time)}

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        accepted = result["bid_accepted"].values
        paid, benefit = (worth[self.at] * accepted).sum(axis=1), (self.benefit * accepted).sum(axis=1)
        return Account(list(map(str, self.names)), -paid, -benefit, self.at)

    def trades(self, result: xr.Dataset) -> Trades:
        return self.trades_at(self.at, -result["bid_accepted"].values, result)

    def paid_for_energy(self, result: xr.Dataset, worth: np.ndarray) -> float:
        return -float(self.account(result, worth).revenue.sum())

    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        price = result["energy_price"].values[self.at, step]
        for bid in np.flatnonzero(at_price(self.field("bid_price")[:, step], price)):
            yield str(self.names[bid]), self.at[bid]
