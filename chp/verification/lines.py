"""Checks of a DC grid: the voltage law, and every line's limits in the base case and under every outage."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from chp.errors import Problem
from chp.verification.reading import Reading, tolerance

_OUTAGES_AT_ONCE = 128


def line_faults(read: Reading, flow: np.ndarray, overload: np.ndarray, size: float) -> Iterator[Problem]:
    """`overload` is the MW by which each line's limits are eased, and `size` that of the market's terms."""
    in_service, size = read["line_in_service"] > 0, max(size, np.abs(flow).max())
    most = np.where(in_service, read["line_capacity"] + overload, 0)
    yield from read.above("line", flow, most, "line_flow is above its limit", size=size)
    yield from read.above("line", -flow, most, "line_flow is below its limit", size=size)
    emergency = (
        np.where(np.isnan(given := read["line_emergency_capacity"]), read["line_capacity"], given) + overload
    )
    missed = np.zeros(flow.shape)
    for steps in _alike(in_service):
        if (lines := np.flatnonzero(in_service[:, steps[0]])).size:
            network, part = _Network(read, lines), np.ix_(lines, np.array(steps))
            missed[part] = np.abs(network.lawful(flow[part], read["line_phase_shift"][part]) - flow[part])
            yield from network.outage_faults(flow[part], emergency[part] + tolerance(size), steps)
    yield from read.above("line", missed, 0, "the flow (MW) misses Kirchhoff's voltage law", size=size)


def _alike(in_service: np.ndarray) -> list[list[int]]:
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
        drops = sp.diags_array(read["line_reactance"][lines] / self.unit)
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
        """The flows that the same injections really make."""
        return self._flows(-shift / self.unit, self.leaves.T @ flow)

    def outage_faults(self, flow: np.ndarray, most: np.ndarray, steps: list[int]) -> Iterator[Problem]:
        """Losing a line is the same as shifting its phase until it carries nothing."""
        lost, names = (
            np.flatnonzero(self.read["line_contingency"][self.lines]),
            self.read.case["line"].values[self.lines],
        )
        room, peak = (most - np.abs(flow)).min(axis=1, keepdims=True), np.abs(flow).max(axis=1)
        reported = np.isinf(room[:, 0])
        for first in range(0, len(lost) * (not reported.all()), _OUTAGES_AT_ONCE):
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
        """Those that split no island, and what each line gains for each MW that they carried."""
        pushed, column = np.zeros((len(self.lines), len(outages))), np.arange(len(outages))
        pushed[outages, column] = 1
        around = self._flows(pushed, np.zeros((self.leaves.shape[1], len(outages))))
        own, in_loop = around[outages, column], np.ones(len(outages), bool)
        for at in np.flatnonzero(np.abs(own) < 1e-6):
            in_loop[at] = self._islands(np.arange(len(self.lines)) != outages[at])[0] == self.islands
        return outages[in_loop], -around[:, in_loop] / own[in_loop]
