"""Read the JSON format of the IEEE PES pglib-uc benchmark. Numbers in brackets are the rows of its MODEL."""

from collections.abc import Iterator
from itertools import pairwise
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from chp.case import limits
from chp.case.build import assemble
from chp.case.consistency import INPUT_NOISE_SHARE
from chp.case.schema import FIELDS
from chp.case.wording import ForeignSource, MemberKeys
from chp.errors import InputError, Problem, did_you_mean, warn
from chp.io.json_text import case_name, is_number

Point = tuple[float, float]  # MW, and cost per hour

# Each key with its unit.
_CASE = {"time_periods": "steps", "demand": "MW", "thermal_generators": "object"}
_OPTIONAL = ("reserves", "renewable_generators", "name")
_RENEWABLE = {"power_output_minimum": "MW", "power_output_maximum": "MW"}
_RAMPS = ("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit")
_NUMBERS = {
    **_RENEWABLE,
    **dict.fromkeys((*_RAMPS, "power_output_t0"), "MW"),
    **dict.fromkeys(("time_up_minimum", "time_down_minimum", "time_up_t0", "time_down_t0"), "h"),
    **dict.fromkeys(("must_run", "unit_on_t0"), "0 or 1"),
}
_LISTS = {
    "piecewise_production": {"mw": "MW", "cost": "currency/h"},
    "startup": {"lag": "h", "cost": "currency"},
}
# What a problem's field is called in the file.
_KEYS = {
    "power_min": "power_output_minimum",
    "power_max": "power_output_maximum",
    "ramp_up": "ramp_up_limit",
    "ramp_down": "ramp_down_limit",
    "startup_limit": "ramp_startup_limit",
    "shutdown_limit": "ramp_shutdown_limit",
    "shutdown_power_limit": "ramp_down_limit",
    "min_up_time": "time_up_minimum",
    "min_down_time": "time_down_minimum",
    "initial_power": "power_output_t0",
    "initial_on": "unit_on_t0",
    "initial_hours": "time_down_t0",
    "curve_power": "piecewise_production.mw",
    "curve_cost": "piecewise_production.cost",
    "start_type_hours": "startup.lag",
    "start_type_cost": "startup.cost",
    "requirement_quantity": "reserves",
    "committable unit": "thermal unit",
}


def is_instance(data: Any) -> bool:
    """Whether a JSON file's content is meant to be in this format. Any tool may have a key `demand`."""
    own_keys = ("time_periods", "thermal_generators", "renewable_generators")
    return isinstance(data, dict) and not data.keys().isdisjoint(own_keys)


def case_of(data: Any, path: Path) -> xr.Dataset:
    """Build a case of one zone from a file's content. Problems are reported in the file's own keys."""
    problems: list[Problem] = []
    if not _has(data, _CASE, _OPTIONAL, {}, problems):
        raise InputError(problems, path)
    if fatal := _horizon_problems(data):
        raise InputError(problems + fatal, path)
    steps = int(data["time_periods"])

    generators = _generators(data, problems)
    problems += _short_stops(generators, steps)
    _make_convex(generators, path)
    parts = {"generators": generators, "name": case_name(path)}
    source = _source(path, generators)
    return assemble(data["demand"], _reserve(data), np.arange(1, steps + 1), parts, source, problems)


def _source(path: Path, generators: dict[str, dict[str, Any]]) -> ForeignSource:
    on = frozenset(name for name, unit in generators.items() if unit.get("initial_on"))
    hours_on = MemberKeys("generator", on, {"initial_hours": "time_up_t0"})
    return ForeignSource(path, _KEYS, [hours_on], {"zone": "", "requirement": "", "start_type": "entry"})


def _horizon_problems(data: dict[str, Any]) -> list[Problem]:
    steps = data["time_periods"]
    if not is_number(steps) or not 1 <= steps <= limits.DIMENSION or steps != int(steps):
        quoted = "; write numbers without quotes" if isinstance(steps, str) else ""
        text = f"must be a whole number from 1 to {limits.DIMENSION:,}, not {steps!r:.40}{quoted}"
        return [Problem(text, "time_periods")]
    if not isinstance(data["demand"], list):
        return [Problem("must be a list with a value for each step (MW)", "demand")]
    return []


def _reserve(data: dict[str, Any]) -> Any:
    """Return the reserve requirement, or None if it is 0 throughout."""
    reserve = data.get("reserves")
    return None if reserve == [0] * int(data["time_periods"]) else reserve


def _generators(data: dict[str, Any], problems: list[Problem]) -> dict[str, dict[str, Any]]:
    generators: dict[str, dict[str, Any]] = {}
    for group, convert in (("thermal_generators", _thermal), ("renewable_generators", _renewable)):
        members = data.get(group) or {}
        if not isinstance(members, dict):
            problems.append(Problem("must be an object with an entry for each generator", group))
            continue
        for name, unit in members.items():
            if name in generators:
                problems.append(Problem("is both thermal and renewable", where={"generator": name}))
            elif row := convert(unit, {"generator": name}, problems):
                generators[name] = row
    return generators


def _short_stops(generators: dict[str, dict[str, Any]], steps: int) -> Iterator[Problem]:
    """Yield a problem for each unit that can restart sooner than its first start-up lag.

    After such a stop, (15) leaves only the coldest start. A start would then get cheaper with time offline,
    which a case cannot express.
    """
    for name, unit in generators.items():
        starts = unit.get("start_types", ())
        if len(starts) < 2 or starts[-1][1] <= starts[0][1]:
            continue
        first_lag, second_lag, shortest_stop = starts[0][0], starts[1][0], max(unit["min_down_time"], 1)
        restarts = (
            not unit["must_run"] and min(unit["startup_limit"], unit["shutdown_limit"]) >= unit["power_min"]
        )
        # (15) begins at the second lag.
        if restarts and shortest_stop < first_lag < second_lag <= steps:
            text = (
                f"the first lag, {first_lag:g} h, is above time_down_minimum, {unit['min_down_time']:g} h, "
                "so a shorter stop would cost more than a longer one; make the two equal"
            )
            yield Problem(text, "startup.lag", {"generator": name})


