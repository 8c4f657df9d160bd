"""ATC links: (A.5) and its dual (A.6)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.model.algebra import add_up, membership, over, total
from chp.model.participants.base import (
    PRICE,
    Account,
    Limit,
    Participant,
    Primal,
    Solved,
    best_margin,
    priced_limits,
)


class Links(Participant):
    kind = table = "link"
    is_network = True
    units_of_measure = {"link_flow": "MW", "link_congestion_price": PRICE}
    fixable = ("link_flow",)

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.names = arrays.labels(case, "link")
        self.start, self.end = (arrays.zone_positions(case, f"link_{side}") for side in ("from", "to"))
        self.lower, self.upper, self.efficiency = (
            over(self.field(f"link_{name}"), self.names, self.time)
            for name in ("flow_min", "capacity", "efficiency")
        )
        self.cost = self.field("link_cost") * self.hours

    def primal(self, model: Model) -> Primal:
        flow = model.add_variables(self.lower, self.upper, name="link_flow")
        arrives, leaves = (
            self.into_zones(add_up((self.efficiency, flow)), self.end),
            self.into_zones(flow, self.start),
        )
        return Primal(add_up(arrives, (-1, leaves)), total(flow, self.cost))

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        sold, bought = (self.at_zones(worth, zone, self.names) for zone in (self.end, self.start))
        margin = add_up((self.efficiency, sold), (-1, bought), const=-self.cost)
        return best_margin(model, "link_flow", margin, self.lower, self.upper)

    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        flow = np.nan_to_num(np.where(self._spread(worth) > self.cost, self.upper, self.lower), posinf=0)
        return (membership(self.end, len(self.zone)) - membership(self.start, len(self.zone))) @ flow

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        return {"link_flow": over(solved.quantity("link_flow"), self.names, self.time)}

    def shadow_prices(self, solved: Solved, worth: np.ndarray) -> dict[str, xr.DataArray]:
        margin = (self._spread(worth) - self.cost) / self.hours
        # An idle one-way link is not congested, whatever the spread against it.
        margin = np.where(self.lower.values == 0, margin.clip(0), margin)
        return {"link_congestion_price": over(margin, self.names, self.time)}

    def binding(self, result: xr.Dataset, step: int) -> Iterator[Limit]:
        return priced_limits(result, "link_congestion_price", "link", step)

    def net_export(self, result: xr.Dataset) -> np.ndarray:
        flow, zones = result["link_flow"].values, len(self.zone)
        return membership(self.start, zones) @ flow - membership(self.end, zones) @ (
            flow * self.efficiency.values
        )

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        flow = result["link_flow"].values
        return Account(
            list(map(str, self.names)), (self._spread(worth) * flow).sum(1), (self.cost * flow).sum(1)
        )

    def _spread(self, worth: np.ndarray) -> np.ndarray:
        return worth[self.end] * self.efficiency.values - worth[self.start]
