"""The thermal and profiled units of a UnitCommitment.jl file, as rows of a case's generators."""

from math import inf, nan
from typing import Any

import numpy as np

from chp.case.consistency import INPUT_NOISE_SHARE, exceeds
from chp.io.ucjl.entry import Entry
from chp.io.ucjl.idling import with_idle_steps

Row = dict[str, Any]
POWER, COST = "Production cost curve (MW)", "Production cost curve ($)"
DELAYS, START_COSTS = "Startup delays (h)", "Startup costs ($)"
_LIMITS = ("Ramp up limit (MW)", "Ramp down limit (MW)", "Startup limit (MW)", "Shutdown limit (MW)")
# What the package itself takes for rounding: in a slope, and in the output of a unit that is off.
_CONVEXITY_TOLERANCE, _OFF_OUTPUT_TOLERANCE = 1e-5, 1e-3


def generator(unit: Entry) -> Row:
    kind = unit.name("Type", "thermal").lower()
    if kind not in ("thermal", "profiled"):
        unit.refuse("Type", f"must be Thermal or Profiled, not '{kind}'")
    return {"zone": unit.name("Bus")} | (_profiled(unit) if kind == "profiled" else _thermal(unit))


def _profiled(unit: Entry) -> Row:
    return {
        "committable": False,
        "technology": "profiled",
        "power_min": unit.series("Minimum power (MW)", 0.0),
        "power_max": unit.series("Maximum power (MW)"),
        "marginal_cost": unit.per_hour("Cost ($/MW)"),
    }


def _thermal(unit: Entry) -> Row:
    for key in ("Maximum daily energy (MWh)", "Maximum daily starts"):
        if unit.get(key) is not None:
            unit.refuse(key, "a case cannot hold this limit; remove it, and write it as a UnitConstraint")
    row = _production(unit) | _initial_state(unit) | _commitment(unit)
    row |= _limits(unit, row["power_min"], row["power_max"])
    row |= _start_types(unit, row["min_down_time"])
    return with_idle_steps(row, unit.file.steps, unit.file.step_hours)


def _production(unit: Entry) -> Row:
    """Return the output limits and cost fields from the cost curve, whose points may change with time."""
    points = [[unit.as_series(key, point) for point in unit.listed(key)] for key in (POWER, COST)]
    if len(points[0]) != len(points[1]) or not points[0]:
        unit.refuse(COST, f"needs one cost for each point of {POWER}, and at least one")
        return {"power_min": nan, "power_max": nan}
    limits = {"power_min": points[0][0], "power_max": points[0][-1]}
    power, cost = np.split(np.vstack(np.broadcast_arrays(*points[0], *points[1])), 2)
    width, rise = np.diff(power, axis=0), np.diff(cost, axis=0)
    if (width < -INPUT_NOISE_SHARE * np.abs(power[1:])).any():
        unit.refuse(POWER, "must not fall from one point to the next")
    # As in the package, a segment without width costs nothing.
    slope = np.divide(rise, width, out=np.full(width.shape, -inf), where=width > 0)
    slope = _made_convex(unit, slope) / unit.file.step_hours
    return limits | _cost_fields(power, cost[0] / unit.file.step_hours, slope)


def _made_convex(unit: Entry, slope: np.ndarray) -> np.ndarray:
    """Raise each slope to at least the one before it, and fill in those of segments without width."""
    convex = np.maximum.accumulate(slope, axis=0)
    if (np.isfinite(slope) & (convex > slope + _CONVEXITY_TOLERANCE)).any():
        unit.warn(COST, "is not convex; as in UnitCommitment.jl, each slope is raised to the one before it")
    first = np.where(np.isfinite(convex), convex, inf).min(axis=0, initial=inf)
    return np.where(np.isfinite(convex), convex, np.nan_to_num(first, posinf=0))


