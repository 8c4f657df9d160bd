"""The DC power flow over one set of lines in service, by a sparse LU of its Laplacian.

Each island has a *reference* bus, whose angle is 0 and which takes up whatever its injections leave over.
A line's *shift factors* are the MW that it carries for each MW sent from a bus to that reference.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from chp.case import graph
from chp.model.algebra import membership
from chp.participants.grid import cycles
from chp.participants.grid.substitution import Factors

# Susceptances that span more than this cost the LU so many digits that each solve is refined.
_WIDE_RANGE = 1e6
# A pivot below this share of its bus's susceptances is 0 but for rounding.
_SINGULAR = 1e-13


class Resonance(Exception):
    """Negative reactances cancel the others, so that the flows are not determined."""


class Topology:
    """Arrays run over all of the case's lines. One that is out of service has no `susceptance`.

    `incidence` is by (line, bus), with 1 where a line begins and -1 where it ends. `bus_incidence` is its
    transpose.
    """

    def __init__(
        self, start: np.ndarray, end: np.ndarray, reactance: np.ndarray, in_service: np.ndarray, buses: int
    ) -> None:
        self.start, self.end, self.reactance, self.in_service = start, end, reactance, in_service
        self.susceptance = in_service / reactance
        self.incidence = sp.csr_array((membership(start, buses) - membership(end, buses)).T)
        self.bus_incidence = sp.csr_array(self.incidence.T)
        self._find_islands(buses)
        self._factorise()

    def _find_islands(self, buses: int) -> None:
        """Find the islands, the `meshed` lines, which lie on a cycle, and each island's reference bus.

        The reference lies in the largest mesh, so that a radial line has factors only behind it.
        """
        start, end, lines = self.start, self.end, self.in_service
        self.island = graph.islands(start[lines], end[lines], buses)
        self.meshed = lines.copy()
        self.meshed[lines] = ~graph.bridges(start[lines], end[lines], buses)
        mesh = graph.islands(start[self.meshed], end[self.meshed], buses)
        degree = abs(self.bus_incidence) @ (2.0 * self.meshed + lines)
        best_first = np.lexsort((-degree, -np.bincount(mesh)[mesh]))
        self.reference = best_first[np.unique(self.island[best_first], return_index=True)[1]][self.island]
        self.is_reference = self.reference == np.arange(buses)

    def _factorise(self) -> None:
        """Factorise the Laplacian by LU: reactances may be negative, so it need not be definite."""
        loose = sp.diags_array(1.0 * ~self.is_reference)
        laplacian = loose @ self.bus_incidence @ sp.diags_array(self.susceptance) @ self.incidence @ loose
        matrix = sp.csc_array(laplacian + sp.diags_array(1.0 * self.is_reference))
        try:
            lu = splu(matrix, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1, options={"SymmetricMode": True})
        except RuntimeError:
            raise Resonance from None
        sizes = np.abs(self.susceptance[self.in_service])
        self._refinements = 2 if len(sizes) and sizes.max() > _WIDE_RANGE * sizes.min() else 0
        at_bus = np.where(self.is_reference, 1.0, abs(self.bus_incidence) @ np.abs(self.susceptance))
        pivots = np.abs(lu.U.diagonal()[lu.perm_c])
        if (self.susceptance < 0).any() and (pivots < _SINGULAR * at_bus).any():
            raise Resonance
        self._factors = Factors(lu)

    def angles(self, injection: np.ndarray) -> np.ndarray:
        """Return the buses' voltage angles for each column of injections."""
        angles = self._solve(injection)
        for _ in range(self._refinements):
            angles += self._solve(injection - self.bus_incidence @ self._carried(angles))
        return angles

    def flows(self, injection: np.ndarray, *, refined: bool = True) -> np.ndarray:
        """Return the lines' flows for each column of injections.

        Refined flows balance each bus to the last digits.
        """
        flows = self._carried(self._solve(injection))
        for _ in range(max(self._refinements, refined)):
            flows += self._carried(self._solve(injection - self.bus_incidence @ flows))
        return flows

    def shift_factors(self, weights: np.ndarray | sp.sparray) -> np.ndarray:
        """Return the shift factors by bus of each column's weighted sum of line flows.

        The Laplacian's symmetry makes that one solve.
        """
        injection = self.bus_incidence @ (weights * self.susceptance[:, None])
        return self.angles(injection.toarray() if sp.issparse(injection) else injection)

    def outage_transfers(self, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Send one MW from end to end of each `lost` line, and return what the other lines carry.

        That is their flows by (line, lost line), and the share of each MW that bypasses the lost line. The
        ratio of the two is the LODF.
        """
        flows, column = self.flows(self.incidence[lost].T.toarray("C"), refined=False), np.arange(len(lost))
        flows[lost, column] = 0
        # Summed at the line's first bus, since 1 less its own part would lose digits.
        bypass = (self.bus_incidence[self.start[lost]] @ flows)[column, column]
        if (np.abs(bypass) < _SINGULAR).any():
            raise Resonance
        return flows, bypass

    def _solve(self, injection: np.ndarray) -> np.ndarray:
        angles = self._factors.solve(injection)
        angles[self.is_reference] = 0
        return angles

    def _carried(self, angles: np.ndarray) -> np.ndarray:
        flows = self.incidence @ angles
        flows *= self.susceptance[:, None]
        return flows

    @cached_property
    def voltage_law(self) -> sp.csr_array:
        """The (cycle, line) rows that are 0 for the flows of any injections."""
        lines = np.flatnonzero(self.meshed)
        law = cycles.voltage_law(self.start[lines], self.end[lines], self.reactance[lines], len(self.island))
        return sp.csr_array(law @ membership(lines, len(self.start)).T)
