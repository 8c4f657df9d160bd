"""Price-sensitive demand. What a bid is worth to its buyer counts as a negative cost."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from linopy import Model

from chp.case import arrays
from chp.model.abilities import at_price
from chp.model.algebra import membership, weighted_sum
from chp.model.dualising import Dual, PriceVariables
from chp.model.merit_order import MeritOrder
from chp.model.participant import Accounts, BaseParticipant, Primal, Solved
from chp.model.priced_rows import ENERGY


class Bids(BaseParticipant):
    kind = table = "bid"
    units_of_measure = {"bid_accepted": "MW"}
    fixable = exposed = ("bid_accepted",)
    may_earn_without_limit = False

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.at = arrays.positions(case, "bid_zone")
        self.benefit, self.quantity = self.field("bid_price") * self.hours, self.field("bid_quantity")
        # A bid is an offer with the signs of price and cost reversed.
        self.merit = MeritOrder("bid_accepted", self.at, -self.benefit, self.quantity, self.zone)

    def primal(self, model: Model) -> Primal:
        accepted = model.add_variables(0, self.by_step(self.quantity), name="bid_accepted")
        return Primal({ENERGY: -self.into_zones(accepted, self.at)}, weighted_sum(-self.benefit, accepted))

    def dual(self, model: Model, prices: PriceVariables) -> Dual:
        return self.merit.dual(model, -prices.energy_worth)

    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        return -self.merit.supply(-worth)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        return {"bid_accepted": self.by_step(solved.quantity("bid_accepted"))}

    def accounts(self, result: xr.Dataset) -> Accounts:
        accepted = result["bid_accepted"].values
        return Accounts(
            list(map(str, self.members)),
            self.sales(self.at, -accepted) | self.own_entries(result),
            -(self.benefit * accepted).sum(axis=1),
            consumption=membership(self.at, len(self.zone)) @ accepted,
        )

    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        price = result["energy_price"].values[self.at, step]
        for bid in np.flatnonzero(at_price(self.field("bid_price")[:, step], price)):
            yield str(self.members[bid]), self.at[bid]