def _cost_fields(power: np.ndarray, at_minimum: np.ndarray, slope: np.ndarray) -> Row:
    """Return a linear cost, or a curve with a point at each output at which any step has a kink.

    That is because a case's curve has the same outputs in all steps.
    """

    def compact(series: np.ndarray) -> Any:
        return float(series[0]) if (series == series[0]).all() else series

    if len(slope) < 2 or not power.any():
        marginal = slope[:1].sum(axis=0)
        return {"marginal_cost": compact(marginal), "no_load_cost": compact(at_minimum - marginal * power[0])}
    outputs = np.unique([power.min(), *power[1:-1].ravel(), power.max()])
    # The end segments run on, to outputs that the unit has only in other steps.
    low, high = power[:-1].copy(), power[1:].copy()
    low[0], high[-1] = -inf, inf
    filled = np.minimum(np.maximum(outputs[:, None, None], low), high) - power[:-1]
    costs = at_minimum + (filled * slope).sum(axis=1)
    return {"curve": list(zip(outputs.tolist(), map(compact, costs), strict=True))}


def _initial_state(unit: Entry) -> Row:
    hours, power = unit.number("Initial status (h)"), unit.number("Initial power (MW)")
    if hours == 0:
        unit.refuse("Initial status (h)", "must not be 0: it is hours on if above 0, and hours off if below")
    power = 0.0 if hours < 0 and abs(power) <= _OFF_OUTPUT_TOLERANCE else power
    return {"initial_on": not hours < 0, "initial_hours": abs(hours), "initial_power": power}


def _commitment(unit: Entry) -> Row:
    row = {
        "min_up_time": unit.number("Minimum uptime (h)", 1),
        "min_down_time": unit.number("Minimum downtime (h)", 1),
        "must_run": unit.flags("Must run?", False).tolist(),
    }
    key, steps = "Commitment status", unit.file.steps
    if (status := unit.get(key)) is None:
        return row
    status = status if isinstance(status, list) else [status] * steps
    if len(status) != steps or any(value not in (True, False, None) for value in status):
        unit.refuse(key, f"must be true, false or null for each of the {steps} steps")
        return row
    on, off = (np.array([value == state for value in status]) for state in (True, False))
    if (off & row["must_run"]).any():
        unit.refuse(key, "is false in a step in which the unit must run")
    return row | {"must_run": on | row["must_run"], "availability": 1.0 - off}


def _limits(unit: Entry, least: Any, most: Any) -> Row:
    """Return the ramp, start-up and shut-down limits.

    The format's ramps act on output above the minimum, also in the steps of a start and a stop.
    """
    up, down, start, stop = limits = [unit.number(key, inf) for key in _LIMITS]
    if np.ptp(least) > 0:
        for key, limit in zip(_LIMITS, limits, strict=True):
            if limit < np.max(most):
                unit.refuse(key, "the format does not allow this limit with a minimum that changes with time")
        return {}
    least = float(np.max(least))
    if start >= 0 and exceeds(np.array(least), np.array(start)):
        text = f"{start:g} is below the minimum; as in UnitCommitment.jl, it is raised to {least:g} MW"
        unit.warn("Startup limit (MW)", text)
        start = least
    return {
        "ramp_up": up / unit.file.step_hours,
        "ramp_down": down / unit.file.step_hours,
        "startup_limit": min(start, least + max(up, 0)),
        "shutdown_power_limit": min(stop, least + max(down, 0)),
    }


def _start_types(unit: Entry, min_down: float) -> Row:
    delays, costs = unit.numbers(DELAYS, [1]), unit.numbers(START_COSTS, [0])
    if len(delays) != len(costs):
        unit.refuse(START_COSTS, f"has {len(costs)} values for the {len(delays)} of {DELAYS}")
        return {}
    if (np.diff(delays) <= 0).any():
        unit.warn(
            DELAYS, "does not rise; as in UnitCommitment.jl, each is at least a step after the one before"
        )
        offset = np.arange(len(delays)) * unit.file.step_hours
        delays = np.maximum.accumulate(delays - offset) + offset
    if (np.diff(costs) < 0).any():
        unit.warn(START_COSTS, "falls; as in UnitCommitment.jl, each is raised to the one before it")
        costs = np.maximum.accumulate(costs)
    # The package charges a stop shorter than the first delay as the coldest start.
    if len(costs) > 1 and costs[-1] > costs[0] and delays[0] > max(min_down, unit.file.step_hours):
        unit.refuse(DELAYS, f"begins at {delays[0]:g}, but must at Minimum downtime (h), {min_down:g}")
    return {"start_types": list(zip(delays.tolist(), costs.tolist(), strict=True))}
