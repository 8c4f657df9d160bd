"""What the fields of a case are called in a UnitCommitment.jl file."""

from typing import Any

from chp.case.wording import ForeignSource, MemberKeys
from chp.io.ucjl import generators
from chp.io.ucjl.entry import Entry

_KEYS = {
    **dict.fromkeys(("generator_zone", "bid_zone", "storage_zone"), "Bus"),
    "demand": "Load (MW)",
    "lost_load_price": "Power balance penalty ($/MW)",
    "price_cap": "the highest price allowed",
    "price_floor": "the lowest price allowed",
    "power_min": f"the first point of {generators.POWER}",
    "power_max": f"the last point of {generators.POWER}",
    "curve_power": generators.POWER,
    **dict.fromkeys(("curve_cost", "marginal_cost", "no_load_cost"), generators.COST),
    "start_type_hours": generators.DELAYS,
    "start_type_cost": generators.START_COSTS,
    "ramp_up": "Ramp up limit (MW)",
    "ramp_down": "Ramp down limit (MW)",
    "startup_limit": "Startup limit (MW)",
    "shutdown_power_limit": "Shutdown limit (MW)",
    "min_up_time": "Minimum uptime (h)",
    "min_down_time": "Minimum downtime (h)",
    "must_run": "Must run?",
    "availability": "Commitment status",
    "initial_hours": "Initial status (h)",
    "initial_power": "Initial power (MW)",
    "requirement_quantity": "Amount (MW)",
    "requirement_penalty": "Shortfall penalty ($/MW)",
    "requirement_zones": "Reserve eligibility",
    "bid_price": "Revenue ($/MW)",
    "bid_quantity": "Demand (MW)",
    "storage_capacity": "Maximum level (MWh)",
    "storage_level_min": "Minimum level (MWh)",
    "storage_initial_level": "Initial level (MWh)",
    "storage_charge_max": "Maximum charge rate (MW)",
    "storage_discharge_max": "Maximum discharge rate (MW)",
    "storage_charge_efficiency": "Charge efficiency",
    "storage_discharge_efficiency": "Discharge efficiency",
    "storage_charge_cost": "Charge cost ($/MW)",
    "storage_discharge_cost": "Discharge cost ($/MW)",
    "storage_loss": "Loss factor",
    "line_from": "Source bus",
    "line_to": "Target bus",
    "line_reactance": "1 / Susceptance (S)",
    "line_capacity": "Normal flow limit (MW)",
    "line_emergency_capacity": "Emergency flow limit (MW)",
    "line_overload_price": "Flow limit penalty ($/MW)",
    "line_contingency": "Contingencies",
    "initial_on is false": "Initial status (h) is below 0",
    "line_in_service to false": "Susceptance (S) to 0",
    "no inflow or initial level": "no Initial level (MWh)",
    "committable unit": "thermal unit",
    "unknown zone": "unknown bus",
    "same zone": "same bus",
    "the zones": "the buses",
}
_BEFORE_NAMED_RESERVES = {
    "requirement_quantity": "Spinning (MW)",
    "requirement_penalty": "Reserve shortfall penalty ($/MW)",
}
_PROFILED = {
    "power_min": "Minimum power (MW)",
    "power_max": "Maximum power (MW)",
    "marginal_cost": "Cost ($/MW)",
}
# Each of these shares its field with the key for all steps.
_LAST_LEVELS = {
    "storage_level_min": "Last period minimum level (MWh)",
    "storage_capacity": "Last period maximum level (MWh)",
}


def source_of(root: Entry, tables: dict[str, Any]) -> ForeignSource:
    """Return the map from a case's fields to this file's keys. The file must have been read without fault."""
    profiled = frozenset(
        name for name, unit in tables["generators"].items() if unit.get("technology") == "profiled"
    )
    member_keys = [MemberKeys("generator", profiled, _PROFILED)]
    for field, key in _LAST_LEVELS.items():
        stores = frozenset(name for name, store in root.get("Storage units", {}).items() if key in store)
        member_keys.append(MemberKeys("storage", stores, {field: f"{_KEYS[field]} or {key}"}))
    keys = _KEYS | _BEFORE_NAMED_RESERVES if root.file.version < (0, 3) else _KEYS
    dims = {"zone": "bus", "requirement": "reserve", "bid": "load", "start_type": "entry"}
    return ForeignSource(root.file.path, keys, member_keys, dims)
