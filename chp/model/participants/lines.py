"""A nodal DC network: flows within their limits that obey Kirchhoff's voltage law around each cycle."""

from collections import deque
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.model.algebra import add_up, flat_product, groups, membership, over, product, total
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


class Lines(Participant):
    kind, table = "network", "line"
    is_network = True
    units_of_measure = {"line_flow": "MW", "line_congestion_price": PRICE}

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.names = arrays.labels(case, "line")
        start, end = (arrays.zone_positions(case, f"line_{side}") for side in ("from", "to"))
        self.incidence = membership(end, len(self.zone)) - membership(start, len(self.zone))
        self.in_service = self.field("line_in_service")
        self.capacity = over(np.where(self.in_service, self.field("line_capacity"), 0), self.names, self.time)
        self._find_cycles(start, end)

    def _find_cycles(self, start: np.ndarray, end: np.ndarray) -> None:
        """`voltage_law` maps flows, flat by (line, time), to the drops around cycles by (cycle, time)."""
        steps, reactance, entries = len(self.time), self.field("line_reactance"), []
        topologies, topology = np.unique(self.in_service, axis=1, return_inverse=True)
        for present, at in zip(topologies.T, groups(topology.ravel()), strict=True):
            lines = np.flatnonzero(present)
            law = _voltage_law(start[lines], end[lines], reactance[lines], len(self.zone)).tocoo()
            row, column = (each[:, None] * steps + at for each in (law.row.astype(int), lines[law.col]))
            entries.append((law.data.repeat(len(at)), row.ravel(), column.ravel()))
        factor, row, column = map(np.concatenate, zip(*entries, strict=True))
        self.cycle = pd.RangeIndex(row.max(initial=-1) // steps + 1, name="cycle")
        shape = (len(self.cycle) * steps, len(self.names) * steps)
        self.voltage_law = sp.csr_array((factor, (row, column)), shape=shape)
        self.closed = over(np.diff(self.voltage_law.indptr).reshape(-1, steps) > 0, self.cycle, self.time)

    def primal(self, model: Model) -> Primal:
        flow = model.add_variables(-self.capacity, self.capacity, name="line_flow")
        if len(self.cycle):
            drop = flat_product(self.voltage_law, flow, self.cycle, self.time)
            model.add_constraints(drop == 0, name="voltage_law", mask=self.closed)
        return Primal(product(self.incidence, flow, self.zone), total(flow, 0.0))

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        margin = product(self.incidence.T, worth, self.names)
        if len(self.cycle):
            loop = model.add_variables(coords=[self.cycle, self.time], name="voltage_law", mask=self.closed)
            margin = add_up(margin, flat_product(self.voltage_law.T, loop, self.names, self.time))
        return best_margin(model, "line_flow", margin, -self.capacity, self.capacity)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        return {"line_flow": over(solved.quantity("line_flow"), self.names, self.time)}

    def shadow_prices(self, solved: Solved, worth: np.ndarray) -> dict[str, xr.DataArray]:
        margin = self.incidence.T @ worth
        if len(self.cycle):
            margin = margin + (self.voltage_law.T @ solved.shadow("voltage_law").ravel()).reshape(
                margin.shape
            )
        return {
            "line_congestion_price": over(margin * self.in_service / self.hours + 0.0, self.names, self.time)
        }

    def binding(self, result: xr.Dataset, step: int) -> Iterator[Limit]:
        return priced_limits(result, "line_congestion_price", "line", step)

    def net_export(self, result: xr.Dataset) -> np.ndarray:
        return -self.incidence @ result["line_flow"].values

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        rent = -(worth * self.net_export(result)).sum()
        return Account(["lines"], np.array([rent]), np.zeros(1))


def _voltage_law(start: np.ndarray, end: np.ndarray, reactance: np.ndarray, nodes: int) -> sp.csr_array:
    """Rows that sum reactance times flow around each cycle, with a largest entry of 1."""
    drops = sp.csr_array(cycles(start, end, nodes) * reactance)
    largest = abs(drops).max(axis=1).toarray().ravel() if drops.nnz else np.ones(0)
    return sp.csr_array(drops / largest[:, None])


def cycles(start: np.ndarray, end: np.ndarray, nodes: int) -> sp.csr_array:
    """A basis of the cycles, as signed (cycle, line) rows; each island has its own.

    Lines are laid one by one, and each that closes a loop takes the shortest way back over those
    laid before it. That gives much shorter cycles, and so sparser rows, than one spanning tree.
    """
    island = np.arange(nodes)
    neighbours: list[list[tuple[int, int, int]]] = [[] for _ in range(nodes)]
    entries, count = [], 0
    for line in _outwards(start, end, nodes):
        tail, head = int(start[line]), int(end[line])
        if island[tail] != island[head]:
            island[island == island[head]] = island[tail]
        else:
            reached, queue = {head: (head, line, 1)}, deque([head])
            while tail not in reached:
                node = queue.popleft()
                for other, via, sign in neighbours[node]:
                    if other not in reached:
                        reached[other] = (node, via, sign)
                        queue.append(other)
            node = tail
            while node != head:
                node, via, sign = reached[node]
                entries.append((count, via, sign))
            entries.append((count, line, 1))
            count += 1
        neighbours[tail].append((head, line, 1))
        neighbours[head].append((tail, line, -1))
    row, column, signs = np.array(entries, dtype=int).reshape(-1, 3).T
    return sp.csr_array((signs.astype(float), (row, column)), shape=(count, len(start)))


def _outwards(start: np.ndarray, end: np.ndarray, nodes: int) -> list[int]:
    """The lines in an order that grows the network from one place, so that loops close early."""
    graph = sp.csr_array((np.ones(len(start)), (start, end)), shape=(nodes, nodes))
    rank = np.argsort(sp.csgraph.reverse_cuthill_mckee(sp.csr_matrix(graph + graph.T))[::-1])
    return np.argsort(np.maximum(rank[start], rank[end]), kind="stable").tolist()