def _make_convex(generators: dict[str, dict[str, Any]], path: Path) -> None:
    """Replace each cost curve by its convex envelope, since (21) to (23) may mix any of its points."""
    for name, unit in generators.items():
        curve = unit.get("curve", ())
        if len(curve) < 3 or not all(left[0] < right[0] for left, right in pairwise(curve)):
            continue
        unit["curve"] = _convex_envelope(curve)
        if len(unit["curve"]) < len(curve):
            dropped = ", ".join(f"{point[0]:g}" for point in curve if point not in unit["curve"])
            text = f"is not convex; as in pglib-uc's model, its convex envelope is used, without {dropped} MW"
            warn(Problem(text, "piecewise_production", {"generator": name}), path)


def _convex_envelope(curve: list[Point]) -> list[Point]:
    """Return the curve without the points after which its slope falls by more than rounding."""
    envelope = curve[:1]
    for power, cost in curve[1:]:
        while len(envelope) > 1:
            (left_power, left_cost), (middle_power, middle_cost) = envelope[-2:]
            before = (middle_cost - left_cost) / (middle_power - left_power)
            after = (cost - middle_cost) / (power - middle_power)
            # An infinite cost stays, to be refused.
            if not INPUT_NOISE_SHARE * abs(after) < before - after < inf:
                break
            envelope.pop()
        envelope.append((power, cost))
    return envelope


def _has(
    entry: Any,
    keys: dict[str, str],
    optional: tuple[str, ...],
    where: dict[str, Any],
    problems: list[Problem],
    within: str = "",
) -> bool:
    """Return whether an object has all `keys`. Report missing ones, and unknown ones, which could matter."""
    if not isinstance(entry, dict):
        problems.append(Problem(f"must be an object with {', '.join(keys)}", within.rstrip("."), where))
        return False
    for key in entry:
        if key not in keys and key not in optional:
            hint = did_you_mean(key, [*keys, *optional])
            # Without quotes, one of chp's own field names would be reworded as the right key.
            shown = f"'{key}'" if key in FIELDS else key
            problems.append(Problem(f"not a pglib-uc field{hint}", within + shown, where))
    missing = [key for key in keys if key not in entry]
    problems += [Problem(f"is missing ({keys[key]})", within + key, where) for key in missing]
    return not missing


def _thermal(unit: Any, where: dict[str, Any], problems: list[Problem]) -> dict[str, Any] | None:
    if not _has(unit, _NUMBERS | dict.fromkeys(_LISTS, "list"), ("name",), where, problems):
        return None
    before = len(problems)
    unit = {key: inf if key in _RAMPS and value in (None, "") else value for key, value in unit.items()}
    _check_numbers(unit, where, problems)
    return _thermal_fields(unit) if len(problems) == before else None


def _check_numbers(unit: dict[str, Any], where: dict[str, Any], problems: list[Problem]) -> None:
    for key, measure in _NUMBERS.items():
        if not is_number(unit[key]) or unit[key] != unit[key]:
            problems.append(Problem(f"must be a number ({measure}), not {unit[key]!r:.40}", key, where))
    for key, keys in _LISTS.items():
        if not isinstance(unit[key], list) or (key != "startup" and not unit[key]):
            problems.append(Problem(f"must be a list of objects with {' and '.join(keys)}", key, where))
            continue
        for position, point in enumerate(unit[key]):
            if _has(point, keys, (), where, problems, f"{key}[{position}]."):
                problems += [
                    Problem(f"must be a number ({measure})", f"{key}[{position}].{part}", where)
                    for part, measure in keys.items()
                    if not is_number(point[part]) or point[part] != point[part]
                ]


def _thermal_fields(unit: dict[str, Any]) -> dict[str, Any]:
    # The format's ramps act on output above minimum, in the steps of a start and a stop too.
    minimum, on = unit["power_output_minimum"], unit["unit_on_t0"]
    return {
        "power_min": minimum,
        "power_max": unit["power_output_maximum"],
        "must_run": unit["must_run"],
        "ramp_up": unit["ramp_up_limit"],
        "ramp_down": unit["ramp_down_limit"],
        "startup_limit": min(unit["ramp_startup_limit"], minimum + max(unit["ramp_up_limit"], 0)),
        "shutdown_limit": unit["ramp_shutdown_limit"],
        "shutdown_power_limit": minimum + max(unit["ramp_down_limit"], 0),
        "min_up_time": unit["time_up_minimum"],
        "min_down_time": unit["time_down_minimum"],
        "initial_on": on,
        "initial_hours": unit["time_up_t0" if on else "time_down_t0"],
        "initial_power": unit["power_output_t0"],
        "curve": [(point["mw"], point["cost"]) for point in unit["piecewise_production"]],
        "start_types": [(start["lag"], start["cost"]) for start in unit["startup"]],
    }


def _renewable(unit: Any, where: dict[str, Any], problems: list[Problem]) -> dict[str, Any] | None:
    if not _has(unit, _RENEWABLE, ("name",), where, problems):
        return None
    low, high = (nan if unit[key] is None else unit[key] for key in _RENEWABLE)
    return {"committable": False, "technology": "renewable", "power_min": low, "power_max": high}
