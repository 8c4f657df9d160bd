"""Generators as plain arrays, in steps and in money per step: what the rows and the kernel both read."""

from typing import NamedTuple

import numpy as np

from chp.case.consistency import INPUT_NOISE_SHARE


class Units(NamedTuple):
    """The first axis is the generator; t is time, k the segment, s the start type and r the reserve product.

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
    reserve_direction: np.ndarray  # (r) the same for every generator
    reserve_max: np.ndarray  # (r)
    reserve_cost: np.ndarray  # (t, r) of a MW for the step
    reserve_up_max: np.ndarray  # of all upward products together
    reserve_down_max: np.ndarray
    non_spinning: np.ndarray  # (t) the most MW of all products together while off

    def take(self, which: np.ndarray | slice) -> "Units":
        """Return some of the units. Consecutive ones are views, since a large fleet takes much memory."""
        at = np.arange(len(self.zone))[which]
        rows = slice(at[0], at[-1] + 1) if len(at) and (np.diff(at) == 1).all() else at
        return Units(*(np.ascontiguousarray(field[rows]) for field in self))

    def following(self, on: np.ndarray | None) -> "Units":
        """Return the units forced on where the commitment `on` is 1, and off where it is 0."""
        if on is None:
            return self
        return self._replace(must_on=self.must_on | (on == 1), may_on=self.may_on & (on != 0))

    def head(self, steps: int) -> "Units":
        """Return the units over the first steps only."""
        timed = {
            name: np.ascontiguousarray(field[:, :steps])
            for name, field in self._asdict().items()
            if field.ndim > 1 and not name.startswith(("type_", "reserve_direction", "reserve_max"))
        }
        return self._replace(**timed)

    def non_convex_cost(self) -> np.ndarray:
        """Return which units have a cost curve that is not convex, beyond rounding."""
        steepest = np.full(self.power_min.shape, -np.inf)
        dent = np.zeros(steepest.shape, bool)
        for k in range(self.width.shape[2]):
            slope, present = self.slope[..., k], self.width[..., k] > 0
            dent |= present & (steepest - slope > INPUT_NOISE_SHARE * np.abs(slope))
            steepest = np.where(present, np.maximum(steepest, slope), steepest)
        return np.asarray(dent.any(axis=1))

    def first_slope(self) -> np.ndarray:
        """Return the cost of the first MW above minimum, by (generator, time), or 0 if there is none."""
        return np.take_along_axis(self.slope, (self.width > 0).argmax(axis=2)[..., None], 2)[..., 0]

    def ramped(self) -> np.ndarray:
        """Return which units have a ramp limit that can bind."""
        return np.isfinite(self.ramp_up) | np.isfinite(self.ramp_down)

    def holds_reserve(self) -> np.ndarray:
        return (self.reserve_up_max > 0) | (self.reserve_down_max > 0) | self.non_spinning.any(axis=1)

    def costless_to_keep_on(self) -> np.ndarray:
        """Return which units lose nothing by being on whenever they may, so that commitment is moot."""
        idle = (self.power_min == 0) & (self.base_cost == 0) & (self.non_spinning == 0)
        free = (idle & (self.startup_cost == 0) & (self.shutdown_cost == 0)).all(axis=1)
        free &= ~self.type_cost.any(axis=1) & (self.min_up == 1) & (self.min_down == 1) & ~self.ramped()
        free &= np.isinf(self.startup_limit) & np.isinf(self.shutdown_power_limit)
        free &= (self.startup_floor == 0) & (self.shutdown_floor == 0)
        return free & (self.may_on | (~self.must_on & (self.power_max == 0))).all(axis=1)

    def starts(self, on: np.ndarray) -> np.ndarray:
        return on & ~np.column_stack([self.initial_on, on[:, :-1]])

    def type_cost_at(self, steps: np.ndarray, applies_from: np.ndarray) -> np.ndarray:
        """Return the cost of the start type that applies at `steps`.

        `applies_from` is `type_lag` for steps offline, or `type_first_step` for steps of the horizon.
        """
        return np.take_along_axis(
            self.type_cost, (steps[..., None] >= applies_from[:, None, 1:]).sum(axis=2), 1
        )

    def costs(self, on: np.ndarray, power: np.ndarray) -> dict[str, np.ndarray]:
        """Return a schedule's running, start-up and shut-down costs, each by (generator, time)."""
        step = np.arange(on.shape[1])
        below = np.cumsum(self.width, axis=2) - self.width
        filled = np.clip((power - self.power_min)[..., None] - below, 0, self.width)
        was_on = np.column_stack([self.initial_on, on[:, :-1]])
        stopped = np.maximum.accumulate(np.where(was_on, step, -1), axis=1)
        first = self.type_cost_at(step, self.type_first_step)
        later = self.type_cost_at(step - stopped, self.type_lag)
        type_cost = np.where(stopped < 0, first, later)
        return {
            "running": on * (self.base_cost + (filled * self.slope).sum(axis=2)),
            "startup": (on & ~was_on) * (self.startup_cost + type_cost),
            "shutdown": (was_on & ~on) * self.shutdown_cost,
        }

    def cost_of_reserve(self, held: np.ndarray) -> np.ndarray:
        """Return the cost by (generator, time) of the MW `held` by (generator, product, time)."""
        return np.einsum("grt,gtr->gt", held, self.reserve_cost)

    def step_cost(self, on: np.ndarray, power: np.ndarray) -> np.ndarray:
        return np.sum(list(self.costs(on, power).values()), axis=0)

    def cost(self, on: np.ndarray, power: np.ndarray) -> np.ndarray:
        return self.step_cost(on, power).sum(axis=1)
