"""Checks of a DC grid: the voltage law, and every line's limits in the base case and under every outage."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.linalg import splu

from chp.errors import Problem
from chp.verification.rows.reading import Reading, tolerance

_OUTAGES_AT_ONCE = 128

_UNEXPLAINED_PRICE_SHARE = 1e-6
_POSSIBLE_BRIDGE_FLOW = 1e-6  # if less of 1 MW returns around a line, check whether losing it splits the grid


def line_faults(read: Reading, flow: np.ndarray, overload: np.ndarray, size: float) -> Iterator[Problem]:
    """Yield violations of line limits, in the base case and after outages, and of the voltage law.

    `overload` is the MW by which each line's limits are eased. `size` (MW) scales the tolerance.
    """
    in_service, size = read["line_in_service"] > 0, max(size, np.abs(flow).max())
    most = np.where(in_service, read["line_capacity"] + overload, 0)
    yield from read.above("line", flow, most, "line_flow is above its limit", size=size)
    yield from read.above("line", -flow, most, "line_flow is below its limit", size=size)
    emergency = _capacities(read)[1] + overload
    missed = np.zeros(flow.shape)
    for steps in _alike(in_service):
        if (lines := np.flatnonzero(in_service[:, steps[0]])).size:
            network, part = _Network(read, lines), np.ix_(lines, np.array(steps))
            missed[part] = np.abs(network.lawful(flow[part], read["line_phase_shift"][part]) - flow[part])
            yield from network.outage_faults(flow[part], emergency[part] + tolerance(size), steps)
    yield from read.above("line", missed, 0, "the flow (MW) misses Kirchhoff's voltage law", size=size)


def limit_faults(read: Reading, result: xr.Dataset, charges: np.ndarray | float = 0.0) -> Iterator[Problem]:
    """Check each listed limit's flow and capacity, and that the limits' prices explain the nodal prices.

    `charges` is what users' constraints charge for a MWh of flow, by (line, time).
    """
    price, flow = result["energy_price"].values, result["line_flow"].values
    parts = result["energy_component"].values + result["congestion_component"].values
    size = np.abs(price).max(axis=0)
    text = "energy_component and congestion_component miss energy_price"
    yield from read.above("zone", np.abs(parts - price), 0, text, size=size)
    table, in_service = _limit_table(read, result), read["line_in_service"] > 0
    capacity = np.where(table.outage < 0, *(ratings[table.line, table.step] for ratings in _capacities(read)))
    after, missed = flow[table.line, table.step], np.zeros(flow.shape)
    for steps in _alike(in_service):
        if (lines := np.flatnonzero(in_service[:, steps[0]])).size:
            network, limits = _Network(read, lines), table[table.step.isin(steps)]
            weight = np.zeros(flow.shape) + charges
            share = network.shares(limits.line.to_numpy(), limits.outage.to_numpy())
            np.add.at(weight, (limits.line, limits.step), limits.price)
            np.add.at(weight, (limits.outage, limits.step), limits.price * share)
            after[limits.index] += share * flow[limits.outage, limits.step]
            part = np.ix_(lines, np.array(steps))
            missed[part] = network.unexplained(price[:, steps], weight[part])
    text = "the listed limits miss the difference in price between its ends"
    yield from read.above("line", missed, _UNEXPLAINED_PRICE_SHARE * size, text)
    for name, recomputed in (("flow", after), ("capacity", capacity)):
        wrong = np.zeros(flow.shape)
        np.maximum.at(wrong, (table.line, table.step), np.abs(table[name] - recomputed))
        yield from read.above("line", wrong, 0, f"limit_{name} (MW) is wrong", size=np.abs(flow).max())


def _limit_table(read: Reading, result: xr.Dataset) -> pd.DataFrame:
    """Return a result's binding limits, with lines and steps as positions. Outage -1 is the base case."""
    if "limit_line" not in result:
        return pd.DataFrame(columns=["line", "outage", "step", "flow", "capacity", "price"], dtype=int)
    names = read.case.indexes["line"].astype(str)
    return pd.DataFrame(
        {name: names.get_indexer(result[f"limit_{name}"].values) for name in ("line", "outage")}
        | {"step": read.case.indexes["time"].get_indexer(result["limit_time"].values)}
        | {name: result[f"limit_{name}"].values for name in ("flow", "capacity", "price")}
    )


def _capacities(read: Reading) -> tuple[np.ndarray, np.ndarray]:
    normal, emergency = read["line_capacity"], read["line_emergency_capacity"]
    return normal, np.where(np.isnan(emergency), normal, emergency)


def _alike(in_service: np.ndarray) -> list[list[int]]:
    """Group the steps that have the same lines in service."""
    steps: dict[bytes, list[int]] = {}
    for step, lines in enumerate(in_service.T):
        steps.setdefault(lines.tobytes(), []).append(step)
    return list(steps.values())


