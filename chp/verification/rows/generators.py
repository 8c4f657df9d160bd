"""Checks of generators' schedules, straight from the fields of the case."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from chp.case.schema import RESERVES, STEP_TOLERANCE
from chp.errors import Problem
from chp.verification.rows.reading import Reading

_BELOW_MINIMUM_SHARE = 1e-8  # a unit whose maximum is this little below its minimum can still start


def generator_faults(
    case: xr.Dataset,
    generator: np.ndarray,
    on: np.ndarray,
    power: np.ndarray,
    reserve: np.ndarray | None = None,
) -> tuple[list[Problem], np.ndarray]:
    """Return the faults and the cost of each schedule. `reserve` is by (schedule, product, time)."""
    read = Reading(case)
    if not len(generator):
        return [], np.zeros(0)
    rows = _Rows(read, generator, on, power)
    reserve = np.zeros((len(on), len(read.products), read.steps)) if reserve is None else reserve
    by_direction = (reserve[:, read.direction == direction].sum(axis=1) for direction in RESERVES)
    faults = [*rows.limits(*by_direction), *rows.products(reserve), *rows.times()]
    return faults, rows.cost() + (rows["reserve_cost"] * reserve).sum(axis=1) @ read.hours


class _Rows:
    def __init__(self, read: Reading, generator: np.ndarray, on: np.ndarray, power: np.ndarray) -> None:
        self.read, self.generator, self.on, self.power = read, generator, on, power
        self.committable = self["committable"]
        self.was_on = np.hstack([self["initial_on"] | ~self.committable, on[:, :-1]])
        self.starts, self.stops = on & ~self.was_on, self.was_on & ~on
        # Hours in the state of the step before, as each step begins.
        self.held = np.zeros(on.shape)
        self.held[:, :1] = self["initial_hours"]
        for t in range(1, read.steps):
            self.held[:, t] = read.step + np.where(
                on[:, t - 1] == self.was_on[:, t - 1], self.held[:, t - 1], 0
            )

    def __getitem__(self, name: str) -> np.ndarray:
        values = self.read[name][self.generator]
        return values[:, None] if values.ndim == 1 else values

    def above(self, left: np.ndarray, right: np.ndarray | float, text: str) -> Iterator[Problem]:
        names = self.read.case["generator"].values[self.generator]
        # The tolerance scales with output, not with power_max: an idle unit may have 1e9 MW.
        output = np.abs(self.power).max(axis=1, keepdims=True)
        return self.read.above("generator", left * 1.0, right, text, names, output)

    def limits(self, up: np.ndarray, down: np.ndarray, standing: np.ndarray) -> Iterator[Problem]:
        on, power, step = self.on, self.power, self.read.step
        most, least = self["power_max"] * self["availability"], self["power_min"]
        in_service = (most > 0) | ~self.committable
        before = np.hstack([self["initial_power"], power[:, :-1]])
        up_before = np.hstack([np.zeros((len(on), 1)), up[:, :-1]])
        stays = on & self.was_on
        yield from self.above(
            power + up, on * most, "output plus reserve (MW) is above the available maximum"
        )
        yield from self.above(on * least, power - down, "output less reserve (MW) is below power_min")
        for name, held in (("reserve_up_max", up), ("reserve_down_max", down)):
            yield from self.above(held, self[name], f"reserve (MW) is above {name}")
        together = np.where(self["reserve_non_spinning_max"] > 0, self["reserve_non_spinning_max"], np.inf)
        allowed = np.where(~on & (most >= least * (1 - _BELOW_MINIMUM_SHARE)), np.minimum(together, most), 0)
        yield from self.above(standing, allowed, "non-spinning reserve (MW) is above what the unit can hold")
        yield from self.above(
            stays * (power + up - before), self["ramp_up"] * step, "the rise (MW) is above ramp_up"
        )
        yield from self.above(
            stays * (before - power + down), self["ramp_down"] * step, "the fall (MW) is above ramp_down"
        )
        yield from self.above(
            self.starts * (power + up), self["startup_limit"], "the start (MW) is above startup_limit"
        )
        # An output that is not known was at least the minimum.
        at_least = np.where(np.isnan(before), self["power_min"][:, :1], before)
        yield from self.above(
            self.stops * (at_least + up_before),
            self["shutdown_limit"],
            "the step before this stop (MW) is above shutdown_limit",
        )
        yield from self.above(
            self.stops * at_least,
            self["shutdown_power_limit"],
            "the step before this stop (MW) is above shutdown_power_limit",
        )
        for name, switch, output in (("startup", self.starts, power), ("shutdown", self.stops, before)):
            least = self[f"{name}_power_min"]
            yield from self.above(switch * (least - output), 0, f"output (MW) is below {name}_power_min")
        for broken, text in (
            (on & ~in_service, "is on during an outage"),
            (~on & in_service & (self["must_run"] | ~self.committable), "is off but must run"),
        ):
            yield from (Problem(text, where=fault.where) for fault in self.above(broken, 0, ""))

    def products(self, reserve: np.ndarray) -> Iterator[Problem]:
        read = self.read
        for at, (name, direction) in enumerate(zip(read.products, read.direction, strict=True)):
            held, most, what = reserve[:, at], self["reserve_max"][:, [at]], f"the reserve '{name}' (MW)"
            together, minutes = self[f"reserve_{direction}_max"], read["reserve_minutes"][at]
            is_eligible = together > 0 if direction == "non_spinning" else self.committable | (together > 0)
            yield from self.above(-held, 0, f"{what} is below 0")
            yield from self.above(held, most, f"{what} is above reserve_max")
            yield from self.above(
                held * (np.isnan(most) & ~is_eligible), 0, f"{what} is above reserve_{direction}_max"
            )
            if direction != "non_spinning" and minutes < np.inf:
                reach = self[f"ramp_{direction}"] * minutes / 60
                yield from self.above(held, reach, f"{what} is above what the unit ramps in its minutes")

    def times(self) -> Iterator[Problem]:
        for name, switch in (("min_up_time", self.stops), ("min_down_time", self.starts)):
            early = np.where(switch, self[name] * (1 - STEP_TOLERANCE) - self.held, 0)
            yield from self.read.above(
                "generator",
                early,
                0,
                f"switches short of {name} (h)",
                self.read.case["generator"].values[self.generator],
            )

    def cost(self) -> np.ndarray:
        running = self["no_load_cost"] + self["marginal_cost"] * self.power
        starting = self["startup_cost"].copy()
        points, curves, after, prices = (
            self[name] for name in ("curve_power", "curve_cost", "start_type_hours", "start_type_cost")
        )
        for row, power in enumerate(self.power):
            if count := np.isfinite(points[row]).sum():
                # Interpolation is linear in the costs, which may differ from step to step.
                shares = [np.interp(power, points[row, :count], corner) for corner in np.eye(count)]
                running[row] += (np.array(shares) * curves[row, :count]).sum(axis=0)
            if count := np.isfinite(after[row]).sum():
                reached = np.searchsorted(after[row, :count] * (1 - STEP_TOLERANCE), self.held[row], "right")
                starting[row] += prices[row, np.maximum(reached - 1, 0)]
        heat_rate, no_load_heat, startup_heat = (
            self[name] for name in ("heat_rate", "no_load_heat", "startup_heat")
        )
        fuel_price = self.read["fuel_price"] + self.read["fuel_co2"][:, None, None] * self.read["co2_price"]
        for row, zone in enumerate(self.read.zone_of("generator_zone")[self.generator]):
            if (burns := np.isfinite(heat_rate[row])).any():
                price = fuel_price[burns, zone]
                running[row] += (
                    price * (no_load_heat[row, burns, None] + heat_rate[row, burns, None] * self.power[row])
                ).min(axis=0)
                starting[row] += (price * startup_heat[row, burns, None]).min(axis=0)
        return (
            self.on * running * self.read.hours + self.starts * starting + self.stops * self["shutdown_cost"]
        ).sum(axis=1)
