"""What a thermal generator of an Egret file costs to run and to start."""

from typing import Any

import numpy as np

from chp.io import curves
from chp.io.curves import Curve
from chp.io.egret.element import Element, by_step
from chp.io.json_text import is_number

_NO_COST: Curve = np.zeros(1), np.zeros(1)
_MOST_POINTS = 2000  # of all the steps' curves together


def running_cost(unit: Element, low: Any, high: Any) -> dict[str, Any]:
    """Return the cost curve and no-load cost. `p_fuel` times `fuel_cost`, if given, replaces `p_cost`."""
    burns = unit.get("p_fuel") is not None
    unit.get("p_cost")  # marks the key as read
    price = unit.series("fuel_cost", None if burns else 0.0)
    key = "p_fuel" if burns else "p_cost"
    steps = curves_of(unit, key, low, high)
    if len(np.unique(np.concatenate([power for power, _ in steps]))) > _MOST_POINTS:
        unit.refuse(key, f"has more than {_MOST_POINTS:,} different points (MW) over all steps")
        return {}
    power, cost = curves.side_by_side(steps)
    cost = cost * (price if burns else 1.0)
    pairs = zip(power.tolist(), cost[:, 0].tolist() if cost.shape[1] == 1 else list(cost), strict=True)
    return {"curve": list(pairs), "no_load_cost": unit.series("non_fuel_no_load_cost", 0.0)}


def curves_of(unit: Element, key: str, low: Any, high: Any) -> list[Curve]:
    """Return the curve under `key`, from `low` to `high` MW: one for each step, or one for all steps."""
    given = by_step(unit.get(key)) or [unit.get(key)]
    if len(given) not in (1, unit.file.steps):
        unit.refuse(key, f"has {len(given)} values for {unit.file.steps} steps")
        return [_NO_COST]
    faults, step_curves = len(unit.file.problems), []
    for nth, least, most in np.broadcast(np.arange(len(given)), low, high):
        if len(unit.file.problems) > faults or not np.isfinite([least, most]).all():
            return [_NO_COST]
        step_curves.append(curves.between(_curve(unit, key, given[nth], least, most), least, most))
    return step_curves


def _curve(unit: Element, key: str, curve: Any, low: float, high: float) -> Curve:
    values = curve.get("values") if isinstance(curve, dict) else None
    if curve is None or values == []:
        return _NO_COST
    type_key = "fuel_curve_type" if key == "p_fuel" else "cost_curve_type"
    kind = curve.get(type_key, "piecewise") if isinstance(curve, dict) else None
    if kind == "polynomial" and isinstance(values, dict) and all(map(is_number, values.values())):
        return _polynomial(unit, key, values, low, high)
    if kind != "piecewise" or (points := _pairs(values)) is None:
        unit.refuse(key, "must be a piecewise curve of [MW, amount per hour] pairs, or a polynomial one")
        return _NO_COST
    power, cost = points[np.append(True, np.diff(points, axis=0).any(axis=1))].T
    if (np.diff(power) <= 0).any() or (len(power) == 1 and low < high):
        unit.refuse(key, "needs two or more points, with rising outputs (MW)")
        return _NO_COST
    return power, cost


def _polynomial(unit: Element, key: str, values: dict[str, float], low: float, high: float) -> Curve:
    """Return a polynomial as a piecewise-linear curve. As in Egret, a quadratic gets two equal segments."""
    constant, linear, square = (values.get(power, 0.0) for power in "012")
    if values.keys() - {*"012"} or square < 0:
        unit.refuse(key, "must be linear, or a quadratic that is convex")
    if square:
        unit.file.remarks.add("Quadratic costs are two equal segments each, as in Egret.")
    power = np.unique(np.linspace(low, high, 3 if square else 2))
    return power, constant + linear * power + square * power**2


def _pairs(values: Any) -> np.ndarray | None:
    is_table = isinstance(values, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in values)
    if is_table and values and all(is_number(number) for pair in values for number in pair):
        return np.array(values, float) if np.isfinite(np.array(values, float)).all() else None
    return None


def start_types(unit: Element, key: str) -> np.ndarray:
    """Return the (hours offline, amount) pairs under `key`, with hours rounded to steps as in Egret."""
    given, step = unit.get(key, 0.0), unit.file.step_hours
    if (pairs := _pairs([[0, given]] if is_number(given) else given)) is None:
        unit.refuse(key, "must be a number, or a list of [hours offline, amount] pairs")
        return np.zeros((1, 2))
    pairs[:, 0] = np.maximum(np.round(pairs[:, 0] / step), 1) * step
    # Of two types that apply from the same step, the colder one counts.
    return pairs[np.append(np.diff(pairs[:, 0]) != 0, True)]


def start_cost(unit: Element) -> dict[str, Any]:
    """Return the start-up cost fields. `startup_fuel` is used only if there is no `startup_cost`."""
    by_fuel = unit.get("startup_fuel") is not None and unit.get("startup_cost") is None
    types = start_types(unit, "startup_fuel" if by_fuel else "startup_cost")
    fixed = unit.number("non_fuel_startup_cost", 0.0)
    price = unit.series("fuel_cost") if by_fuel else 1.0
    if len(types) == 1:
        return {"startup_cost": fixed + price * types[0, 1]}
    price = unit.constant("fuel_cost", price)
    return {"start_types": [(hours, fixed + price * amount) for hours, amount in types.tolist()]}
