"""From a case's generator fields, in hours and money per hour, to `Units`, in steps and money per step."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from chp.case import arrays, reserves
from chp.case.consistency import INPUT_NOISE_SHARE, exceeds
from chp.case.reserves import DOWN, NON_SPINNING, UP
from chp.model.costs import Fuels, production_cost
from chp.model.units import Units

Fields = dict[str, np.ndarray]  # some fields of `Units`


def units_of(case: xr.Dataset, fuels: Fuels, wanted: Mapping[int, np.ndarray] | None = None) -> Units:
    """Return all of a case's generators as `Units`.

    `wanted` has the reserve products by their place in the case, each with the zones that hold it.
    """
    generators = _Generators(case)
    return Units(
        **generators.output_limits(),
        **generators.costs(fuels),
        **generators.start_types(),
        **generators.ramps(),
        **generators.switching_limits(),
        **generators.commitment_rules(),
        **reserve_offers(case, wanted or {}, generators.low, generators.high),
    ).take(slice(None))


def reserve_offers(
    case: xr.Dataset, wanted: Mapping[int, np.ndarray], low: np.ndarray, high: np.ndarray
) -> Fields:
    """Return the reserve that each generator may hold with output from `low` to `high`, and its cost."""
    products, zone = list(wanted), arrays.positions(case, "generator_zone")
    direction, field = reserves.directions(case)[products], partial(arrays.values, case)
    while_off = np.where(field("reserve_non_spinning_max") > 0, field("reserve_non_spinning_max"), np.nan)
    # By (generator, direction). A product without a limit of its own follows these.
    together = np.column_stack([field("reserve_up_max"), field("reserve_down_max"), while_off])
    is_eligible = ~np.isnan(together) | (field("committable")[:, None] & [True, True, False])
    product_max = reserves.by_product(case, "reserve_max")[:, products]
    most = np.where(np.isnan(product_max), np.where(is_eligible[:, direction], np.inf, 0.0), product_max)
    most = np.fmin(most, together[:, direction])

    is_spinning, minutes = direction != NON_SPINNING, reserves.by_product(case, "reserve_minutes")[products]
    for product in np.flatnonzero(is_spinning & np.isfinite(minutes)):
        ramp = field("ramp_up" if direction[product] == UP else "ramp_down")
        most[:, product] = np.minimum(most[:, product], ramp * minutes[product] / 60)
    counts = np.array([zones[zone] for zones in wanted.values()], bool).reshape(len(products), len(zone)).T
    most = np.where(counts & ((high > low).any(axis=1, keepdims=True) | ~is_spinning), most, 0.0)
    up, down, offline = (
        np.fmin(together[:, way], most[:, direction == way].sum(axis=1)) for way in (UP, DOWN, NON_SPINNING)
    )
    cost = reserves.by_product(case, "reserve_cost")[:, products] * arrays.hours(case)
    return {
        "reserve_direction": np.tile(direction, (len(zone), 1)),
        "reserve_max": most,
        "reserve_cost": cost.transpose(0, 2, 1),
        "reserve_up_max": up,
        "reserve_down_max": down,
        "non_spinning": np.minimum(offline[:, None], high.clip(0)),
    }


class _Generators:
    """`low` and `high` are the output limits by (generator, time), both 0 where it is not `available`."""

    def __init__(self, case: xr.Dataset) -> None:
        self.case = case
        self.zone, self.committable = arrays.positions(case, "generator_zone"), self["committable"]
        self._read_availability()
        self._read_initial_state()

    def __getitem__(self, name: str) -> np.ndarray:
        return arrays.values(self.case, name)

    def _read_availability(self) -> None:
        low, high = self["power_min"], self["power_max"] * self["availability"]
        self.in_service = ~self.committable[:, None] | (high > 0)
        self.available = self.in_service & (high >= low - 2 * INPUT_NOISE_SHARE * np.abs(low))
        self.low = np.where(self.available, low, 0.0)
        self.high = np.where(self.available, np.maximum(high, low), 0.0)

    def _read_initial_state(self) -> None:
        self.initial_on = self["initial_on"] | ~self.committable
        self.output_known = self.initial_on & ~np.isnan(self["initial_power"])
        self.initial_power = np.where(self.output_known, self["initial_power"], np.inf)

    def _steps(self, hours: np.ndarray, least: int, less: np.ndarray | float = 0.0) -> np.ndarray:
        steps = np.ceil(arrays.in_steps(self.case, hours, less))
        return steps.clip(least, self.case.sizes["time"] + 1).astype(np.int64)

    def output_limits(self) -> Fields:
        return {"zone": self.zone, "power_min": self.low, "power_max": self.high}

    def costs(self, fuels: Fuels) -> Fields:
        hours = arrays.hours(self.case)
        at_minimum, width, slope = production_cost(self.case, fuels, self.low, self.high)
        return {
            "base_cost": np.where(self.available, at_minimum * hours, 0.0),
            "width": width,
            "slope": slope * hours[:, None],
            "startup_cost": self["startup_cost"] + fuels.startup_cost(),
            "shutdown_cost": self["shutdown_cost"] + 0.0,
        }

    def start_types(self) -> Fields:
        count, offline, cost = _start_types(self["start_type_hours"], self["start_type_cost"])
        return {
            "start_types": count,
            "type_lag": self._steps(offline, 1),
            "type_first_step": self._steps(offline, 0, less=self["initial_hours"][:, None]),
            "type_cost": cost,
        }

    def ramps(self) -> Fields:
        def where_binding(name: str, after: np.ndarray, before: np.ndarray, sign: int) -> np.ndarray:
            both_on = self.available[:, 1:] & self.available[:, :-1]
            swing = np.where(both_on, sign * (after[:, 1:] - before[:, :-1]), 0).max(axis=1, initial=0)
            first_swing = np.where(self.output_known, sign * (after[:, 0] - self.initial_power), 0)
            per_step = self[name] * float(self["step_hours"])
            return np.where(per_step < np.maximum(swing, first_swing), per_step, np.inf)

        return {
            "ramp_up": where_binding("ramp_up", self.high, self.low, 1),
            "ramp_down": where_binding("ramp_down", self.low, self.high, -1),
        }

    def switching_limits(self) -> Fields:
        """Return the most and the least output in the first and in the last step of a run."""
        highest = self.high.max(axis=1, initial=0)

        def most(name: str) -> np.ndarray:
            """Return a limit, or inf if it cannot bind. If it is below the minimum by rounding, raise it."""
            reached = np.where(exceeds(self.low, self[name][:, None]), 0, self.low).max(axis=1, initial=0)
            return np.where(self[name] < highest, np.maximum(self[name], reached), np.inf)

        def least(name: str) -> np.ndarray:
            above_minimum = self.available & (self[name][:, None] > self.low * (1 + INPUT_NOISE_SHARE))
            return np.where(above_minimum.any(axis=1) & self.committable, self[name], 0.0)

        return {
            "startup_limit": most("startup_limit"),
            "shutdown_limit": most("shutdown_limit"),
            "shutdown_power_limit": np.minimum(most("shutdown_limit"), most("shutdown_power_limit")),
            "startup_floor": least("startup_power_min"),
            "shutdown_floor": least("shutdown_power_min"),
        }

    def commitment_rules(self) -> Fields:
        on = self.initial_on[:, None]
        minimum_time = np.where(self.initial_on, self["min_up_time"], self["min_down_time"])
        steps_owed = self._steps(minimum_time, 0, less=self["initial_hours"])
        keeps_state = np.arange(self.case.sizes["time"]) < steps_owed[:, None]
        must_on = ((self["must_run"] | ~self.committable[:, None]) & self.in_service) | (keeps_state & on)
        must_on[:, 0] |= self._cannot_stop_at_once()
        return {
            "min_up": self._steps(self["min_up_time"], 1),
            "min_down": self._steps(self["min_down_time"], 1),
            "initial_on": self.initial_on,
            "initial_power": self.initial_power,
            "must_on": must_on,
            "may_on": self.available & ~(keeps_state & ~on),
        }

    def _cannot_stop_at_once(self) -> np.ndarray:
        """Return which units must stay on in the first step, as their initial output forbids a stop."""
        most = np.minimum(self["shutdown_limit"], self["shutdown_power_limit"])
        too_high = self.initial_power > most * (1 + INPUT_NOISE_SHARE)
        too_low = self.committable & (
            self.initial_power < self["shutdown_power_min"] * (1 - INPUT_NOISE_SHARE)
        )
        # An output that is not known is at least the minimum.
        never = self.initial_on & exceeds(self["power_min"][:, 0], most)
        return np.where(self.output_known, too_high | too_low, never)


def _start_types(hours: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each unit's number of start types, at least 1, and their hours and costs, padded by the last."""
    hours, cost = (np.pad(values, [(0, 0), (0, 1)], constant_values=np.nan) for values in (hours, cost))
    count = np.maximum((~np.isnan(hours)).sum(axis=1), 1)
    start_type = np.minimum(np.arange(count.max(initial=1)), count[:, None] - 1)
    hours, cost = (np.nan_to_num(np.take_along_axis(values, start_type, 1)) for values in (hours, cost))
    hours[:, 0] = 0
    return count, hours, cost
