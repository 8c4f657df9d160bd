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
from chp.model.abilities import BindingLimit, priced_limits
from chp.model.algebra import in_each_step, matrix_times, membership, sum_of, weighted_sum
from chp.model.dualising import best_margin
from chp.model.participant import PRICE, Accounts, BaseParticipant, Primal, Solved, in_own_place
from chp.model.priced_rows import ENERGY
from chp.solver.highs import LiveModel
from chp.solver.program import Program


class _Direction(NamedTuple):
    """The zones of each link, and the limits on what is sent by (link, time)."""

    start: np.ndarray
    end: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sign: int = 1  # of its part in the link's flow


class Links(BaseParticipant):
    kind = table = "link"
    is_network = True
    units_of_measure = {"link_flow": "MW", "link_flow_back": "MW", "link_congestion_price": PRICE}
    fixable = exposed = ("link_flow",)

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.start, self.end = (arrays.positions(case, f"link_{side}") for side in ("from", "to"))
        self.efficiency, self.cost = self.field("link_efficiency"), self.field("link_cost") * self.hours
        self.ports, self.port_efficiency = arrays.labels(case, "port"), self.field("port_efficiency")
        self.port_zone = arrays.positions(case, "port_zone")
        self.ports_of = membership(arrays.positions(case, "port_link"), len(self.members))
        self._split_directions(self.field("link_flow_min"), self.field("link_capacity"))

    def _split_directions(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.split = (lower < 0) & ((self.efficiency < 1) | (self.cost > 0))
        limits = np.where(self.split, 0, lower), np.where(self.split, upper.clip(0), upper)
        self.directions = {"link_flow": _Direction(self.start, self.end, *limits)}
        if self.split.any():
            limits = np.where(self.split, (-upper).clip(0), 0), np.where(self.split, -lower, 0)
            self.directions["link_flow_back"] = _Direction(self.end, self.start, *limits, sign=-1)

    def _injections(self, way: _Direction) -> sp.csr_array:
        """Return the MW that arrive in each (zone, time) for each MW that is sent in each (link, time)."""
        zones, steps = len(self.zone), len(self.time)

        def into(zone: np.ndarray) -> sp.csr_array:
            return in_each_step(membership(zone, zones), steps)

        at_ports = into(self.port_zone) * self.port_efficiency.ravel() @ in_each_step(self.ports_of.T, steps)
        return sp.csr_array(into(way.end) * self.efficiency.ravel() - into(way.start) + way.sign * at_ports)

    def primal(self, model: Model) -> Primal:
        """Add (A.5)."""
        ways = self.directions.values()
        sent = [
            model.add_variables(self.by_step(way.lower), self.by_step(way.upper), name=name)
            for name, way in self.directions.items()
        ]
        injection = matrix_times(sp.hstack(list(map(self._injections, ways))), sent, self.zone, self.time)
        flow = sent[0] - sent[1] if len(sent) > 1 and self.has_terms else sent[0]
        cost = sum_of([weighted_sum(self.cost, one_way) for one_way in sent]) if self.cost.any() else None
        return Primal({ENERGY: injection, "link_flow": flow}, cost)

    def written_dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        """Add (A.6)."""
        profits = []
        for name, way in self.directions.items():
            spread = matrix_times(self._injections(way).T, worth, self.members, self.time)
            profits.append(best_margin(model, name, spread, self.by_step(self.cost), way.lower, way.upper))
        return sum_of(profits)

    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        supply = np.zeros(worth.shape)
        for way in self.directions.values():
            sent = np.where(self._price_spread(worth, way) > self.cost, way.upper, way.lower)
            supply += self._incidence(way) @ np.nan_to_num(sent, posinf=0)
        return supply

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        sent = solved.quantity("link_flow")
        if not self.has_terms:
            sent = self._without_loops(sent)
        if not self.split.any():
            return {"link_flow": self.by_step(sent)}
        back = solved.quantity("link_flow_back")
        return {"link_flow": self.by_step(sent - back), "link_flow_back": self.by_step(back)}

    def fixed_values(self, name: str, given: np.ndarray) -> dict[str, np.ndarray]:
        back = (-given).clip(0) * self.split
        values = {"link_flow": given + back}
        if self.split.any():
            values["link_flow_back"] = back
        return values

    def shadow_prices(self, solved: Solved, worth: np.ndarray, result: xr.Dataset) -> dict[str, xr.DataArray]:
        price = np.zeros(self.cost.shape)
        for name, way in self.directions.items():
            margin = (self._price_spread(worth, way) - self.cost) / self.hours
            # An idle one-way link is not congested, whatever the spread against it.
            margin = np.where(way.lower == 0, margin.clip(0), margin)
            price += margin if name == "link_flow" else -margin * self.split
        return {"link_congestion_price": self.by_step(price)}

    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[BindingLimit]:
        return priced_limits(result, "link_congestion_price", "link", step)

    def accounts(self, result: xr.Dataset) -> Accounts:
        flow, place = result["link_flow"].values, np.arange(len(self.members))
        back = result["link_flow_back"].values if self.split.any() else 0 * flow
        sent = list(zip(self.directions.values(), (flow + back, back), strict=False))
        sold = sum(in_own_place(place, power, len(place)) @ self._injections(way).T for way, power in sent)
        cost = np.sum([self.cost * power for _, power in sent], axis=(0, 2))
        return Accounts(
            list(map(str, self.members)), {ENERGY: sp.csr_array(sold)} | self.own_entries(result), cost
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
        balance = in_each_step(self._incidence(way), len(self.time))
        loops = Program(
            cost=-np.sign(excess).ravel(),
            lower=excess.clip(max=0).ravel(),
            upper=excess.clip(min=0).ravel(),
            integer=np.zeros(excess.size, bool),
            matrix=balance,
            row_lower=np.zeros(balance.shape[0]),
            row_upper=np.zeros(balance.shape[0]),
        )
        solution = LiveModel(loops, primal_feasibility_tolerance=1e-10).solve()
        return flow - solution.x.reshape(flow.shape) if solution.found else flow
