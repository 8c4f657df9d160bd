"""A case's lines in plain arithmetic: flows from injections, prices from multipliers, and broken limits."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays, graph
from chp.case.wording import refusal
from chp.errors import Problem
from chp.model.algebra import groups
from chp.participants.grid.limits import BASE_CASE, Limits
from chp.participants.grid.outages import Found, Outages
from chp.participants.grid.topology import Resonance, Topology

# A limit that is exceeded by less than this share of the largest flow is met but for rounding.
_OVERLOAD_NOISE_SHARE = 1e-10
# The most limits that a model may hold if it is to have them all.
_MOST_LISTED = 2_000_000
_FEW_LIMITS = 2000
# A shift factor below this share of its row's largest is 0 but for rounding.
_NO_FACTOR = 1e-13

_TIGHT_HEADROOM = 1e-6  # MW: a limit with less room is tight
_TIGHT_HEADROOM_SHARE = 1e-8  # of the largest flow


class Screening(NamedTuple):
    """For each line and step with an overload: the limit that is exceeded most, and by how many MW."""

    worst: Limits
    excess: np.ndarray


class Grid:
    """Every zone is a bus, and one without lines an island of its own. Arrays are by (line, time).

    `reference` is, by (bus, time), the bus that stands for its island. A hard limit's `overload_price` is
    infinite.
    """

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.hours, self.buses = case, arrays.hours(case), case.sizes["zone"]
        self._read_limits()
        with self._refusing_resonance():
            self._read_topologies()
        self._outages: dict[int, Outages] = {}

    def _read_limits(self) -> None:
        normal, emergency, price, self.in_service = (
            arrays.values(self.case, f"line_{name}")
            for name in ("capacity", "emergency_capacity", "overload_price", "in_service")
        )
        self.capacity = np.where(self.in_service, normal, np.inf)
        self.emergency_capacity = np.where(self.in_service & ~np.isnan(emergency), emergency, self.capacity)
        self.overload_price = np.where(np.isnan(price), np.inf, price)

    def _read_topologies(self) -> None:
        start, end = (arrays.positions(self.case, f"line_{side}") for side in ("from", "to"))
        reactance, contingency = (
            arrays.values(self.case, f"line_{name}") for name in ("reactance", "contingency")
        )
        in_service, self.topology_of = graph.topologies(self.in_service)
        self.topologies = [Topology(start, end, reactance, lines, self.buses) for lines in in_service]
        self.steps_of = groups(self.topology_of)
        self.lost = [np.flatnonzero(contingency & topology.meshed) for topology in self.topologies]
        self.reference = np.array([topology.reference for topology in self.topologies]).T[:, self.topology_of]

    @contextmanager
    def _refusing_resonance(self) -> Iterator[None]:
        try:
            yield
        except Resonance:
            text = "negative ones cancel the others, now or after an outage, so flows are not determined"
            raise refusal(self.case, [Problem(text, "line_reactance")]) from None

    @cached_property
    def loop_flows(self) -> np.ndarray:
        """What the phase shifts drive round the grid when nothing is injected."""
        shift = arrays.values(self.case, "line_phase_shift")
        flows = np.zeros(shift.shape)
        for topology, steps in zip(self.topologies, self.steps_of, strict=True):
            if (pushed := shift[:, steps] * (topology.susceptance * topology.meshed)[:, None]).any():
                flows[:, steps] = topology.flows(topology.bus_incidence @ pushed) - pushed
        return flows

    def flows(self, injection: np.ndarray, *, refined: bool = True) -> np.ndarray:
        """Return the flows for injections by (bus, time). Each reference bus takes its island's imbalance."""
        if len(self.topologies) == 1:
            return self.topologies[0].flows(injection, refined=refined) + self.loop_flows
        flows = self.loop_flows.copy()
        for topology, steps in zip(self.topologies, self.steps_of, strict=True):
            flows[:, steps] += topology.flows(injection[:, steps], refined=refined)
        return flows

    def exports(self, flows: np.ndarray) -> np.ndarray:
        """Return the MW by (bus, time) that these flows carry away."""
        return self.topologies[0].bus_incidence @ flows

    def by_island(self, values: np.ndarray) -> np.ndarray:
        """Sum values by (bus, time) over each island, and put each sum at the island's reference bus."""
        return np.bincount(self.island_at, values.ravel(), values.size).reshape(values.shape)

    def of_island(self, values: np.ndarray) -> np.ndarray:
        """Return, for each bus and step, the value at its island's reference bus."""
        return values.ravel()[self.island_at].reshape(values.shape)

    @cached_property
    def island_at(self) -> np.ndarray:
        """`reference`, with both sides flattened from (bus, time)."""
        return (self.reference * len(self.hours) + np.arange(len(self.hours))).ravel()

    def congestion(self, limits: Limits) -> np.ndarray:
        """Return by (bus, time) how far these priced limits put the price above the reference bus's."""
        weights = (-limits.price @ self.rows(limits)).reshape(self.capacity.shape)
        added, is_priced = np.zeros((self.buses, len(self.hours))), weights.any(axis=0)
        for topology, steps in zip(self.topologies, self.steps_of, strict=True):
            if len(priced := steps[is_priced[steps]]):
                added[:, priced] = topology.shift_factors(weights[:, priced])
        return added

    def shift_factors(self, limits: Limits) -> np.ndarray:
        """Return by (limit, bus) what a MW sent from the bus to the reference adds to the limited flow."""
        factors = np.zeros((len(limits), self.buses))
        weights = self.rows(replace(limits, step=0 * limits.step), steps=1)
        for topology, at in zip(self.topologies, self._by_topology(limits), strict=True):
            if len(at):
                factors[at] = topology.shift_factors(weights[at].T).T
        return factors

    def on_injections(self, on_flows: sp.csr_array) -> sp.csr_array:
        """Turn rows over the flows, by (line, time), into rows over the injections, by (bus, time).

        The two differ by the rows' value at the `loop_flows`.
        """
        steps, entries = len(self.hours), on_flows.tocoo()
        line, step = np.divmod(entries.col, steps)
        pairs, pair = np.unique(entries.row.astype(int) * steps + step, return_inverse=True)
        weights = sp.csc_array((entries.data, (line, pair)), shape=(len(self.capacity), len(pairs)))
        factors = np.zeros((self.buses, len(pairs)))
        of_topologies = groups(self.topology_of[pairs % steps], len(self.topologies))
        for topology, at in zip(self.topologies, of_topologies, strict=True):
            if len(at):
                factors[:, at] = topology.shift_factors(weights[:, at])
        bus, pair = np.nonzero(np.abs(factors) > _NO_FACTOR * np.abs(factors).max(axis=0, initial=0))
        places = pairs[pair] // steps, bus * steps + pairs[pair] % steps
        return sp.csr_array((factors[bus, pair], places), shape=(on_flows.shape[0], self.buses * steps))

    def _by_topology(self, limits: Limits) -> list[np.ndarray]:
        return groups(self.topology_of[limits.step], len(self.topologies))

    def rows(self, limits: Limits, steps: int | None = None) -> sp.csr_array:
        """Return each limit's left-hand side, as a row over the flows flattened from (line, time)."""
        steps, lost = steps or len(self.hours), np.flatnonzero(limits.outage != BASE_CASE)
        row = np.append(np.arange(len(limits)), lost)
        column = np.append(limits.line, limits.outage[lost]) * steps + limits.step[row]
        factor = np.append(limits.sign, (limits.sign * limits.lodf)[lost])
        return sp.csr_array((factor, (row, column)), shape=(len(limits), len(self.capacity) * steps))

    def capacity_of(self, limits: Limits) -> np.ndarray:
        at = limits.line, limits.step
        return np.where(limits.outage == BASE_CASE, self.capacity[at], self.emergency_capacity[at])

    def headroom(self, limits: Limits, flows: np.ndarray) -> np.ndarray:
        """Return the MW that each limit has left at these flows."""
        return self.capacity_of(limits) - limits.flows(flows)

    def rent_bound(self, limits: Limits) -> np.ndarray:
        """Return by step an upper bound on the congestion rent at the prices that these multipliers imply."""
        earned = limits.price * self.headroom(limits, self.loop_flows)
        return np.bincount(limits.step, earned, len(self.hours)) * self.hours

    def screen(self, flows: np.ndarray) -> Screening:
        """Check every line in the base case and under every outage."""
        least = np.maximum(np.abs(flows) - self.capacity, 0)
        rounding = _OVERLOAD_NOISE_SHARE * np.abs(flows).max()
        line, step = np.nonzero(least > rounding)
        base = Limits.of(line, np.full(len(line), BASE_CASE), step, np.sign(flows[line, step]), 0.0 * line)
        overloaded: list[Found] = [(base, least[line, step])]
        for outages, steps in self._secured(flows):
            for limits, excess in outages.exceeded(flows[:, steps], least[:, steps] + rounding):
                overloaded.append((replace(limits, step=steps[limits.step]), excess))
        limits, excess = (
            Limits.join([part for part, _ in overloaded]),
            np.concatenate([amounts for _, amounts in overloaded]),
        )
        worst_first = np.argsort(-excess, kind="stable")
        first = np.unique(self.overload_at(limits)[worst_first], return_index=True)[1]
        return Screening(limits.take(worst_first[first]), excess[worst_first[first]])

    def _secured(self, flows: np.ndarray) -> Iterator[tuple[Outages, np.ndarray]]:
        """Yield the `Outages` and the steps of each topology that has contingencies and emergency limits."""
        for at, (topology, steps, lost) in enumerate(
            zip(self.topologies, self.steps_of, self.lost, strict=True)
        ):
            if at not in self._outages and len(lost) and np.isfinite(self.emergency_capacity[:, steps]).any():
                capacity, typical = self.emergency_capacity[:, steps], np.abs(flows[:, steps]).max(axis=1)
                with self._refusing_resonance():
                    self._outages[at] = Outages(topology, lost, capacity, typical)
            if at in self._outages:
                yield self._outages[at], steps

    @cached_property
    def far_beyond_limits(self) -> float:
        """A transfer in MW so large that it would break any limit that it touches."""
        sizes = np.concatenate(
            [self.capacity, self.emergency_capacity, np.abs(arrays.values(self.case, "demand"))]
        )
        return float(1e3 * sizes[np.isfinite(sizes)].max(initial=1))

    def overload_at(self, limits: Limits) -> np.ndarray:
        """Return the position of the overload that relaxes each limit, in (line, time) flattened."""
        return limits.line * len(self.hours) + limits.step

    def overloads(self, screening: Screening) -> np.ndarray:
        """Return the overloads in MW, by (line, time)."""
        overloads = np.zeros(self.capacity.shape)
        overloads[screening.worst.line, screening.worst.step] = screening.excess
        return overloads

    def overload_cost(self, screening: Screening, tolerance: float) -> np.ndarray:
        """Return the overloads' cost by step: infinite if a hard limit is exceeded by over `tolerance` MW."""
        worst, excess = screening
        price = self.overload_price[worst.line, worst.step]
        cost = np.where(np.isinf(price) & (excess <= tolerance), 0.0, price) * excess
        return np.bincount(worst.step, cost, len(self.hours)) * self.hours

    def unwatched_violations(
        self, screening: Screening, flows: np.ndarray, watched: Limits, most: int | None = None
    ) -> Limits:
        """Return the broken limits that are worse than any watched limit of their line and step.

        Only the `most` worst of each step are returned, if that is given.
        """
        known = np.zeros(flows.size)
        np.maximum.at(known, self.overload_at(watched), -self.headroom(watched, flows))
        beyond = screening.excess - known[self.overload_at(screening.worst)]
        new = np.flatnonzero(beyond > _OVERLOAD_NOISE_SHARE * np.abs(flows).max())
        new = new[np.lexsort((-beyond[new], screening.worst.step[new]))]
        step = screening.worst.step[new]
        rank = np.arange(len(new)) - np.searchsorted(step, step)
        return screening.worst.take(new[rank < (most or len(new))])

    def broken_limits(self, flows: np.ndarray, watched: Limits) -> Limits:
        """Screen these flows for all `unwatched_violations`."""
        return self.unwatched_violations(self.screen(flows), flows, watched)

    def base_limits(self) -> Limits:
        """Return all limits of the base case, in which no line is lost."""
        sign, line, step = np.nonzero(np.broadcast_to(np.isfinite(self.capacity), (2, *self.capacity.shape)))
        return Limits.of(line, np.full(len(line), BASE_CASE), step, 1 - 2 * sign, 0.0 * line)

    def count_of_limits(self) -> int:
        outages = np.array([len(lost) for lost in self.lost])[self.topology_of]
        return 2 * int(
            np.isfinite(self.capacity).sum() + np.isfinite(self.emergency_capacity).sum(axis=0) @ outages
        )

    @property
    def has_few_limits(self) -> bool:
        """Whether the limits are few enough for a pricing rule to put them all in its model."""
        return self.count_of_limits() <= _FEW_LIMITS

    def all_limits(self) -> Limits:
        if any(map(len, self.lost)) and (count := self.count_of_limits()) > _MOST_LISTED:
            text = (
                f"this needs a model with all {count:,} limits of the grid, and the most is {_MOST_LISTED:,}"
            )
            raise refusal(self.case, [Problem(text, "line_contingency")])
        with np.errstate(invalid="ignore"):
            return self.tight_limits(self.loop_flows, np.inf)

    def tight_limits(self, flows: np.ndarray, within: float | None = None) -> Limits:
        """Return the limits with no headroom at these flows, or with less than `within` MW.

        A line's overload counts as part of its capacity.
        """
        within = _TIGHT_HEADROOM + _TIGHT_HEADROOM_SHARE * np.abs(flows).max() if within is None else within
        least = self.overloads(self.screen(flows)) - within
        base = self.base_limits()
        tight = [base.take(-self.headroom(base, flows) > least[base.line, base.step])]
        for outages, steps in self._secured(flows):
            near = (limits.line for limits, _ in outages.exceeded(flows[:, steps], least[:, steps]))
            lines = outages.monitored if within == np.inf else np.unique(np.concatenate(list(near)))
            for limits in outages.reached(flows[:, steps], least[:, steps], lines):
                tight.append(replace(limits, step=steps[limits.step]))
        return Limits.join(tight)

    def existing_limits(
        self, line: np.ndarray, outage: np.ndarray, step: np.ndarray, sign: np.ndarray, price: np.ndarray
    ) -> Limits:
        """Return those of these limits that the grid has, with their LODFs computed anew."""
        limits = Limits(line, outage, step, sign, np.zeros(len(line)), price)
        is_real = np.isfinite(self.capacity_of(limits)) & (outage != line)
        for topology, lost, at in zip(self.topologies, self.lost, self._by_topology(limits), strict=True):
            is_real[at] &= np.isin(outage[at], np.append(lost, BASE_CASE))
            if len(at := at[is_real[at] & (outage[at] != BASE_CASE)]):
                distinct, column = np.unique(outage[at], return_inverse=True)
                flows, bypass = topology.outage_transfers(distinct)
                limits.lodf[at] = flows[line[at], column] / bypass[column]
        return limits.take(is_real)
