"""The buses, loads and branches of an Egret file, as rows of a case's tables."""

from typing import Any

import numpy as np

from chp.io.egret.element import Element

Rows = dict[str, dict[str, Any]]


def zones_and_bids(elements: Element) -> tuple[Rows, Rows]:
    zones: Rows = {name: {"demand": 0.0} for name, _ in elements.in_service("bus")}
    bids: Rows = {}
    if not zones:
        elements.refuse("bus", "is missing")

    def add(element: Element, bus: str, load: Any) -> None:
        if bus in zones:
            zones[bus]["demand"] = zones[bus]["demand"] + load
        elif bus and zones:
            element.refuse("bus", f"unknown bus '{bus}'")

    for name, load in elements.in_service("load"):
        power, bus = load.series("p_load"), load.get("bus")
        if load.get("p_price") is not None:
            bids[name] = {"zone": load.name("bus"), "price": load.series("p_price"), "quantity": power}
        elif isinstance(bus, dict):
            shares = Element(load.file, bus.get("values"), "bus", **load.where)
            for label in shares.content:
                add(load, label, power * shares.number(label))
        else:
            add(load, load.name("bus"), power)
    for _, shunt in elements.in_service("shunt"):
        bus, conductance = shunt.name("bus"), shunt.number("gs", 0.0)
        add(shunt, bus, conductance * (shunt.get("shunt_type") == "fixed"))
    return zones, bids


def lines(elements: Element, base: float) -> Rows:
    rows = {name: _line(branch, base) for name, branch in elements.in_service("branch")}
    for _, outage in elements.in_service("contingency"):
        lost = outage.name("branch_contingency")
        outage.get("violation_penalty")
        outage.file.remarks.add(
            "Limits after an outage are as hard as the line's own, whereas Egret puts a price on them."
        )
        if lost in rows:
            rows[lost]["contingency"] = True
        elif lost and lost not in (elements.content.get("branch") or ()):
            outage.refuse("branch_contingency", f"unknown branch '{lost}'")
    if not any("contingency" in row for row in rows.values()):
        for row in rows.values():
            del row["emergency_capacity"]
    return rows


def _line(branch: Element, base: float) -> dict[str, Any]:
    is_transformer, penalty = branch.get("branch_type") == "transformer", branch.optional("violation_penalty")
    tap, shift = branch.number("transformer_tap_ratio", 1.0), branch.number("transformer_phase_shift", 0.0)
    row: dict[str, Any] = {
        "from": branch.name("from_bus"),
        "to": branch.name("to_bus"),
        "reactance": branch.number("reactance") * (tap if is_transformer else 1),
        "capacity": branch.number("rating_long_term", np.inf),
        "emergency_capacity": branch.number("rating_emergency", np.inf),
    }
    if is_transformer and shift:
        row["phase_shift"] = np.radians(shift) * base
    if (out := branch.flags("planned_outage", False)).any():
        row["in_service"] = ~out
    if not np.isnan(penalty).all():
        row["overload_price"] = np.maximum(penalty, 0)[()]
    return row


def links(elements: Element) -> Rows:
    rows = {}
    for name, branch in elements.in_service("dc_branch"):
        most = np.where(branch.flags("planned_outage", False), 0.0, branch.number("rating_long_term"))[()]
        rows[name] = {
            "from": branch.name("from_bus"),
            "to": branch.name("to_bus"),
            "capacity": most,
            "flow_min": -most,
        }
    return rows
