"""ATC links: (A.5) and its dual (A.6).

A link that may run backwards is one variable of either sign, unless it has losses or a cost. Those apply
whichever way power goes, so then it is *split*: what is sent forwards, and `link_flow_back`. A *port* is
one more end of a link, which gets a multiple of its flow.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.model.algebra import add_up, membership, over, product, total
from chp.model.participant import (
    PRICE,
    Account,
    Limit,
    Participant,
    Primal,
    Solved,
    best_margin,
    priced_limits,
)
from chp.solver.highs import LiveModel
from chp.solver.program import Program


class _Direction(NamedTuple):
    """The zones of each link, and the limits on what is sent by (link, time)."""

    start: np.ndarray
    end: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sign: int = 1  # of its part in the link's flow


class Links(Participant):
    kind = table = "link"
    is_network = True
    units_of_measure = {"link_flow": "MW", "link_flow_back": "MW", "link_congestion_price": PRICE}
    fixable = ("link_flow",)

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.names = arrays.labels(case, "link")
        self.start, self.end = (arrays.positions(case, f"link_{side}") for side in ("from", "to"))
        self.efficiency, self.cost = self.field("link_efficiency"), self.field("link_cost") * self.hours
        self.ports, self.port_efficiency = arrays.labels(case, "port"), self.field("port_efficiency")
        self.port_zone = arrays.positions(case, "port_zone")
        self.ports_of = membership(arrays.positions(case, "port_link"), len(self.names))
        self._split_directions(self.field("link_flow_min"), self.field("link_capacity"))

    def _split_directions(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.split = (lower < 0) & ((self.efficiency < 1) | (self.cost > 0))
        limits = np.where(self.split, 0, lower), np.where(self.split, upper.clip(0), upper)
        self.directions = {"link_flow": _Direction(self.start, self.end, *limits)}
        if self.split.any():
            limits = np.where(self.split, (-upper).clip(0), 0), np.where(self.split, -lower, 0)
            self.directions["link_flow_back"] = _Direction(self.end, self.start, *limits, sign=-1)

    def _over(self, values: np.ndarray) -> xr.DataArray:
        return over(values, self.names, self.time)

    def primal(self, model: Model) -> Primal:
        injection, cost = [], []
        for name, way in self.directions.items():
            sent = model.add_variables(self._over(way.lower), self._over(way.upper), name=name)
            arrives = self.into_zones(add_up((self.efficiency, sent)), way.end)
            injection.append(add_up(arrives, (-1, self.into_zones(sent, way.start))))
            if len(self.ports):
                at_ports = add_up(
                    (way.sign * self.port_efficiency, product(self.ports_of.T, sent, self.ports))
                )
                injection.append(self.into_zones(at_ports, self.port_zone))
            cost.append(total(sent, self.cost))
        return Primal(add_up(*injection), add_up(*cost))

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        profit = []
        for name, way in self.directions.items():
            sold, bought = (self.at_zones(worth, zone, self.names) for zone in (way.end, way.start))
            margin = add_up((self.efficiency, sold), (-1, bought), const=-self.cost)
            if len(self.ports):
                at_ports = add_up((self.port_efficiency, self.at_zones(worth, self.port_zone, self.ports)))
                margin = add_up(margin, (way.sign, product(self.ports_of, at_ports, self.names)))
            profit.append(best_margin(model, name, margin, way.lower, way.upper))
        return add_up(*profit)

    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        supply = np.zeros(worth.shape)
        for way in self.directions.values():
            sent = np.where(self._price_spread(worth, way) > self.cost, way.upper, way.lower)
            supply += self._incidence(way) @ np.nan_to_num(sent, posinf=0)
        return supply

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        sent = self._without_loops(solved.quantity("link_flow"))
        if not self.split.any():
            return {"link_flow": self._over(sent)}
        back = solved.quantity("link_flow_back")
        return {"link_flow": self._over(sent - back), "link_flow_back": self._over(back)}

    def fixed_values(self, name: str, given: np.ndarray) -> dict[str, np.ndarray]:
        back = (-given).clip(0) * self.split
        return {"link_flow": given + back} | ({"link_flow_back": back} if self.split.any() else {})

    def shadow_prices(self, solved: Solved, worth: np.ndarray) -> dict[str, xr.DataArray]:
        price = np.zeros(self.cost.shape)
        for name, way in self.directions.items():
            margin = (self._price_spread(worth, way) - self.cost) / self.hours
            # An idle one-way link is not congested, whatever the spread against it.
            margin = np.where(way.lower == 0, margin.clip(0), margin)
            price += margin if name == "link_flow" else -margin * self.split
        return {"link_congestion_price": self._over(price)}

    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[Limit]:
        return priced_limits(result, "link_congestion_price", "link", step)

    def may_earn_without_limit(self) -> bool:
        return bool(np.isinf(self.field("link_capacity")).any())

    def net_export(self, result: xr.Dataset) -> np.ndarray:
        zones, export = len(self.zone), np.zeros((len(self.zone), len(self.time)))
        for way, sent in self._sent(result):
            export += membership(way.start, zones) @ sent - membership(way.end, zones) @ (
                sent * self.efficiency
            )
        at_ports = self.port_efficiency * (self.ports_of.T @ result["link_flow"].values)
        return export - membership(self.port_zone, zones) @ at_ports

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        revenue = np.sum(
            [self._price_spread(worth, way) * sent for way, sent in self._sent(result)], axis=(0, 2)
        )
        cost = np.sum([self.cost * sent for _, sent in self._sent(result)], axis=(0, 2))
        return Account(list(map(str, self.names)), revenue, cost)

    def _sent(self, result: xr.Dataset) -> Iterator[tuple[_Direction, np.ndarray]]:
        back = result["link_flow_back"].values if self.split.any() else 0.0
        return zip(
            self.directions.values(), (result["link_flow"].values + back, np.asarray(back)), strict=False
        )

    def _price_spread(self, worth: np.ndarray, way: _Direction) -> np.ndarray:
        at_ports = self.ports_of @ (worth[self.port_zone] * self.port_efficiency)
        return worth[way.end] * self.efficiency - worth[way.start] + way.sign * at_ports

    def _incidence(self, way: _Direction) -> sp.csr_array:
        return membership(way.end, len(self.zone)) - membership(way.start, len(self.zone))

    def _without_loops(self, flow: np.ndarray) -> np.ndarray:
        """Take out power that goes round a loop for free, as over two opposite links."""
        way, free = self.directions["link_flow"], (self.efficiency == 1) & (self.cost == 0)
        free = free & (self.ports_of.sum(axis=1) == 0)[:, None]
        excess = (flow - np.clip(0, way.lower, way.upper)) * free
        if (np.count_nonzero(excess, axis=0) < 2).all():
            return flow
        balance = sp.csr_array(sp.kron(self._incidence(way), sp.eye_array(len(self.time))))
        loops = Program(
            cost=-np.sign(excess).ravel(),
            lower=excess.clip(max=0).ravel(),
            upper=excess.clip(min=0).ravel(),
            integer=np.zeros(excess.size, bool),
            matrix=balance,
            row_lower=np.zeros(balance.shape[0]),
            row_upper=np.zeros(balance.shape[0]),
        )
        found = LiveModel(loops, primal_feasibility_tolerance=1e-10).solve()
        return flow - found.x.reshape(flow.shape) if found.found else flow
