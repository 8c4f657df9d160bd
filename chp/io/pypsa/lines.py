"""PyPSA's lines and transformers as the DC network of a case.

Impedances and phase shifts enter PyPSA's rows only through Kirchhoff's voltage law around each loop.
On a radial branch they mean nothing, and are often left at 0.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from chp.errors import InputError, Problem
from chp.io.pypsa import topology
from chp.io.pypsa.components import Components, Table, listed, refused, share_of, stacked

_KINDS = ("Line", "Transformer")
# Stands for an impedance of 0 in a loop, as a share of the smallest other one.
_NEGLIGIBLE_IMPEDANCE = 1e-8
_LOOP_SHIFT_TOLERANCE = 1e-9  # degrees: phase shifts that add up to less around a loop cancel out


class Branches:
    """The lines, then the transformers, with their standard types applied."""

    def __init__(self, components: Components) -> None:
        self.components = components
        self.typed = _with_types(components)
        self.table = pd.concat([self.typed[kind].assign(kind=kind) for kind in _KINDS])
        self.buses = components.table("Bus")
        self.start, self.end = (self.buses.index.get_indexer(self.table[port]) for port in ("bus0", "bus1"))
        self.loops = topology.loops(self.start, self.end, len(self.buses))

    def problems(self) -> Iterator[Problem]:
        yield from refused(
            "Transformer",
            "a phase_shift without an impedance",
            self.table.index[self._shift().any(axis=1) & (self._impedance() == 0)],
        )
        unusable = self._in_loops() & ~np.isfinite(self._impedance())
        for kind, names in self._by_kind(unusable):
            text = "its per-unit impedance is not finite; check x, r, s_nom, num_parallel and v_nom"
            yield Problem(f"{listed(kind, names)}: {text}")

    def lines_and_links(self) -> tuple[Table, Table]:
        """Return the branches as lines, and as links those that close a loop without any impedance.

        The voltage law does not divide the flow in such a loop, so the closing branch is a two-way link.
        """
        self._note_resistances()
        free = self._closing_loops_without_impedance()
        names, capacity = self.names(), self._capacity()
        start, end = (self.table[port].to_numpy(object)[:, None] for port in ("bus0", "bus1"))
        lines = {
            "line_from": start,
            "line_to": end,
            "line_reactance": self._reactance(free)[:, None],
            "line_capacity": capacity,
        }
        if (shift := self._shift()).any():
            lines["line_phase_shift"] = shift
        links = {
            "link_from": start,
            "link_to": end,
            "link_capacity": capacity,
            "link_flow_min": 0 - capacity,
            "link_efficiency": np.ones((len(names), 1)),
            "link_cost": np.zeros((len(names), 1)),
        }
        link_names = self.table["kind"].to_numpy(object) + " " + self.table.index.to_numpy(object)
        self._note(free, "closes a loop without impedance, where flow is free, and became a two-way link")
        return Table(names, lines).take(~free), Table(link_names, links).take(free)

    def _series(self, kind: str, attribute: str) -> np.ndarray:
        return self.components.series(kind, attribute, self.typed[kind])

    def _shift(self) -> np.ndarray:
        """Return the phase shifts in radians: 0 on radial branches, and all 0 if they cancel in all loops."""
        degrees = stacked(
            [np.zeros((len(self.typed["Line"]), 1)), self._series("Transformer", "phase_shift")]
        )
        drives = (np.abs(self.loops @ degrees) > _LOOP_SHIFT_TOLERANCE).any()
        return np.radians(degrees) * self._in_loops()[:, None] * drives

    def names(self) -> np.ndarray:
        """Return the branches' names. A line and a transformer that share one get their kinds in front."""
        names, kinds = self.table.index.to_numpy(object), self.table["kind"].to_numpy(object)
        return np.where(self.table.index.duplicated(keep=False), kinds + " " + names, names)

    def _capacity(self) -> np.ndarray:
        capacity = stacked(
            [
                share_of(self.components.size(kind, self.typed[kind]), self._series(kind, "s_max_pu"))
                for kind in _KINDS
            ]
        )
        return capacity[:, :1] if (capacity == capacity[:, :1]).all() else capacity

    def _carrier(self) -> np.ndarray:
        """Return the carrier of each branch's island, which PyPSA takes from the island's first bus."""
        first = topology.first_buses(self.start, self.end, len(self.buses))
        return self.buses["carrier"].to_numpy(object)[first[self.start]]

    def _impedance(self) -> np.ndarray:
        reactance, resistance = (self.table[name].to_numpy(float) for name in ("x_pu_eff", "r_pu_eff"))
        return np.where(self._carrier() == "AC", reactance, resistance)

    def _in_loops(self) -> np.ndarray:
        return np.isin(np.arange(len(self.table)), self.loops.indices)

    def _closing_loops_without_impedance(self) -> np.ndarray:
        closing = self._impedance() == 0
        closing[closing] = ~topology.spanning_forest(self.start[closing], self.end[closing], len(self.buses))
        return closing

    def _reactance(self, free: np.ndarray) -> np.ndarray:
        """Return the impedances, with a stand-in for each that is 0 or not finite."""
        impedance = self._impedance()
        usable = np.isfinite(impedance) & (impedance != 0)
        smallest = np.abs(impedance[usable]).min() if usable.any() else 1.0
        meshed = np.zeros(len(impedance), bool)
        remaining_loops = topology.loops(self.start[~free], self.end[~free], len(self.buses))
        meshed[np.flatnonzero(~free)[remaining_loops.indices]] = True
        self._note(
            meshed & ~usable, "has no impedance (x, or r if not AC) in a loop, and got a negligible one"
        )
        return np.where(usable, impedance, np.where(meshed, _NEGLIGIBLE_IMPEDANCE * smallest, smallest))

    def _note_resistances(self) -> None:
        misnamed = self._in_loops() & ~np.isin(self._carrier(), ("AC", "DC"))
        self._note(
            misnamed, "the carrier of its buses is not AC, so as in PyPSA r divides the flow, and not x"
        )

    def _by_kind(self, which: np.ndarray) -> Iterator[tuple[str, pd.Index]]:
        for kind in _KINDS:
            if len(names := self.table.index[which & (self.table["kind"] == kind).to_numpy()]):
                yield kind, names

    def _note(self, which: np.ndarray, text: str) -> None:
        for kind, names in self._by_kind(which):
            self.components.note(kind, names, text)


def _with_types(components: Components) -> dict[str, pd.DataFrame]:
    """Return the branch tables with standard types applied and per-unit impedances computed.

    PyPSA writes those into the network, so it is given a copy.
    """
    if not any(len(components.table(kind)) for kind in _KINDS):
        return {kind: components.table(kind) for kind in _KINDS}
    copy = components.pypsa.Network(ignore_standard_types=True)
    for component in ("Bus", "LineType", "TransformerType", *_KINDS):
        table, status = components.table(component), copy.components[component].defaults.status
        inputs = table.columns.intersection(status.index[status.str.startswith("Input")])
        if len(table):
            copy.add(component, table.index, **table[inputs], overwrite=True)
    try:
        copy.calculate_dependent_values()
    except ValueError as error:  # a type that does not exist
        raise InputError(f"PyPSA cannot work out the impedances: {error}") from error
    return {kind: copy.components[kind].static for kind in _KINDS}
