"""PyPSA's generators as those of a case.

A generator gives its bus `sign` times its dispatch, so one with a sign of 0.001 is described in kW.
Here everything is in MW at the bus.
"""

from math import ceil

import numpy as np

from chp.io.pypsa.components import RAMPS, Components, Table, share_of


def generators_of(components: Components, step_hours: float) -> Table:
    fleet = _Fleet(components, step_hours)
    fields = {
        "generator_zone": components.labels("Generator", "bus"),
        "technology": components.labels("Generator", "carrier"),
        "committable": fleet.committable,
    }
    for part in (fleet.output_limits, fleet.costs, fleet.minimum_times, fleet.ramps, fleet.initial_state):
        fields |= part()
    return Table(components.names("Generator"), fields)


def status_of(components: Components, on: np.ndarray) -> dict[str, np.ndarray]:
    """Return PyPSA's status, start_up and shut_down tables for a commitment.

    A committable generator of 0 MW gets the status that costs least.
    """
    fleet, on = _Fleet(components, 1.0), on.copy()
    for unit in np.flatnonzero(fleet.status_only).tolist():
        on[unit] = fleet.cheapest_status(unit)[1]
    switch, committable = np.diff(on, prepend=fleet.was_on), fleet.committable | fleet.status_only
    return {
        "status": np.where(committable, on, 1),
        "start_up": switch.clip(0) * committable,
        "shut_down": (-switch).clip(0) * committable,
    }