class _Network:
    """Both of Kirchhoff's laws as one system in the flows and the angles, with one angle of each island 0."""

    def __init__(self, read: Reading, lines: np.ndarray) -> None:
        self.read, self.lines = read, lines
        buses = sp.eye_array(len(read.zones), format="csr")
        self.ends = read.zone_of("line_from")[lines], read.zone_of("line_to")[lines]
        self.islands, island = self._islands(np.ones(len(lines), bool))
        leaves = buses[self.ends[0]] - buses[self.ends[1]]
        self.leaves = sp.csr_array(
            leaves[:, np.setdiff1d(np.arange(len(island)), np.unique(island, return_index=True)[1])]
        )
        self.unit = float(np.median(np.abs(read["line_reactance"][lines])))
        self.drops = read["line_reactance"][lines] / self.unit
        drops = sp.diags_array(self.drops)
        self.system = splu(sp.block_array([[drops, -self.leaves], [self.leaves.T, None]], format="csc"))

    def _islands(self, present: np.ndarray) -> tuple[int, np.ndarray]:
        buses = len(self.read.zones)
        graph = sp.coo_array(
            (np.ones(present.sum()), tuple(end[present] for end in self.ends)), (buses, buses)
        )
        return sp.csgraph.connected_components(graph, directed=False)

    def _flows(self, pushed: np.ndarray, injection: np.ndarray) -> np.ndarray:
        return self.system.solve(np.vstack([pushed, injection]))[: len(self.lines)]

    def lawful(self, flow: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Return the flows that Kirchhoff's laws give for the injections that `flow` implies."""
        return self._flows(-shift / self.unit, self.leaves.T @ flow)

    def unexplained(self, price: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return the part of each line's price difference that the shadow prices in `weight` do not explain.

        Nodal prices follow from shadow prices by the same equations as angles do from phase shifts.
        """
        made = self._flows(weight, np.zeros((self.leaves.shape[1], weight.shape[1]))) * self.drops[:, None]
        return np.abs(made - weight - (price[self.ends[0]] - price[self.ends[1]]))

    def shares(self, line: np.ndarray, outage: np.ndarray) -> np.ndarray:
        """Return the outage distribution factor of each (line, outage) pair of positions in the case."""
        shares, is_lost = np.zeros(len(line)), np.isin(outage, self.lines)
        outages, moved = self._moved_by(np.searchsorted(self.lines, np.unique(outage[is_lost])))
        at = np.isin(outage, self.lines[outages]) & np.isin(line, self.lines)
        row, column = np.searchsorted(self.lines, line[at]), np.searchsorted(self.lines[outages], outage[at])
        shares[at] = moved[row, column]
        return shares

    def outage_faults(self, flow: np.ndarray, most: np.ndarray, steps: list[int]) -> Iterator[Problem]:
        """Yield a fault for each line whose flow exceeds `most` after some contingency."""
        lost = np.flatnonzero(self.read["line_contingency"][self.lines])
        names = self.read.case["line"].values[self.lines]
        room, peak = (most - np.abs(flow)).min(axis=1, keepdims=True), np.abs(flow).max(axis=1)
        reported = np.isinf(room[:, 0])
        if reported.all():
            return
        for first in range(0, len(lost), _OUTAGES_AT_ONCE):
            outages, moved = self._moved_by(lost[first : first + _OUTAGES_AT_ONCE])
            line, column = np.nonzero(np.abs(moved) * peak[outages] > room)
            excess = np.abs(flow[line] + moved[line, column, None] * flow[outages[column]]) - most[line]
            for pair in np.flatnonzero((excess > 0).any(axis=1) & (line != outages[column])):
                if not reported[line[pair]]:
                    reported[line[pair]], step = True, excess[pair].argmax()
                    text = f"without '{names[outages[column[pair]]]}', the flow (MW) is above its limit"
                    where = {"line": names[line[pair]], "time": self.read.case.indexes["time"][steps[step]]}
                    yield Problem(f"{text} by {excess[pair, step]:.6g}", where=where)

    def _moved_by(self, outages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the outages that split no island, and their distribution factors by (line, outage).

        Losing a line is the same as shifting its phase until it carries nothing.
        """
        pushed, column = np.zeros((len(self.lines), len(outages))), np.arange(len(outages))
        pushed[outages, column] = 1
        around = self._flows(pushed, np.zeros((self.leaves.shape[1], len(outages))))
        on_lost_line, in_loop = around[outages, column], np.ones(len(outages), bool)
        for at in np.flatnonzero(np.abs(on_lost_line) < _POSSIBLE_BRIDGE_FLOW):
            in_loop[at] = self._islands(np.arange(len(self.lines)) != outages[at])[0] == self.islands
        return outages[in_loop], -around[:, in_loop] / on_lost_line[in_loop]
