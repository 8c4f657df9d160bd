"""The reserve requirements of an Egret file. Only those that chp holds exactly as Egret does are read."""

from typing import Any

import numpy as np

from chp.io.egret.element import Element

_OWN_RAMP_RULE = "is not held to the step's ramp as chp's reserve products are"
_NOT_HELD = {
    **dict.fromkeys(
        ("regulation_up", "regulation_down"), "needs an on-off choice and limits of its own for each unit"
    ),
    **dict.fromkeys(
        ("spinning_reserve", "supplemental_reserve", "flexible_ramp_up", "flexible_ramp_down"), _OWN_RAMP_RULE
    ),
}
_PENALTIES = ("regulation", "spinning_reserve", "supplemental_reserve", "flexible_ramp")
# Egret's default penalties, as shares of the cost of lost load.
_SPINNING_SHARE, _NON_SPINNING_SHARE = 0.1, 0.15


def add_requirements(
    parts: dict[str, Any], system: Element, elements: Element, units: dict[str, Element], lost_load: float
) -> None:
    """Add the reserve requirements to `parts`, and the non-spinning offers of the thermal `units`."""
    for name in _PENALTIES:
        system.get(f"{name}_penalty_price")
    penalty = system.number("reserve_shortfall_cost", _SPINNING_SHARE * lost_load)
    if np.any(required := system.series("reserve_requirement", 0.0)):
        parts["requirements"]["reserve"] = {"quantity": required, "penalty": penalty}

    penalty = system.number("non_spinning_reserve_penalty_price", _NON_SPINNING_SHARE * lost_load)
    fast_start = {name: unit for name, unit in units.items() if unit.get("fast_start") == 1}
    regions = [
        (kind, *region) for kind in ("area", "zone") for region in elements.section_of(kind, kind).items()
    ]
    for kind, label, region in [("", "", system), *regions]:
        for name, why in _NOT_HELD.items():
            if np.any(region.series(f"{name}_requirement", 0.0)):
                region.refuse(
                    f"{name}_requirement", f"is for a product that chp cannot hold: in Egret it {why}"
                )
        if np.any(required := region.series("non_spinning_reserve_requirement", 0.0)):
            row = {"reserve": "non_spinning", "quantity": required, "penalty": penalty}
            if kind:
                row["zones"] = _buses_of(region, kind, label, fast_start, parts)
            parts["requirements"][" ".join(filter(None, ("non-spinning", kind, label)))] = row
    is_required = any("reserve" in row for row in parts["requirements"].values())
    if is_required:
        # In Egret these products count towards the non-spinning requirement whenever their keys are present.
        for region in (system, *(region for _, _, region in regions)):
            for key in ("spinning_reserve_requirement", "regulation_up_requirement"):
                if region.get(key) is not None and not np.any(region.series(key)):
                    region.refuse(
                        key, "lets a product that chp cannot hold count as non-spinning reserve, even at 0 MW"
                    )
    for name, unit in units.items():
        most, cost = (unit.series(f"non_spinning_{word}", 0.0) for word in ("capacity", "cost"))
        if is_required and name in fast_start:
            _offer_non_spinning(parts["generators"][name], unit, most, cost)


def _buses_of(
    region: Element, kind: str, label: str, units: dict[str, Element], parts: dict[str, Any]
) -> list[str]:
    """Return the buses that stand for a region. Egret's regions are sets of generators, not of buses."""
    inside, outside = (
        {
            parts["generators"][name]["zone"]
            for name, unit in units.items()
            if (unit.get(kind) == label) == is_inside
        }
        for is_inside in (True, False)
    )
    if shared := sorted(inside & outside):
        text = f"counts only some of the fast_start units at bus '{shared[0]}', which chp cannot hold"
        region.refuse("non_spinning_reserve_requirement", text)
    return sorted(inside) or sorted(parts["zones"].keys() - outside)


def _offer_non_spinning(row: dict[str, Any], unit: Element, most: Any, cost: Any) -> None:
    if not np.all(row["availability"]) and np.any(most):
        text = "is in a unit that fixed_commitment or initial_status keeps off, which chp cannot hold"
        unit.refuse("non_spinning_capacity", text)
    row["reserve_non_spinning_max"] = unit.constant("non_spinning_capacity", most)
    if np.any(cost):
        row["reserve_cost"] = {"non_spinning": cost}
