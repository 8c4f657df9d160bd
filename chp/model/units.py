"""Generators as plain arrays, in steps and in money per step: what the rows and the kernel both read."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.case.consistency import ROUNDING
from chp.case.schema import RESERVES
from chp.model.costs import Fuels, production_cost

UP, DOWN, NON_SPINNING = range(len(RESERVES))


class Units(NamedTuple):
    """The first axis is the generator; t is time, k the segment and s the start type.

    A limit that cannot bind is infinite. Both power limits are 0 where a unit is unavailable.
    """

    zone: np.ndarray
    power_min: np.ndarray  # (t)
    power_max: np.ndarray  # (t)
    base_cost: np.ndarray  # (t) of a step at minimum output
    width: np.ndarray  # (t, k) MW above the minimum
    slope: np.ndarray  # (t, k) cost of a MW for the step
    startup_cost: np.ndarray  # (t)
    shutdown_cost: np.ndarray  # (t)
    start_types: np.ndarray  # how many, at least 1; the arrays below repeat the last
    type_lag: np.ndarray  # (s) steps offline from which the type applies
    type_first_step: np.ndarray  # (s) the step from which it applies to a unit off since before the horizon
    type_cost: np.ndarray  # (s)
    ramp_up: np.ndarray
    ramp_down: np.ndarray
    startup_limit: np.ndarray
    shutdown_limit: np.ndarray
    shutdown_power_limit: np.ndarray  # at most shutdown_limit
    startup_floor: np.ndarray  # least output in a run's first step; 0 if the minimum covers it
    shutdown_floor: np.ndarray
    min_up: np.ndarray
    min_down: np.ndarray
    initial_on: np.ndarray
    initial_power: np.ndarray  # infinite if unknown or off
    must_on: np.ndarray  # (t) must-run, and what the initial state demands
    may_on: np.ndarray  # (t) outages, and what the initial state forbids
    reserve_up_max: np.ndarray
    reserve_down_max: np.ndarray
    non_spinning: np.ndarray  # (t) MW held while off

    def take(self, which: np.ndarray | slice) -> "Units":
        return Units(*(np.ascontiguousarray(each[which]) for each in self))

    def head(self, steps: int) -> "Units":
        """The same units over the first steps only."""
        timed = {
            name: np.ascontiguousarray(each[:, :steps])
            for name, each in self._asdict().items()
            if each.ndim > 1 and not name.startswith("type_")
        }
        return self._replace(**timed)

    def dented(self) -> np.ndarray:
        """Whose cost curve is not convex, beyond rounding."""
        steepest = np.full(self.power_min.shape, -np.inf)
        dent = np.zeros(steepest.shape, bool)
        for k in range(self.width.shape[2]):
            slope, present = self.slope[..., k], self.width[..., k] > 0
            dent |= present & (steepest - slope > ROUNDING * np.abs(slope))
            steepest = np.where(present, np.maximum(steepest, slope), steepest)
        return np.asarray(dent.any(axis=1))

    def ramped(self) -> np.ndarray:
        return np.isfinite(self.ramp_up) | np.isfinite(self.ramp_down)

    def holds_reserve(self) -> np.ndarray:
        return (self.reserve_up_max > 0) | (self.reserve_down_max > 0) | self.non_spinning.any(axis=1)

    def costless_to_keep_on(self) -> np.ndarray:
        """Who loses nothing by being on whenever it may: its commitment decides nothing."""
        idle = (self.power_min == 0) & (self.base_cost == 0) & (self.non_spinning == 0)
        free = (idle & (self.startup_cost == 0) & (self.shutdown_cost == 0)).all(axis=1)
        free &= ~self.type_cost.any(axis=1) & (self.min_up == 1) & (self.min_down == 1) & ~self.ramped()
        free &= np.isinf(self.startup_limit) & np.isinf(self.shutdown_power_limit)
        free &= (self.startup_floor == 0) & (self.shutdown_floor == 0)
        return free & (self.may_on | (~self.must_on & (self.power_max == 0))).all(axis=1)

    def starts(self, on: np.ndarray) -> np.ndarray:
        return on & ~np.column_stack([self.initial_on, on[:, :-1]])

    def costs(self, on: np.ndarray, power: np.ndarray) -> dict[str, np.ndarray]:
        """What a schedule costs in each step, by cause."""
        step = np.arange(on.shape[1])
        below = np.cumsum(self.width, axis=2) - self.width
        filled = np.clip((power - self.power_min)[..., None] - below, 0, self.width)
        was_on = np.column_stack([self.initial_on, on[:, :-1]])
        stopped = np.maximum.accumulate(np.where(was_on, step, -1), axis=1)[..., None]
        reached = np.where(
            stopped < 0,
            step[:, None] >= self.type_first_step[:, None, :],
            step[:, None] - stopped >= self.type_lag[:, None, :],
        )
        type_cost = np.take_along_axis(self.type_cost, reached[..., 1:].sum(axis=2), 1)
        return {
            "running": on * (self.base_cost + (filled * self.slope).sum(axis=2)),
            "startup": (on & ~was_on) * (self.startup_cost + type_cost),
            "shutdown": (was_on & ~on) * self.shutdown_cost,
        }

    def cost(self, on: np.ndarray, power: np.ndarray) -> np.ndarray:
        return np.sum([each.sum(axis=1) for each in self.costs(on, power).values()], axis=0)


def units_of(case: xr.Dataset, fuels: Fuels, required: np.ndarray) -> Units:
    """`required[reserve, zone]` tells where a reserve is wanted; elsewhere nobody holds it."""

    def field(name: str) -> np.ndarray:
        return arrays.values(case, name)

    step_hours, horizon, hours = float(field("step_hours")), case.sizes["time"], arrays.hours(case)

    def steps(duration: np.ndarray, least: int) -> np.ndarray:
        return np.ceil(duration / step_hours - 1e-9).clip(least, horizon + 1).astype(np.int64)

    zone, committable = arrays.zone_positions(case, "generator_zone"), field("committable")
    low, high = field("power_min"), field("power_max") * field("availability")
    in_service = ~committable[:, None] | (high > 0)
    available = in_service & (high >= low - 2 * ROUNDING * np.abs(low))
    low, high = np.where(available, low, 0.0), np.where(available, np.maximum(high, low), 0.0)
    base, width, slope = production_cost(case, fuels, low, high)

    initial_on, elapsed = field("initial_on") | ~committable, field("initial_hours")
    known = initial_on & ~np.isnan(field("initial_power"))
    initial_power = np.where(known, field("initial_power"), np.inf)
    top, floor = high.max(axis=1, initial=0), low.max(axis=1, initial=0)

    def limit(name: str) -> np.ndarray:
        return np.where(field(name) < top, np.maximum(field(name), floor), np.inf)

    step = np.arange(horizon)
    owed = steps(np.where(initial_on, field("min_up_time"), field("min_down_time")) - elapsed, 0)
    held = step < owed[:, None]
    must_on = ((field("must_run") | ~committable[:, None]) & in_service) | (held & initial_on[:, None])
    stop_from = np.minimum(field("shutdown_limit"), field("shutdown_power_limit"))
    must_on[:, 0] |= known & (initial_power > stop_from * (1 + ROUNDING))
    must_on[:, 0] |= known & (initial_power < field("shutdown_power_min") * (1 - ROUNDING)) & committable

    def least(name: str) -> np.ndarray:
        return np.where(
            (available & (field(name)[:, None] > low * (1 + ROUNDING))).any(axis=1) & committable,
            field(name),
            0.0,
        )

    def ramp(name: str, after: np.ndarray, before: np.ndarray, sign: int) -> np.ndarray:
        swing = np.where(available[:, 1:] & available[:, :-1], sign * (after[:, 1:] - before[:, :-1]), 0)
        first = np.where(known, sign * (after[:, 0] - initial_power), 0)
        rate = field(name) * step_hours
        return np.where(rate < np.maximum(swing.max(axis=1, initial=0), first), rate, np.inf)

    def spinning(name: str, reserve: int) -> np.ndarray:
        most = np.where(np.isnan(field(name)), np.where(committable, np.inf, 0), field(name))
        room = (high - low).max(axis=1)
        return np.where(required[reserve, zone] & (room > 0), np.where(most < room, most, np.inf), 0.0)

    count, type_hours, type_cost = _start_types(field("start_type_hours"), field("start_type_cost"))
    non_spinning = field("reserve_non_spinning_max") * 1.0
    non_spinning[~required[NON_SPINNING, zone]] = 0
    return Units(
        zone=zone,
        power_min=low,
        power_max=high,
        base_cost=np.where(available, base * hours, 0.0),
        width=width,
        slope=slope * hours[:, None],
        startup_cost=field("startup_cost") + fuels.startup_cost(),
        shutdown_cost=field("shutdown_cost") + 0.0,
        start_types=count,
        type_lag=steps(type_hours, 1),
        type_first_step=steps(type_hours - elapsed[:, None], 0),
        type_cost=type_cost,
        ramp_up=ramp("ramp_up", high, low, 1),
        ramp_down=ramp("ramp_down", low, high, -1),
        startup_limit=limit("startup_limit"),
        shutdown_limit=limit("shutdown_limit"),
        shutdown_power_limit=np.minimum(limit("shutdown_limit"), limit("shutdown_power_limit")),
        startup_floor=least("startup_power_min"),
        shutdown_floor=least("shutdown_power_min"),
        min_up=steps(field("min_up_time"), 1),
        min_down=steps(field("min_down_time"), 1),
        initial_on=initial_on,
        initial_power=initial_power,
        must_on=must_on,
        may_on=available & ~(held & ~initial_on[:, None]),
        reserve_up_max=spinning("reserve_up_max", UP),
        reserve_down_max=spinning("reserve_down_max", DOWN),
        non_spinning=np.minimum(non_spinning[:, None], high.clip(0)),
    ).take(slice(None))


def _start_types(hours: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    hours, cost = (np.pad(each, [(0, 0), (0, 1)], constant_values=np.nan) for each in (hours, cost))
    count = np.maximum((~np.isnan(hours)).sum(axis=1), 1)
    own = np.minimum(np.arange(count.max(initial=1)), count[:, None] - 1)
    hours, cost = (np.nan_to_num(np.take_along_axis(each, own, 1)) for each in (hours, cost))
    hours[:, 0] = 0
    return count, hours, cost
