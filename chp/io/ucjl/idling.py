"""Thermal units with a maximum of 0 MW in some steps, such as a solar plant at night.

UnitCommitment.jl lets a unit stay on through these idle steps, whereas in a case they are an outage.
"""

from math import inf
from typing import Any

import numpy as np

from chp.io.entries import IDLE_MAXIMUM

Row = dict[str, Any]

_OF_SWITCHING = ("min_up_time", "min_down_time", "start_types", "startup_limit", "shutdown_power_limit")


def with_idle_steps(unit: Row, steps: int, step_hours: float) -> Row:
    """Return a row that has the same best profit as the file's unit, at any prices.

    It is exact if the unit may as well be off while idle, or on throughout. No field can say that any other
    unit is on at 0 MW, so it gets a negligible maximum.
    """
    idle = np.broadcast_to(unit["power_max"] == 0, steps)
    if not idle.any():
        return unit
    if idle.all() and not np.any(_cost_at_zero(unit)) and not np.any(unit["must_run"]):
        return unit | {"initial_on": False, "initial_power": 0.0}
    if _may_as_well_be_off(unit, idle, step_hours):
        return unit
    if _may_as_well_stay_on(unit):
        kept = {name: value for name, value in unit.items() if name not in _OF_SWITCHING}
        return kept | {"committable": False}
    return unit | {"power_max": np.where(idle, IDLE_MAXIMUM, unit["power_max"]).tolist()}


def _cost_at_zero(unit: Row) -> Any:
    """The hourly cost of being on, in the steps where the minimum is 0 MW."""
    return unit["curve"][0][1] if "curve" in unit else unit["no_load_cost"]


def _may_as_well_be_off(unit: Row, idle: np.ndarray, step_hours: float) -> bool:
    """Whether being on in the idle steps can neither earn anything nor help in the other steps."""
    cost, forced = idle * _cost_at_zero(unit), idle & unit["must_run"]
    if (cost < 0).any() or cost[forced].any():
        return False
    follows_a_run = idle & (unit["initial_on"] | (np.cumsum(~idle) > 0))
    precedes_a_run = idle & (np.cumsum(~idle[::-1])[::-1] > 0)
    start_costs = {start_cost for _, start_cost in unit.get("start_types", ())}
    most = max(np.max(unit["power_max"]), unit["initial_power"])

    stops_freely = unit.get("shutdown_power_limit", inf) >= most
    gains_by_early_start = unit.get("startup_limit", inf) < most or len(start_costs) > 1
    restarts_freely = not any(start_costs) and unit["min_down_time"] <= step_hours
    return bool(
        unit["min_up_time"] <= step_hours
        and (stops_freely or not follows_a_run.any())
        and not (gains_by_early_start and precedes_a_run.any())
        and (restarts_freely or not (forced | (follows_a_run & precedes_a_run)).any())
    )


def _may_as_well_stay_on(unit: Row) -> bool:
    """Whether it begins on, and either may never stop or can idle at 0 MW for nothing."""
    if not unit["initial_on"] or not np.all(unit.get("availability", 1)):
        return False
    # Faulty values must stay in the row, to be refused.
    numbers = [unit.get(name, 0) for name in _OF_SWITCHING if name != "start_types"]
    numbers += [unit["initial_power"], np.min(unit["power_min"]), *np.ravel(unit.get("start_types", ()))]
    if min(numbers) < 0:
        return False
    idles_for_nothing = not np.any(unit["power_min"]) and np.all(_cost_at_zero(unit) <= 0)
    return bool(np.all(unit["must_run"]) or idles_for_nothing)
