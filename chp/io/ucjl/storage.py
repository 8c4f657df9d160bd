"""The storage units of a UnitCommitment.jl file, as rows of a case's storage."""

from math import inf
from typing import Any

import numpy as np

from chp.io.ucjl.entry import Entry


def store(unit: Entry) -> dict[str, Any]:
    loss = unit.series("Loss factor", 0.0)
    if np.any((loss < 0) | (loss > 1)):
        unit.refuse("Loss factor", "must be from 0 to 1")
    row = {
        "zone": unit.name("Bus"),
        "charge_max": unit.series("Maximum charge rate (MW)"),
        "discharge_max": unit.series("Maximum discharge rate (MW)"),
        "charge_cost": unit.per_hour("Charge cost ($/MW)"),
        "discharge_cost": unit.per_hour("Discharge cost ($/MW)"),
        "charge_efficiency": unit.series("Charge efficiency", 1.0),
        "discharge_efficiency": unit.series("Discharge efficiency", 1.0),
        "loss": 1 - (1 - np.clip(loss, 0, 1)) ** (1 / unit.file.step_hours),
        "initial_level": unit.number("Initial level (MWh)", 0.0),
    }
    _refuse_what_is_not_convex(unit, row)
    return row | _levels(unit)


def _levels(unit: Entry) -> dict[str, np.ndarray]:
    each_step = np.zeros(unit.file.steps)
    lowest = unit.series("Minimum level (MWh)", 0.0) + each_step
    highest = unit.series("Maximum level (MWh)") + each_step
    lowest[-1] = max(lowest[-1], unit.number("Last period minimum level (MWh)", -inf))
    highest[-1] = min(highest[-1], unit.number("Last period maximum level (MWh)", inf))
    return {"level_min": lowest, "capacity": highest}


def _refuse_what_is_not_convex(unit: Entry, row: dict[str, Any]) -> None:
    for key in ("Minimum charge rate (MW)", "Minimum discharge rate (MW)"):
        if np.any(unit.series(key, 0.0) > 0):
            unit.refuse(key, "storage in chp is convex, so it has no least rate; set it to 0")
    # Doing both at once pays only if it wastes energy or earns money.
    key = "Allow simultaneous charging and discharging"
    wastes = row["charge_efficiency"] * row["discharge_efficiency"] < 1
    could_pay = wastes | (row["charge_cost"] + row["discharge_cost"] < 0)
    if np.any(~unit.flags(key, True) & could_pay & (np.minimum(row["charge_max"], row["discharge_max"]) > 0)):
        unit.refuse(
            key, "storage in chp is convex, so a store with losses may do both at once; set it to true"
        )
