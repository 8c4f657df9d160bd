"""Put the elements of an Egret file together as a case."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import limits
from chp.case.build import assemble
from chp.case.wording import ForeignSource
from chp.errors import InputError
from chp.io.egret import generators, network, reserves
from chp.io.egret.element import Element
from chp.io.egret.limits import add_fuel_supplies, add_interfaces, add_security_constraints
from chp.io.entries import File
from chp.io.json_text import case_name

_LOST_LOAD = 1e6  # Egret's default, for a MWh
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?")
_KEYS = {
    **dict.fromkeys(("generator_zone", "storage_zone", "bid_zone"), "bus"),
    **dict.fromkeys(("line_from", "link_from"), "from_bus"),
    **dict.fromkeys(("line_to", "link_to"), "to_bus"),
    **dict.fromkeys(("demand", "bid_quantity"), "p_load"),
    **dict.fromkeys(("marginal_cost", "curve_power", "curve_cost"), "p_cost"),
    **dict.fromkeys(("start_type_hours", "start_type_cost"), "startup_cost"),
    **dict.fromkeys(("line_capacity", "link_capacity", "link_flow_min"), "rating_long_term"),
    **dict.fromkeys(("price_cap", "price_floor", "lost_load_price"), "load_mismatch_cost"),
    **dict.fromkeys(("line_overload_price", "constraint_penalty"), "violation_penalty"),
    "power_min": "p_min",
    "power_max": "p_max",
    "ramp_up": "ramp_up_60min",
    "ramp_down": "ramp_down_60min",
    "startup_limit": "startup_capacity",
    "shutdown_limit": "shutdown_capacity",
    "initial_hours": "initial_status",
    "initial_power": "initial_p_output",
    "no_load_cost": "non_fuel_no_load_cost",
    "must_run": "fixed_commitment",
    "availability": "fixed_commitment",
    "reserve_non_spinning_max": "non_spinning_capacity",
    "reserve_cost": "non_spinning_cost",
    "requirement_quantity": "reserve_requirement",
    "requirement_penalty": "reserve_shortfall_cost",
    "bid_price": "p_price",
    "line_reactance": "reactance",
    "line_emergency_capacity": "rating_emergency",
    "line_phase_shift": "transformer_phase_shift",
    "storage_capacity": "energy_capacity",
    "storage_level_min": "minimum_state_of_charge or end_state_of_charge",
    "storage_initial_level": "initial_state_of_charge",
    "storage_charge_max": "max_charge_rate",
    "storage_discharge_max": "max_discharge_rate",
    "storage_loss": "1 - retention_rate_60min",
    **{
        f"storage_{way}_{what}": f"{way}_{what}"
        for way in ("charge", "discharge")
        for what in ("efficiency", "cost")
    },
    "step_hours": "time_period_length_minutes",
    "term_member": "lines or coefs",
    "unknown zone": "unknown bus",
    "unknown line": "unknown branch",
}
_DIMS = {
    "zone": "bus",
    "line": "branch",
    "link": "dc_branch",
    "bid": "load",
    "term": "",
    "start_type": "",
    "point": "",
}


def is_instance(data: Any) -> bool:
    return isinstance(data, dict) and data.keys() >= {"elements", "system"}


def case_of(data: dict[str, Any], path: Path) -> xr.Dataset:
    """Build a case from a file's content. Errors name the file's own keys."""
    file = File(path)
    system, elements = Element(file, data["system"], "system"), Element(file, data["elements"], "elements")
    time = _horizon(system)
    if not file.problems:
        members = sum(len(kind) for kind in elements.content.values() if isinstance(kind, dict))
        limits.check_sizes({"time": file.steps}, members * file.steps, path)
        with np.errstate(all="ignore"):
            parts = _tables(system, elements)
        system.warn_of_unknown_keys()
        elements.warn_of_unknown_keys()
    if file.problems:
        raise InputError(list({str(problem): problem for problem in file.problems}.values()), path)
    parts |= {"name": case_name(path), "currency": "USD", "note": " ".join(sorted(file.remarks))}
    return assemble(None, None, time, parts, ForeignSource(path, _KEYS, dims=_DIMS))


def _horizon(system: Element) -> Any:
    """Read the horizon into the file, and return the labels of the steps.

    They are dates if the time keys are dates one step apart, and else numbers from 1. Egret uses only their
    order.
    """
    keys = list(map(str, system.listed("time_keys")))
    minutes = system.number("time_period_length_minutes", 60)
    if not keys and not system.file.problems:
        system.refuse("time_keys", "must name at least one step")
    if minutes <= 0 or minutes > 1e6:
        system.refuse("time_period_length_minutes", f"must be above 0 and at most a million, not {minutes:g}")
    system.file.steps, system.file.step_hours = len(keys), minutes / 60
    if not system.file.problems and all(map(_DATE.fullmatch, keys)):
        dates = pd.to_datetime(keys, errors="coerce", format="ISO8601")
        if not dates.hasnans and (np.diff(dates) == pd.Timedelta(minutes=minutes)).all():
            return dates
    return np.arange(1, len(keys) + 1)


def _tables(system: Element, elements: Element) -> dict[str, Any]:
    lost_load = system.number("load_mismatch_cost", _LOST_LOAD)
    zones, bids = network.zones_and_bids(elements)
    parts: dict[str, Any] = {
        "zones": zones,
        "bids": bids,
        "generators": {},
        "requirements": {},
        "constraints": {},
        "terms": [],
    }
    thermal: dict[str, Element] = {}
    for name, unit in elements.in_service("generator"):
        parts["generators"][name] = generators.generator(unit)
        if unit.get("generator_type") == "thermal":
            thermal[name] = unit
        unit.asked.update(("fuel_supply", "non_spinning_capacity", "non_spinning_cost"))
    parts["storage"] = {name: generators.store(unit) for name, unit in elements.in_service("storage")}
    parts["lines"] = network.lines(elements, system.number("baseMVA", 100.0))
    parts["links"] = network.links(elements)
    reserves.add_requirements(parts, system, elements, thermal, lost_load)
    if "reserve" in parts["requirements"] and (
        bids or any(shunt.get("gs") for _, shunt in elements.in_service("shunt"))
    ):
        text = "is met by generators alone; by default Egret also counts shunts and loads with a p_price"
        system.warn("reserve_requirement", text)
    if system.get(key := "contingency_flow_violation_cost") and elements.get("contingency"):
        system.warn(key, "was left out: limits after an outage are as hard as the line's own")
    add_interfaces(parts, elements)
    add_security_constraints(parts, elements)
    add_fuel_supplies(parts, elements, thermal)

    cap = max([lost_load, *(row["penalty"] for row in parts["requirements"].values())])
    if cap > lost_load:
        for zone in zones.values():
            zone["lost_load_price"] = lost_load
    return parts | {"step_hours": system.file.step_hours, "price_cap": cap, "price_floor": -lost_load}