class _Fleet:
    def __init__(self, components: Components, step_hours: float) -> None:
        self.components, self.step_hours = components, step_hours
        self.sign = self.get("sign")
        self.size = components.size("Generator") * np.abs(self.sign)
        # In a case, a committable unit of 0 MW is on outage, whereas PyPSA lets it stay on.
        self.committable = (self.get("committable") > 0) & (self.size != 0)
        self.status_only = (self.get("committable") > 0) & (self.size == 0)
        self.was_on = (self.get("down_time_before") == 0) & (self.get("up_time_before") > 0)

    def get(self, attribute: str) -> np.ndarray:
        return self.components.series("Generator", attribute)

    def if_committable(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.committable, values, 0.0)

    def output_limits(self) -> dict[str, np.ndarray]:
        low, high = (share_of(self.size, self.get(name)) for name in ("p_min_pu", "p_max_pu"))
        if (consumes := self.sign < 0).any():
            low, high = np.where(consumes, 0 - high, low), np.where(consumes, 0 - low, high)
        return {"power_min": low, "power_max": np.where(self.committable & (high < low), 0.0, high)}

    def costs(self) -> dict[str, np.ndarray]:
        no_load_cost = self.if_committable(self.get("stand_by_cost"))
        for unit in np.flatnonzero(self.status_only).tolist():
            no_load_cost[unit] = self.cheapest_status(unit)[0] / self.components.weights("objective").sum()
        charged = self.components.names("Generator")[self.status_only[:, 0] & no_load_cost.any(axis=1)]
        text = "is committable with a p_nom of 0 MW; its cheapest status is charged evenly over time"
        self.components.note("Generator", charged, text)
        return {
            "marginal_cost": self.get("marginal_cost") / self.sign,
            "no_load_cost": no_load_cost,
            "startup_cost": self.if_committable(self.get("start_up_cost")),
            "shutdown_cost": self.if_committable(self.get("shut_down_cost")),
        }

    def minimum_times(self) -> dict[str, np.ndarray]:
        return {
            name: self.if_committable(self.get(name)) * self.step_hours
            for name in ("min_up_time", "min_down_time")
        }

    def ramps(self) -> dict[str, np.ndarray]:
        up, down, start, stop = (self.get(attribute)[:, :1] for attribute in RAMPS)
        # PyPSA writes a ramp row if either of its two limits is set, with 1 for the other.
        has_up, has_down = ~np.isnan(np.fmin(up, start)), ~np.isnan(np.fmin(down, stop))
        up, down, start, stop = (
            share_of(self.size, np.where(np.isnan(limit), 1, limit)) for limit in (up, down, start, stop)
        )
        rise, fall = np.where(has_up, up, np.inf), np.where(has_down, down, np.inf)
        # Its ramp-up row also holds at a stop, and its ramp-down row at a start, unless it is extendable.
        holds_at_switch = self.committable & (self.get("p_nom_extendable") == 0)
        return {
            "ramp_up": np.where(self.sign > 0, rise, fall) / self.step_hours,
            "ramp_down": np.where(self.sign > 0, fall, rise) / self.step_hours,
            "startup_limit": np.where(has_up & self.committable, start, np.inf),
            "shutdown_limit": np.where(has_down & self.committable, stop, np.inf),
            "shutdown_power_min": np.where(has_up & holds_at_switch, np.fmax(start - up, 0), 0.0),
            "startup_power_min": np.where(has_down & holds_at_switch, np.fmax(stop - down, 0), 0.0),
        }

    def initial_state(self) -> dict[str, np.ndarray]:
        power = np.where(self.was_on | ~self.committable, self.get("p_init") * self.sign, 0.0)
        return {
            "initial_on": self.was_on,
            "initial_hours": self._snapshots_before() * self.step_hours,
            "initial_power": self._free_to_stop_at_once(power),
        }

    def _free_to_stop_at_once(self, power: np.ndarray) -> np.ndarray:
        """Return the initial outputs, set so that a unit may stop in the first step where PyPSA lets it.

        Without p_init, PyPSA allows that even to a unit whose shut-down limit is below its minimum. In a case
        the unit needs an initial output within that limit. It gets one unless that would restrict its first
        ramp.
        """
        ramps, limits = self.ramps(), self.output_limits()
        stop, low, high = ramps["shutdown_limit"], limits["power_min"][:, :1], limits["power_max"][:, :1]
        never_stops = np.isnan(power[:, :1]) & (stop < low)
        harmless = (stop + ramps["ramp_up"] * self.step_hours >= high) & (stop >= ramps["shutdown_power_min"])
        text = "has a ramp_limit_shut_down below p_min_pu, so it stays on; PyPSA may stop it at once"
        self.components.note(
            "Generator", self.components.names("Generator")[(never_stops & ~harmless)[:, 0]], text
        )
        return np.where(never_stops & harmless, stop, power)

    def _snapshots_before(self) -> np.ndarray:
        """Return how many snapshots each unit has been on, or off. With neither given, it was always off."""
        on, off = self.get("up_time_before"), self.get("down_time_before")
        return np.where(self.was_on, on, np.where(off > 0, off, np.inf))

    def cheapest_status(self, unit: int) -> tuple[float, list[int]]:
        """Return the cost and the statuses of the cheapest commitment of a unit that produces nothing."""
        weight = self.components.weights("objective")
        stand_by, start, stop = (
            np.broadcast_to(self.get(name)[unit], weight.shape)
            for name in ("stand_by_cost", "start_up_cost", "shut_down_cost")
        )
        # Each pair is for off, then on.
        minimum = [self.get(name)[unit, 0] for name in ("min_down_time", "min_up_time")]
        switch_to = [stop, start]
        spent = [np.zeros(len(weight) + 1), np.concatenate([[0], np.cumsum(stand_by * weight)])]
        to_go = np.zeros((2, len(weight) + 1))  # from a snapshot in which it is free to switch
        switches = np.zeros(to_go.shape, bool)

        def holding(status: int, first: int, snapshots: float) -> float:
            end = min(first + ceil(snapshots), len(weight))
            return float(spent[status][end] - spent[status][first] + to_go[status, end])

        for at in reversed(range(len(weight))):
            for status, other in ((0, 1), (1, 0)):
                staying = holding(status, at, 1)
                switching = switch_to[other][at] + holding(other, at, max(minimum[other], 1))
                to_go[status, at], switches[status, at] = min(staying, switching), switching < staying
        status = int(self.was_on[unit, 0])
        left = max(minimum[status] - self._snapshots_before()[unit, 0], 0)
        cost, path = holding(status, 0, left), [status] * ceil(left)
        while len(path) < len(weight):
            switching_now = switches[status, len(path)]
            status = 1 - status if switching_now else status
            path += [status] * (ceil(max(minimum[status], 1)) if switching_now else 1)
        return cost, path[: len(weight)]
