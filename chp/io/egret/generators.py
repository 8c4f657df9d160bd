"""The generators and the storage of an Egret file, as rows of a case's tables."""

from typing import Any

import numpy as np

from chp.io.egret import costs
from chp.io.egret.element import Element
from chp.io.entries import IDLE_MAXIMUM

Row = dict[str, Any]
_NOT_HELD = {
    "startup_curve": "gives output while the unit is off, which chp cannot hold",
    "shutdown_curve": "gives output while the unit is off, which chp cannot hold",
    "aux_fuel_capable": "gives it a backup fuel, which chp does not read",
}


def generator(unit: Element) -> Row:
    kind = unit.name("generator_type")
    row: Row = {"zone": unit.name("bus"), "technology": str(unit.get("fuel", ""))}
    if kind == "thermal":
        return _thermal(unit, row)
    if kind and kind not in ("renewable", "virtual"):
        unit.refuse("generator_type", f"must be thermal, renewable or virtual, not '{kind}'")
    limits = {"power_min": unit.series("p_min", 0.0), "power_max": unit.series("p_max", 0.0)}
    return row | limits | {"committable": False, "marginal_cost": unit.series("p_cost", 0.0)}


def _thermal(unit: Element, row: Row) -> Row:
    unit.get("fixed_regulation")  # it has no effect without a requirement, which is refused
    for key, why in _NOT_HELD.items():
        if unit.get(key):
            unit.refuse(key, why)
    low, high, status = unit.series("p_min", 0.0), unit.series("p_max", 0.0), unit.number("initial_status")
    high = np.where((high == 0) & (low == 0), IDLE_MAXIMUM, high)[()]
    if status == 0:
        unit.refuse("initial_status", "must be the hours on, or minus the hours off, and not 0")
    if not np.isin(np.nan_to_num(fixed := unit.optional("fixed_commitment")), (0, 1)).all():
        unit.refuse("fixed_commitment", "must be 0, 1 or null")
    power = unit.number("initial_p_output", None if status > 0 else 0.0)
    row |= {"power_min": low, "power_max": high, "must_run": fixed == 1, "availability": 1.0 * (fixed != 0)}
    row |= {"initial_on": status > 0, "initial_hours": abs(status), "initial_power": power * (status > 0)}
    row |= {name: unit.number(name, 0.0) for name in ("min_up_time", "min_down_time", "shutdown_cost")}
    for way, switch in (("up", "startup"), ("down", "shutdown")):
        row[f"ramp_{way}"] = ramp = unit.number(f"ramp_{way}_60min")
        row[f"{switch}_limit"] = _switching_limit(unit, f"{switch}_capacity", low, high, ramp)
    stop = low + ramp / 2 if unit.get("shutdown_capacity") is None else unit.series("shutdown_capacity")
    for key, first in (("initial_p_min", np.ravel(low)[0]), ("initial_shutdown_capacity", np.ravel(stop)[0])):
        if status > 0 and abs(unit.number(key, np.nan_to_num(first)) - first) > 0:
            unit.refuse(key, "gives it other limits (MW) before the first step, which chp cannot hold")
        unit.get(key)
    row |= costs.running_cost(unit, low, high) | costs.start_cost(unit)
    if status < 0 and "start_types" in row:
        _round_hours_offline(row, unit.file.step_hours, unit.file.steps)
    row["fast_start"] = (
        None if unit.get("fast_start") is None else bool(unit.flags("fast_start", False).all())
    )
    return row


def _round_hours_offline(row: Row, step: float, steps: int) -> None:
    """Raise the initial hours offline to the nearest step, which Egret uses to choose the start type.

    For the minimum down time Egret uses the exact hours, so `availability` keeps the unit off until then.
    """
    hours, rounded = row["initial_hours"], np.round(row["initial_hours"] / step) * step
    if rounded > hours:
        row["initial_hours"] = rounded
        row["availability"] = row["availability"] * (np.arange(steps) * step >= row["min_down_time"] - hours)


def _switching_limit(unit: Element, key: str, low: Any, high: Any, ramp: float) -> float:
    """Return the start-up or shut-down limit (MW) for one step.

    Egret states it for an hour. By default it is half an hour's ramp above the minimum.
    """
    given = low + ramp / 2 if unit.get(key) is None else unit.series(key)
    limit, high = np.broadcast_arrays(*np.atleast_1d(low + (given - low) * unit.file.step_hours, high))
    if not (binds := limit < high).any():
        return np.inf
    # A case has one limit for all steps, so it must not bind in the steps where the file's does not.
    named = key if unit.get(key) is not None else f"{key}, which follows p_min by default,"
    return unit.constant(named, np.append(limit[binds], high[~binds].clip(min=limit[binds][0])))


def store(unit: Element) -> Row:
    """Return a store's row.

    As in Egret, it has no standing loss in the first step, and must end at or above a given level.
    """
    capacity, steps = unit.number("energy_capacity", 0.0), np.arange(unit.file.steps)
    initial = unit.number("initial_state_of_charge", 0.5)
    least, last = unit.number("minimum_state_of_charge", 0.0), unit.number("end_state_of_charge", initial)
    row: Row = {
        "zone": unit.name("bus"),
        "capacity": capacity,
        "initial_level": capacity * initial,
        "level_min": capacity * np.where(steps == steps[-1], max(least, last), least),
        "loss": (1 - unit.number("retention_rate_60min", 1.0)) * (steps > 0),
        "charge_efficiency": unit.number("charge_efficiency", 1.0),
        "discharge_efficiency": unit.number("discharge_efficienty", unit.number("discharge_efficiency", 1.0)),
    }
    if unit.get("discharge_efficienty") is None and row["discharge_efficiency"] != 1:
        unit.warn_once(
            "discharge_efficiency", "counts here, but Egret 0.6 reads it only as discharge_efficienty"
        )
    for way, side in (("charge", "input"), ("discharge", "output")):
        row[f"{way}_max"] = unit.number(f"max_{way}_rate", 0.0)
        row[f"{way}_cost"] = unit.number(f"{way}_cost", 0.0)
        unit.get(f"initial_{way}_rate")
        if unit.number(f"min_{way}_rate", 0.0):
            unit.refuse(f"min_{way}_rate", "is above 0 MW, and a store in a case has no minimum power")
        for key in (f"ramp_up_{side}_60min", f"ramp_down_{side}_60min"):
            if unit.number(key, np.inf) * unit.file.step_hours < row[f"{way}_max"]:
                unit.refuse(key, "can bind (MW/h), and a store in a case has no ramp limits")
    unit.file.remarks.add("A store may charge and discharge at once, which Egret forbids.")
    return row
